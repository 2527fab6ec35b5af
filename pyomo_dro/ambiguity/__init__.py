"""The sets of distributions that a random vector may have."""

from pyomo_dro.ambiguity import mixture_draws  # noqa: F401  (it registers itself)
from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.bounds import ProbabilityBounds
from pyomo_dro.ambiguity.densities import Gaussian, KernelDensity
from pyomo_dro.ambiguity.divergence import DivergenceBall, DivergencePenalty
from pyomo_dro.ambiguity.independent import Bounded, Independent, Normal, Uniform
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.mixture import Mixture
from pyomo_dro.ambiguity.moments import MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.ambiguity.scenarios import Scenarios, histogram
from pyomo_dro.ambiguity.wasserstein import WassersteinBall

CONTINUOUS_SETS = (MomentSet, MomentPolytope, MarginalMomentSet, LiftedSet, WassersteinBall, Mixture)
"""The sets, other than those confined to scenarios, over which the worst expectation of a maximum is tractable."""

__all__ = [
    "Bounded",
    "Independent",
    "Normal",
    "Uniform",
    "CONTINUOUS_SETS",
    "LiftedSet",
    "AmbiguitySet",
    "DivergenceBall",
    "DivergencePenalty",
    "Gaussian",
    "KernelDensity",
    "MarginalMomentSet",
    "Mixture",
    "MomentPolytope",
    "MomentSet",
    "ProbabilityBounds",
    "Scenarios",
    "WassersteinBall",
    "histogram",
]
