"""The sets of distributions that a random vector may have."""

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.densities import Gaussian, KernelDensity
from pyomo_dro.ambiguity.divergence import DivergenceBall, DivergencePenalty
from pyomo_dro.ambiguity.moments import MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.ambiguity.scenarios import Scenarios, histogram

__all__ = [
    "AmbiguitySet",
    "DivergenceBall",
    "DivergencePenalty",
    "Gaussian",
    "KernelDensity",
    "MarginalMomentSet",
    "MomentPolytope",
    "MomentSet",
    "Scenarios",
    "histogram",
]
