"""Sets that lie around one known distribution."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.ambiguity.uncertainty import Points, UncertaintySet


class Neighbourhood(AmbiguitySet):
    """Distributions around `center`, which is one of them."""

    center: Any

    @property
    def spread(self) -> np.ndarray:
        return self.center.spread

    @property
    @abstractmethod
    def _possible(self) -> np.ndarray:
        """Around scenarios, those to which some member gives probability."""

    @property
    def _is_known(self) -> bool:
        """Whether it holds its centre alone."""
        return False

    @cached_property
    def support(self) -> UncertaintySet:
        """The centre's, with the scenarios of probability 0 where a member may give them some."""
        if isinstance(self.center, Scenarios):
            return Points(self.center.samples[self._possible], labels=self.labels)
        return self.center.support

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(center=self.center.marginal(entries), mean=self.mean[entries])

    def _around(self, center: Scenarios) -> Self:
        """With other outcomes for all of its scenarios, or for just the possible ones."""
        return self._with(center=center, mean=center.mean, labels=None)
