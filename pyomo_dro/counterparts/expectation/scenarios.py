"""The worst expectation on `Scenarios`, and on the sets around them."""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity.divergence import FiniteSet, centre_of, possible
from pyomo_dro.ambiguity.members import members
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.duality import support
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_within, worst_expectation
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.outcomes import outcome_bounds


def possible_samples(ambiguity: FiniteSet) -> np.ndarray:
    return centre_of(ambiguity).samples[possible(ambiguity)]


def worst_mean(ambiguity: FiniteSet, program: Program, values: Affine) -> Affine:
    """A bound on the worst expectation of one value for each possible scenario."""
    region, unit = Program(), values.magnitude()
    q, penalty = members(ambiguity, region)
    if not region.width:
        return q.constant @ values
    return unit * support(program, region, q, values / unit, -penalty / unit)


def named(program: Program, values: Affine, name: str) -> Affine:
    """Variables that bound long rows from above, so that those are written once."""
    if len(values.values) <= 2 * len(values):
        return values
    unit = values.magnitude()
    bounds = program.variables(len(values), name)
    program.nonnegative(bounds - values / unit, f"{name}_bounds")
    return bounds * unit


@expectation_obstacle.register
def _(ambiguity: FiniteSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    return unless_within(len(centre_of(ambiguity)) * len(cost.leaves()), "variables", options, "max_variables")


@worst_expectation.register
def _(ambiguity: FiniteSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    return worst_mean(ambiguity, program, outcome_bounds(cost, possible_samples(ambiguity), program))
