"""Solving one program, and believing neither the point nor the verdict that comes back before it is checked."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_dro.algorithms import verdicts
from pyomo_dro.algorithms.attempts import Attempts, Solve
from pyomo_dro.algorithms.branching import on_both_sides
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.large_integers import LARGE, SMOOTH, most_loss, whole_point_near
from pyomo_dro.conic import Program
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.residuals import Residuals
from pyomo_dro.conic.switches import Switches
from pyomo_dro.engines import (
    Deadline,
    Solution,
    Status,
    global_engine,
    local_engine,
    other_engine,
)

# A second opinion may take this many times as long as the first, and at least this many seconds.
_PATIENCE, _LEAST_PATIENCE = 3, 3.0
_BELOW_BOUND = 1e-3  # how far a floor for the objective lies below a bound, so that it never binds
_UNCONFIRMED = "Some big-Ms are far larger than the terms that they switch, which can hide a better solution."


def certified(program: Program, context: Context, solve: Solve) -> Solution:
    """What `solve` finds, with its point checked and repaired, and a second opinion wherever there is cause."""
    deadline, switches = context.settings.deadline, None
    if program.integer.any():
        switches = Switches(program)
        switches = Switches(switches.tightened()) if switches.generous().any() else switches
        program = switches.program
    attempts = Attempts(program, context, solve)
    if switches is not None and (known := _from_relaxation(attempts, switches.sizes)) is not None:
        return known

    started, first = deadline.elapsed, solve(program, context)
    patience = max(_PATIENCE * (deadline.elapsed - started), _LEAST_PATIENCE)
    if context.engine is not None and not first.status.stopped and context.engine.is_doubtful(program, first):
        first = _surer(
            first, certified(program, context.auxiliary(None, deadline=Deadline(patience, deadline)), solve), context
        )
    if (
        program.nonlinear
        and first.engine == local_engine().name
        and context.engine is None
        and first.x is None
        and not first.status.stopped
    ):
        return replace(first, status=Status.FAILED)  # a global search comes next, and gives a surer verdict
    if first.status is Status.UNBOUNDED and _is_unbounded(attempts):
        return first
    if first.status is Status.INFEASIBLE and deadline.went_local and program.nonlinear:
        return verdicts.as_local_verdict(program, first, context)
    attempts.add(first)
    if first.status.stopped:
        return replace(attempts.result(first.status), engine=first.engine, iterations=first.iterations)

    confirmed = switches is None or _without_big_ms(attempts, switches, patience)
    if first.status is Status.INFEASIBLE and attempts.best is None:
        verdicts.seek_feasible_point(attempts, first, context.inner(deadline=Deadline(patience, deadline)))
    for again, how in _retries(attempts, first):
        if attempts.settled or deadline.exhausted:
            break
        if attempts.best is not None and first.status.solved:  # what is left to gain is not worth any wait
            how = how.again(deadline=Deadline(patience, deadline))
        attempts.add(solve(again, how))
    # After a failure, "infeasible" is the likeliest way to fail again. So it needs a second opinion that agrees.
    late = first.status is not Status.INFEASIBLE and (claim := attempts.claim) and claim.status is Status.INFEASIBLE
    if late and not verdicts.seek_feasible_point(attempts, first, context.inner(deadline=Deadline(patience, deadline))):
        attempts.forget_claims()
    if attempts.best is None:
        attempts.allow_for_noise(first)
    found = attempts.result(deadline.exhausted)
    if found.status.solved and not confirmed:
        return replace(found, message=_UNCONFIRMED)
    if found.status.solved and context.engine is not None and found.engine != context.engine.name:
        return replace(found, message=f"The answer of {context.engine.name} was in doubt, so this is {found.engine}'s.")
    return found


def _without_big_ms(attempts: Attempts, switches: Switches, patience: float) -> bool:
    """Solve again in a form in which no generous big-M can leak. Returns False if there was one, and that failed."""
    context, x, sizes = attempts.context, attempts.point, attempts.sizes()
    generous = switches.generous(x, sizes)
    columns = switches.beyond_indicators(generous, x, sizes)
    if not columns and not generous.any():
        return True
    deadline = context.settings.deadline
    second_opinion = context.auxiliary(
        global_engine() if attempts.program.nonlinear else None,
        deadline=Deadline(patience, deadline) if attempts.settled else deadline,
    )
    if columns:
        second = on_both_sides(attempts.program, columns[0], second_opinion, partial(certified, solve=attempts.solve))
    else:
        second = attempts.solve(switches.as_indicators(generous), second_opinion)
    attempts.add(second)
    return second.status.solved or second.status is Status.INFEASIBLE


def _surer(doubtful: Solution, second: Solution, context: Context) -> Solution:
    """The answer of the user's engine, unless one of ours contradicts it."""
    if second.status.solved and doubtful.status.solved:
        low, high = sorted([doubtful.objective, second.objective])
        return doubtful if high - low <= doubtful.allowed_gap or context.nearly_closed(low, high) else second
    if second.status.solved or second.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return second
    return replace(doubtful, status=Status.FAILED) if doubtful.status is Status.INFEASIBLE else doubtful


def _from_relaxation(attempts: Attempts, sizes: np.ndarray) -> Solution | None:
    """The answer, where the relaxation of an integer program gives it more surely than a search would."""
    program, context = attempts.program, attempts.context
    if context.engine is not None and not context.engine.takes_integers:
        return None
    # Given cones, SCIP can stop at a finite point of an unbounded program.
    curved = not program.cones <= LINEAR_CONES or program.quadratic is not None
    if (curved or program.lazy) and verdicts.has_ray(program, context):
        found = certified(program.without_objective(), context.inner(), attempts.solve)
        return Solution(Status.UNBOUNDED if found.x is not None else found.status, engine=found.engine)
    reach = np.where(program.integer, np.maximum(-program.lower, program.upper), 0)
    large = (sizes >= LARGE) & (reach >= LARGE)
    if curved and not (program.lazy or program.nonlinear) and (reach[~large] >= SMOOTH).any():
        x = certified(program.relaxation(), context.auxiliary(None).inner(), attempts.solve).x
        large |= x is not None and (reach >= SMOOTH) & (np.abs(x) >= SMOOTH)
    if not large.any():
        return None
    relaxed = program.with_bounds(program.lower, program.upper, program.integer & ~large)
    engine = None if context.engine is global_engine() else context.engine
    engine = context.engine or global_engine() if program.nonlinear else engine
    found = certified(relaxed, replace(context.inner(gap=context.settings.gap / 4), engine=engine), attempts.solve)
    if found.status is Status.INFEASIBLE:
        return found
    if found.x is not None:
        limit = Deadline(_LEAST_PATIENCE, context.settings.deadline.overtime())
        near = Solution(Status.FAILED, whole_point_near(program, found.x, large, limit), engine=found.engine)
        attempts.repair(near)
        if attempts.best is None and not program.lazy:
            attempts.offer(near)
        if curved and found.status.solved and large[program.integer].all():  # a search could prove any bound here
            attempts.ceiling = found.objective + most_loss(program, found.x)
        attempts.add(Solution(found.status, bound=found.bound, engine=found.engine))
    return attempts.result() if attempts.settled else None


def _is_unbounded(attempts: Attempts) -> bool:
    """Whether there is a feasible point, and a way down from it without end."""
    program, context = attempts.program, attempts.context
    if program.lazy:  # the loop of cuts has followed feasible points far out already
        return True
    inside = certified(program.without_objective(), context.inner(), attempts.solve)
    if inside.status is Status.INFEASIBLE:
        attempts.add(inside)
    if not attempts.offer(Solution(Status.FAILED, inside.x, engine=inside.engine)):
        return False
    return verdicts.has_ray(program, context) or verdicts.falls_without_end(attempts)


def _retries(attempts: Attempts, first: Solution) -> Iterator[tuple[Program, Context]]:
    """The program in the units of the points found so far: more precisely, and then by another engine."""
    program, context = attempts.program, attempts.context
    if attempts.settled or (context.settings.deadline.went_local and attempts.last_point is None):
        return
    sizes = attempts.sizes()
    if not program.is_convex and not program.lazy:
        relaxed = verdicts.solve_relaxation(program.with_sizes(sizes), context)
        if relaxed.status is Status.OPTIMAL and relaxed.x is not None:
            if attempts.best is None:
                sizes = np.where(np.isnan(sizes), Residuals(program.relaxation()).sizes(relaxed.x), sizes)
            if first.status is Status.UNBOUNDED and program.quadratic is None:  # a floor shows the engine otherwise
                program = program.copy()
                program.nonnegative(program.objective - relaxed.bound + _BELOW_BOUND * abs(relaxed.bound))
    if not np.isnan(sizes).all():
        yield program.with_sizes(sizes), context.again(precise=True)
    engine = other_engine(program, first.engine)
    if not context.settings.deadline.went_local and (engine is not None or not program.is_convex or context.engine):
        yield program.with_sizes(attempts.sizes()), context.auxiliary(engine, cautious=True)
