"""What every linear form offers."""

from abc import ABC, abstractmethod

import numpy as np

from pyomo_dro.ambiguity.scenarios import Scenarios


class Form(ABC):
    """The form `a'z`."""

    is_continuous = True

    @abstractmethod
    def atoms(self) -> Scenarios:
        """The mean of z in each of many narrow cells of the form, with the cell's probability.

        By Jensen's inequality, no convex risk of a convex cost is larger on them than on z. So cuts on them hold for
        every decision, and they are tight where the cost varies through this form alone.
        """

    @abstractmethod
    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """At the levels that these normal scores have."""

    @abstractmethod
    def tail(self, level: float, sign: float) -> float:
        """The probability that `sign a'z` exceeds the level, for a sign of 1 or -1."""
