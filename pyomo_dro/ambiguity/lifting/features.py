"""The functions of the random vector from which a decision rule is made. A plain int stands for an entry itself."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.mixture import Mixture, as_mixture
from pyomo_dro.ambiguity.wasserstein import WassersteinBall
from pyomo_dro.errors import UnsupportedError


@dataclass(frozen=True)
class Hinge:
    """`max(z[entry] - knot, 0)`."""

    entry: int
    knot: float


@dataclass(frozen=True)
class Auxiliary:
    """One of the auxiliaries of a `LiftedSet`."""

    place: int


@dataclass(frozen=True)
class SampleTerm:
    """The indicator of a Wasserstein ball's sample, times 1, an entry's step from that sample, or the distance."""

    sample: int
    factor: int | Literal["one", "distance"] = "one"


@dataclass(frozen=True)
class PartTerm:
    """The indicator of some parts of a mixture, times 1, an entry's step from `anchor`, or one part's auxiliary.

    `seen` holds the entries that tell those parts from the others, unless the rule sees all and so the part too.
    """

    parts: tuple[int, ...]
    seen: tuple[int, ...] | None
    factor: int | Auxiliary | None = None
    anchor: float = 0.0


Feature: TypeAlias = Hinge | Auxiliary | SampleTerm | PartTerm
_HOMES = (Auxiliary, LiftedSet, "auxiliaries"), (SampleTerm, WassersteinBall, "samples"), (PartTerm, Mixture, "parts")


def require_defined(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> None:
    """A hinge is a function of z on any set. The other features belong to the set that they came from."""
    kinds = set(map(type, features))
    for kind, home, what in _HOMES:
        if kind in kinds and not isinstance(as_mixture(ambiguity) or ambiguity, home):
            raise UnsupportedError(
                f'A rule with policy="lifted" follows the {what} of its {home.__name__}, which a '
                f'{type(ambiguity).__name__} does not have. Leave out over=, or use policy="piecewise" or "affine".'
            )
