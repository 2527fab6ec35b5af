"""The functions of the random vector from which a decision rule is made. A plain int stands for an entry itself."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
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


Feature: TypeAlias = Hinge | Auxiliary | SampleTerm


def require_defined(ambiguity: AmbiguitySet, features: tuple[Feature, ...]) -> None:
    """A hinge is a function of z on any set. The other features belong to the set that they came from."""
    kinds = set(map(type, features))
    for kind, home, what in (Auxiliary, LiftedSet, "auxiliaries"), (SampleTerm, WassersteinBall, "samples"):
        if kind in kinds and not isinstance(ambiguity, home):
            raise UnsupportedError(
                f'A rule with policy="lifted" follows the {what} of its {home.__name__}, which a '
                f'{type(ambiguity).__name__} does not have. Leave out over=, or use policy="piecewise" or "affine".'
            )
