"""A program in, a solution out."""

from pyomo_dro.engines.base import Budget, Engine, OutOfTime, Settings, Solution, Status
from pyomo_dro.engines.choice import ENGINES, choose_engine
from pyomo_dro.engines.clarabel import ClarabelEngine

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
