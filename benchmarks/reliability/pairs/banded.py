"""Worst distorted means on continuous sets, as programs over distributions.

A concave distortion h weighs the outcome of rank p by h'(p), and no other pairing of weights and outcomes gives more.
So the ranks are cut into bands, and each band has one atom for each piece of the cost, free to lie anywhere.
"""

from functools import lru_cache
from itertools import pairwise

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle.conic import rotated, solve
from benchmarks.reliability.pairs.finite import probabilities
from benchmarks.reliability.pairs.weighted import slope
from benchmarks.reliability.spec import (
    Ambiguity,
    Lifted,
    Marginals,
    Measure,
    Mixture,
    Moments,
    Polytope,
    Scenarios,
    Wasserstein,
)

_NODES = (12, 48, 96)
Atoms = tuple[cp.Variable, cp.Expression, list[cp.Constraint]]


def _bands(measure: Measure, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Widths and slopes. A smooth distortion gets Gauss's rule in the root of the rank, since it is steepest at 0."""
    terms = [term for _, term in measure.terms] or [measure]
    edges = np.unique([0, 1, *(term.alpha for term in terms if term.kind == "CVaR")])
    if all(term.kind != "RDU" for term in terms):
        return np.diff(edges), slope(measure, edges[:-1] + np.diff(edges) / 2)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES[level])
    roots = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in pairwise(np.sqrt(edges))])
    return np.outer(np.diff(np.sqrt(edges)), weights).ravel() * roots, slope(measure, roots**2)


def _second_moment(mass: cp.Variable, moment: cp.Expression, sizes: np.ndarray) -> tuple[cp.Expression, list]:
    """A matrix that is at least the atoms' second moment, in one or two dimensions."""
    if moment.shape[1] == 1:
        squares = cp.Variable(len(sizes))
        return cp.reshape(sizes @ squares, (1, 1), order="C"), [rotated(moment[:, 0], mass, squares)]
    blocks = cp.Variable((len(sizes), 3))
    table = cp.hstack([blocks, moment, mass[:, None]])
    rows = [cp.reshape(own, (3, 3), order="C") >> 0 for own in table[:, [0, 1, 3, 1, 2, 4, 3, 4, 5]]]
    return cp.reshape((sizes @ blocks)[[0, 1, 1, 2]], (2, 2), order="C"), rows


def _atoms(known: Ambiguity, sizes: np.ndarray, share: cp.Expression, dimension: int) -> Atoms:
    """Each atom's mass, and its mass times its place, in units of its size. Together they have the mass `share`."""
    if isinstance(known, Mixture):
        shares, rows = probabilities(known.weights)
        parts = [_atoms(part, sizes, shares[k], dimension) for k, part in enumerate(known.parts)]
        return _together(parts, rows)
    if isinstance(known, Scenarios | Wasserstein):
        return _around_samples(known, sizes, share)
    mass, moment = cp.Variable(len(sizes), nonneg=True), cp.Variable((len(sizes), dimension))
    mean, rows = sizes @ moment, [sizes @ mass == share]
    match known:
        case Moments():
            second, cones = _second_moment(mass, moment, sizes)
            rows += [*cones, share * known.gamma2 * np.eye(dimension) - second >> 0]
            rows.append(cp.norm(mean) <= share * known.gamma1**0.5 if known.gamma1 else mean == 0)
            return mass, cp.outer(mass, known.mean) + moment @ known.root.T, rows
        case Polytope():
            (second, cones), mix = _second_moment(mass, moment, sizes), cp.Variable(len(known.means), nonneg=True)
            raw = sum(mix[i] * (known.covs[i] + np.outer(own, own)) for i, own in enumerate(known.means))
            rows += [*cones, cp.sum(mix) == share, mean == mix @ known.means, raw - second >> 0]
        case Marginals():
            for e, bound in enumerate(known.second_moment):
                second, cones = _second_moment(mass, moment[:, e : e + 1], sizes)
                rows += [*cones, second <= share * bound]
            rows += [mean >= share * known.mean_lower, mean <= share * known.mean_upper]
        case Lifted():
            rows += [moment >= cp.outer(mass, known.lower), moment <= cp.outer(mass, known.upper)]
            rows.append(mean == share * known.mean)
            if known.deviation is not None:
                rows.append(sizes @ cp.abs(moment - cp.outer(mass, known.mean)) <= share * known.deviation)
    return mass, moment, rows


def _together(parts: list[Atoms], rows: list[cp.Constraint]) -> Atoms:
    masses, moments, others = zip(*parts, strict=True)
    return sum(masses), sum(moments), [*rows, *(row for own in others for row in own)]


def _around_samples(known: Scenarios | Wasserstein, sizes: np.ndarray, share: cp.Expression) -> Atoms:
    parts, spent = [], 0
    for i, sample in enumerate(known.samples):
        mass, moves = cp.Variable(len(sizes), nonneg=True), cp.Variable((len(sizes), len(sample)))
        if isinstance(known, Scenarios):
            parts.append((mass, cp.outer(mass, sample), [sizes @ mass == share * known.probabilities[i]]))
            continue
        lengths = cp.Variable(len(sizes))
        if known.order == 1:  # the narrowest band may get the whole radius
            moves, lengths = moves / sizes[:, None], lengths / sizes
        moment = cp.outer(mass, sample) + moves
        norms = cp.norm(moves, known.norm if len(sample) > 1 else 1, axis=1)
        rows = [sizes @ mass == share / len(known.samples), norms <= lengths]
        if known.box is not None:
            rows += [moment >= cp.outer(mass, known.box[0]), moment <= cp.outer(mass, known.box[1])]
        if known.order == 2:
            rows.append(rotated(lengths, mass, lengths := cp.Variable(len(sizes))))
        elif known.order == np.inf:
            rows.append(lengths <= known.radius * mass)
        parts.append((mass, moment, rows))
        spent += sizes @ lengths
    budgeted = isinstance(known, Wasserstein) and known.order < np.inf
    return _together(parts, [spent <= share * known.radius**known.order] if budgeted else [])


@lru_cache(maxsize=8)
def _program(known: Ambiguity, measure: Measure, shape: tuple[int, int], level: int) -> tuple[cp.Problem, cp.Parameter]:
    (widths, slopes), lines = _bands(measure, level), cp.Parameter(shape)
    # A size between a narrow band's width and 1 suits both its bounded atoms and those that escape.
    sizes = np.sqrt(widths / len(widths))
    mass, moment, rows = _atoms(known, np.repeat(sizes, shape[0]), cp.Constant(1), shape[1] - 1)
    rows.append(cp.sum(cp.reshape(mass, (len(widths), shape[0]), order="C"), axis=1)[:-1] == (widths / sizes)[:-1])
    by_piece = np.kron(sizes * slopes, np.eye(shape[0]))
    total = cp.vdot(lines[:, :-1], by_piece @ moment) + lines[:, -1] @ (by_piece @ mass)
    return cp.Problem(cp.Maximize(total), rows), lines


def worst(known: Ambiguity, measure: Measure, lines: np.ndarray, level: int) -> float:
    """For the largest `line @ [z, 1]`, under a mean, a CVaR, a smooth distortion or a sum of those."""
    problem, parameter = _program(known, measure, lines.shape, level)
    parameter.value = lines
    return solve(problem)
