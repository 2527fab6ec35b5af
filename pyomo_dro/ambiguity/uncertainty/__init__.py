"""Uncertainty sets: sets of points, each of which stands for all the distributions on it."""

from pyomo_dro.ambiguity.uncertainty.base import Case, Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.box import Box
from pyomo_dro.ambiguity.uncertainty.budget import Budget
from pyomo_dro.ambiguity.uncertainty.conic import ConicSet
from pyomo_dro.ambiguity.uncertainty.ellipsoid import Ellipsoid
from pyomo_dro.ambiguity.uncertainty.points import Points
from pyomo_dro.ambiguity.uncertainty.polytope import Polytope
from pyomo_dro.ambiguity.uncertainty.subspace import Subspace

__all__ = [
    "Box",
    "Budget",
    "ConicSet",
    "Ellipsoid",
    "Points",
    "Polytope",
    "Subspace",
    "Case",
    "Hull",
    "Maxima",
    "UncertaintySet",
]
