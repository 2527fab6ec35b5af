"""Many joint rows on moment sets, by turns in the decisions and in an ellipsoid on which the rows must hold.

For a given ellipsoid each row is one small cone. Their prices then say where the next ellipsoid should be narrow.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import Loop
from pyomo_dro.algorithms.task import Part, Task
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.many_norms import bound_lengths
from pyomo_dro.engines import Solution, Status
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.tolerances import FEASIBILITY, TINY
from pyomo_dro.worst_case.chebyshev import Chebyshev, Ellipsoid
from pyomo_dro.worst_case.deadline import in_time

_FIRST_STIFFNESS, _LAST_STIFFNESS = 4.0, 100.0  # A stiffer price keeps the ellipsoid closer to the rows' margins.
_LEAST_PRICE = 0.01  # relative to the largest: what a row that has no price yet is expected to cost at its margin
_KEPT = 0.5  # of a row's last price, since the rows that bind take turns
_SPARED = 1e-3  # of alpha, so that the check soon finds an ellipsoid of its own
_WORTHWHILE = 0.01  # of the gap to the relaxation. A turn that gains less counts as a failure.


class _Rows:
    """One part's rows in white coordinates."""

    def __init__(self, part: Part[ChanceProblem]) -> None:
        self.part, self.problem, self.chebyshev = part, part.problem, Chebyshev(part.problem.ambiguity)
        self.white = self.problem.rows.substituted(self.chebyshev.origin, self.chebyshev.root.T)
        self.level = self.problem.alpha * (1 - _SPARED)
        self.units = np.maximum(np.linalg.norm(self.at(None)[0], axis=1), TINY)

    def at(self, x: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The slopes and the margins. Without a point, the slopes' coefficients give their sizes."""
        decisions = self.problem.decisions
        if x is None:
            ones = np.ones(len(decisions) + len(decisions.definitions))
            return self.white.slopes.absolute().at(ones).reshape(len(self.white), -1), np.zeros(len(self.white))
        slopes, levels = self.white.at(decisions.completed(x[self.part.columns]))
        return slopes, -levels

    def add_to(self, program: Program, ellipsoid: Ellipsoid, excess: Affine) -> int:
        """The rows hold on the ellipsoid, but for `excess` units. Returns the key of their prices per unit."""
        own, count = self.problem.decisions.program(self.problem.name), len(self.white)
        own.nonnegative(-self.problem.certain, "certain")
        shifts = own.variables(count, "shift")
        exposures = self.white.slopes_times((ellipsoid.axes * ellipsoid.radii).T)
        bound_lengths(own, exposures, shifts * self.units - self.white.given(ellipsoid.centre), "ellipsoid")
        columns = program.embed(own, self.part.columns)
        return program.zero(shifts.renumbered(columns) - excess.tile(count), "shifts")

    def fitted(self, x: np.ndarray, prices: np.ndarray | None, excess: float, stiffness: float) -> Ellipsoid:
        slopes, margins = self.at(x)
        lengths = np.linalg.norm(slopes, axis=1)
        varying = lengths / self.units > FEASIBILITY * (lengths / self.units).max()
        margins = np.maximum(margins + excess * self.units, np.maximum(lengths, TINY))
        worth = np.zeros(len(margins)) if prices is None else prices * margins / self.units * varying
        worth = worth / worth.max() + _LEAST_PRICE if worth.any() else np.ones(len(margins))
        return self.chebyshev.fit(slopes * (varying / margins)[:, None], worth, stiffness, self.level)


@dataclass(frozen=True, eq=False)
class _Turn:
    """A solve on given ellipsoids. If `is_elastic`, its objective is the excess of the rows, in their units."""

    solution: Solution
    prices: list[np.ndarray | None]
    is_elastic: bool = False


class EllipsoidTurns:
    """Offers the loop points that satisfy these parts. `rest` is the task without them."""

    def __init__(self, rest: Task, parts: list[Part[ChanceProblem]], loop: Loop) -> None:
        self.rest, self.rows, self.loop = rest, [_Rows(part) for part in parts], loop

    def steps(self, start: np.ndarray | None, turns: int) -> Generator[str, None, Solution]:
        """From ellipsoids that fit the rows at `start`, or from balls. Returns the last solve on the model itself."""
        shapes = [rows.chebyshev.ball(rows.level) for rows in self.rows]
        if start is not None:
            shapes = self._fitted(_Turn(Solution(Status.OPTIMAL, start), [None] * len(shapes)), 16.0) or shapes
        best = self._solved(shapes)
        self.loop.offer(last := best.solution)
        yield "ellipsoid"
        if last.status is Status.INFEASIBLE:
            best = self._solved(shapes, is_elastic=True)
        stiffness = _FIRST_STIFFNESS
        for _ in range(turns):
            if best.solution.x is None or stiffness > _LAST_STIFFNESS or not (shapes := self._fitted(best, stiffness)):
                break
            new, old = self._solved(shapes, best.is_elastic), best.solution.objective
            if new.is_elastic and new.solution.objective <= 0:
                new, old, stiffness = self._solved(shapes), np.inf, _FIRST_STIFFNESS
            if not new.is_elastic:
                self.loop.offer(last := new.solution)
            yield ""
            best, gained = _kept(best, new, old), old - new.solution.objective
            floor = 0.0 if new.is_elastic else self.loop.lower
            wanted = _WORTHWHILE * (old - floor if np.isfinite(floor) else _WORTHWHILE * abs(old))
            stiffness *= 1 if gained >= wanted else 2
        return last

    def _fitted(self, turn: _Turn, stiffness: float) -> list[Ellipsoid]:
        """None are returned once the time is up."""
        x, excess = turn.solution.x, turn.solution.objective if turn.is_elastic else 0.0
        assert x is not None
        pairs = list(zip(self.rows, turn.prices, strict=True))
        deadline = self.loop.context.settings.deadline
        return in_time(deadline, lambda: [rows.fitted(x, prices, excess, stiffness) for rows, prices in pairs]) or []

    def _solved(self, shapes: list[Ellipsoid], is_elastic: bool = False) -> _Turn:
        program, excess = self.rest.program.copy(), Affine.of(0.0)
        if is_elastic:
            program = program.without_objective()
            program.objective = excess = program.variables(1, "excess", lower=-1)
        keys = [rows.add_to(program, shape, excess) for rows, shape in zip(self.rows, shapes, strict=True)]
        found = run(Task(program, self.rest.parts), replace(self.loop.context.step(), wants_duals=True))
        if found.status is Status.FAILED:
            found = Solution(Status.FAILED, message=found.message)
        return _Turn(found, [None if found.duals is None else np.abs(found.duals[key]) for key in keys], is_elastic)


def _kept(best: _Turn, new: _Turn, objective: float) -> _Turn:
    """The better turn. Its prices remember the other's, which show the rows that are about to bind."""
    if new.solution.x is None:
        return best
    kept, other = (new, best) if new.solution.objective < objective else (best, new)
    if kept.is_elastic != other.is_elastic:
        return kept
    pairs = zip(kept.prices, other.prices, strict=True)
    return replace(kept, prices=[a if a is None or b is None else (1 - _KEPT) * a + _KEPT * b for a, b in pairs])
