"""The worst probability of violation of every member of a batch, from the same definitions as one by one."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pyomo_dro import tolerances
from pyomo_dro.ambiguity import DivergenceBall, Gaussian, Independent, MomentSet
from pyomo_dro.ambiguity.divergence import centre_of, is_known
from pyomo_dro.problems import ChanceBatch
from pyomo_dro.worst_case import density_chance, independent, joint_chance
from pyomo_dro.worst_case.evaluation import BatchEvaluation, evaluate, evaluator_for, register_kind
from pyomo_dro.worst_case.fixed_rows import fixed_affine_rows

_BISECTIONS = 64  # of a probability's logarithm, after which no digit changes


def evaluate_batch(batch: ChanceBatch, x: np.ndarray) -> BatchEvaluation:
    values = _violations(batch, x)
    return BatchEvaluation(float(values.max()), values=values)


register_kind(ChanceBatch, evaluate_batch)


def _violations(batch: ChanceBatch, x: np.ndarray) -> np.ndarray:
    known, function = batch.whole, evaluator_for(batch.measure, batch.whole)
    if function is joint_chance.violation and isinstance(known, MomentSet):
        return _at_risk(batch, x, _deviations, lambda margins: _chebyshev(known, margins))
    if function is density_chance.violation and isinstance(centre_of(known), Gaussian):
        return _at_risk(batch, x, _deviations, lambda margins: _within_ball(known, special.ndtr(-margins)))
    if function is independent.violation and known.is_normal:
        return _at_risk(batch, x, _independent_deviations, lambda margins: special.ndtr(-margins))
    # Such as where a user has registered an evaluator of their own.
    return np.array([evaluate(problem, x[used]).value for problem, used in map(batch.member, range(len(batch)))])


def _at_risk(
    batch: ChanceBatch,
    x: np.ndarray,
    deviations_of: Callable[[ChanceBatch, np.ndarray], np.ndarray],
    tail: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """`tail` gives the probability from how many deviations a row's mean lies below 0."""
    rows = fixed_affine_rows(batch.rows, x, batch.whole.mean[batch.entries], batch.whole.spread[batch.entries])
    deviations, values = deviations_of(batch, rows.slopes), np.zeros(len(batch))
    live = rows.at_risk(deviations)
    varying = live[deviations[live] > 0]
    values[live] = 1.0
    values[varying] = tail(-rows.levels[varying] / deviations[varying])
    return values


def _deviations(batch: ChanceBatch, slopes: np.ndarray) -> np.ndarray:
    (distinct, which), known, variances = batch.marginals, centre_of(batch.whole), np.zeros(len(batch))
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    for entries, own in zip(distinct, groups, strict=True):
        variances[own] = known.variances(slopes[own], entries)
    return np.sqrt(variances)


def _independent_deviations(batch: ChanceBatch, slopes: np.ndarray) -> np.ndarray:
    known: Independent = batch.whole
    return np.linalg.norm(slopes * (known.spread * known.is_random)[batch.entries], axis=1)


def _chebyshev(known: MomentSet, margins: np.ndarray) -> np.ndarray:
    """The one-sided bound, at the worst shift of the mean."""
    with np.errstate(all="ignore"):
        shifts = np.minimum(known.gamma2 / margins, np.sqrt(min(known.gamma1, known.gamma2)))
        variances = known.gamma2 - shifts**2
        return np.where((margins <= 0) | (margins <= shifts), 1.0, variances / (variances + (margins - shifts) ** 2))


def _within_ball(ball: Gaussian | DivergenceBall, nominal: np.ndarray) -> np.ndarray:
    """The largest probability in a ball of events with these nominal probabilities."""
    if is_known(ball):
        return nominal
    assert isinstance(ball, DivergenceBall)
    p = np.clip(nominal, tolerances.TINY, np.nextafter(1, 0))
    low, high = p, np.ones(len(p))
    for _ in range(_BISECTIONS):
        q = np.sqrt(low) * np.sqrt(high)
        inside = p * ball.divergence(q / p) + (1 - p) * ball.divergence((1 - q) / (1 - p)) <= ball.radius
        low, high = np.where(inside, q, low), np.where(inside, high, q)
    return high
