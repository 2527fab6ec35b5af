"""What many rules build on: a bound on `sup E[max_k row_k(x, z)]` that is tight at an optimum."""

from pyomo_dro.ambiguity import CONTINUOUS_SETS
from pyomo_dro.counterparts.expectation import covariance, lifted, marginal, scenarios, wasserstein  # noqa: F401  (they register)
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, expectation_obstacle, worst_expectation

__all__ = ["CONTINUOUS_SETS", "OPTIONS", "expectation_obstacle", "worst_expectation"]
