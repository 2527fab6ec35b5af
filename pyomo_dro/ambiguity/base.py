"""What every ambiguity set offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.labels import Labels, positions


class AmbiguitySet(Frozen, ABC):
    """A set of distributions of one random vector."""

    labels: Labels | None = None
    """The names of the entries, where the data had names."""

    mean: np.ndarray
    """The mean at the centre of the set, which `dro.nominal` uses."""

    _rebuild: Callable[[Labels], Any] | None = None  # Remakes the set once the index is known: see late_labels.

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
        return self if self.labels is None else self.marginal(positions(index, self.labels, "the index", "the data"))

    def marginal(self, entries: np.ndarray) -> Self:
        """The set of the distributions of these entries, in this order."""
        if len(entries) == self.dimension and (entries == np.arange(len(entries))).all():
            return self
        labels = None if self.labels is None else tuple(self.labels[i] for i in entries)
        return self._select(entries)._with(labels=labels)
