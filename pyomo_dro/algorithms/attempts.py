"""What several solves of one program have found. A point counts once it is checked, and a claim until it is refuted."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.context import CANCELLATION, Context
from pyomo_dro.conic import Program
from pyomo_dro.conic.residuals import Receipt, Residuals
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import (
    Solution,
    Status,
    global_engine,
)
from pyomo_dro.tolerances import FEASIBILITY

_NONSENSE = 1e20  # a broken point with such values tells nothing of the units
Solve = Callable[[Program, Context], Solution]


class Attempts:
    """`best` holds the best point that satisfies the program. `last_point` is the last point seen, feasible or not."""

    def __init__(self, program: Program, context: Context, solve: Solve) -> None:
        self.program, self.context, self.solve = program, context, solve
        self.residuals = Residuals(program)
        self.best: Solution | None = None
        self.last_point: np.ndarray | None = None
        self._claims: list[Solution] = []
        self.ceiling = math.inf  # what the optimum does not pass, if there is one
        self._intact: Solution | None = None  # the last solved claim whose own point passed
        self._trouble = Solution(Status.FAILED)

    def add(self, found: Solution) -> None:
        """Take a solve's point and its claim: a bound, or that there is no point."""
        intact = found.x is not None and (self.offer(found) or self.offer_despite_counterparts(found))
        if found.x is not None and not intact:
            self.repair(found)
        if found.status is Status.INFEASIBLE:
            self._claims.append(replace(found, bound=math.inf))
        elif found.status.solved or found.bound > -math.inf:
            self._claims.append(found)
        self._intact = found if intact and found.status.solved else self._intact
        self._trouble = found if found.status is Status.FAILED else self._trouble

    def offer(self, found: Solution, tolerance: float = FEASIBILITY, least: np.ndarray | float = 0.0) -> bool:
        """Keep the point if it is feasible and no worse than the best. Returns whether it is feasible."""
        if found.x is None:
            return False
        x = found.x[: self.program.width]
        self.last_point = x if np.abs(x).max(initial=0) < _NONSENSE else self.last_point
        if (violation := self.residuals.violation(x, tolerance, least)) is not None:
            message = f"The engine's answer was rejected: {violation.description}."
            self._trouble = Solution(Status.FAILED, message=message, engine=found.engine)
            return False
        strict = self.program.is_convex and tolerance <= FEASIBILITY and not np.any(least)
        receipt = Receipt(self.program, x.copy()) if strict else None
        found = replace(found, x=x, objective=self.program.value(x), receipt=receipt)
        if self.best is None or not self._beyond(found.objective, self.best):
            self.best = found
        return True

    def offer_despite_counterparts(self, found: Solution, tolerance: float = FEASIBILITY) -> bool:
        """A counterpart's rows without integers need hold only in the engine's units: the definitions judge them."""
        assert found.x is not None
        program, first = self.program, self.program.first_counterpart
        runs = enumerate(program.constraints[first:], first)
        skipped = {key for key, block in runs if not self.residuals.integer[block.rows.columns].any()}
        if not skipped or Residuals(program, skipped).violation(found.x, tolerance) is not None:
            return False
        return self.offer(found, least=StandardForm(program).units)

    def forget_claims(self) -> None:
        self._claims.clear()

    def repair(self, found: Solution) -> None:
        """Keep the point's discrete choices, and solve for the rest."""
        if found.x is None or not (self.program.integer.any() or self.program.sos_constraints):
            return
        context = self.context.auxiliary(global_engine() if self.program.nonlinear else None)
        context = context.inner(deadline=context.settings.deadline.overtime())
        held = self.program.holding_choices(found.x[: self.program.width])
        repaired = Solution(Status.FAILED, self.solve(held, context).x, engine=found.engine)
        if repaired.x is not None and not self.offer(repaired):
            self.offer(repaired, least=StandardForm(held).units)

    def allow_for_noise(self, found: Solution) -> None:
        """As a last resort, hold a continuous solve's point only to the units in which it was solved.

        At the tip of a cone all its variables are noise, which no precision removes.
        """
        if found.status.solved and self.program.is_convex and self.offer(found, least=StandardForm(self.program).units):
            self._claims.append(found)
            self._intact = found

    @property
    def claim(self) -> Solution | None:
        """The last claim of a finished solve that no point refutes, or else the strongest of the others."""
        valid = [claim for claim in self._claims if self.best is None or not self._beyond(claim.bound, self.best)]
        valid = [claim for claim in valid if not self.ceiling < claim.bound < math.inf]
        finished = [claim for claim in valid if claim.status.solved or claim.status is Status.INFEASIBLE]
        return finished[-1] if finished else max(valid, key=lambda claim: claim.bound, default=None)

    @property
    def settled(self) -> bool:
        claim, best = self.claim, self.best
        if claim is None or best is None:
            return claim is not None and claim.status is Status.INFEASIBLE
        # The point of a search may have been polished since.
        searched = self.residuals.integer.any() or self.program.sos_constraints
        if claim is self._intact and not (searched and claim.bound > -math.inf):
            return True
        settings, gap = self.context.settings, best.objective - claim.bound
        asked = max(claim.allowed_gap, settings.absolute_gap, settings.gap * abs(best.objective))
        return claim.status.solved and not self.context.crossed(
            gap - asked, 0.0, max(abs(best.objective), self._spread(best))
        )

    @property
    def point(self) -> np.ndarray | None:
        """The best point, or else the last one."""
        return self.last_point if self.best is None else self.best.x

    def sizes(self) -> np.ndarray:
        return np.full(self.program.width, np.nan) if self.point is None else self.residuals.sizes(self.point)

    def result(self, stop: Status | None = None) -> Solution:
        """`stop` is the limit that ended the search, if one did."""
        claim, best = self.claim, self.best
        if claim is not None and claim.status is Status.INFEASIBLE:
            return replace(claim, bound=-math.inf)
        if claim is None or not (self.settled or claim is self._intact):  # an open gap is the caller's to judge
            message = self._trouble.message or "Its solves contradict each other. Try rescaling, or another engine."
            bound = -math.inf if claim is None or (best is None and claim.status.solved) else claim.bound
            claim = Solution(stop or Status.FAILED, bound=bound, message="" if stop else message)
        if best is None:
            return replace(claim, engine=self._trouble.engine)
        # Multipliers that prove a convex program's bound serve every optimal point. Others serve only their own.
        prices = claim if self.program.is_convex and claim.duals is not None else best
        prices = prices if prices.status.solved else Solution(prices.status)
        return replace(
            claim,
            x=best.x,
            receipt=best.receipt,
            objective=best.objective,
            bound=min(claim.bound, best.objective),
            duals=prices.duals,
            reduced_costs=prices.reduced_costs,
            engine=claim.engine or best.engine,
        )

    def _beyond(self, value: float, best: Solution) -> bool:
        """Whether the value lies above the best point's by more than tolerances explain."""
        return value > best.objective and self.context.crossed(value, best.objective, self._spread(best))

    def _spread(self, best: Solution) -> float:
        """A scale for an optimum near 0: the least that a variable adds, or a share of inexact terms that cancel."""
        assert best.x is not None
        integer = self.program.integer
        costs = np.abs(self.program.objective.gradient(np.ones(1), self.program.width))
        terms = costs * np.where(integer, 1, np.nan_to_num(self.residuals.sizes(best.x), nan=1.0))
        return max(
            float(terms[terms > 0].min()) if terms.any() else 1.0,
            CANCELLATION * float(costs @ np.abs(best.x * ~integer)),
        )
