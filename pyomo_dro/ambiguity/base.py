"""What every ambiguity set offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pyomo_dro.errors import UnsupportedError
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.labels import Labels, positions

if TYPE_CHECKING:
    from pyomo_dro.ambiguity.uncertainty import UncertaintySet

_FAR = 25  # spreads. Nearer, an origin at 0 costs no accuracy that matters, and may keep rows sparse.


class _NoSupport:
    """Unlike a property, this gives way to an attribute of the same name that a user's set has."""

    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        raise UnsupportedError(
            f"A {owner.__name__} does not say which points it can take. Give its class a `support` property that "
            "returns an uncertainty set, such as dro.Box(lower, upper), or pass over= to the RobustConstraint."
        )


class AmbiguitySet(Frozen, ABC):
    """A set of distributions of one random vector."""

    labels: Labels | None = None
    """The names of the entries, where the data had names."""

    mean: np.ndarray
    """The mean at the centre of the set, which `dro.nominal` uses."""

    _rebuild: Callable[[Labels], Any] | None = None  # Remakes the set once the index is known: see late_labels.

    if TYPE_CHECKING:

        @property
        def support(self) -> "UncertaintySet":
            """The points that the random vector can take under some member."""

    else:
        support = _NoSupport()

    @property
    def dimension(self) -> int:
        return len(self.mean)

    @property
    @abstractmethod
    def spread(self) -> np.ndarray:
        """A typical deviation of each entry from its mean. It sets units and tolerances, never a result."""

    @abstractmethod
    def _select(self, entries: np.ndarray) -> Self:
        """The marginal set, with the labels left as they are."""

    def ordered_by(self, index: Labels) -> Self:
        """The set with whatever has labels matched to the index."""
        own = None if self._rebuild is None else self._rebuild(index)
        if own is not None:
            return own.ordered_by(index)
        if self.labels is None:
            return self
        own = self.marginal(positions(index, self.labels, "the index", "the data"))
        return own if own.labels == index else own._with(labels=tuple(index))  # the levels came in another order

    def marginal(self, entries: np.ndarray) -> Self:
        """The set of the distributions of these entries, in this order."""
        if len(entries) == self.dimension and (entries == np.arange(len(entries))).all():
            return self
        labels = None if self.labels is None else tuple(self.labels[i] for i in entries)
        return self._select(entries)._with(labels=labels)


def far_origin(ambiguity: AmbiguitySet) -> np.ndarray:
    """The mean of each entry that is far from 0 beside its spread, and 0 for the others."""
    return np.where(np.abs(ambiguity.mean) > _FAR * ambiguity.spread, ambiguity.mean, 0.0)
