"""Joint constraints through their rows, each by the best exact rule for one row."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from pyomo_dro.ambiguity import AmbiguitySet, DivergenceBall, Gaussian
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.moments import MOMENT_SETS
from pyomo_dro.conic import Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.deviations import DeviationRule
from pyomo_dro.counterparts.chance.perturbed import perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN
from pyomo_dro.counterparts.registry import first_rule, register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem

_MANY_ROWS, _MOST_COEFFICIENTS = 32, 5_000_000


class RowByRow(Rule):
    measures = (Chance,)
    sets: ClassVar[tuple[type, ...]] = (*MOMENT_SETS, Gaussian, DivergenceBall)
    cones = (Cone.SECOND_ORDER, Cone.SEMIDEFINITE)
    rank = ranks.LAST_RESORT

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and super().serves(centre_of(ambiguity))

    def share(self, problem: ChanceProblem) -> float:
        """The part of the risk level that each row may use."""
        raise NotImplementedError

    def guarantee_for(self, problem: ChanceProblem) -> Guarantee:
        return Guarantee.EXACT if len(problem.rows) == 1 else self.guarantee

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if self._together(problem) is not None:
            return None
        served = all(rule is not None for _, rule in self._singles(problem))
        return None if served else "needs an exact method for each row alone, and one row has none"

    def build(self, problem: ChanceProblem, program: Program) -> None:
        if (together := self._together(problem)) is not None:
            together[1].build_each(replace(together[0], rows=problem.rows), program)
            return
        for single, rule in self._singles(problem):
            assert rule is not None
            rule.build(single, program)

    def _together(self, problem: ChanceProblem) -> tuple[ChanceProblem, DeviationRule] | None:
        """The first row on the whole set, and its closed form, if that can write all of many rows at once."""
        rows = problem.rows
        many = len(rows) >= _MANY_ROWS and len(rows) * rows.dimension**2 <= _MOST_COEFFICIENTS
        if not many or not rows.is_linear or problem.decisions.integer.any():  # presolve reads cones one by one
            return None
        first = replace(self._shared(problem), rows=rows[0])
        rule = first_rule(first, lambda rule: isinstance(rule, DeviationRule) and rule.guarantee is Guarantee.EXACT)
        return (first, rule) if isinstance(rule, DeviationRule) and rule.safety_factor(first) > 0 else None

    def _shared(self, problem: ChanceProblem) -> ChanceProblem:
        level = perturbed_alpha(problem) * self.share(problem)
        return replace(problem, ambiguity=centre_of(problem.ambiguity), measure=Chance(level))

    def _singles(self, problem: ChanceProblem) -> Iterator[tuple[ChanceProblem, Rule | None]]:
        shared = self._shared(problem)
        for row in problem.rows.each():
            single = replace(shared, rows=row).narrowed()
            yield single, first_rule(single, lambda rule: rule.guarantee is Guarantee.EXACT and not rule.iterative)


@register_rule
class Bonferroni(RowByRow):
    """Joint rows, with the risk split evenly.

    Problem: P(every one of K rows <= 0) >= 1 - alpha for every P in the set.
    """

    result = "each row f_k holds by itself with probability at least 1 - alpha / K, for every P in the set."
    latex = r"\sup_P P(f_k(x, z) > 0) \le \alpha / K \quad \forall k"
    method = "bonferroni"
    guarantee = Guarantee.SAFE
    source = "Bonferroni's inequality"

    def share(self, problem: ChanceProblem) -> float:
        return 1 / len(problem.rows)


@register_rule
class Relaxation(RowByRow):
    """Joint rows, each with all the risk: a bound on the optimum, and no solution to rely on.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "each row f_k holds by itself with probability at least 1 - alpha, for every P in the set. Together they may "
        "hold less often."
    )
    latex = r"\sup_P P(f_k(x, z) > 0) \le \alpha \quad \forall k"
    method = "relaxation"
    guarantee = Guarantee.RELAXATION
    source = f"{JIANG_GUAN}, Proposition 3"

    def share(self, problem: ChanceProblem) -> float:
        return 1.0
