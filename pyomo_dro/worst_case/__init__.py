"""The worst case at a given decision, computed from the definitions."""

from pyomo_dro.worst_case import covariance_chance, marginal_chance  # noqa: F401  (they register themselves)
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluate, evaluator

__all__ = ["Distribution", "Evaluation", "evaluate", "evaluator"]
