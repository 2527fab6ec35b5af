"""The shared primitive: a bound on `sup E[max_k row_k(x, z)]` over a set, which is tight at an optimum."""

from pyomo_dro.counterparts.expectation import covariance, marginal, scenarios  # noqa: F401  (they register themselves)
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, expectation_obstacle, worst_expectation

__all__ = ["OPTIONS", "expectation_obstacle", "worst_expectation"]
