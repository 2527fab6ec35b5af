"""Which terms a policy gives to a decision rule."""

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifting.features import Feature
from pyomo_dro.errors import UnsupportedError


def basis(
    ambiguity: AmbiguitySet, policy: str, seen: tuple[int, ...], pieces: int | None = None
) -> tuple[int | Feature, ...]:
    """The terms, other than its intercept, of a rule that sees these entries."""
    if policy != "affine":
        raise UnsupportedError(f'policy="{policy}" does not work on this set. Use policy="affine".')
    lower, upper = ambiguity.support.ranges
    return tuple(entry for entry in seen if lower[entry] < upper[entry])
