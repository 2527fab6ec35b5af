import math
from collections.abc import Callable

import numpy as np

from pyomo_dro.ambiguity import ProbabilityBounds, Scenarios
from pyomo_dro.ambiguity.divergence import centre_of, possible
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.chance.big_m import big_ms, unless_rules_are_bounded
from pyomo_dro.counterparts.chance.failing import add_rounding, worst_first
from pyomo_dro.counterparts.chance.mixing import MixingRow
from pyomo_dro.counterparts.chance.perturbed import PerturbedRule, perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.problems import ChanceProblem, RandomCost
from pyomo_dro.problems.outcomes import outcomes, row_bounds
from pyomo_dro.problems.thresholds import separated
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.quantile import TIE, upper_quantile, worst_outcome_quantile


@register_rule
class ScenarioMIP(PerturbedRule):
    """Any rows on scenarios, with one binary variable for each scenario that may fail.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "f_k(x, z_i) <= M_ki y_i for every row and scenario, and the sum of the p_i y_i is at most alpha'. A row with "
        "a random right-hand side takes mixing inequalities in place of big-Ms."
    )
    latex = r"f_k(x, z_i) \le M_{ki} y_i,\quad \sum_i p_i y_i \le \alpha',\quad y \in \{0, 1\}^N"
    symbols = {
        "M_{ki}": "a bound on that row in that scenario, computed from the model",
        "y_i": "a new binary variable, which is 1 if that scenario may fail",
    }
    method = "mip"
    centres = (Scenarios,)
    guarantee = Guarantee.EXACT
    adds_integers = True
    source = f"{JIANG_GUAN}, Theorem 2"
    options = {"max_binaries": OPTIONS["max_binaries"]}

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return unless_switchable(problem, len(centre_of(problem.ambiguity)))

    def build(self, problem: ChanceProblem, program: Program) -> None:
        centre, allowed = centre_of(problem.ambiguity), perturbed_alpha(problem) * (1 + TIGHT)
        # A scenario without nominal probability may fail for free, since alpha' already allows for such events.
        kept = possible(centre)
        hold_knapsack(problem, program, centre.samples[kept], centre.probabilities[kept], allowed)


def unless_switchable(problem: ChanceProblem, scenarios: int) -> str | None:
    if any(curvature and curvature.squares for curvature in problem.rows.curvatures):
        return "needs rows that are affine in the variables"
    too_many = unless_within(scenarios, "binary variables", problem.options, "max_binaries")
    return too_many or unless_rules_are_bounded(problem.decisions)


def failures(
    problem: ChanceProblem,
    program: Program,
    samples: np.ndarray,
    p: np.ndarray,
    allowed: float,
    worst: Callable[[np.ndarray], float] | None = None,
) -> tuple[Affine, np.ndarray]:
    """Binary variables that let scenarios fail, and those scenarios. The big-Ms rest on `p @ fails <= allowed`.

    Where more than that limits them, `worst` gives the worst probability of an event.
    """
    mixed, others = [], []
    for row in problem.rows.each():
        if (split := separated(row)) is None:
            others.append(row_bounds(row, samples, program))
            continue
        values = outcomes(RandomCost(split.forms), samples, np.zeros(0))[0]
        floor = upper_quantile(values, p, allowed)
        if isinstance(problem.ambiguity, ProbabilityBounds):
            floor = worst_outcome_quantile(problem.ambiguity, values, problem.alpha * (1 + TIE))
        mixed.append(MixingRow(split.rest, values, floor))
    optional, limits = p <= allowed, np.zeros((len(others), len(p)))
    if others and optional.any():
        limits = np.array([big_ms(row, p, allowed, problem.decisions, 1 / len(others)) for row in others]) * optional
    switched = np.flatnonzero(np.vstack([limits, *(row.optional for row in mixed)]).any(axis=0))
    fails = program.variables(len(switched), "fails", 0, 1, integer=True)
    excused = fails.scatter(switched, len(p))
    for own in mixed:
        own.hold(program, excused)
    for bounds, limit in zip(others, limits, strict=True):
        program.nonnegative((excused * limit - bounds) / bounds.magnitude(), "scenario")

    def choose(violations: np.ndarray) -> np.ndarray:
        return worst_first(violations[switched], is_allowed)

    def is_allowed(failing: np.ndarray) -> bool:
        event = np.bincount(switched, failing, len(p))
        return bool((worst(event) if worst else p @ event) <= allowed)

    add_rounding(program, problem.decisions, [*others, *(own.outcomes for own in mixed)], fails, choose)
    return fails, switched


def hold_knapsack(problem: ChanceProblem, program: Program, samples: np.ndarray, p: np.ndarray, allowed: float) -> None:
    """The weights `p` of the scenarios that fail sum to at most `allowed`."""
    fails, switched = failures(problem, program, samples, p, allowed)
    if np.ptp(p) == 0:
        program.nonnegative(math.floor(allowed / p[0]) - fails.sum(), "risk")
    else:
        program.nonnegative(1 - p[switched] / allowed @ fails, "risk")
