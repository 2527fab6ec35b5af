"""Value-at-risk as a chance constraint: `VaR(cost) <= t` exactly if `P(cost > t) <= alpha`."""

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, WassersteinBall
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.chance import (
    gaussian_socp,
    joint_cvar,
    marginal_linear,
    marginal_socp,
    moment_lmi,
    moment_socp,
    polytope_socp,
    scenario_cvar,
    scenario_mip,
    wasserstein_mip,
)
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_few_pieces
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.excesses import excesses_below_zero, is_taken_by_scenario
from pyomo_dro.counterparts.risk.shared import unless_without_omega
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CVaR, VaR
from pyomo_dro.problems import ChanceProblem, RandomCost, RandomRows, RiskProblem


def _outline(problem: RiskProblem, cost: RandomCost) -> ChanceProblem:
    """A chance constraint with the obstacles of the one that is built, which takes no variables to state."""
    if is_taken_by_scenario(problem, cost):
        return problem.below(RandomRows(Affine.of(np.ones(len(problem.entries))), Affine.of(0.0)), problem.value)
    return problem.below(cost.pieces(), problem.value)


def register_quantile_rule(chance: type[Rule], also_cvar: bool = False) -> None:
    """Serve VaR by a rule for chance constraints. On moment sets, the worst CVaR of one row equals its worst VaR."""
    inner = chance()

    @register_rule
    class Quantile(Rule):
        __doc__ = chance.__doc__
        result = f"the chance constraint on the row f = c - rho: {chance.result}"
        method, sets, guarantee, cones, rank = chance.method, chance.sets, chance.guarantee, chance.cones, chance.rank
        measures = (VaR, CVaR) if also_cvar else (VaR,)
        source = f"{chance.source}, with Proposition 4"
        options = {**chance.options, "max_pieces": OPTIONS["max_pieces"]}

        latex = chance.latex + r" \quad \text{for } f = c - \rho"
        symbols, iterative, adds_integers = chance.symbols, chance.iterative, chance.adds_integers

        def constants(self, problem: RiskProblem) -> dict[str, float]:
            below = _outline(problem, problem.costs[0])
            return inner.constants(below) if below.is_random else {}

        def serves(self, ambiguity: AmbiguitySet | None) -> bool:
            return inner.serves(ambiguity)

        def guarantee_for(self, problem: RiskProblem) -> Guarantee:
            return inner.guarantee_for(problem) if self.sets == (WassersteinBall,) else super().guarantee_for(problem)

        def obstacle(self, problem: RiskProblem) -> str | None:
            if (obstacle := unless_without_omega(problem)) is not None:
                return obstacle
            for cost in problem.costs:
                if isinstance(problem.measure, CVaR) and cost.maxima:
                    return "gives the CVaR only of a cost without maxima"
                is_tabulated = is_taken_by_scenario(problem, cost)
                if not is_tabulated and (obstacle := unless_few_pieces(cost, problem.options)) is not None:
                    return obstacle
                below = _outline(problem, cost)
                if below.is_random and (obstacle := inner.obstacle(below)) is not None:
                    return obstacle
            return None

        def build(self, problem: RiskProblem, program: Program) -> None:
            for cost in problem.costs:
                if is_taken_by_scenario(problem, cost):
                    inner.build(excesses_below_zero(problem, cost, program, inner.adds_integers), program)
                    continue
                below = problem.below(cost.pieces(), problem.value)
                program.nonnegative(-below.certain, "certain")
                if below.is_random:
                    inner.build(below, program)


for rule in (
    moment_socp.MomentCone,
    moment_lmi.MomentLMI,
    polytope_socp.PolytopeCones,
    marginal_linear.MarginalBox,
    marginal_socp.MarginalCones,
):
    register_quantile_rule(rule, also_cvar=True)
for other in (
    gaussian_socp.GaussianCone,
    scenario_mip.ScenarioMIP,
    scenario_cvar.ScenarioTail,
    joint_cvar.WorstTail,
    wasserstein_mip.WassersteinMIP,
):
    register_quantile_rule(other)
