"""The probability of violation under a known distribution, and its largest value over a divergence ball."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import DivergenceBall, Gaussian, KernelDensity, Scenarios
from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS, centre_of, is_known, possible
from pyomo_dro.engines import OutOfTime
from pyomo_dro.measures import Chance, Expectation
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.deadline import evaluation_deadline, is_checking
from pyomo_dro.worst_case.estimates import simulated_bound
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation, evaluator
from pyomo_dro.worst_case.fixed_rows import FixedRows, fixed_rows
from pyomo_dro.worst_case.ranking import RankOracle

_BATCHES = 8
_ACCURACY = 1e-5  # of an integral over several Gaussian rows
_PATIENCE = 1.0  # seconds that a solve spends on more digits of a probability that it knows to be small enough
_FIRST_SECONDS = 5e-3  # for each row: the expected length of the first round, which cannot be interrupted
_ALPHA_SLACK = 1e-5  # A bound within this share of alpha settles a solve's check.
_NEGLIGIBLE = 1e-9  # Where the other rows add less than this share, the likeliest row is the answer.


@evaluator(Chance, (Scenarios, Gaussian, KernelDensity, DivergenceBall))
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    ambiguity, centre = problem.ambiguity, centre_of(problem.ambiguity)
    rows = fixed_rows(ambiguity, problem.rows, x)

    def worst(nominal: float) -> float:
        return nominal if is_known(ambiguity) else ambiguity.divergence.worst_probability(nominal, ambiguity.radius)

    if not isinstance(centre, Scenarios):
        nominal, exact = _under_density(centre, rows, lambda bound: worst(bound) <= problem.alpha * (1 + _ALPHA_SLACK))
        return Evaluation(0.0) if nominal is None else Evaluation(worst(nominal), exact)
    failing, p = np.zeros(len(centre), dtype=bool), centre.probabilities
    failing[possible(ambiguity)] = rows.fail_at(centre.samples[possible(ambiguity)], centre.mean)
    value = worst(min(float(p[failing].sum()), 1.0)) if failing.any() else 0.0
    q = np.zeros(len(p))
    for event, mass in ((failing, value), (~failing, 1 - value)):
        shape = p[event] if p[event].any() else np.ones(event.sum())
        q[event] = mass * shape / shape.sum()
    return Evaluation(value, True, Distribution(centre_of(problem.whole).samples, q))


@evaluator(Chance, REWEIGHTED_SETS)
def reweighted_violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    """The worst mean of the indicator of a violation."""
    ambiguity, whole = problem.ambiguity, centre_of(problem.whole)
    oracle, q = RankOracle(Expectation(), ambiguity), np.zeros(len(whole))
    failing = fixed_rows(ambiguity, problem.rows, x).fail_at(oracle.samples, ambiguity.mean)
    q[oracle.scenarios] = worst = oracle(1.0 * failing).probabilities
    return Evaluation(min(float(worst[failing].sum()), 1.0), True, Distribution(whole.samples, q))


def _under_density(
    density: Gaussian | KernelDensity, rows: FixedRows, suffices: Callable[[float], bool]
) -> tuple[float | None, bool]:
    """The probability, or None where no row can fail, and whether it is exact or a bound from simulation."""
    curved = np.array([np.sum(root @ density.cov * root) for root in rows.factors])
    live = rows.at_risk(np.linalg.norm(rows.slopes @ density.root.T, axis=1) + curved)
    if not len(live):
        return None, True
    levels = rows.levels[live] + (density.centres - density.mean) @ rows.slopes[live].T
    noise = rows.slopes[live] @ density.noise_root.T
    deviations, union = np.linalg.norm(noise, axis=1), 1.0
    if not curved[live].any():
        with np.errstate(divide="ignore", invalid="ignore"):
            each = np.where(deviations > 0, special.ndtr(levels / deviations), levels > rows.tolerances[live]).mean(
                axis=0
            )
        union = min(float(each.sum()), 1.0)
        if len(live) == 1 or each.max() >= union * (1 - _NEGLIGIBLE):
            return union, True
        if isinstance(density, Gaussian):
            value, exact = _outside_orthant(noise / deviations[:, None], -levels[0] / deviations, union, suffices)
            return float(np.clip(value, each.max(), union)), exact
    try:
        bound = simulated_bound(lambda *draws: rows.fail_at(density.sample(*draws), density.mean))
    except OutOfTime:
        if not (union < 1 and suffices(union)):
            raise
        bound = union
    return min(bound, union), False


def _outside_orthant(
    directions: np.ndarray, limits: np.ndarray, union: float, suffices: Callable[[float], bool]
) -> tuple[float, bool]:
    """The probability that a standard normal vector passes some limit, or a bound where time does not allow that.

    SciPy's integral takes as long as it likes and keeps its error to itself, so it is repeated with ever more points.
    """
    from scipy.stats import multivariate_normal  # slow to import, and seldom needed

    chances = special.ndtr(-limits)
    order = np.argsort(chances)
    rare = order[:-2][np.cumsum(chances[order[:-2]]) <= _ACCURACY / 10]
    directions, limits, rest = np.delete(directions, rare, axis=0), np.delete(limits, rare), chances[rare].sum()
    cov, bound, points = directions @ directions.T, union, 2000
    deadline, patience = evaluation_deadline(), evaluation_deadline(_PATIENCE if is_checking() else None)
    took = _FIRST_SECONDS * len(limits) if is_checking() else 0.0
    while True:
        if suffices(bound) and 4 * took >= patience.remaining:
            return bound, False
        if 4 * took >= deadline.remaining or deadline.interrupted:
            raise OutOfTime
        started, values = deadline.elapsed, []
        for seed in range(_BATCHES):
            normal = multivariate_normal(cov=cov, allow_singular=True, seed=seed, maxpts=points, abseps=_ACCURACY)
            values.append(1 - normal.cdf(limits) + rest)
        error = 3.5 * float(np.std(values, ddof=1)) / math.sqrt(_BATCHES)
        if error <= _ACCURACY or points * _BATCHES >= 10**6 * len(limits):
            return float(np.mean(values)), True
        bound, points, took = min(float(np.mean(values)) + 2 * error, union), 4 * points, deadline.elapsed - started
