"""Loops over programs and oracles."""

from pyomo_dro.algorithms import (  # noqa: F401  (they register)
    allocation,
    alternation,
    bracketing,
    descent,
    dinkelbach,
    discrete,
    enumeration,
    exchange,
    level_search,
    nonconcave,
    refinement,
    sample_risks,
)
from pyomo_dro.algorithms.check import Outcome
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.progress import Progress, Record
from pyomo_dro.algorithms.task import Part, Task

__all__ = ["Context", "Outcome", "Part", "Progress", "Record", "Task"]
