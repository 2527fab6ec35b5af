"""Methods that solve two stages without writing the second one down for every outcome."""

from pyomo_dro.algorithms.recourse.benders import Benders
from pyomo_dro.algorithms.recourse.generation import Generation
from pyomo_dro.algorithms.recourse.parts import Decomposition, StagePart

__all__ = ["Benders", "Decomposition", "Generation", "StagePart"]
