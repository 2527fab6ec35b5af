"""The lazy constraints of a program: asking their oracles, and offering the loop the points that they accept."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.algorithms.context import Context, scale_of_zero
from pyomo_dro.algorithms.loop import Loop
from pyomo_dro.algorithms.memory import PooledOracle
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines import Engine, Settings, Solution, Status, choose_engine
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.tolerances import TINY

_FEASIBLE = 1e-7  # relative to the spread
_SEPARATED = 1e-10  # of the spread: no master would move for a cut that is violated by less
_LOST_CONSTANT = 1e-13  # of a cut's terms: a smaller constant is rounding
_SMALL_TERM = 1e-3  # of a typical one: what the gap of an objective that is 0 is relative to
_KEPT_CUTS = 2  # for each of an oracle's variables. One is enough for a vertex, and the second for those nearby
# Once the master can resolve no more: the tolerance on feasibility, and the factor on the gap.
LAST_TOLERANCE, LAST_SLACK = 1e-5, 10


@dataclass(frozen=True, eq=False)
class Probe:
    """All the oracles' answers at x. `owners` gives the oracle of each cut.

    If `settled`, no point with the same integers is better than the best so far.
    """

    x: np.ndarray
    cuts: Affine
    owners: np.ndarray
    excesses: np.ndarray
    spreads: np.ndarray
    settled: bool = False

    def separates(self, x: np.ndarray, tolerance: float = _SEPARATED) -> bool:
        return bool((self.cuts.at(x) < -tolerance * self.spreads[self.owners]).any())


class Oracles:
    """`base` is the program without its lazy constraints. The best point of `loop` satisfies them all."""

    def __init__(self, program: Program, context: Context) -> None:
        self.lazy, self.context, self.base = program.lazy, context, program.copy()
        self.base.lazy = []
        self.columns = np.unique(np.concatenate([rows.columns for rows in self.lazy]))
        self.values = np.array([-1 if r.epigraph is None else r.columns[r.epigraph] for r in self.lazy], dtype=int)
        self.loop = Loop(context)
        self.are_costly = any(rows.sketch is not None for rows in self.lazy)  # only such oracles bring a sketch
        self.costs = np.append(np.abs(program.objective.matrix(program.width).toarray()[0]), 0.0)[self.values]
        rows = stack(block.rows for block in program.constraints).matrix(program.width)
        capped = np.zeros(program.width + 1, dtype=bool)
        capped[rows.indices] = True
        capped[[symbol for row in program.nonlinear for symbol in row.formula.symbols()]] = True
        # A value that only the objective sees can always be raised to what its oracle found.
        self.free = (self.values >= 0) & ~capped[self.values]

    def probe(self, x: np.ndarray, accuracy: float = 0.0, candidate: bool = True) -> Probe:
        """Ask every oracle. A `candidate` satisfies the base program, and may become the best point."""
        allowed = accuracy / max(self.costs.sum(), TINY) if self.free.all() else 0.0
        found = [rows.oracle(x[rows.columns], allowed) for rows in self.lazy]
        cuts = stack(answer.cuts.renumbered(rows.columns) for rows, answer in zip(self.lazy, found, strict=True))
        # A tangent through the origin misses it by rounding, which would mislead the choice of units.
        cuts.constant[np.abs(cuts.constant) < _LOST_CONSTANT * cuts.absolute().at(np.abs(x))] = 0
        probe = Probe(
            x,
            cuts,
            np.repeat(np.arange(len(found)), [len(answer.cuts) for answer in found]),
            np.array([answer.excess for answer in found]),
            np.array([answer.spread for answer in found]),
        )
        if candidate:
            self.offer(probe)
        taken = [self.offer(self.probe(answer.suggestion)) for answer in found if answer.suggestion is not None]
        return replace(probe, settled=any(answer.settled for answer in found) and all(taken))

    def offer(self, probe: Probe, tolerance: float = _FEASIBLE) -> bool:
        """Keep the point if it is feasible within the tolerance and the best so far. Returns whether it is feasible."""
        if not (self.free & np.isfinite(probe.excesses) | (probe.excesses <= tolerance * probe.spreads)).all():
            return False
        x = self._lifted(probe, self.free)
        if self.loop.offer(Solution(Status.FAILED, x, self.base.value(x))):
            self.loop.spread = float(self.costs @ probe.spreads) or scale_of_zero(self.base, self.loop.upper)
            if least := _SMALL_TERM * float(self.costs @ [rows.unit for rows in self.lazy]):
                self.loop.spread = max(self.loop.spread, min(least, scale_of_zero(self.base, self.loop.upper)))
        return True

    def recover(self, probe: Probe) -> None:
        """Look for a feasible point near one that is not, in a program that is safe for every lazy constraint."""
        if (self.values < 0).any() or self.free.all() or not np.isfinite(probe.excesses).all():
            return
        lower, upper = self.base.lower, self.base.upper
        lifted, restrictions = self._lifted(probe, self.values >= 0), []
        for rows, value in zip(self.lazy, self.values, strict=True):
            if rows.restriction is None:  # hold its decisions still, and let the other variables make room
                lower[rows.columns] = upper[rows.columns] = lifted[rows.columns]
                upper[value] = np.inf
            else:
                restrictions.append((rows.restriction(probe.x[rows.columns]), rows.columns))
        program = self.base.with_bounds(lower, upper).holding(self.base.integer, np.round(probe.x))
        for restriction, columns in restrictions:
            program.embed(restriction, columns)
        try:
            engine = choose_engine(program)
        except UnsupportedError:
            return
        solution = engine.solve(program, Settings(deadline=self.context.settings.deadline.overtime()))
        if solution.status is Status.OPTIMAL and solution.x is not None:
            self.probe(solution.x[: self.base.width])

    def sketched(self, engine: Engine) -> Solution | None:
        """The optimum with the sketches in place of their constraints, if there are any and it exists."""
        program, sketches = self.base.copy(), [(r.sketch, r.columns) for r in self.lazy if r.sketch is not None]
        for sketch, columns in sketches:
            program.embed(sketch, columns)
            program.has_scenarios |= sketch.has_scenarios
        found = engine.solve(program, self.settings()) if sketches else None
        return found if found is not None and found.x is not None and found.status.solved else None

    def kept_cuts(self) -> tuple[Affine, np.ndarray]:
        """The cuts that earlier solves have left, and the oracle of each."""
        found = [
            rows.oracle.pool.cuts.renumbered(rows.columns)
            if isinstance(rows.oracle, PooledOracle) and not self.context.is_retry
            else stack([])
            for rows in self.lazy
        ]
        return stack(found), np.repeat(np.arange(len(found)), [len(cuts) for cuts in found])

    def keep_cuts(self, cuts: Affine, owners: np.ndarray, x: np.ndarray) -> None:
        """Leave each oracle's pool those of its cuts that are tightest at x, in place of what it held."""
        slacks, places = cuts.at(x), np.zeros(self.base.width, dtype=int)
        for owner, rows in enumerate(self.lazy):
            if isinstance(rows.oracle, PooledOracle):
                own = np.flatnonzero(owners == owner)
                tightest = own[np.argsort(slacks[own])[: _KEPT_CUTS * len(rows.columns)]]
                places[rows.columns] = np.arange(len(rows.columns))
                rows.oracle.pool.cuts = cuts[tightest].renumbered(places)

    def _lifted(self, probe: Probe, chosen: np.ndarray) -> np.ndarray:
        """The point with the chosen oracles' values set to what they found."""
        x, columns = probe.x.copy(), self.values[chosen]
        x[columns] = -np.inf
        np.maximum.at(x, columns, probe.x[columns] + probe.excesses[chosen])
        return x

    def settings(self) -> Settings:
        """For the master, whose own gap and tolerances must be well inside the loop's."""
        outer = self.context.settings
        return replace(outer, tee=False, gap=outer.gap / 4, absolute_gap=outer.absolute_gap / 4, sense=None)
