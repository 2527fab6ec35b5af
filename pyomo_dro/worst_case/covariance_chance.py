"""The largest probability that one affine row fails, over `MomentSet` and `MomentPolytope`."""

import math

import numpy as np

from pyomo_dro.ambiguity import MomentSet
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation


def one_row(problem: ChanceProblem, slope: np.ndarray, level: float) -> Evaluation:
    return (_on_moment_set if isinstance(problem.ambiguity, MomentSet) else _on_polytope)(problem, slope, level)


def _two_points(
    problem: ChanceProblem,
    mean: np.ndarray,
    column: np.ndarray,
    slope: np.ndarray,
    level: float,
    shift: float,
    second: float,
) -> Evaluation:
    """The one-sided Chebyshev bound and its distribution.

    `column` holds the covariances of the row with the entries. In units of the deviation that they give, the row's
    random part has the mean `shift` and the second moment `second`.
    """
    deviation = math.sqrt(max(column[problem.entries] @ slope, 0))
    if level >= 0 or not deviation:
        return Evaluation(float(level >= 0), distribution=Distribution(mean[None, :], np.ones(1)))
    margin, variance = -level / deviation, second - shift**2
    if margin <= shift:
        return Evaluation(1.0, distribution=Distribution((mean + shift * column / deviation)[None, :], np.ones(1)))
    probability = variance / (variance + (margin - shift) ** 2)
    steps = np.array([margin, shift - variance / (margin - shift)])
    points = mean + np.outer(steps, column / deviation)
    return Evaluation(float(probability), distribution=Distribution(points, np.array([probability, 1 - probability])))


def _on_moment_set(problem: ChanceProblem, slope: np.ndarray, level: float) -> Evaluation:
    """The bound grows with the mean's shift until that reaches `gamma2 / margin`."""
    whole = problem.whole
    deviation = math.sqrt(problem.ambiguity.variances(slope))
    best = whole.gamma2 * deviation / -level if level < 0 else 0.0
    shift = min(best, math.sqrt(min(whole.gamma1, whole.gamma2)))
    return _two_points(
        problem, whole.mean, whole.covariances(problem.entries, slope), slope, level, shift, whole.gamma2
    )


def _on_polytope(problem: ChanceProblem, slope: np.ndarray, level: float) -> Evaluation:
    """The bound is `1 - first^2 / second` in the row's moments, which is concave, so an edge holds its maximum."""
    polytope = problem.ambiguity
    first = level + (polytope.means - polytope.mean) @ slope
    second = first**2 + np.maximum(polytope.covs @ slope @ slope, 0)
    weights = np.zeros(len(first))
    if first.max() >= 0:
        weights[first.argmax()] = 1
    else:
        rise, growth = first - first[:, None], second - second[:, None]
        with np.errstate(all="ignore"):
            step = np.clip(np.nan_to_num(first[:, None] / rise - 2 * second[:, None] / growth), 0, 1)
        ratios = (first[:, None] + step * rise) ** 2 / (second[:, None] + step * growth)
        i, j = np.unravel_index(ratios.argmin(), ratios.shape)
        np.add.at(weights, [i, j], [1 - step[i, j], step[i, j]])
    mean, cov = problem.whole.mixture(weights)
    return _two_points(problem, mean, cov[:, problem.entries] @ slope, slope, weights @ first, 0.0, 1.0)
