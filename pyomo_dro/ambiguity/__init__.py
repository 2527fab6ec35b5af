"""The sets of distributions that a random vector may have."""

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.moments import MarginalMomentSet, MomentPolytope, MomentSet

__all__ = ["AmbiguitySet", "MarginalMomentSet", "MomentPolytope", "MomentSet"]
