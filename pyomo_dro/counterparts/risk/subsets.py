from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.ambiguity.divergence import FiniteSet, is_known
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.duality import support
from pyomo_dro.counterparts.expectation.scenarios import members, possible_samples
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.shared import JIN_LAEVEN_DEN_HERTOG, ScenarioRule, loss_bounds
from pyomo_dro.counterparts.rule import Guarantee, TooLarge
from pyomo_dro.inputs.scalars import count
from pyomo_dro.measures import RDU, Choquet, distortions
from pyomo_dro.measures.distortions.base import ConicDistortion
from pyomo_dro.problems import RandomCost, RiskProblem

Sums = Callable[[Program, Affine], Affine]


def weighted_bound(ambiguity: FiniteSet, program: Program, losses: Affine, sums: Sums, ceilings: Sums) -> Affine:
    """The largest weighted loss, where the weights' `sums` over some events are at most the `ceilings` of q's."""
    region, unit = Program(), losses.magnitude()
    q, penalty = members(ambiguity, region)
    weights = region.variables(len(losses), lower=0)
    region.zero(weights.sum() - 1)
    if len(losses) > 1:
        region.nonnegative(ceilings(region, sums(region, q)) - sums(region, weights))
    return unit * support(program, region, weights, losses / unit, -penalty / unit)


@register_rule
class AllSubsets(ScenarioRule):
    """Any concave distortion or submodular capacity, on a few scenarios.

    Problem: the worst rank-dependent value of the losses L_i(x).
    """

    result = (
        "the weighted loss w' L(x) is at most rho for all q in Q and all weights w that sum to 1 and have w(J) <= "
        "h(q(J)) for each of the 2^N - 2 events J. That is written by conic duality."
    )
    latex = r"\max \{ w^\top L(x) : \sum_i w_i = 1,\ w(J) \le h(q(J)) \ \forall J,\ q \in Q \} \le \rho"
    symbols = {
        "w": "weights on the scenarios",
        "J": "an event, which is a set of scenarios",
        "q": "probabilities of the scenarios",
        "Q": "the ambiguity set",
    }
    method = "exact"
    measures = (RDU, Choquet)
    guarantee = Guarantee.EXACT
    source = f"{JIN_LAEVEN_DEN_HERTOG}, Theorem 2"
    options = {"max_scenarios": 10}

    def accepts(self, problem: RiskProblem) -> bool:
        distortion = getattr(problem.measure, "distortion", None)
        return super().accepts(problem) and not isinstance(distortion, distortions.PiecewiseLinear)

    def obstacle(self, problem: RiskProblem) -> str | None:
        size, most = len(self._samples(problem)), count(self.option(problem, "max_scenarios"), "max_scenarios")
        if size > most:
            return TooLarge(
                f"needs 2^{size} events for {size} scenarios; options={{'max_scenarios': ...}} allows over {most}"
            )
        if not is_known(problem.ambiguity) and not isinstance(problem.measure.distortion, ConicDistortion):
            return (
                "needs a distortion with a conic form when the probabilities are uncertain, "
                f"not {problem.measure.distortion!r}"
            )
        return None

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        measure, ambiguity, samples = problem.measure, problem.ambiguity, self._samples(problem)
        events = np.arange(1, 2 ** len(samples) - 1)[:, None] >> np.arange(len(samples)) & 1
        if isinstance(measure, Choquet):
            measure.check(len(samples))
            ambiguity = Scenarios(np.zeros((len(samples), 1)))  # so that every scenario is possible

        def ceilings(region: Program, probabilities: Affine) -> Affine:
            if isinstance(measure, Choquet):
                return Affine.of([measure.weight(np.flatnonzero(event)) for event in events])
            if probabilities.is_constant:
                return Affine.of(measure.distortion(probabilities.constant))
            return measure.distortion.hypograph(region, probabilities)

        losses, matrix = loss_bounds(problem, cost, samples, program), sparse.csr_array(events.astype(float))
        return weighted_bound(ambiguity, program, losses, lambda _, vector: vector.mapped(matrix), ceilings)

    def _samples(self, problem: RiskProblem) -> np.ndarray:
        return (
            problem.ambiguity.samples if isinstance(problem.measure, Choquet) else possible_samples(problem.ambiguity)
        )
