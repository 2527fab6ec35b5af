"""What many rules build on: a bound on `sup E[max_k row_k(x, z)]` that is tight at an optimum."""

from pyomo_dro.ambiguity import CONTINUOUS_SETS
from pyomo_dro.counterparts.expectation import (  # noqa: F401  (they register)
    covariance,
    hinged,
    lifted,
    lifted_ball,
    marginal,
    mixture,
    scenarios,
    wasserstein,
)
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, expectation_obstacle, worst_expectation

__all__ = ["CONTINUOUS_SETS", "OPTIONS", "expectation_obstacle", "worst_expectation"]
