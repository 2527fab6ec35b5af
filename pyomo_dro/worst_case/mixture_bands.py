"""A member of each kind of part of a mixture, cut into the bands of a piecewise-linear distortion.

Each is written times the part's probability, which keeps the program convex where that is a variable too.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from pyomo_dro.ambiguity import Mixture, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of, is_known, possible, possible_probabilities
from pyomo_dro.ambiguity.members import members
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.conic.perspective import perspective
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import WorstCase
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.parts import on_part
from pyomo_dro.worst_case.evaluation import Distribution, evaluate
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.split import listed_pieces, split_distribution

_NO_MASS = 1e-9  # The conic engine leaves probabilities of this size where they should be 0.
_FIRST_BINS, _FINER = 128, 16


class Bands(ABC):
    """The problem's one cost is the loss. Values are counted from `origin`."""

    is_endless = False

    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        self.problem, self.x, self.line, self.origin = problem, x, line, origin
        self.known, self.loss = problem.ambiguity, problem.costs[0]

    @abstractmethod
    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        """The probability in each band, which sum to `mass`, and the weighted loss on them."""

    @abstractmethod
    def distribution(self, point: np.ndarray) -> Distribution:
        """Its outcomes at a solution, with probabilities that sum to the mass."""

    def refine(self, prices: np.ndarray) -> bool:
        """Whether it had to be made finer, at these prices of the bands' probabilities."""
        return False


def bands_of(problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> Bands:
    known = problem.ambiguity
    if isinstance(known, WassersteinBall) and not known.radius:
        problem = replace(problem, ambiguity=known.empirical, whole=problem.whole.empirical)
    kind: type[Bands] = _OfSplit
    if is_finite(problem.ambiguity):
        kind = _OfScenarios
    for sets, own in (Mixture, _OfMixture), (UncertaintySet, _OfPoint), (WassersteinBall, _OfBall):
        kind = own if isinstance(problem.ambiguity, sets) else kind
    return kind(problem, x, line, origin)


def _times(program: Program, region: Program, mass: Affine, rows: Affine) -> Affine:
    """`mass` times the rows, at a point of a region whose variables may have bounds."""
    variables, bare = Affine.variables(np.arange(region.width)), region.copy()
    for end, sign in (region.lower, 1.0), (region.upper, -1.0):
        bare.nonnegative(sign * (variables[np.isfinite(end)] - end[np.isfinite(end)]))
    return perspective(program, bare, mass, rows)


def _member(program: Program, known: object, mass: Affine) -> Affine:
    """`mass` times the probabilities of a finite set's possible scenarios."""
    region = Program()
    return _times(program, region, mass, members(known, region)[0])  # type: ignore[arg-type]


class _OfMixture(Bands):
    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        super().__init__(problem, x, line, origin)
        self.parts = [bands_of(on_part(problem, k), x, line, origin) for k in self.known.live]
        self.is_endless = any(own.is_endless for own in self.parts)

    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        weights = _member(program, self.known.weights, mass)
        masses, values = zip(*(own.add(program, weights[k]) for k, own in enumerate(self.parts)), strict=True)
        return sum(masses[1:], masses[0]), stack(values).sum()

    def distribution(self, point: np.ndarray) -> Distribution:
        return joined(self.problem.whole, [own.distribution(point) for own in self.parts])

    def refine(self, prices: np.ndarray) -> bool:
        return any([own.refine(prices) for own in self.parts])  # noqa: C419  (all are refined)


def joined(mixture: Mixture, parts: list[Distribution]) -> Distribution:
    """The outcomes of the parts that can occur, in their order."""
    points = [mixture.lifted(k, own.points) for k, own in zip(mixture.live, parts, strict=True)]
    return Distribution(np.vstack(points), np.concatenate([own.probabilities for own in parts]))


class _OfPoint(Bands):
    """On an uncertainty set, all the mass sits at the worst point."""

    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        super().__init__(problem, x, line, origin)
        self.worst = evaluate(replace(problem, measure=WorstCase()), x)
        self.is_endless = self.worst.value == math.inf

    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        self.masses = program.variables(len(self.line), lower=0)
        program.zero(self.masses.sum() - mass)
        return self.masses, (self.worst.value - self.origin) * (self.line.slopes @ self.masses)

    def distribution(self, point: np.ndarray) -> Distribution:
        assert self.worst.distribution is not None
        return self.worst.distribution._replace(probabilities=self.masses.sum().at(point))


class _OfScenarios(Bands):
    """Known scenarios with neighbouring losses share a bin, until its ends turn out to prefer different bands."""

    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        super().__init__(problem, x, line, origin)
        kept = possible(self.known)
        losses = outcomes(self.loss, centre_of(self.known).samples[kept], x)[0] - origin
        self.order = np.argsort(losses)
        self.losses, self.p = losses[self.order], possible_probabilities(self.known)[self.order]
        self.points = centre_of(problem.whole).samples[kept[self.order]]
        self.edges = _cut(0, len(kept), _FIRST_BINS if is_known(self.known) else len(kept))

    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        self.q, count = _member(program, self.known, mass)[self.order], len(self.line)
        bins, size = np.arange(len(self.edges) - 1).repeat(np.diff(self.edges)), len(self.edges) - 1
        shares = self.p if is_known(self.known) else np.full(size, 1 / size)
        totals = np.bincount(bins, shares)
        means = np.bincount(bins, shares * self.losses) / totals
        cells = program.variables(size * count, lower=0) * np.tile(totals, count)
        program.zero((cells.scatter(np.tile(np.arange(size), count), size) - self.q.scatter(bins, size)) / totals)
        masses = cells.scatter(np.arange(count).repeat(size), count)
        return masses, np.outer(self.line.slopes, means).ravel() @ cells

    def distribution(self, point: np.ndarray) -> Distribution:
        return Distribution(self.points, self.q.at(point).clip(0))

    def refine(self, prices: np.ndarray) -> bool:
        first, last = self.edges[:-1], self.edges[1:] - 1
        low, high = ((np.outer(self.losses[end], self.line.slopes) - prices).argmax(axis=1) for end in (first, last))
        torn = np.flatnonzero(low != high)
        self.edges = np.unique(np.concatenate([self.edges, *(_cut(first[k], last[k] + 1, _FINER) for k in torn)]))
        return bool(len(torn))


def _cut(first: int, end: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(first, end, count + 1).round().astype(int))


class _OfSplit(Bands):
    """A moment set or a lifted one has a part for each band and piece of the loss."""

    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        super().__init__(problem, x, line, origin)
        if split_distribution.dispatch(type(self.known)) is split_distribution.dispatch(object):
            raise UnsupportedError(
                f"On a {type(self.known).__name__} in a Mixture, only the Expectation has a worst case. Use a "
                "LiftedSet or Scenarios for that part."
            )
        rows = fixed_rows(self.known, listed_pieces(problem, self.loss), x)
        cells = [(b, k) for b, slope in enumerate(line.slopes) for k in range(len(rows.levels) if slope else 1)]
        bands, directions = np.array([band for band, _ in cells]), np.vstack([rows.slopes, *rows.factors])
        self.split = split = split_distribution(self.known, problem, directions, np.diff(line.x)[bands])
        self.masses = stack(map(split.probability, range(len(cells)))).scatter(bands, len(line))
        self.value = stack(
            line.slopes[band] * split.expectation(cell, rows.levels[k] - origin, rows.slopes[k], rows.factors[k])
            for cell, (band, k) in enumerate(cells)
        ).sum()

    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        self.mass, self.columns = mass, program.width + np.arange(self.split.program.width)
        found = _times(program, self.split.program, mass, stack([self.masses, self.value]))
        return found[:-1], found[-1]

    def distribution(self, point: np.ndarray) -> Distribution:
        if (mass := float(self.mass.at(point)[0])) <= _NO_MASS:
            return Distribution(self.problem.whole.mean[None, :], np.zeros(1))
        points, probabilities = self.split.means(point[self.columns] / mass)
        return Distribution(points, mass * probabilities)


class _OfBall(Bands):
    """Each sample has a share in each cell, which is a band and a piece, and moves up that piece.

    Without a support all the shares of a cell move alike. Lengths are in radii, and times the moved probability.
    """

    def __init__(self, problem: RiskProblem, x: np.ndarray, line: Polyline, origin: float) -> None:
        super().__init__(problem, x, line, origin)
        if not self.loss.is_linear:
            raise UnsupportedError("On a Wasserstein ball the cost must be piecewise affine. Use Scenarios.")
        slopes, levels = listed_pieces(problem, self.loss).at(x)
        cells = [(b, k) for b, slope in enumerate(line.slopes) for k in range(len(levels) if slope else 1)]
        self.bands, pieces = np.array(cells).T
        self.slopes = slopes[pieces] * line.slopes[self.bands, None]
        self.values = (slopes @ self.known.samples.T + levels[:, None] - origin)[pieces] * line.slopes[self.bands, None]

    def add(self, program: Program, mass: Affine) -> tuple[Affine, Affine]:
        ball, (count, size) = self.known, self.values.shape
        self.shares = shares = program.variables(count * size, lower=0) / size
        program.zero(shares.scatter(np.tile(np.arange(size), count), size) * size - mass)
        masses = shares.scatter(np.arange(count).repeat(size), count)
        self.moving = moving = np.flatnonzero(self.slopes.any(axis=1))
        value = self.values.ravel() @ shares
        if len(moving):
            moved = shares[(moving[:, None] * size + np.arange(size)).ravel()] if ball.has_support else masses[moving]
            lengths = program.variables(len(moved), lower=0) / (size if ball.has_support else 1)
            self._keep_within(program, lengths, moved, mass)
            value += ball.radius * self._gain(program, lengths, moved)
        return masses.scatter(self.bands, len(self.line)), value

    def _keep_within(self, program: Program, lengths: Affine, moved: Affine, mass: Affine) -> None:
        if self.known.order == math.inf:
            program.nonnegative(moved - lengths)
            return
        if self.known.order == 2:
            squares = program.variables(len(lengths), lower=0) / len(lengths)
            program.rotated(squares, moved, lengths)
            lengths = squares
        program.nonnegative(mass - lengths.sum())

    def _gain(self, program: Program, lengths: Affine, moved: Affine) -> Affine:
        ball, slopes = self.known, self.slopes[self.moving]
        if not ball.has_support:
            self.moves = lengths.repeat(ball.dimension) * np.ravel([ball.steepest_direction(own) for own in slopes])
            return slopes.ravel() @ self.moves
        room = np.ravel([ball.room(own) for own in slopes]) / ball.radius
        slopes, free = slopes.repeat(len(ball), axis=0).ravel(), np.flatnonzero(room)
        sizes = (program.variables(len(free), lower=0) / len(ball)).scatter(free, len(room))
        limited = free[np.isfinite(room[free])]
        program.nonnegative(moved[limited // ball.dimension] - sizes[limited] / room[limited])
        if ball.norm == 1:
            program.nonnegative(lengths - sizes.scatter(np.arange(len(room)) // ball.dimension, len(lengths)))
        else:
            bound_norms(program, lengths, sizes, ball.norm)
        self.moves = sizes * np.sign(slopes)
        return slopes @ self.moves

    def distribution(self, point: np.ndarray) -> Distribution:
        ball, shares = self.known, self.shares.at(point).reshape(self.values.shape).clip(0)
        moves = np.zeros((*shares.shape, ball.dimension))
        if len(self.moving):
            moved = shares[self.moving] if ball.has_support else shares[self.moving].sum(axis=1, keepdims=True)
            steps = self.moves.at(point).reshape(*moved.shape, -1) * ball.radius
            moves[self.moving] = steps / np.maximum(moved, _NO_MASS)[..., None]
        cells, samples = np.nonzero(shares > _NO_MASS)
        points, entries = self.problem.whole.samples[samples], self.problem.entries
        points[:, entries] = np.clip(points[:, entries] + moves[cells, samples], ball.lower, ball.upper)
        return Distribution(points, shares[cells, samples])
