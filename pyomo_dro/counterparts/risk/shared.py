"""What several rules for risks need."""

from typing import Any, ClassVar

import numpy as np

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.ambiguity.divergence import FINITE_SETS, centre_of
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts.rule import Rule
from pyomo_dro.measures import RDU, Choquet
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds

JIN_LAEVEN_DEN_HERTOG = (
    "Jin, Laeven and den Hertog, Robust Optimization of Rank-Dependent Models with Uncertain Probabilities"
)


class RiskRule(Rule):
    """A rule that bounds the risk of each cost by itself."""

    def bound(self, problem: RiskProblem, cost: RandomCost, program: Program) -> Affine:
        """Add variables and rows under which the result is at least the cost's risk."""
        raise NotImplementedError

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            program.nonnegative(problem.value - self.bound(problem, cost, program), "risk")


class ScenarioRule(RiskRule):
    """A rule for rank-dependent measures on finitely many scenarios."""

    measures: ClassVar[tuple[type, ...]] = (RDU,)
    sets: ClassVar[tuple[type, ...]] = FINITE_SETS
    cones: ClassVar[tuple[Cone, ...]] = (Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER)

    def accepts(self, problem: RiskProblem) -> bool:
        return super().accepts(problem) and (
            isinstance(problem.ambiguity, Scenarios) or not isinstance(problem.measure, Choquet)
        )

    def serves(self, ambiguity: Any) -> bool:
        return super().serves(ambiguity) and isinstance(centre_of(ambiguity), Scenarios)


def loss_bounds(problem: RiskProblem, cost: RandomCost, samples: np.ndarray, program: Program) -> Affine:
    return problem.measure.utility.loss(program, outcome_bounds(cost, samples, program))
