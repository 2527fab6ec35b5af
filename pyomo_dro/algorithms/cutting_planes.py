"""Lazy constraints, cut in a loop around a master program."""

import itertools
import math
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.loop import End, Steps
from pyomo_dro.algorithms.newton import Newton, can_take, is_due, least_point
from pyomo_dro.algorithms.oracles import LAST_SLACK, LAST_TOLERANCE, Oracles, Probe
from pyomo_dro.algorithms.rays import has_falling_ray
from pyomo_dro.algorithms.unbounded_master import GrowingBox
from pyomo_dro.conic import Affine, stack
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import (
    Engine,
    Session,
    Solution,
    Status,
    linear_engine,
)
from pyomo_dro.errors import SolverError

MOST_ITERATIONS = 20_000
_FIRST_STEP = 0.25  # the share of the way from the best point to the master's at which to cut
_BOLDER = 1.5  # the factor on that share after a better point, where each probe is costly
_RAY_ITERATIONS = 40  # for a rough search, which may come to nothing


class CuttingLoop:
    """Kelley's method, steadied by cutting between the best point and the master's (Ben-Ameur and Neto's in-out).

    Where that is slow and the risks can be smoothed, Newton's method takes over for a while.
    """

    def __init__(self, oracles: Oracles, engine: Engine, convex: bool) -> None:
        self.oracles, self.engine, self.convex, self.context = oracles, engine, convex, oracles.context
        self.loop = oracles.loop
        self.master: Session | None = None
        self._owners: list[np.ndarray] = []
        self._centre: Probe | None = None
        self._target: np.ndarray | None = None  # the master's last solution

    def run(self, iterations: int = MOST_ITERATIONS, newton: bool = False) -> Solution:
        """Fewer `iterations` are for collecting cuts, and end without a search for a feasible point.

        They also go without Newton's method, unless `newton` allows it.
        """
        newton = (newton or iterations == MOST_ITERATIONS) and self.convex and can_take(self.oracles)
        loop, end = self.loop, self.loop.iterate(self._steps(newton), iterations)
        if isinstance(end, Solution):
            return end
        if end.status is Status.INFEASIBLE and loop.best.x is None:
            return loop.result(end)
        if loop.is_refuted and self.convex:
            loop.lower = -math.inf
            return loop.result(End(Status.FAILED, "A feasible point beats the cuts' bound."))
        if not end.status.solved and iterations == MOST_ITERATIONS and self._centre is not None:
            self.oracles.recover(self._centre)
            if end.status is Status.FAILED and loop.is_closed(LAST_SLACK):  # only the last digits are open
                end = End(Status.OPTIMAL)
        if end.status in (Status.FAILED, Status.INFEASIBLE):
            end = End(Status.FAILED, "The cuts stalled before the gap closed. Try a larger tol.")
        elif self.master is not None and self._target is not None and not self.oracles.base.objective.is_constant:
            cuts = self.master.with_cuts().constraints[-1].rows
            self.oracles.keep_cuts(cuts, np.concatenate(self._owners), self._target)
        loop.lower = min(loop.lower, loop.upper)
        return loop.result(end)

    def _steps(self, newton: bool) -> Steps:
        oracles, loop, settings = self.oracles, self.loop, self.oracles.settings()
        start = oracles.sketched(self.engine) or self.engine.solve(oracles.base.without_objective(), settings)
        if start.x is None or not start.status.solved:
            return Solution(start.status, message=start.message)
        centre = self._centre = probe = oracles.probe(start.x[: oracles.base.width])
        precise, (kept, owners) = replace(settings, precise=self.engine is linear_engine()), oracles.kept_cuts()
        master = self.master = self.engine.open(oracles.base, precise)
        master.add_rows(stack([probe.cuts, kept]))
        self._owners += [probe.owners, owners]
        box, next_recovery, repeats, target = None, 4, 0, centre.x
        step = 1.0 if len(kept) else _FIRST_STEP  # kept cuts put the master's point nearer the optimum than the start
        iterations, usual = itertools.count(1), _FIRST_STEP
        gaps: list[float] = []
        prices = None
        while True:
            gaps.append(loop.upper - loop.lower)
            if newton and np.isfinite(centre.excesses).all() and is_due(oracles, gaps):
                newton = False
                if (yield from self._by_newton(prices)):
                    return loop.result(End(Status.UNBOUNDED))
                centre = self._centre
            iteration, solution = next(iterations), master.solve()
            if solution.status is Status.UNBOUNDED:
                box = box or GrowingBox(oracles, master, self._cut, start.x)
                if (verdict := (yield from box.step())) is not None:
                    return loop.result(End(verdict))
                continue
            loop.raise_bound(solution.bound, solution if self.convex else None)
            if solution.x is None or not solution.status.solved:
                return End(solution.status)
            loop.is_local = solution.status is Status.LOCALLY_OPTIMAL
            repeats = repeats + 1 if np.array_equal(target, solution.x[: len(target)]) else 0
            target = self._target = solution.x[: len(target)]
            prices = self._prices(solution)
            steady = prices is not None and np.isfinite(centre.excesses).all()
            query = centre.x + step * (target - centre.x) if steady and step < 1 else target
            probe = self._cut(query)
            if query is target and oracles.free.all() and not (probe.separates(target) or loop.is_closed()):
                probe = self._cut(target, exact=True)  # what is left of the gap may be the oracles' own error
            if is_better := prices is None or not self._merit(centre, prices) < self._merit(probe, prices):
                centre = self._centre = probe
            if oracles.are_costly and np.isfinite(probe.excesses).all():
                usual = min(usual * _BOLDER, 1.0) if is_better else max(usual / 2, _FIRST_STEP)
            # The master ignores cuts below its resolution: after a few, cut at its own point, and then give up.
            stalled = query is target and (repeats > 8 or not probe.separates(target))
            step = usual if repeats < 5 and probe.separates(target) else 2 * step
            if stalled or (iteration >= next_recovery and self._needs_recovery(centre, prices)):
                next_recovery = iteration + 5 + iteration // 4
                oracles.recover(centre)
            if stalled and (status := settings.deadline.exhausted) is not None:  # an oracle has been cut short
                return End(status)
            if stalled:
                if not loop.is_closed():
                    oracles.offer(probe, LAST_TOLERANCE)
                return End(solution.status if loop.is_closed(LAST_SLACK) else Status.FAILED, note="")
            yield ""

    def _by_newton(self, prices: np.ndarray | None) -> Generator[str, None, bool]:
        """Let Newton's method find the points and the cuts for a while. Returns whether the model is unbounded."""
        assert self.master is not None and self._centre is not None
        oracles, form = self.oracles, StandardForm(self.master.with_cuts())
        prices = oracles.costs * oracles.free if prices is None else prices
        if (least := least_point(oracles.base, form.units, self.context.settings)) is not None:
            self._centre = min(self._cut(least), self._centre, key=lambda probe: self._merit(probe, prices))
        start, surrounded = self._centre.x, False
        with suppress(SolverError):  # an oracle may stall on smoothed losses, and the cuts do not need those
            newton = Newton(oracles, start, prices, form)
            for is_far_out in newton.rounds():
                if is_far_out and has_falling_ray(oracles, start, newton, form.units, _roughly):
                    return True
                self._add(newton.cuts(), np.arange(len(oracles.lazy)))
                self._centre = self._cut(newton.x)
                if self._raise_bound() is Status.INFEASIBLE:
                    break
                yield "Newton's method"
                if not surrounded and (surrounded := newton.outruns(self.loop.upper - self.loop.lower)):
                    self._add(*newton.cuts_around())
                    self._raise_bound()
                    yield "cuts around the best point"
        return False

    def _raise_bound(self) -> Status:
        assert self.master is not None
        if (solution := self.master.solve()).status.solved and solution.x is not None:
            self.loop.raise_bound(solution.bound, solution)
            self._target = solution.x[: self.oracles.base.width]
        return solution.status

    def _add(self, cuts: Affine, owners: np.ndarray) -> None:
        assert self.master is not None
        if len(cuts):
            self.master.add_rows(cuts)
            self._owners.append(owners)

    def _needs_recovery(self, centre: Probe, prices: np.ndarray | None) -> bool:
        """Whether the best feasible point lags behind a slightly infeasible one that would close the gap."""
        merit = self.oracles.base.value(centre.x) if prices is None else self._merit(centre, prices)
        return prices is None or self.context.closed(self.loop.lower, merit) or self.loop.best.x is None

    def _cut(self, x: np.ndarray, candidate: bool = True, exact: bool = False) -> Probe:
        """A point that is no `candidate` lies so far out that a risk's tangent would lose its constant there."""
        assert self.master is not None
        gap = self.loop.upper - self.loop.lower
        probe = self.oracles.probe(x, gap / 100 if math.isfinite(gap) and not exact else 0.0, candidate)
        if not candidate:
            kept = (self.oracles.values < 0)[probe.owners]
            probe = replace(probe, cuts=probe.cuts[kept], owners=probe.owners[kept])
        self._add(probe.cuts, probe.owners)
        return probe

    def _prices(self, solution: Solution) -> np.ndarray | None:
        """Each oracle's multiplier. Without them, or without convexity, the loop cuts at the master's point."""
        if not self.convex or solution.duals is None:
            return None
        prices = np.bincount(np.concatenate(self._owners), solution.duals[-1], len(self.oracles.lazy))
        return np.where(self.oracles.free, np.minimum(prices, self.oracles.costs), prices)

    def _merit(self, probe: Probe, prices: np.ndarray) -> float:
        """The true objective, plus an exact penalty on what violates a limit."""
        if not np.isfinite(probe.excesses).all():
            return math.inf
        charged = np.where(self.oracles.free, probe.excesses, 2 * np.maximum(probe.excesses, 0))
        return self.oracles.base.value(probe.x) + prices @ charged


def _roughly(oracles: Oracles) -> Solution:
    return CuttingLoop(oracles, oracles.context.engine_for(oracles.base), True).run(_RAY_ITERATIONS, newton=True)
