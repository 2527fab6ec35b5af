"""The dispatch of the worst expectation on the kind of set."""

from collections.abc import Mapping
from functools import singledispatch

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Affine, Program
from pyomo_dro.counterparts.rule import TooLarge
from pyomo_dro.inputs.scalars import number
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.costs import MAX_PIECES

OPTIONS = {
    "max_lmi_order": 64,
    "max_pieces": MAX_PIECES,
    "max_variables": 2_000_000,
    "max_binaries": 5000,
    "max_samples": 200_000,
}


@singledispatch
def worst_expectation(ambiguity: AmbiguitySet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    """Add variables and rows under which the result bounds the worst expectation of the cost.

    `rarity` is about the probability with which the cost differs from 0. It only improves the scaling.
    """
    raise NotImplementedError(type(ambiguity).__name__)


@singledispatch
def expectation_obstacle(ambiguity: AmbiguitySet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    """Why `worst_expectation` cannot take this cost."""
    return None


def limit(options: Mapping[str, object], name: str) -> float:
    return number(options.get(name, OPTIONS[name]), name, at_least=1)


def unless_within(size: int, what: str, options: Mapping[str, object], name: str) -> str | None:
    if size <= limit(options, name):
        return None
    return TooLarge(f"needs {size:,} {what}, above {limit(options, name):,.0f}; options={{'{name}': {size}}} allows it")


def unless_affine_pieces(cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if not cost.is_linear:
        return cost.function_obstacle or "needs terms that are affine in the random vector on this set, not quadratic"
    return unless_few_pieces(cost, options)


def unless_few_pieces(cost: RandomCost, options: Mapping[str, object]) -> str | None:
    if (obstacle := cost.function_obstacle) is not None:
        return obstacle
    count, written = cost.piece_count, len(cost.leaves())
    return (
        None if count <= written else unless_within(count, "pieces to multiply out its maxima", options, "max_pieces")
    )
