"""Chance constraints on a mixture of any sets, other than by the bound of CVaR."""

from dataclasses import fields, replace

import numpy as np

from pyomo_dro.ambiguity import Mixture
from pyomo_dro.ambiguity.lifting.memory import remembered
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.shared import unless_linear, unless_single
from pyomo_dro.counterparts.expectation import OPTIONS
from pyomo_dro.counterparts.registry import finite_rule, first_rule, register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import Chance, VaR
from pyomo_dro.problems import ChanceProblem, Problem
from pyomo_dro.problems.parts import on_part
from pyomo_dro.problems.problem import chance_problem, linear_risk
from pyomo_dro.worst_case import evaluate


@register_rule
class MixtureQuantile(Rule):
    """One row with fixed coefficients on the random entries, on a mixture.

    Problem: P(a'z + b(x) <= 0) >= 1 - alpha for every P in the set.
    """

    result = "b(x) plus the worst value-at-risk of a'z is at most 0. That number is found once, by bisection."
    latex = r"b(x) + \sup_P \mathrm{VaR}_\alpha(a^\top z) \le 0"
    symbols = {r"\mathrm{VaR}": "the value-at-risk, at the tail probability in its subscript"}
    method = "quantile"
    measures = (Chance,)
    sets = (Mixture,)
    guarantee = Guarantee.EXACT
    source = "the definition"
    rank = ranks.CLOSED_FORM

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if (found := unless_single(problem) or unless_linear(problem)) is not None:
            return found
        if not problem.rows.slopes.is_constant:
            return "needs coefficients of the random entries that hold no variable"
        return "needs parts with exact worst probabilities" if self.quantile(problem) is None else None

    def quantile(self, problem: ChanceProblem) -> float | None:
        return _quantile(problem.ambiguity, tuple(problem.rows.slopes.constant.tolist()), problem.alpha)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        level = self.quantile(problem)
        assert level is not None
        program.nonnegative(-problem.rows.intercepts - level if np.isfinite(level) else -1.0, "quantile")


@remembered
def _quantile(mixture: Mixture, slopes: tuple[float, ...], alpha: float) -> float | None:
    problem = linear_risk("the quantile", VaR(alpha), mixture, Affine.of(slopes), 0)
    try:
        found = evaluate(problem, np.zeros(1))
    except UnsupportedError:
        return None
    return found.value if found.exact else None


@register_rule
class PartByPart(Rule):
    """Any rows on a mixture whose parts each have a method of their own, as known distributions do.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = "the constraint holds with the same alpha on each part, by that part's own method, and so on every mix."
    latex = r"P(\max_k f_k(x, z) > 0) \le \alpha \quad \text{for each } P \text{ in each part}"
    method = "parts"
    measures = (Chance,)
    sets = (Mixture,)
    guarantee = Guarantee.SAFE
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER, Cone.SEMIDEFINITE)
    adds_integers = True
    source = "the law of total probability"
    rank = ranks.LAST_RESORT
    options = OPTIONS

    def obstacle(self, problem: ChanceProblem) -> str | None:
        for k in problem.ambiguity.live:
            if (own := _sorted(problem, k)).is_random and _safe_rule(own) is None:
                return f"finds no safe method for {problem.ambiguity.title(k)}"
        return None

    def build(self, problem: ChanceProblem, program: Program) -> None:
        """An algorithm may give each part a level of its own in `options["levels"]`. At 1 the part is given up."""
        live = problem.ambiguity.live
        for k, level in zip(live, problem.options.get("levels", [problem.alpha] * len(live)), strict=True):
            if level == 1:
                continue
            own = _sorted(replace(problem, measure=Chance(level)), k)
            program.nonnegative(-own.certain, "certain")
            if own.is_random:
                (_safe_rule(own) or finite_rule(own)).build(own, program)


def _sorted(problem: ChanceProblem, part: int) -> ChanceProblem:
    """On one part, where the rows of a rule for each part may be certain."""
    own = replace(on_part(problem, part), method="auto")
    return chance_problem(own.rows, **{field.name: getattr(own, field.name) for field in fields(Problem)})


def _safe_rule(problem: ChanceProblem) -> Rule | None:
    def is_safe(rule: Rule) -> bool:
        return rule.guarantee.weakness <= Guarantee.SAFE.weakness and not rule.iterative and rule.is_automatic(problem)

    return first_rule(problem, is_safe)
