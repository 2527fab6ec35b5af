"""The conic program: sparse affine rows in cones, with integrality and whatever is not conic."""

from pyomo_dro.conic.affine import Affine, interleave, stack
from pyomo_dro.conic.cones import Cone, ConeRows
from pyomo_dro.conic.program import Program

__all__ = ["Affine", "Cone", "ConeRows", "Program", "interleave", "stack"]
