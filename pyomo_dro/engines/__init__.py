"""A program in, a solution out."""

from pyomo_dro.engines.base import CutSource, Engine, Session, Settings, Solution
from pyomo_dro.engines.choice import (
    ENGINES,
    choose_engine,
    conic_engine,
    global_engine,
    linear_engine,
    local_engine,
    other_engine,
)
from pyomo_dro.engines.clarabel import ClarabelEngine, require_room_for_lmis
from pyomo_dro.engines.deadline import Deadline, OutOfTime
from pyomo_dro.engines.highs_family import Family, FamilySolver, Optima, Sides
from pyomo_dro.engines.highs_model import own_threads
from pyomo_dro.engines.status import Status
from pyomo_dro.engines.workspace import Workspace

__all__ = [
    "ENGINES",
    "ClarabelEngine",
    "CutSource",
    "Deadline",
    "Engine",
    "Family",
    "FamilySolver",
    "Optima",
    "OutOfTime",
    "Session",
    "Settings",
    "Sides",
    "Solution",
    "Status",
    "Workspace",
    "choose_engine",
    "conic_engine",
    "global_engine",
    "linear_engine",
    "local_engine",
    "other_engine",
    "own_threads",
    "require_room_for_lmis",
]
