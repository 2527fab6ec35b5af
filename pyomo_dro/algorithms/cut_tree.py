"""Lazy constraints of an integer or nonconvex program, cut inside one search tree."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.cutting_planes import MOST_ITERATIONS, CuttingLoop
from pyomo_dro.algorithms.loop import End
from pyomo_dro.algorithms.oracles import LAST_SLACK, LAST_TOLERANCE, Oracles
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.binaries import is_binary
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import (
    Engine,
    Solution,
    Status,
)

_FRACTIONAL_ACCURACY = 1e-5  # of the spread: what a cut at a fractional point may lose
_ROOT_GAP, _FEW_ITERATIONS = 1e-3, 25  # for the loops before the search, which need only give it a start
_DROPPED = 1e-9  # SCIP takes a smaller coefficient for 0
_FAR = 1e17  # in SCIP's units. Its LP was unbounded there, and it may drop such a node as if it were solved
_WENT_FAR = "The search met an unbounded relaxation, so its bound proves nothing. Give the variables bounds."


class CutTree:
    """The engine's source of cuts. Our loop keeps the best point, since the engine discards one with too low a risk."""

    def __init__(self, oracles: Oracles, engine: Engine) -> None:
        self.engine = engine
        self.oracles, self.context, self.loop = oracles, oracles.context, oracles.loop
        self._reported, self._excluded = (-math.inf, math.inf), False
        self._went_far, self._far = False, _FAR * StandardForm(oracles.base).units

    def run(self) -> Solution:
        oracles, loop, program = self.oracles, self.loop, self.oracles.base.copy()
        cuts, root = self._root_cuts()
        if root.status is Status.UNBOUNDED and self._is_unbounded():  # SCIP could follow the ray for ever
            return Solution(Status.UNBOUNDED)
        program.nonnegative(cuts, "cuts")
        if root.x is not None and _loses_coefficients(program, len(cuts)):
            program = program.with_sizes(Residuals(oracles.base).sizes(root.x))
        if self.context.settings.warm:
            self._complete_start()
        solution = self.engine.solve_with_cuts(
            program, oracles.columns, self, replace(oracles.settings(), tee=self.context.settings.tee)
        )
        if solution.status is Status.INFEASIBLE_OR_UNBOUNDED:
            loop.lower = -math.inf
            return CuttingLoop(oracles, self.engine, False).run()
        if solution.x is not None:
            probe = oracles.probe(solution.x)
            if not oracles.offer(probe):
                oracles.recover(probe)
                if not loop.is_closed(bound=solution.bound):
                    oracles.offer(probe, LAST_TOLERANCE)
        if self._went_far and root.bound == -math.inf and not solution.status.stopped:
            loop.lower = -math.inf
            return loop.result(End(Status.FAILED, _WENT_FAR))
        status, loop.lower = solution.status, min(max(solution.bound, loop.lower), self.cutoff())
        if loop.best.x is None:
            return loop.result(End(Status.FAILED if status.solved else status, solution.message))
        if status is Status.INFEASIBLE:  # nothing beats our own point, if SCIP was ever told to pass over that
            status, loop.lower = (Status.OPTIMAL, self.cutoff()) if self._excluded else (Status.FAILED, -math.inf)
        status = Status.OPTIMAL if status is Status.OTHER_LIMIT and loop.is_closed() else status
        if status.solved and not loop.is_closed(LAST_SLACK):
            status = Status.FAILED
        loop.record(status.value)
        return loop.result(End(status, solution.message))

    def _complete_start(self) -> None:
        """Offer the best point with the start's integers. The engine cannot complete it, since it lacks the cuts."""
        base = self.oracles.base
        start = np.append(base.start, np.full(base.width, np.nan))[: base.width]
        whole = np.round(start)
        if (
            base.nonlinear
            or base.sos_constraints
            or not ((base.lower <= whole) & (whole <= base.upper))[base.integer].all()
        ):
            return
        if (x := self._with_choices_of(np.nan_to_num(start), _FEW_ITERATIONS).x) is not None:
            self.oracles.probe(np.where(base.integer, whole, x))

    def _root_cuts(self) -> tuple[Affine, Solution]:
        """Cuts from the continuous relaxation, which give SCIP a bounded and fairly tight start, and its solution."""
        base = self.oracles.base
        relaxed = base.with_bounds(base.lower, base.upper)
        relaxed.nonlinear, relaxed.sos_constraints = [], []
        relaxed.lazy = [replace(rows, restriction=None) for rows in self.oracles.lazy]
        context = self.context.auxiliary(None, gap=_ROOT_GAP).inner()
        loop = CuttingLoop(Oracles(relaxed, context), context.engine_for(relaxed), True)
        found = loop.run(_FEW_ITERATIONS)
        return stack([]) if loop.master is None else loop.master.with_cuts().constraints[-1].rows, found

    def _is_unbounded(self) -> bool:
        """Whether the continuous variables alone can lower the objective without end, from some feasible point."""
        whole, context = self.oracles.base.copy(), self.context.auxiliary(None).inner()
        whole.lazy = self.oracles.lazy
        if whole.nonlinear or (x := CutTree(Oracles(whole.without_objective(), context), self.engine).run().x) is None:
            return False
        return self._with_choices_of(x).status is Status.UNBOUNDED

    def _with_choices_of(self, x: np.ndarray, iterations: int = MOST_ITERATIONS) -> Solution:
        """The continuous rest of the program, with the discrete choices of x."""
        rest, context = self.oracles.base.holding_choices(x), self.context.auxiliary(None).inner()
        rest.lazy = self.oracles.lazy
        held = Oracles(rest, context)
        return CuttingLoop(held, context.engine_for(held.base), True).run(iterations)

    def cuts_at(self, x: np.ndarray, candidate: bool) -> Affine:
        base = self.oracles.base
        if candidate:
            x = np.clip(np.where(base.integer, np.round(x), x), base.lower, base.upper)
        self._went_far |= bool((np.abs(x) >= self._far).any())
        accuracy = self.loop.spread * (self.context.settings.gap / 100 if candidate else _FRACTIONAL_ACCURACY)
        probe, columns = self.oracles.probe(x, accuracy, candidate), np.flatnonzero(base.integer)
        if not (probe.settled and len(columns) and is_binary(base.lower, base.upper, base.integer)[columns].all()):
            return probe.cuts
        # Tangents may be too shallow to move the LP off these binaries, so some of them must change.
        whole, self._excluded = np.round(x[columns]), True
        return stack([probe.cuts, (1 - 2 * whole) @ (Affine.variables(columns) - whole) - 1])

    def cutoff(self) -> float:
        return self._below_best(0.5)

    def enough(self) -> float:
        """SCIP cannot apply the gap itself, since it has none of the points that the oracles have completed."""
        return self._below_best(0.99)

    def _below_best(self, share: float) -> float:
        upper = self.loop.upper
        return upper - share * self.context.allowed_gap(upper, self.loop.spread) if upper < math.inf else upper

    def observe(self, bound: float) -> None:
        self.loop.raise_bound(min(bound, self.cutoff()))
        self._excluded |= self.loop.best.x is not None  # SCIP gets the cutoff whenever it reports
        if (bounds := (self.loop.lower, self.loop.upper)) != self._reported:
            self._reported = bounds
            self.loop.record()


def _loses_coefficients(program: Program, cuts: int) -> bool:
    """Whether the fitted units make a coefficient vanish in a row other than the last `cuts`."""
    matrix = StandardForm(program).matrix
    sizes = np.abs(matrix.data[: matrix.indptr[matrix.shape[0] - cuts]])
    return bool(((sizes > 0) & (sizes < _DROPPED)).any())
