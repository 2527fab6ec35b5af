"""Chance constraints on a mixture of any sets, other than by the bound of CVaR."""

from dataclasses import fields, replace

from pyomo_dro.ambiguity import Mixture
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.expectation import OPTIONS
from pyomo_dro.counterparts.registry import finite_rule, first_rule, register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem, Problem
from pyomo_dro.problems.parts import on_part
from pyomo_dro.problems.problem import chance_problem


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
