"""Risks and chance constraints on independent entries, and risks with a closed form on normal distributions."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from pyomo_dro.ambiguity import DivergenceBall, Gaussian, Independent, Scenarios
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance, CVaR, EVaR, Expectation, VaR, divergences
from pyomo_dro.problems import ChanceProblem, RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.worst_case.downside import downside_premium
from pyomo_dro.worst_case.entropic import chernoff_bound, entropic_premium
from pyomo_dro.worst_case.evaluation import Evaluation, evaluate, evaluator, risk_evaluator
from pyomo_dro.worst_case.fixed_rows import fixed_rows


def normal_factor(measure: Expectation | CVaR | EVaR | VaR) -> float:
    """How many deviations above its mean the measure puts a normal variable."""
    if isinstance(measure, Expectation):
        return 0.0
    quantile = -float(special.ndtri(measure.alpha))
    if isinstance(measure, CVaR):
        return math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / measure.alpha
    return math.sqrt(2 * measure.rarity) if isinstance(measure, EVaR) else quantile


def as_expectation(problem: RiskProblem) -> RiskProblem:
    """On scenarios, EVaR is the worst expectation over a Kullback-Leibler ball of radius log(1 / alpha)."""
    whole, own = (
        DivergenceBall(centre, divergences.KL(), problem.measure.rarity)
        for centre in (problem.whole, problem.ambiguity)
    )
    return replace(problem, measure=Expectation(), whole=whole, ambiguity=own)


def has_normal_quantile(problem: RiskProblem) -> bool:
    plain = problem.method in ("auto", "socp") and problem.measure.omega is None
    return plain and problem.ambiguity.is_normal and problem.measure.alpha <= 0.5


def _affine(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> tuple[np.ndarray, float]:
    if cost.maxima or not cost.base.is_linear:
        raise UnsupportedError("On this set the cost must be affine in the random vector. Scenarios take maxima too.")
    slopes, intercept = cost.base.at(x)
    return slopes[0], float(intercept[0] + slopes[0] @ problem.ambiguity.mean)


@evaluator(EVaR, Scenarios)
def scenario_evar(problem: RiskProblem, x: np.ndarray) -> Evaluation:
    return evaluate(as_expectation(problem), x)


@risk_evaluator((Expectation, CVaR, EVaR), Gaussian)
def gaussian_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    if isinstance(problem.measure, Expectation) and not cost.maxima and not cost.base.is_linear:
        # A quadratic's mean is its value at the mean, plus half its second difference along each axis.
        mean, axes = problem.ambiguity.mean, sparse.csr_array(problem.ambiguity.root).toarray()
        centre, *others = outcomes(cost, np.vstack([mean, mean + axes, mean - axes]), x)[0]
        return Evaluation(float(centre + np.subtract(others, centre).sum() / 2))
    slopes, mean = _affine(problem, cost, x)
    return Evaluation(mean + normal_factor(problem.measure) * float(np.linalg.norm(problem.ambiguity.root @ slopes)))


@risk_evaluator((Expectation, CVaR, EVaR, VaR), Independent)
def independent_risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    (slopes, mean), measure, known = _affine(problem, cost, x), problem.measure, problem.ambiguity
    if isinstance(measure, Expectation):
        return Evaluation(mean)
    if has_normal_quantile(problem) if isinstance(measure, VaR) else isinstance(measure, CVaR) and known.is_normal:
        return Evaluation(mean + normal_factor(measure) * float(np.linalg.norm(slopes * known.spread)))
    premium = downside_premium(problem, problem.method, slopes) if isinstance(measure, VaR) else None
    if premium is None:
        premium = entropic_premium(known, slopes, getattr(measure, "rarity", -math.log(measure.alpha)))[0]
    return Evaluation(mean + premium, exact=isinstance(measure, EVaR))


@evaluator(Chance, Independent)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """Exact for one row of normal entries. Otherwise it is Chernoff's bound, summed over the rows."""
    if not problem.rows.is_linear:
        raise UnsupportedError("On independent entries the rows must be affine in the random vector. Use Scenarios.")
    known, rows = problem.ambiguity, fixed_rows(problem.ambiguity, problem.rows, x)
    deviations = np.linalg.norm(rows.slopes * known.spread * known.is_random, axis=1)
    live = [
        k for k in rows.at_risk(deviations) if rows.levels[k] + known.reach(rows.slopes[k]).sum() > rows.tolerances[k]
    ]
    if known.is_normal:
        each = [special.ndtr(rows.levels[k] / deviations[k]) if deviations[k] else 1.0 for k in live]
    else:
        each = [chernoff_bound(known, rows.slopes[k], rows.tolerances[k] - rows.levels[k]) for k in live]
    return Evaluation(min(float(sum(each)), 1.0), exact=not live or (known.is_normal and len(live) == 1))
