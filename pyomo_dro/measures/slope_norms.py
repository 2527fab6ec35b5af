"""Integrals of a distortion's slope h', which are the factors in the closed forms for a linear cost."""

import math

import numpy as np
from scipy import special

from pyomo_dro.measures.distortions import Custom, Distortion, PiecewiseLinear
from pyomo_dro.measures.distortions.tabulated import TabulatedDistortion
from pyomo_dro.measures.normal import density

_SCORES = np.linspace(-36, 36, 28801)  # Beyond these normal scores a tail probability underflows.
_RARE = np.array([1e-140, 1e-280])  # Where the growth of h next to 0 is read off.
_RARE_FOR_A_USER = np.array([1e-9, 1e-12])  # A user's formula may lose all its digits below these.
_SAME_POWER, _SAME_POWER_FOR_A_USER = 1e-9, 1e-3  # How well each pair gives that power.


def power_at_zero(distortion: Distortion) -> float:
    """The r with which h grows as `p^r` next to 0. It is 1 where h has a finite slope there."""
    if isinstance(distortion, PiecewiseLinear):
        return 1.0
    points, noise = (
        (_RARE_FOR_A_USER, _SAME_POWER_FOR_A_USER) if isinstance(distortion, Custom) else (_RARE, _SAME_POWER)
    )
    values = distortion(points)
    if not values.all():
        return 1.0
    power = float(np.log(values[1] / values[0]) / np.log(points[1] / points[0]))
    return next((plain for plain in (0.5, 1.0) if abs(power - plain) <= noise), min(power, 1.0))


def slope_norm(distortion: Distortion, q: float) -> float:
    """The q-norm of the slope of a concave distortion on [0, 1], for q = 2 or infinity. It may be infinite."""
    if q == 2:
        return math.sqrt(squared_slopes(distortion))
    if power_at_zero(distortion) < 1:
        return math.inf
    return float(distortion.slope(_RARE)[1])


def squared_slopes(distortion: Distortion, end: float = 1.0) -> float:
    """The integral of the squared slope from 0 to `end`."""
    if (power := power_at_zero(distortion)) <= 0.5:
        return math.inf
    if isinstance(distortion, TabulatedDistortion):
        line = distortion.line
        first = line.slopes[0] ** 2 * min(line.x[1], end) * power**2 / (2 * power - 1)
        return float(first + line.slopes[1:] ** 2 @ np.diff(np.minimum(line.x[1:], end)))
    # Gauss-Legendre panels in the normal score of p, which spreads the rare tails out.
    edges = np.linspace(_SCORES[0], min(special.ndtri(end), 8.0), 400)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = (edges[1] - edges[0]) / 2
    scores = (edges[:-1, None] + half * (1 + nodes)).ravel()
    roots = distortion.slope(special.ndtr(scores)) * np.sqrt(density(scores))
    least = special.ndtr(edges[:1])
    beyond = (distortion.slope(least)[0] * math.sqrt(least[0])) ** 2 / (2 * power - 1)
    return float(half * np.tile(weights, len(edges) - 1) @ roots**2 + beyond)


def normal_value(distortion: Distortion) -> float:
    """The distorted mean of a standard normal variable."""
    if isinstance(distortion, PiecewiseLinear):
        return float(distortion.line.slopes @ np.diff(density(special.ndtri(distortion.line.x))))
    # The mean is the integral of the tail probability, and the undistorted one's is 0.
    tails = special.ndtr(-_SCORES)
    return float((distortion(tails) - tails).sum() * (_SCORES[1] - _SCORES[0]))
