"""The worst expectation on `Scenarios`, and on a divergence ball or penalty around them."""

from collections.abc import Mapping

import numpy as np

from pyomo_dro.ambiguity import DivergencePenalty, Scenarios
from pyomo_dro.ambiguity.divergence import FiniteSet, centre_of, is_known, possible, possible_probabilities
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.duality import support
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_within, worst_expectation
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.outcomes import outcome_bounds


def possible_samples(ambiguity: FiniteSet) -> np.ndarray:
    return centre_of(ambiguity).samples[possible(ambiguity)]


def members(ambiguity: FiniteSet, region: Program) -> tuple[Affine, Affine]:
    """The set in a program: the probabilities of the possible scenarios, and what a penalty takes off for them."""
    p = possible_probabilities(ambiguity)
    if isinstance(ambiguity, Scenarios) or is_known(ambiguity):
        return Affine.of(p), Affine.of(0.0)
    q, divergence = region.variables(len(p), lower=0), ambiguity.divergence
    region.zero(q.sum() - 1)
    distance = divergence.epigraph(region, q[p > 0], p[p > 0]).sum()
    if not p.all():
        distance += divergence.slope_at_infinity * q[p == 0].sum()
    if isinstance(ambiguity, DivergencePenalty):
        return q, ambiguity.weight * distance
    region.nonnegative(ambiguity.radius - distance)
    return q, Affine.of(0.0)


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
