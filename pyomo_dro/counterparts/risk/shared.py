"""What several rules for risks need."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet, Scenarios
from pyomo_dro.ambiguity.divergence import FINITE_SETS, centre_of
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.ordered import interpolation
from pyomo_dro.counterparts.rule import Rule
from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.scalars import one_of
from pyomo_dro.measures import RDU, Choquet
from pyomo_dro.measures.utilities import Interpolated
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.problems.outcomes import outcome_bounds
from pyomo_dro.problems.ranges import columns_in, outcome_ranges

JIN_LAEVEN_DEN_HERTOG = (
    "Jin, Laeven and den Hertog, Robust Optimization of Rank-Dependent Models with Uncertain Probabilities"
)


def unless_without_omega(problem: RiskProblem) -> str | None:
    if getattr(problem.measure, "omega", None) is None:
        return None
    return "has no use for omega, which belongs to the bounds on Independent entries"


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
    convex: ClassVar[bool] = True
    """Whether it is for convex risks, or for the others."""

    def accepts(self, problem: RiskProblem) -> bool:
        return (
            super().accepts(problem)
            and problem.measure.is_convex is self.convex
            and (isinstance(problem.ambiguity, Scenarios) or not isinstance(problem.measure, Choquet))
        )

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return super().serves(ambiguity) and isinstance(centre_of(ambiguity), Scenarios)


def loss_bounds(problem: RiskProblem, cost: RandomCost, samples: np.ndarray, program: Program) -> Affine:
    return losses_of(
        problem, outcome_bounds(cost, samples, program), partial(cost_range, problem, cost, samples), program
    )


def losses_of(
    problem: RiskProblem, costs: Affine, ranges: Callable[[], tuple[np.ndarray, np.ndarray]], program: Program
) -> Affine:
    """Bounds on the losses. Only a utility that is not concave asks for the `ranges` of the costs."""
    utility = problem.measure.utility
    if not isinstance(utility, Interpolated):
        return utility.loss(program, costs)
    # Each payoff is at least a mix of two neighbouring corners, and has that mix of their utilities.
    low, high = ranges()
    corners = np.clip(np.concatenate([[-np.inf], utility.line.x[1:-1], [np.inf]]), -high[:, None], -low[:, None])
    binary = one_of(problem.options.get("sos2", "native"), ("native", "binary"), "sos2") == "binary"
    payoffs, utilities = interpolation(program, list(corners), list(utility(corners)), binary)
    program.nonnegative((-costs - payoffs) / costs.magnitude(), "payoff")
    return -utilities


def cost_range(problem: RiskProblem, cost: RandomCost, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finite bounds on the cost in each scenario."""
    low, high = outcome_ranges(cost, samples, problem.decisions.region())
    if not np.isfinite(high - low).all():
        raise ModelError(f"A risk that is not convex is searched globally, which needs {missing_bounds(problem, cost)}")
    return low, high


def missing_bounds(problem: RiskProblem, cost: RandomCost) -> str:
    """What the cost lacks to have a finite range, and the way out."""
    used = columns_in(cost)
    region = problem.decisions.region().restricted(used)
    if region.open_rule:
        return f"both bounds on the AdaptiveVar '{region.open_rule}'. Add them."
    if not region.open_ended.any():
        return "bounds that keep each logarithm and divisor away from 0. Tighten them."
    j = used[np.argmax(region.open_ended)]
    name = f"'{problem.decisions.name_of(j)}'" if j < len(problem.decisions) else "a variable for its nonlinear term"
    return f"both bounds on {name}. Add them."
