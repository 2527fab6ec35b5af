"""Rows in which no variable multiplies a random entry, as linear rows with a worst quantile that is found once."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pyomo_dro.ambiguity import CONTINUOUS_SETS, DivergenceBall, Mixture, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import REWEIGHTED_SETS, centre_of, possible
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.memory import remembered
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.perturbed import perturbed_alpha
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.errors import SolverError, UnsupportedError
from pyomo_dro.measures import Chance, CVaR, VaR, WorstCase
from pyomo_dro.problems import ChanceProblem, RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.problem import linear_risk
from pyomo_dro.problems.projections import is_law
from pyomo_dro.problems.thresholds import Separated, separated
from pyomo_dro.tolerances import FEASIBILITY, TIGHT
from pyomo_dro.worst_case import Evaluation, evaluate
from pyomo_dro.worst_case.quantile import TIE, upper_quantile, worst_outcome_quantile
from pyomo_dro.worst_case.transport_quantile import worst_quantile

_JUMP = 1e-3  # A probability that changes by this share within a row's tolerance has a jump there.
_NEAR_THE_END = 12  # tolerances, which is just more than an evaluation on a lifted set allows


@register_rule
class Threshold(Rule):
    """Rows in which no variable multiplies a random entry, and which all bound one function of the random vector.

    Problem: P(g(z) + b_k(x) <= 0 for every k) >= 1 - alpha for every P in the set.
    """

    result = "each b_k(x) plus the worst value-at-risk of g(z) is at most 0. That number is found once."
    latex = r"b_k(x) + \sup_P \mathrm{VaR}_\alpha(g(z)) \le 0 \quad \forall k"
    symbols = {
        "g": "the random part that the rows share, which holds no variable",
        r"\mathrm{VaR}": "the value-at-risk, at the tail probability in its subscript",
    }
    method = "quantile"
    measures: ClassVar[tuple[type, ...]] = (Chance,)
    sets: ClassVar[tuple[type, ...]] = (*CONTINUOUS_SETS, *REWEIGHTED_SETS, Scenarios, DivergenceBall)
    guarantee = Guarantee.EXACT
    source = "the definition"
    rank = ranks.THRESHOLD

    def serves(self, ambiguity: Any) -> bool:
        """Known distributions have their own rule of this name."""
        return super().serves(ambiguity) and not is_law(ambiguity)

    def guarantee_for(self, problem: ChanceProblem) -> Guarantee:
        known = problem.ambiguity
        if is_finite(known) or isinstance(known, (WassersteinBall, *MOMENT_SETS)):
            return Guarantee.EXACT
        split = separated(problem.rows)
        found = _of_form(problem, split) if split is not None and split.is_one_form else None
        return Guarantee.EXACT if found is not None and found.exact else Guarantee.SAFE

    def obstacle(self, problem: ChanceProblem) -> str | None:
        known = problem.ambiguity
        if not problem.rows.slopes.is_constant:
            return "needs coefficients of the random entries that hold no variable"
        if not problem.rows.is_linear and not is_finite(known):
            return "needs rows that are affine in the random vector, not quadratic"
        takes_maxima = is_finite(known) or isinstance(known, WassersteinBall)
        if (split := separated(problem.rows)) is None or not (split.is_one_form or takes_maxima):
            either = ", or that differ only in their random parts and constants" * takes_maxima
            return f"needs rows that bound one linear form from one side{either}"
        if not takes_maxima and _of_form(problem, split) is None:
            return "needs a worst probability that can be computed, and not only estimated"
        return None

    def build(self, problem: ChanceProblem, program: Program) -> None:
        known, split = problem.ambiguity, separated(problem.rows)
        assert split is not None
        slopes, levels = split.forms.at(np.zeros(0))
        if is_finite(known):
            level = on_scenarios(problem, RandomCost.largest([RandomCost(form) for form in split.forms.each()]))
        elif isinstance(known, WassersteinBall):
            level = worst_quantile(known, slopes, levels, problem.alpha)
        else:
            assert (found := _of_form(problem, split)) is not None
            level = found.value
        rows = split.rest + split.multiples * level
        program.nonnegative(-rows if math.isfinite(level) else -1.0, "quantile")


def on_scenarios(problem: ChanceProblem, cost: RandomCost) -> float:
    """The worst quantile, at the problem's level, of a cost that holds no variable."""
    known, centre = problem.ambiguity, centre_of(problem.ambiguity)
    is_reweighted = isinstance(known, REWEIGHTED_SETS)
    # On a ball, a scenario without nominal probability may fail for free, since alpha' allows for such events.
    kept = possible(known if is_reweighted else centre)
    values = outcomes(cost, centre.samples[kept], np.zeros(0))[0]
    if is_reweighted:
        return worst_outcome_quantile(known, values, problem.alpha * (1 + TIE))
    return upper_quantile(values, centre.probabilities[kept], perturbed_alpha(problem) * (1 + TIGHT))


class _Level(NamedTuple):
    """A worst quantile, or unless `exact` an upper bound on it."""

    value: float
    exact: bool


def _of_form(problem: ChanceProblem, split: Separated) -> _Level | None:
    return _evaluated(problem.ambiguity, tuple(split.forms.slopes.constant.tolist()), problem.alpha)


@remembered
def _evaluated(known: Any, form: tuple[float, ...], alpha: float) -> _Level | None:
    # These sets stay closed when a tail is drawn together into its mean, which makes its CVaR a VaR in one step.
    is_tail = isinstance(known, MOMENT_SETS) or (isinstance(known, LiftedSet) and len(known.regions) == 1)
    problem = linear_risk("the quantile", (CVaR if is_tail else VaR)(alpha), known, Affine.of(form), 0)
    try:
        has_jumps = not is_tail and any(isinstance(own, LiftedSet | WassersteinBall) for own in _parts(known))
        found = _beside_jumps(problem) if has_jumps else evaluate(problem, np.zeros(1))
    except (SolverError, UnsupportedError):
        return None
    if not found.exact and any(map(is_law, _parts(known))):  # its probability may have come from draws
        return None
    return _Level(found.value, found.exact and getattr(known, "is_exact", True))


def _beside_jumps(problem: RiskProblem) -> Evaluation:
    """The VaR where a row's tolerance moves the jumps in its worst probability, as at the end of the support."""
    row, x = problem.costs[0].base, np.zeros(1)
    tolerance = FEASIBILITY * float(np.abs(row.slopes.constant) @ problem.ambiguity.spread)
    with suppress(UnsupportedError):
        top = evaluate(replace(problem, measure=WorstCase()), x).value
        if math.isfinite(top):
            near = evaluate(problem.below(row, top - _NEAR_THE_END * tolerance), x)
            if near.value > problem.measure.alpha:
                return Evaluation(top, near.exact)
    found = evaluate(problem, x)
    if not math.isfinite(found.value):
        return found
    # The search ends where a jump's tolerance begins. Half of that further, a check cannot miss it.
    below = evaluate(problem.below(row, found.value - tolerance / 2), x)
    return replace(found, value=found.value + tolerance / 2 * (below.value > problem.measure.alpha * (1 + _JUMP)))


def _parts(known: Any) -> list[Any]:
    return [own for k in known.live for own in _parts(known.parts[k])] if isinstance(known, Mixture) else [known]
