"""Lazy constraints, cut in a loop around a master program."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.oracles import LAST_SLACK, LAST_TOLERANCE, Oracles, Probe
from pyomo_dro.algorithms.unbounded_master import GrowingBox
from pyomo_dro.engines import (
    Engine,
    Solution,
    Status,
    linear_engine,
)
from pyomo_dro.engines.master import Master

_MOST_ITERATIONS = 20_000
_FIRST_STEP = 0.25  # the share of the way from the best point to the master's at which to cut


class CuttingLoop:
    """Kelley's method, steadied by cutting between the best point and the master's (Ben-Ameur and Neto's in-out)."""

    def __init__(self, oracles: Oracles, engine: Engine, convex: bool) -> None:
        self.oracles, self.engine, self.convex, self.context = oracles, engine, convex, oracles.context
        self.lower = -math.inf
        self.master: Master | None = None
        self._owners: list[np.ndarray] = []

    def run(self, iterations: int = _MOST_ITERATIONS) -> Solution:
        oracles, deadline, settings = self.oracles, self.context.settings.deadline, self.oracles.settings()
        start = self.engine.solve(oracles.base.without_objective(), settings)
        if start.x is None or not start.status.solved:
            return Solution(start.status, message=start.message)
        centre = probe = oracles.probe(start.x[: oracles.base.width])
        precise = replace(settings, precise=self.engine is linear_engine())
        master = self.master = Master(self.engine, oracles.base, probe.cuts, precise)
        self._owners.append(probe.owners)
        box = None
        step, status, solution = _FIRST_STEP, Status.ITERATION_LIMIT, start
        next_recovery, repeats, target = 4, 0, centre.x
        for iteration in range(1, iterations + 1):
            solution = master.solve()
            if solution.status is Status.UNBOUNDED:
                box = box or GrowingBox(oracles, master, self._cut, start.x)
                if (verdict := box.step()) is not None:
                    return Solution(verdict) if verdict is Status.UNBOUNDED else self._without_bound(verdict)
                continue
            if solution.x is None or not solution.status.solved:
                self.lower = max(self.lower, solution.bound)
                status = solution.status
                break
            repeats = repeats + 1 if np.array_equal(target, solution.x[: len(target)]) else 0
            self.lower, target = max(self.lower, solution.bound), solution.x[: len(target)]
            prices = self._prices(solution)
            steady = prices is not None and np.isfinite(centre.excesses).all()
            query = centre.x + step * (target - centre.x) if steady and step < 1 else target
            probe = self._cut(query)
            if query is target and oracles.free.all() and not (probe.separates(target) or oracles.closed(self.lower)):
                probe = self._cut(target, exact=True)  # what is left of the gap may be the oracles' own error
            if prices is None or not self._merit(centre, prices) < self._merit(probe, prices):
                centre = probe
            # The master ignores cuts below its resolution: after a few, cut at its own point, and then give up.
            stalled = query is target and (repeats > 8 or not probe.separates(target))
            step = _FIRST_STEP if repeats < 5 and probe.separates(target) else 2 * step
            if stalled or (iteration >= next_recovery and self._needs_recovery(centre, prices)):
                next_recovery = iteration + 5 + iteration // 4
                oracles.recover(centre)
            if stalled and not oracles.closed(self.lower):
                oracles.offer(probe, LAST_TOLERANCE)
            self.context.progress.report(min(self.lower, oracles.upper), oracles.upper)
            if oracles.closed(self.lower) or stalled:
                status = solution.status if oracles.closed(self.lower, LAST_SLACK) else Status.FAILED
                break
            if deadline.exhausted:
                status = deadline.exhausted
                break
        if status is Status.INFEASIBLE and oracles.best is None:
            return Solution(status)
        if oracles.refute(self.lower) and self.convex:
            return Solution(
                Status.FAILED, oracles.best, oracles.upper, message="A feasible point beats the cuts' bound."
            )
        if not status.solved and iterations == _MOST_ITERATIONS:
            oracles.recover(centre)
            if status is Status.FAILED and oracles.closed(self.lower, LAST_SLACK):  # only the last digits are open
                return Solution(Status.OPTIMAL, oracles.best, oracles.upper, min(self.lower, oracles.upper))
        status = Status.FAILED if status is Status.INFEASIBLE else status
        message = "The cuts stalled before the gap closed. Try a larger tol." if status is Status.FAILED else ""
        duals = solution.duals if status.solved else None
        return Solution(status, oracles.best, oracles.upper, min(self.lower, oracles.upper), duals, None, message)

    def _without_bound(self, status: Status) -> Solution:
        """The end of a search in boxes that reached no verdict."""
        best = self.oracles.best
        status = Status.FAILED if status is Status.INFEASIBLE and best is not None else status
        return Solution(status, best, self.oracles.upper)

    def _needs_recovery(self, centre: Probe, prices: np.ndarray | None) -> bool:
        """Whether the best feasible point lags behind a slightly infeasible one that would close the gap."""
        merit = self.oracles.base.value(centre.x) if prices is None else self._merit(centre, prices)
        return prices is None or self.context.closed(self.lower, merit) or self.oracles.best is None

    def _cut(self, x: np.ndarray, candidate: bool = True, exact: bool = False) -> Probe:
        """A point that is no `candidate` lies so far out that a risk's tangent would lose its constant there."""
        assert self.master is not None
        gap = self.oracles.upper - self.lower
        probe = self.oracles.probe(x, gap / 100 if math.isfinite(gap) and not exact else 0.0, candidate)
        if not candidate:
            kept = (self.oracles.values < 0)[probe.owners]
            probe = replace(probe, cuts=probe.cuts[kept], owners=probe.owners[kept])
        if len(probe.cuts):
            self.master.add(probe.cuts)
            self._owners.append(probe.owners)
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
