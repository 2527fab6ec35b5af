"""The probabilities that maximise an expectation over a divergence ball, or less a divergence penalty."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_dro.measures.divergences import SmoothDivergence
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

_LARGEST_RESPONSE = 1e14  # caps how fast a probability responds, which is infinite where phi is flat
_LEAST_STRENGTH = 1e-20  # A last strength below this, or above its reciprocal, is no use as a start.
_LEAST_VARIANCE = 1e-40  # Values that vary less give no first guess of the strength.
_RADIUS_ACCURACY = 1e-11  # The error allowed in the logarithm of the distance, and so relative to the radius.
_MASS_ACCURACY = 2e-14  # How closely the probabilities sum to 1, which is about the rounding of that sum.


def increasing_root(
    function: Callable[[float], tuple[float, float]], x: float, low: float, high: float, tolerance: float
) -> float:
    """Newton's method, kept inside a bracket. `function` gives a value and a slope, last of all at the result."""
    previous = math.inf
    for _ in range(200):
        value, slope = function(x)
        if abs(value) <= tolerance:
            break
        low, high = (x, high) if value < 0 else (low, x)
        target = x - value / slope if slope > 0 else math.nan
        if not low < target < high or abs(value) > 0.7 * previous:
            target = (low + high) / 2
        if not low < target < high:
            break
        x, previous = target, abs(value)
    return x


class Tilt:
    """The maximiser is `q = p t`, where `phi'(t)` is `strength` times the value, less a constant.

    The constant makes q sum to 1. The strength is 1 / weight under a penalty, and in a ball puts q on the boundary.
    Both are kept from one call to the next, as a starting point.
    """

    def __init__(self, divergence: SmoothDivergence, radius: float | None, strength: float = math.nan) -> None:
        self.divergence, self.radius, self.strength = divergence, radius, strength
        self._log_top = 0.1

    def maximise(self, p: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Returns q, and sets `distance` to its divergence and `response` to the derivatives of q in phi'."""
        self._p, self._top = p, int(values.argmax())
        self._drops = values[self._top] - values
        with np.errstate(all="ignore"):
            if self.radius is None:
                self._normalise()
            else:
                if not _LEAST_STRENGTH < self.strength < 1e20:
                    variance = p @ (self._drops - p @ self._drops) ** 2
                    self.strength = math.sqrt(self.radius / variance) if variance > _LEAST_VARIANCE else 1.0
                self._top_rate = 0.0
                increasing_root(self._excess_distance, math.log(self.strength), -90.0, 70.0, _RADIUS_ACCURACY)
        q = p * self._ratios
        if self.radius is not None and self.distance > self.radius:
            q = p + (q - p) * (self.radius / self.distance) if math.isfinite(self.distance) else p
        return q

    def _excess_distance(self, log_strength: float) -> tuple[float, float]:
        assert self.radius is not None
        change, self.strength = math.exp(log_strength) - self.strength, math.exp(log_strength)
        if abs(change * self._top_rate) < 0.5:
            self._log_top += change * self._top_rate
        self._normalise()
        response, top = self.response, self._top
        centre = response @ self._drops / response.sum()
        self._top_rate = centre * response[top] / (self._p[top] * self._ratios[top])
        if not 0 < self.distance < math.inf:
            return (math.inf if self.distance > 0 else -math.inf), 0.0
        growth = self.strength**2 * (response @ (self._drops - centre) ** 2)
        return math.log(self.distance / self.radius), growth / self.distance

    def _normalise(self) -> None:
        p, top, drops = self._p, self._top, self.strength * self._drops

        def excess_mass(log_top: float) -> tuple[float, float]:
            ratios = self._ratios = self.divergence.ratios(math.exp(log_top), drops)
            response = self.response = p * self.divergence.compliance(ratios)
            mass = p @ ratios
            return math.log(mass), response.sum() / response[top] * p[top] * ratios[top] / mass

        highest = -math.log(p[top])
        start = self._log_top if 0 < self._log_top < highest else min(0.1, highest / 2)
        self._log_top = increasing_root(excess_mass, start, 0.0, highest + ACCUMULATED_ROUNDING, _MASS_ACCURACY)
        # The rounding error of the total goes to the scenarios whose probabilities respond most.
        share = self.response / self.response.sum()
        self._ratios = np.maximum(self._ratios + (1 - p @ self._ratios) * share / p, 0)
        self.response = np.minimum(self.response, _LARGEST_RESPONSE)
        self.distance = float(p @ self.divergence(self._ratios))
