"""What a solver object keeps of the model that it solved last."""

from dataclasses import dataclass, field

from pyomo_dro.engines import Workspace
from pyomo_dro.planning.memo import Memo
from pyomo_dro.translation.reader import Reader


@dataclass(eq=False)
class ModelCache:
    """The readings, the plan's parts and the engines' programs. Each layer checks for itself what still holds."""

    reader: Reader
    memo: Memo = field(default_factory=Memo)
    workspace: Workspace = field(default_factory=Workspace)
    solves: int = 0
