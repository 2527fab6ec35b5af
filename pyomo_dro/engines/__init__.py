"""A program in, a solution out."""

from pyomo_dro.engines.base import Engine, Settings, Solution
from pyomo_dro.engines.budget import Budget, OutOfTime
from pyomo_dro.engines.choice import ENGINES, choose_engine
from pyomo_dro.engines.clarabel import ClarabelEngine
from pyomo_dro.engines.status import Status

__all__ = [
    "ENGINES",
    "Budget",
    "ClarabelEngine",
    "Engine",
    "OutOfTime",
    "Settings",
    "Solution",
    "Status",
    "choose_engine",
]
