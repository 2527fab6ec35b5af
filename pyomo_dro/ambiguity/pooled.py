"""Mixtures of plain scenarios, which are finite sets themselves and so take every method for those."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity.neighbourhood import Neighbourhood
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.inputs.labels import Labels


class Pool:
    """Scenario i belongs to the part `owners[i]`, and has the probability `shares[i]` given that part.

    `weights` is the set of the parts' probabilities, with one scenario for each.
    """

    owners: np.ndarray
    shares: np.ndarray
    weights: Any
    names: Labels | None
    labels: Labels | None

    @property
    def parts(self) -> tuple[Scenarios, ...]:
        pooled: Any = getattr(self, "center", self)
        chosen = (self.owners == part for part in range(self.owners.max() + 1))
        return tuple(Scenarios._of(pooled.samples[own], self.shares[own])._with(labels=self.labels) for own in chosen)


class PooledScenarios(Scenarios, Pool):
    """The parts' probabilities are known."""

    _shown = ("parts", "weights")


class WeightedPool(Neighbourhood, Pool):
    """The parts' probabilities are uncertain, so the scenarios of a part rise and fall together."""

    _shown = ("center", "weights")
    center: Scenarios

    @cached_property
    def _possible(self) -> np.ndarray:
        return np.flatnonzero((self.shares > 0) & np.isin(self.owners, self.weights._possible))

    @cached_property
    def places(self) -> np.ndarray:
        """For each possible scenario, the place of its part among the possible parts."""
        return np.searchsorted(self.weights._possible, self.owners[self._possible])

    def _around(self, center: Scenarios) -> Self:
        kept = slice(None) if len(center) == len(self.center) else self._possible
        return super()._around(center)._with(owners=self.owners[kept], shares=self.shares[kept])


PooledScenarios.__name__ = WeightedPool.__name__ = "Mixture"  # messages name a set by its type
