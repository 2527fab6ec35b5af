"""Envelopes as infinitely many tail constraints, of which the most violated are added until all hold."""

import math
from dataclasses import replace

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.boxes import within_boxes
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.loop import End, Loop, Steps
from pyomo_dro.algorithms.task import RiskPart, Task
from pyomo_dro.ambiguity import Mixture, MomentSet, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.conic import Program
from pyomo_dro.counterparts import Guarantee, Rule, ranks, register_rule
from pyomo_dro.counterparts.registry import finite_rule, first_rule
from pyomo_dro.counterparts.risk.crem_conic import CHOW_CUI_LONG, CREMPerspective
from pyomo_dro.engines import Status
from pyomo_dro.measures import CREM, PEM
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.transport.steepness import slope_bounds
from pyomo_dro.worst_case.deadline import in_time
from pyomo_dro.worst_case.envelope_levels import worst_level

_FIRST_TAIL = 0.3  # the tail probability of the level that every solve starts with
_KEPT_LEVELS = 3  # for each cost. The last to be added are those nearest the solution
_CLEARLY_POSITIVE = 1e-3  # of the largest ratio of tails


def _bound_the_cost(ambiguity: MomentSet | WassersteinBall, cost: RandomCost, program: Program) -> None:
    """The cost must not rise in a direction in which the set is open."""
    if not isinstance(ambiguity, WassersteinBall):
        program.zero(cost.base.slopes_times(ambiguity.root))
        return
    program.nonnegative(-slope_bounds(cost, program)[np.isinf(np.append(ambiguity.upper, ambiguity.lower))])


def _worst_levels(part: RiskPart, point: np.ndarray) -> tuple[float, list[tuple[int, float, float]]]:
    """The risk at the point, and for each cost its place, its largest ratio and the theta of that."""
    problem, x = part.problem, part.problem.decisions.completed(point[part.columns])
    worst = [(i, *worst_level(problem, cost, x)) for i, cost in enumerate(problem.costs)]
    risk = max(value for _, value, _ in worst)
    # Near 0 a ratio of tails may be all rounding, which only the full evaluation allows for.
    clear = point[part.risk_column] > max(_CLEARLY_POSITIVE * risk, problem.least_spread)
    return risk if clear else part.evaluate(point).value, worst


class _AtLevels(Rule):
    """The tail constraints at `options["levels"]`, which are pairs of a cost's place and a theta."""

    method, guarantee = "levels", Guarantee.RELAXATION

    def build(self, problem: RiskProblem, program: Program) -> None:
        program.nonnegative(problem.value)
        for place, theta in problem.options["levels"]:
            cost = problem.costs[place]
            if math.isinf(theta):  # the envelope falls faster than the set's tails, so no risk at all can be borne
                _bound_the_cost(problem.ambiguity, cost, program)
                continue
            tail = replace(
                problem,
                measure=problem.measure.at_level(theta),
                costs=(cost,),
                value_factor=theta,
                method="auto",
                options={},
            )
            finite_rule(tail).build(tail, program)


@register_rule
class Exchange(Algorithm):
    """A CREM or PEM with any envelope.

    Problem: for every theta, the CVaR (for PEM the VaR) at the tail probability beta(theta) is at most theta k.
    """

    result = (
        "the constraint on the tail at a few values of theta. The theta at which the solution violates it most is "
        "added, until none does. For PEM each is a chance constraint."
    )
    latex = (
        r"\sup_P \mathrm{risk}_{\beta(\theta)}(c(x, z)) \le \theta \rho \quad \theta = "
        r"\theta_1, \theta_2, \dots"
    )
    symbols = {
        r"\theta": "a level of loss, as a multiple of the risk",
        r"\beta": "the envelope: the tail probability that is allowed at each level",
        r"\mathrm{risk}": "the tail's mean for CREM, and its start for PEM; the subscript is its probability",
    }
    method = "exchange"
    measures = (CREM, PEM)
    sets = CREMPerspective.sets
    guarantee = Guarantee.EXACT
    source = f"{CHOW_CUI_LONG}, Definition 1 and equation 8"
    rank = ranks.GENERATION
    most_iterations = 100

    def serves(self, ambiguity: object) -> bool:
        return super().serves(ambiguity) and super().serves(centre_of(ambiguity))

    def sets_for(self, measure: type) -> tuple[type, ...]:
        return (Scenarios, MomentSet) if issubclass(measure, PEM) else super().sets_for(measure)

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        """The tails of a sum of many maxima may be bounded by decision rules."""
        if isinstance(problem.measure, CREM) and problem.measure.envelope and any(c.adds_maxima for c in problem.costs):
            tail = replace(problem, measure=problem.measure.at_level(1.0), method="auto", options={})
            if (rule := first_rule(tail, lambda own: own.is_automatic(tail) and not own.iterative)) is not None:
                return rule.guarantee_for(tail)
        return super().guarantee_for(problem)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if problem.measure.envelope is None:
            return "needs an envelope"
        if isinstance(problem.ambiguity, MomentSet) and problem.is_affine or isinstance(problem.ambiguity, Scenarios):
            return None
        if isinstance(problem.measure, PEM):
            return (
                "needs exact chance constraints, so Scenarios, or a MomentSet and an affine payoff; "
                "CREM(envelope=...) bounds PEM"
            )
        known = problem.ambiguity
        is_open = isinstance(known, MOMENT_SETS) or (isinstance(known, Mixture) and not known.support.is_bounded)
        return "needs a bounded set, or a MomentSet and an affine payoff" if is_open else None

    def steps(self, task: Task, parts: list[RiskPart], loop: Loop) -> Steps:
        context, settings = loop.context, loop.context.settings
        levels = {part: _first_levels(part, context) for part in parts}
        # Tails of very different probabilities in one program need more than the default accuracy.
        inner = context.step(gap=settings.gap / 4, precise=True)
        while True:
            found = run(task.replacing(parts, [part.under(_AtLevels(), levels=levels[part]) for part in parts]), inner)
            if found.status is Status.UNBOUNDED:
                return within_boxes(task, context)
            if found.x is None or not found.status.solved:
                return loop.without_optimum(found)
            satisfied, risks, before = True, [], sum(map(len, levels.values()))
            for part in parts:
                if (tails := in_time(settings.deadline, _worst_levels, part, found.x)) is None:
                    return End(settings.deadline.exhausted or Status.TIME_LIMIT)
                problem, k, (risk, worst) = part.problem, found.x[part.risk_column], tails
                risks.append(risk)
                if risk > k + settings.gap / 2 * max(k, problem.spread(found.x[part.columns])):
                    satisfied = False
                    levels[part] += [
                        (i, theta) for i, value, theta in worst if value > k and (i, theta) not in levels[part]
                    ]
                part.memory.levels = levels[part][-_KEPT_LEVELS * len(problem.costs) :]
            loop.offer(found if satisfied else task.with_true_risks(found, parts, risks), task.spread)
            loop.raise_bound(found.bound, found)
            if satisfied:
                return End(Status.OPTIMAL, note="")
            yield ""
            if before == sum(map(len, levels.values())):
                return End(Status.FAILED)


def _first_levels(part: RiskPart, context: Context) -> list[tuple[int, float]]:
    """One in the middle for each cost, and those of the last solve. Every level gives a relaxation."""
    theta = float(part.problem.measure.envelope.inverse(_FIRST_TAIL))
    kept = [] if context.is_retry else part.memory.levels
    return list(dict.fromkeys([*((place, theta) for place in range(len(part.problem.costs))), *kept]))
