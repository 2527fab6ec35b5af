"""What every ambiguity set offers."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.labels import Labels


class AmbiguitySet(Frozen, ABC):
    """A set of distributions of one random vector."""

    labels: Labels | None = None
    """The names of the entries, where the data had names."""

    mean: np.ndarray
    """The mean at the centre of the set, which `dro.nominal` uses."""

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

    def marginal(self, entries: np.ndarray) -> Self:
        """The set of the distributions of these entries, in this order."""
        if len(entries) == self.dimension and (entries == np.arange(len(entries))).all():
            return self
        labels = None if self.labels is None else tuple(self.labels[i] for i in entries)
        return self._select(entries)._with(labels=labels)
