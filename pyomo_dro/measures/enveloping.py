"""Measures of how badly a payoff misses the target 0 (Chow, Cui and Long).

They are 0 for a payoff that is never negative, and infinite for one whose target is out of reach.
"""

from typing import ClassVar

import numpy as np

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.frozen import instance
from pyomo_dro.measures import utilities
from pyomo_dro.measures.base import Measure
from pyomo_dro.measures.envelopes import Envelope, Reciprocal
from pyomo_dro.measures.risks import CVaR, RiskMeasure, VaR
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

TWO_PIECES = utilities.PiecewiseLinear([1, 0], [0, 1])

_LEAST_MASS = 1e-5  # The least probability that a solver can tell from none.
_EDGE = 1e-12  # Tail probabilities stay this far from 0 and 1, which the measures refuse.
_SMALL_LOSS = 1e-9  # A utility must be negative already at this loss.


class EnvelopingMeasure(RiskMeasure):
    envelope: Envelope | None
    tail_measure: ClassVar[type[CVaR] | type[VaR]]

    def of_certain(self, cost: np.ndarray) -> np.ndarray:
        return np.where(cost > 0, np.inf, 0.0)

    def at_level(self, theta: float) -> Measure:
        """The measure that the envelope bounds by theta times the value."""
        assert self.envelope is not None
        # At theta = 0 a VaR tends to the least cost. Enough probability must be left for a solver to find that.
        most = 1 - (_LEAST_MASS if theta == 0 and self.tail_measure is VaR else _EDGE)
        return self.tail_measure(float(np.clip(self.envelope(theta), _EDGE, most)))


class CREM(EnvelopingMeasure):
    """The coherent risk enveloping measure of a payoff X.

    With a `utility` U, by default `min(x, 1)`, it is the least k > 0 with worst-case `E U(X / k) >= 0`. An exponential
    utility gives the index of Aumann and Serrano. With an `envelope` beta, it is the least k for which the CVaR of
    the worst tail of probability `beta(theta)` is at most `theta k`, for every theta > 0.
    """

    tail_measure = CVaR

    def __init__(self, utility: utilities.Utility | None = None, envelope: Envelope | None = None) -> None:
        if utility is not None and envelope is not None:
            raise DataError("A CREM takes a utility or an envelope, not both.")
        if envelope is not None:
            instance(envelope, Envelope, "envelope", "dro.envelopes.Reciprocal()")
        utility = instance(
            TWO_PIECES if utility is None else utility, utilities.Utility, "utility", "dro.utilities.Exponential(1)"
        )
        if not utility.is_concave:
            raise DataError("This utility is not concave, as a CREM's must be. Use it in an RDU.")
        if utility.needs_positive_payoff or abs(utility(0.0)) > ACCUMULATED_ROUNDING or not utility(-_SMALL_LOSS) < 0:
            raise DataError(
                f"A CREM's utility must be 0 at 0, and finite and negative below, which {utility!r} is not."
            )
        self._set(utility=utility, envelope=envelope)

    @property
    def has_utility(self) -> bool:
        """The reciprocal envelope gives the same value as the default utility, whatever the distribution."""
        return self.envelope is None or isinstance(self.envelope, Reciprocal)

    def __repr__(self) -> str:
        return f"CREM(utility={self.utility!r})" if self.envelope is None else f"CREM(envelope={self.envelope!r})"


class PEM(EnvelopingMeasure):
    """The probabilistic enveloping measure: the least k with `P(-X > theta k) <= beta(theta)` for every theta > 0."""

    _shown = ("envelope",)
    tail_measure = VaR

    def __init__(self, envelope: Envelope) -> None:
        self._set(envelope=instance(envelope, Envelope, "envelope", "dro.envelopes.Reciprocal()"))
