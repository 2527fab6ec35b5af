"""Looking at a model and its solution."""

from pyomo_dro.analysis.conservatism import conservatism, probability_bound
from pyomo_dro.analysis.explanation import Explanation, explain

__all__ = ["Explanation", "conservatism", "explain", "probability_bound"]
