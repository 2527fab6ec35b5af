"""Entropic value-at-risk, for itself and as a bound on value-at-risk."""

import math
from typing import ClassVar

from pyomo_dro.ambiguity import AmbiguitySet, Independent
from pyomo_dro.ambiguity.divergence import FINITE_SETS, is_known
from pyomo_dro.ambiguity.independent import OWN_MARGINALS
from pyomo_dro.ambiguity.members import members, tilted
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.duality import support
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.entropic import LONG_QI, bound_by_cuts, bound_in_cones, has_uniform
from pyomo_dro.counterparts.expectation import OPTIONS, expectation_obstacle, worst_expectation
from pyomo_dro.counterparts.expectation.scenarios import possible_samples
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.cutting_plane import RiskCuts
from pyomo_dro.counterparts.risk.shared import RiskRule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import EVaR, VaR
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds
from pyomo_dro.worst_case.scenario_risk import as_expectation


class IndependentRule(Rule):
    """A rule for an affine cost on independent entries. For VaR it gives a bound."""

    measures: ClassVar[tuple[type, ...]] = (EVaR, VaR)
    sets = (Independent,)
    guarantee = Guarantee.EXACT
    source = LONG_QI

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        return (
            Guarantee.SAFE if isinstance(problem.measure, VaR) and self.guarantee is Guarantee.EXACT else self.guarantee
        )

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not problem.is_affine:
            return "needs a cost that is affine in the random vector"
        if problem.ambiguity.laws and not (isinstance(self, EntropicCuts) and isinstance(problem.measure, EVaR)):
            return f"needs {OWN_MARGINALS}"
        return "would ignore your oracle" if "oracle" in problem.options and "oracle" not in self.options else None

    def remark(self, problem: RiskProblem) -> str:
        if not isinstance(problem.measure, VaR):
            return ""
        return f"The cost exceeds its bound with probability at most {math.exp(-problem.measure.rarity):.3g}."


@register_rule
class EntropicCones(IndependentRule):
    """EVaR on independent entries, for any variables.

    Problem: the least over tau > 0 of tau log sup E exp(cost / tau) + tau log(1 / alpha).
    """

    result = (
        "for some tau > 0, b(x) + tau log(1 / alpha) plus one term tau log E exp(a_j(x) z_j / tau) for each entry is "
        "at most rho. The normal entries share a rotated cone, and each bounded one takes two exponential cones. A "
        "uniform entry counts as a normal one of the same variance, which is safe."
    )
    latex = (
        r"\inf_{\tau > 0}\; b(x) + \tau \sum_j \log E\, e^{a_j(x) z_j / \tau} + \tau \log "
        r"\frac1\alpha \le \rho"
    )
    method = "conic"
    cones = (Cone.SECOND_ORDER, Cone.EXPONENTIAL)
    rank = ranks.MANY_CONES

    def guarantee_for(self, problem: RiskProblem) -> Guarantee:
        return Guarantee.SAFE if has_uniform(problem.ambiguity) else super().guarantee_for(problem)

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            bound_in_cones(program, problem.ambiguity, cost.base, problem.measure.rarity, problem.value)


@register_rule
class EntropicCuts(IndependentRule):
    """EVaR on independent entries, where cones do not serve: uniform or SciPy's, or bounded ones with integers.

    Problem: the least over tau > 0 of tau log sup E exp(cost / tau) + tau log(1 / alpha).
    """

    result = (
        "for some tau > 0, b(x) + tau log(1 / alpha) plus one term tau log E exp(a_j(x) z_j / tau) for each entry is "
        "at most rho. Each term is convex, and its tangents are added as they are needed."
    )
    latex = (
        r"\inf_{\tau > 0}\; b(x) + \tau \sum_j \log E\, e^{a_j(x) z_j / \tau} + \tau \log "
        r"\frac1\alpha \le \rho"
    )
    method = "conic"
    iterative = True
    rank = ranks.REFINEMENT

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            bound_by_cuts(
                program, problem.ambiguity, cost.base, problem.measure.rarity, problem.value, problem.value_column
            )


@register_rule
class ScenarioEntropic(RiskRule):
    """EVaR on scenarios, or on a set around them, whose member then takes the place of p.

    Problem: the least over tau > 0 of tau log E exp(cost / tau) + tau log(1 / alpha).
    """

    result = (
        "the mean of c is at most rho under all probabilities q within the Kullback-Leibler divergence log(1 / alpha) "
        "of p. Duality writes that in exponential cones."
    )
    latex = r"\sup \{ q^\top c(x) : \mathrm{KL}(q, p) \le \log(1/\alpha) \} \le \rho"
    symbols = {"q": "probabilities of the scenarios"}
    method = "conic"
    measures = (EVaR,)
    sets = FINITE_SETS
    guarantee = Guarantee.EXACT
    cones = (Cone.EXPONENTIAL,)
    source = "Ahmadi-Javid, Entropic Value-at-Risk: A New Coherent Risk Measure"
    options = {"max_variables": OPTIONS["max_variables"]}
    rank = ranks.MANY_CONES

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return is_finite(ambiguity)

    def obstacle(self, problem: RiskProblem) -> str | None:
        return next(
            filter(None, (expectation_obstacle(problem.ambiguity, cost, problem.options) for cost in problem.costs)),
            None,
        )

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        if is_known(problem.ambiguity):
            return worst_expectation(as_expectation(problem).ambiguity, program, cost)
        values, region = outcome_bounds(cost, possible_samples(problem.ambiguity), program), Program()
        (p, penalty), unit = members(problem.ambiguity, region), values.magnitude()
        q = tilted(region, p, problem.measure.rarity)
        return unit * support(program, region, q, values / unit, -penalty / unit)


@register_rule
class ScenarioEntropicCuts(RiskCuts):
    """EVaR on many scenarios, or on a set around them, whose member then takes the place of p.

    Problem: the least over tau > 0 of tau log E exp(cost / tau) + tau log(1 / alpha).
    """

    result = (
        "the mean of c is at most rho under all probabilities q within the Kullback-Leibler divergence log(1 / alpha) "
        "of p. The worst q at each solution is added as a cut."
    )
    latex = r"\sup \{ q^\top c(x) : \mathrm{KL}(q, p) \le \log(1/\alpha) \} \le \rho"
    symbols = {"q": "probabilities of the scenarios"}
    measures = (EVaR,)
    source = ScenarioEntropic.source
