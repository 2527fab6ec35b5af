"""Loops over programs and oracles."""

from pyomo_dro.algorithms import alternation, discrete, enumeration, exchange, level_search, nonconcave, refinement  # noqa: F401  (they register)
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.progress import Progress, Record
from pyomo_dro.algorithms.solve import Outcome, solve
from pyomo_dro.algorithms.task import Part, Task

__all__ = ["Context", "Outcome", "Part", "Progress", "Record", "Task", "solve"]
