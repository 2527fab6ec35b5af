import math

import numpy as np
from scipy import sparse, special

from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.independent import OWN_MARGINALS
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.deviations import DeviationRule
from pyomo_dro.counterparts.chance.shared import unless_linear, unless_single
from pyomo_dro.counterparts.entropic import bound_by_cuts, bound_in_cones, has_uniform
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.thresholds import are_nested


def _rarity(problem: ChanceProblem) -> float:
    """The rows share alpha evenly, unless one of them fails whenever any does."""
    return math.log((1 if are_nested(problem.rows) else len(problem.rows)) / problem.alpha)


@register_rule
class Bernstein(Rule):
    """Affine rows on independent entries.

    Problem: P(every one of K rows <= 0) >= 1 - alpha for every P in the set.
    """

    result = (
        "each row's entropic value-at-risk at the level alpha / K is at most 0. A uniform entry counts as a normal "
        "one of the same variance. Rows that bound one fixed linear form from one side count as one."
    )
    latex = (
        r"\inf_{\tau > 0}\; b(x) + \tau \sum_j \log E\, e^{a_j(x) z_j / \tau} + \tau \log "
        r"\frac{K}{\alpha} \le 0"
    )
    method = "bernstein"
    measures = (Chance,)
    sets = (Independent,)
    guarantee = Guarantee.SAFE
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL)
    source = "Nemirovski and Shapiro, Convex Approximations of Chance Constrained Programs"

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return f"needs {OWN_MARGINALS}" if problem.ambiguity.laws else unless_linear(problem)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        rarity = _rarity(problem)
        for row in problem.rows.each():
            bound_in_cones(program, problem.ambiguity, row, rarity, Affine.of(0.0))


@register_rule
class BernsteinCuts(Bernstein):
    """Affine rows on independent entries, some of them uniform.

    Problem: P(every one of K rows <= 0) >= 1 - alpha for every P in the set.
    """

    result = "each row's entropic value-at-risk at the level alpha / K is at most 0, by tangents to each entry's term."
    latex = (
        r"\inf_{\tau > 0}\; b(x) + \tau \sum_j \log E\, e^{a_j(x) z_j / \tau} + \tau \log "
        r"\frac{K}{\alpha} \le 0"
    )
    iterative = True
    rank = ranks.REFINEMENT

    def serves(self, ambiguity: object) -> bool:
        return has_uniform(ambiguity)

    def build(self, problem: ChanceProblem, program: Program) -> None:
        rarity = _rarity(problem)
        for row in problem.rows.each():
            bound_by_cuts(program, problem.ambiguity, row, rarity, Affine.of(0.0), None)


@register_rule
class NormalQuantile(DeviationRule):
    """One affine row on independent normal entries.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha.
    """

    result = "mu'a + b + Phi^-1(1 - alpha) sqrt(a' Sigma a) <= 0."
    latex = r"\mu^\top a(x) + b(x) + \Phi^{-1}(1 - \alpha) \sqrt{a(x)^\top \Sigma\, a(x)} \le 0"
    method = "socp"
    measures = (Chance,)
    sets = (Independent,)
    guarantee = Guarantee.EXACT
    takes_batches = True
    source = "Charnes and Cooper, Deterministic Equivalents for Optimizing and Satisficing under Chance Constraints"

    def obstacle(self, problem: ChanceProblem) -> str | None:
        convex = problem.ambiguity.is_normal and problem.alpha <= 0.5
        return (
            unless_single(problem)
            or unless_linear(problem)
            or (None if convex else "needs normal entries and alpha up to 1/2")
        )

    def safety_factor(self, problem: ChanceProblem) -> float:
        return -special.ndtri(problem.alpha)

    def root(self, ambiguity: Independent) -> sparse.csr_array:
        return sparse.diags_array(np.where(ambiguity.is_random, ambiguity.spread, 0)).tocsr()
