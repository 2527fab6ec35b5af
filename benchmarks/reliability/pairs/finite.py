"""Worst cases as programs over the probabilities of finitely many points."""

import math
from functools import lru_cache
from itertools import product

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle.conic import solve
from benchmarks.reliability.oracle.primal import distortion_of, divergence_of
from benchmarks.reliability.spec import Ambiguity, Bounds, Lifted, Measure, Mixture, Scenarios, Wasserstein


def is_finite(known: Ambiguity) -> bool:
    return all(map(is_finite, known.parts)) if isinstance(known, Mixture) else isinstance(known, Scenarios | Bounds)


def probabilities(known: Scenarios | Bounds) -> tuple[cp.Expression, list[cp.Constraint]]:
    if isinstance(known, Scenarios) and known.divergence is None:
        return cp.Constant(known.probabilities), []
    q = cp.Variable(len(known.samples), nonneg=True)
    if isinstance(known, Bounds):
        return q, [cp.sum(q) == 1, q >= known.lower, q <= known.upper]
    return q, [cp.sum(q) == 1, divergence_of(known.divergence.name, q, known.probabilities) <= known.divergence.size]


@lru_cache(maxsize=8)
def members(known: Ambiguity) -> tuple[np.ndarray, cp.Expression, list[cp.Constraint]]:
    """Points, their probabilities, and what the set asks of those.

    On a box, a convex cost is worst at the corners of the cells in which the distances are linear. That serves a
    lifted set, and a ball of order 1 in the 1-norm.
    """
    match known:
        case Mixture():
            shares, rows = probabilities(known.weights)
            q = cp.hstack([shares[k] * part.probabilities for k, part in enumerate(known.parts)])
            return np.vstack([part.samples for part in known.parts]), q, rows
        case Lifted():
            points = np.array(list(product(*zip(known.lower, known.mean, known.upper, strict=True))))
            q = cp.Variable(len(points), nonneg=True)
            rows = [] if known.deviation is None else [q @ np.abs(points - known.mean) <= known.deviation]
            return points, q, [*rows, cp.sum(q) == 1, q @ points == known.mean]
        case Wasserstein():
            points = np.array([list(product(*np.vstack([*known.box, sample]).T)) for sample in known.samples])
            distances = np.abs(points - known.samples[:, None]).sum(axis=2)
            q = cp.Variable(distances.shape, nonneg=True)
            rows = [cp.sum(q, axis=1) == 1 / len(points), cp.vdot(q, distances) <= known.radius]
            return np.vstack(points), cp.vec(q, order="C"), rows
    return known.samples, *probabilities(known)


@lru_cache(maxsize=8)
def _program(known: Ambiguity, measure: Measure) -> tuple[cp.Problem, dict[str, cp.Parameter]]:
    points, q, rows = members(known)
    size, total, rows = len(points), 0, list(rows)
    given = {"costs": cp.Parameter(size)}
    for weight, term in measure.terms or [(1, measure)]:
        if term.kind == "RDU":
            given |= {"events": cp.Parameter((size - 1, size)), "steps": cp.Parameter(size - 1, nonneg=True)}
            rows.append((tails := cp.Variable(size - 1)) == given["events"] @ q)
            total += weight * given["steps"] @ distortion_of(term, tails)
            continue
        # Each of the others is the largest mean under the probabilities r that it allows.
        r = cp.Variable(size, nonneg=True)
        if term.kind == "EVaR":
            rows += [cp.sum(r) == 1, cp.sum(cp.rel_entr(r, q)) <= -math.log(term.alpha)]
        else:
            rows += [cp.sum(r) == 1, term.alpha * r <= q] if term.kind == "CVaR" else [r == q]
        total += weight * given["costs"] @ r
    return cp.Problem(cp.Maximize(total), rows), given


def worst(known: Ambiguity, measure: Measure, costs: np.ndarray) -> float:
    """For the costs at the points of `members`. A sum may hold one smooth distortion."""
    problem, given = _program(known, measure)
    given["costs"].value, order = costs - costs.min(), np.argsort(-costs)
    if "events" in given:
        given["events"].value = np.cumsum(np.eye(len(costs))[order], axis=0)[:-1]
        given["steps"].value = -np.diff(costs[order])
    return solve(problem) + costs.min() * sum(weight for weight, _ in measure.terms or [(1, measure)])
