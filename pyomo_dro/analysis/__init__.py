"""Looking at a model and its solution."""

from pyomo_dro.analysis.explanation import Explanation, explain

__all__ = ["Explanation", "explain"]
