"""The functions of the random vector from which a decision rule is made. A plain int stands for an entry itself."""

from dataclasses import dataclass
from typing import Literal, TypeAlias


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
    """The indicator of a Wasserstein ball's sample, times 1, an entry of z, or the distance from that sample."""

    sample: int
    factor: int | Literal["one", "distance"] = "one"


Feature: TypeAlias = Hinge | Auxiliary | SampleTerm
