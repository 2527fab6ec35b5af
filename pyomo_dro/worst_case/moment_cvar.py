"""The worst CVaR of an affine cost on a `MomentSet`, which two points attain. That spares a semidefinite program."""

import math

import numpy as np

from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.measures import CVaR
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.worst_case import split_risk
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, risk_evaluator


@risk_evaluator(CVaR, MomentSet)
def tail_mean(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """In deviations, a cost with the mean s and the variance v has a tail mean of at most s + sqrt(v / alpha - v).

    The set allows v = gamma2 - s^2, and the sum then grows with s up to sqrt(alpha gamma2).
    """
    whole, alpha = problem.whole, problem.measure.alpha
    if not cost.is_affine_in_z or alpha == 1:
        return split_risk.risk(problem, cost, x)
    (slope,), (intercept,) = cost.base.at(x)
    deviation = float(np.linalg.norm(problem.ambiguity.root @ slope))
    shift = math.sqrt(min(whole.gamma1, alpha * whole.gamma2))
    spread, odds = math.sqrt(whole.gamma2 - shift**2), math.sqrt((1 - alpha) / alpha)
    steps = np.array([shift + spread * odds, shift - spread / odds])
    direction = whole.covariances(problem.entries, slope) / deviation if deviation else np.zeros(whole.dimension)
    worst = Distribution(whole.mean + np.outer(steps, direction), np.array([alpha, 1 - alpha]))
    return Evaluation(float(intercept + slope @ problem.ambiguity.mean + steps[0] * deviation), True, worst)
