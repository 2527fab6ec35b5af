"""The worst expectation on a mixture, which is the worst mix of the parts' worst expectations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import Gaussian, Independent, KernelDensity, Mixture
from pyomo_dro.ambiguity.divergence import Neighbourhood
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.counterparts.expectation.rules import above, unless_small_rules
from pyomo_dro.counterparts.expectation.scenarios import worst_mean
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Group
from pyomo_dro.problems.parts import in_part
from pyomo_dro.problems.sparse_rows import SparseRows

_WITH_KNOWN_MEAN = Gaussian, KernelDensity, Independent


@expectation_obstacle.register
def _(ambiguity: Mixture, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    for k in ambiguity.live:
        if (found := _obstacle(ambiguity.parts[k], in_part(ambiguity, k, cost), options)) is not None:
            return type(found)(f"for {ambiguity.title(k)} {found}")
    return None


@worst_expectation.register
def _(ambiguity: Mixture, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    means = (_mean(ambiguity.parts[k], program, in_part(ambiguity, k, cost), rarity) for k in ambiguity.live)
    return worst_mean(ambiguity.weights, program, stack(means))


def _obstacle(part: Any, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if isinstance(part, UncertaintySet):
        return unless_small_rules(cost, options) if cost.wants_rules else unless_affine_pieces(cost, options)
    if isinstance(part, _WITH_KNOWN_MEAN):
        return None if cost.is_affine_in_z else f"takes only the mean of an affine cost on a {type(part).__name__}"
    is_around_density = isinstance(part, Neighbourhood) and not is_finite(part)
    if is_around_density or worst_expectation.dispatch(type(part)) is worst_expectation.dispatch(object):
        return f"has no worst mean on this {type(part).__name__}"
    return expectation_obstacle(part, cost, options)


def _mean(part: Any, program: Program, cost: RandomCost, rarity: float) -> Affine:
    if isinstance(part, _WITH_KNOWN_MEAN):
        return cost.base.given(part.mean)
    if not isinstance(part, UncertaintySet):
        return worst_expectation(part, program, cost, rarity)
    pieces = _through_rules(part, program, cost) if cost.wants_rules else cost.pieces()
    largest = program.variables(1, "largest") * pieces.given(part.mean).magnitude()
    require(part, program, SparseRows.of(pieces.shifted(-largest)))
    return largest


def _through_rules(points: UncertaintySet, program: Program, cost: RandomCost) -> RandomRows:
    """A row above the cost on the set. Each maximum gets an affine rule: its slopes, then its central value."""
    units = np.append(1 / np.where(points.spread > 0, points.spread, np.inf), 1.0)

    def as_row(function: Affine) -> RandomRows:
        return RandomRows(function[:-1], function[-1] - points.mean @ function[:-1])

    def rule(_: Group, choices: list[Affine]) -> Affine:
        size = stack(own[:-1] * points.spread for own in choices).magnitude()
        function = program.variables(len(units), "rule") * (size * units)
        require(points, program, SparseRows.of(RandomRows.stack([as_row(own - function) for own in choices])))
        return function

    return as_row(above(cost, lambda row: stack([row.slopes, row.given(points.mean)]), rule))
