"""A component as arrays: what rules rewrite and evaluators measure."""

from pyomo_dro.problems.batch import ChanceBatch
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.problem import ChanceProblem, Decisions, Problem, RiskProblem
from pyomo_dro.problems.robust import RobustBatch, RobustProblem
from pyomo_dro.problems.rows import Curvature, RandomRows

Batch = ChanceBatch | RobustBatch

__all__ = [
    "Batch",
    "ChanceBatch",
    "ChanceProblem",
    "Curvature",
    "Decisions",
    "Problem",
    "RandomCost",
    "RandomRows",
    "RiskProblem",
    "RobustBatch",
    "RobustProblem",
]
