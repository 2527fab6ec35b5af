"""Phi-divergences: `I(q, p) = sum_i p_i phi(q_i / p_i)`, where a term with `p_i = 0` is `q_i lim phi(t) / t`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import confidence_level, count, number, tail_probability
from pyomo_dro.tolerances import TINY

__all__ = [
    "KL",
    "Burg",
    "ChiOrder",
    "ChiSquared",
    "CressieRead",
    "Divergence",
    "Hellinger",
    "ModifiedChiSquared",
    "Variation",
]

_UNMOVED = 1e-299  # A bisection that ends below this has not left its lower end, which stands for 0.
_LEAST_DISTANCE = 1e-16  # A ratio's least distance from 1 in float64. At 1 itself phi'' is 0 or infinite.


class Divergence(Frozen, ABC):
    """Calling it gives phi."""

    @property
    @abstractmethod
    def curvature(self) -> float | None:
        """The second derivative of phi at 1, where that is positive and finite."""

    @property
    def slope_at_infinity(self) -> float:
        """The price of a unit of probability on an outcome that the centre rules out."""
        return math.inf

    @abstractmethod
    def _phi(self, t: np.ndarray) -> np.ndarray:
        """Phi of ratios that are at least 0."""

    @abstractmethod
    def slope(self, t: float) -> float:
        """The derivative of phi."""

    @abstractmethod
    def epigraph(self, program: Program, q: Affine, p: np.ndarray) -> Affine:
        """Upper bounds on `p phi(q / p)`, for positive p. Conjugates follow from this by conic duality."""

    def __call__(self, t: ArrayLike) -> Any:
        t = np.asarray(t, dtype=float)
        with np.errstate(all="ignore"):
            return np.where(t < 0, np.inf, self._phi(t))[()]

    def between(self, q: Numbers, p: Numbers) -> float:
        """The divergence of the probabilities q from p."""
        if not isinstance(q, np.ndarray) and (containers.has_labels(q) or containers.has_labels(p)):
            (q, p), _ = tables.aligned({"q": tables.vector(q, "q"), "p": tables.vector(p, "p")})
        q, p = np.asarray(q, dtype=float), np.asarray(p, dtype=float)
        outside = q[p == 0].sum()
        return float(p[p > 0] @ self(q[p > 0] / p[p > 0]) + (outside * self.slope_at_infinity if outside else 0))

    def of_event(self, q: float, p: float) -> float:
        """The least divergence at which an event of nominal probability p has probability q."""
        return self.between([q, 1 - q], [p, 1 - p])

    def perturbed_risk(self, alpha: float, radius: float) -> float:
        """The largest nominal probability of an event that has at most `alpha` throughout a ball, or 0 if none has."""
        alpha, radius = tail_probability(alpha), number(radius, "radius", at_least=0)
        if not radius or self.of_event(alpha, TINY) <= radius:
            return 0.0 if radius else alpha
        return _crossing(lambda p: self.of_event(alpha, p) <= radius, TINY, alpha)

    def worst_probability(self, p: float, radius: float) -> float:
        """The largest probability in a ball of an event with the nominal probability p."""
        if self.of_event(1.0, p) <= radius:
            return 1.0
        found = _crossing(lambda q: self.of_event(q, p) > radius, max(p, TINY), 1.0)
        return found if found > _UNMOVED else 0.0

    def radius(self, confidence: float, sample_size: float, bins: int) -> float:
        """The radius at which a ball around a histogram holds the true one with this confidence, asymptotically."""
        if self.curvature is None:
            raise DataError(
                f"{self!r} has no positive, finite second derivative at 1, so a confidence level gives no radius. "
                "Pass radius=, or use a divergence such as KL() or ModifiedChiSquared()."
            )
        freedom, tail = count(bins, "bins") - 1, 1 - confidence_level(confidence)
        quantile = special.chdtri(freedom, tail) if freedom else 0.0
        return float(self.curvature * quantile / (2 * number(sample_size, "sample_size", above=0)))


def _crossing(beyond: Callable[[float], bool], low: float, high: float) -> float:
    """Where a condition starts to hold, by bisection of the logarithm."""
    for _ in range(64):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if beyond(middle) else (middle, high)
    return low


class SmoothDivergence(Divergence):
    """One with a strictly increasing derivative, by which worst cases tilt the centre."""

    @abstractmethod
    def ratios(self, top: float, drops: np.ndarray) -> np.ndarray:
        """The ratios, at least 0, at which phi' is `drops` below `phi'(top)`. This form is accurate near a pole."""

    @abstractmethod
    def compliance(self, t: np.ndarray) -> np.ndarray:
        """`1 / phi''(t)`, and 0 at 0."""


class PowerDivergence(SmoothDivergence):
    """A multiple of `(t^theta - 1 - theta (t - 1)) / (theta (theta - 1))`, or of its limit."""

    theta: float
    _multiple = 1.0

    @property
    def curvature(self) -> float:
        return self._multiple

    @property
    def slope_at_infinity(self) -> float:
        return self._multiple / (1 - self.theta) if self.theta < 1 else math.inf

    def _phi(self, t: np.ndarray) -> np.ndarray:
        theta = self.theta
        if theta == 1:
            return np.where(t > 0, t * np.log(t) - (t - 1), 1.0)
        if theta == 0:
            return t - 1 - np.log(t)
        return self._multiple * (np.expm1(theta * np.log(t)) - theta * (t - 1)) / (theta * (theta - 1))

    def slope(self, t: float) -> float:
        power = self.theta - 1
        return self._multiple * (math.expm1(power * math.log(t)) / power if power else math.log(t))

    def ratios(self, top: float, drops: np.ndarray) -> np.ndarray:
        if self.theta == 1:
            return top * np.exp(-drops)
        power = self.theta - 1
        return np.maximum(top**power - power / self._multiple * drops, 0) ** (1 / power)

    def compliance(self, t: np.ndarray) -> np.ndarray:
        return (t ** (2 - self.theta) if self.theta < 2 else np.where(t > 0, t ** (2 - self.theta), 0)) / self._multiple

    def epigraph(self, program: Program, q: Affine, p: np.ndarray) -> Affine:
        theta, bound = self.theta, program.variables(len(p))
        if theta in (0, 1):
            first, second = (q, p) if theta else (Affine.of(p), q)
            program.exponential(-bound, first, second)
            return bound - first + second
        if theta in (-1, 2):
            program.rotated(bound, p if theta == 2 else q, q - p)
            return bound * (self._multiple / 2)
        if theta > 1:
            program.power(bound, p, q, 1 / theta)
        elif theta > 0:
            program.power(q, p, bound, theta)
        else:
            program.power(bound, q, p, 1 / (1 - theta))
        return (bound - p - theta * (q - p)) * (self._multiple / (theta * (theta - 1)))


class KL(PowerDivergence):
    """Kullback-Leibler: `t log t - t + 1`."""

    theta = 1.0


class Burg(PowerDivergence):
    """Burg's entropy, the reverse of Kullback-Leibler: `-log t + t - 1`."""

    theta = 0.0


class ChiSquared(PowerDivergence):
    """`(t - 1)^2 / t`."""

    theta, _multiple = -1.0, 2.0

    def _phi(self, t: np.ndarray) -> np.ndarray:
        return (t - 1) * ((t - 1) / t)


class ModifiedChiSquared(PowerDivergence):
    """`(t - 1)^2`."""

    theta, _multiple = 2.0, 2.0

    def _phi(self, t: np.ndarray) -> np.ndarray:
        return (t - 1) ** 2


class Hellinger(PowerDivergence):
    """`(sqrt(t) - 1)^2`."""

    theta, _multiple = 0.5, 0.5

    def _phi(self, t: np.ndarray) -> np.ndarray:
        return (np.sqrt(t) - 1) ** 2


class CressieRead(PowerDivergence):
    """`(1 - theta + theta t - t^theta) / (theta (1 - theta))`. Its limits at 0 and 1 are `Burg()` and `KL()`."""

    _shown = ("theta",)

    def __init__(self, theta: float) -> None:
        self._set(theta=number(theta, "theta"))
        if self.theta in (0, 1):
            raise DataError(f"CressieRead is not defined at theta = {self.theta:g}. Use Burg() for 0 and KL() for 1.")


class ChiOrder(SmoothDivergence):
    """`|t - 1|^theta` with `theta > 1`."""

    _shown = ("theta",)
    theta: float

    def __init__(self, theta: float) -> None:
        self._set(theta=number(theta, "theta", above=1, hint="For 1 use Variation()."))

    @property
    def curvature(self) -> float | None:
        return 2.0 if self.theta == 2 else None

    def _phi(self, t: np.ndarray) -> np.ndarray:
        return np.abs(t - 1) ** self.theta

    def slope(self, t: float) -> float:
        return self.theta * math.copysign(abs(t - 1) ** (self.theta - 1), t - 1)

    def ratios(self, top: float, drops: np.ndarray) -> np.ndarray:
        slopes = (self.slope(top) - drops) / self.theta
        return np.maximum(1 + np.copysign(np.abs(slopes) ** (1 / (self.theta - 1)), slopes), 0)

    def compliance(self, t: np.ndarray) -> np.ndarray:
        distance = np.maximum(np.abs(t - 1), _LEAST_DISTANCE)
        return np.where(t > 0, distance ** (2 - self.theta) / (self.theta * (self.theta - 1)), 0)

    def epigraph(self, program: Program, q: Affine, p: np.ndarray) -> Affine:
        bound = program.variables(len(p))
        program.power(bound, p, q - p, 1 / self.theta)
        return bound


class Variation(Divergence):
    """`|t - 1|`. A radius d lets probability d / 2 move."""

    @property
    def curvature(self) -> None:
        return None

    @property
    def slope_at_infinity(self) -> float:
        return 1.0

    def _phi(self, t: np.ndarray) -> np.ndarray:
        return np.abs(t - 1)

    def slope(self, t: float) -> float:
        return float(np.sign(t - 1))

    def epigraph(self, program: Program, q: Affine, p: np.ndarray) -> Affine:
        bound = program.variables(len(p))
        program.nonnegative(stack([bound - (q - p), bound + (q - p)]))
        return bound
