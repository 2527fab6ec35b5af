"""The worst expectation on a mixture, which is the worst mix of the parts' worst expectations."""

from collections.abc import Mapping
from typing import Any

from pyomo_dro.ambiguity import Gaussian, Independent, KernelDensity, Mixture
from pyomo_dro.ambiguity.divergence import Neighbourhood
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.counterparts.expectation.scenarios import worst_mean
from pyomo_dro.counterparts.robust.support import require
from pyomo_dro.problems import RandomCost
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
        return unless_affine_pieces(cost, options)
    if isinstance(part, _WITH_KNOWN_MEAN):
        is_affine = cost.is_linear and not cost.maxima
        return None if is_affine else f"takes only the mean of an affine cost on a {type(part).__name__}"
    is_around_density = isinstance(part, Neighbourhood) and not is_finite(part)
    if is_around_density or worst_expectation.dispatch(type(part)) is worst_expectation.dispatch(object):
        return f"has no worst mean on this {type(part).__name__}"
    return expectation_obstacle(part, cost, options)


def _mean(part: Any, program: Program, cost: RandomCost, rarity: float) -> Affine:
    if isinstance(part, _WITH_KNOWN_MEAN):
        return cost.base.given(part.mean)
    if not isinstance(part, UncertaintySet):
        return worst_expectation(part, program, cost, rarity)
    pieces = cost.pieces()
    largest = program.variables(1, "largest") * pieces.given(part.mean).magnitude()
    require(part, program, SparseRows.of(pieces.shifted(-largest)))
    return largest
