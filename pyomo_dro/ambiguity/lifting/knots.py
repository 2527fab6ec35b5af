"""Where the pieces of a piecewise rule meet."""

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.densities import NormalMixture
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.independent import Independent
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.ambiguity.uncertainty import Points
from pyomo_dro.ambiguity.wasserstein import WassersteinBall
from pyomo_dro.tolerances import FEASIBILITY

_WITH_QUANTILES = Scenarios, Points, WassersteinBall, NormalMixture, Independent


def usual_pieces(ambiguity: AmbiguitySet) -> int:
    """Four where there are quartiles. Elsewhere the one knot at the centre brings most of the gain."""
    return 4 if isinstance(centre_of(ambiguity), _WITH_QUANTILES) else 2


def knots(ambiguity: AmbiguitySet, entry: int, pieces: int) -> list[float]:
    """At most `pieces - 1` knots inside an entry's range. Those for twice as many pieces include them."""
    support, centre, levels = ambiguity.support, centre_of(ambiguity), np.arange(1, pieces) / pieces
    low, high = (float(end[entry]) for end in support.ranges)
    spread = ambiguity.spread[entry] or support.spread[entry]
    margin = FEASIBILITY * min(spread, high - low)  # a shorter piece would be lost in a solver's tolerances
    found = np.zeros(0)
    if isinstance(centre, Scenarios | Points | WassersteinBall):
        values = centre.samples[:, entry]
        weights = getattr(centre, "probabilities", np.ones(len(values)))
        inside = (values > low + margin) & (values < high - margin) & (weights > 0)
        found = _quantiles(values[inside], weights[inside], levels)
    if not len(found) and not isinstance(support, Points):
        found = _spaced(float(ambiguity.mean[entry]), spread, low, high, levels, margin)
    found = np.unique(found[(found > low + margin) & (found < high - margin)])
    return found[np.diff(found, prepend=-np.inf) > margin].tolist()


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Some of the values themselves: two knots between the same two scenarios would give the same rules as one."""
    values, places = np.unique(values, return_inverse=True)
    if len(values) <= len(levels):
        return values
    shares = np.cumsum(np.bincount(places, weights)) / weights.sum()
    return values[np.searchsorted(shares, levels)]


def _spaced(centre: float, spread: float, low: float, high: float, levels: np.ndarray, margin: float) -> np.ndarray:
    """Even steps from the centre to a finite end, and the normal distribution's quantiles towards an infinite one."""
    if not low + margin < centre < high - margin:
        centre = (low + high) / 2 if np.isfinite(high - low) else low + spread if np.isfinite(low) else high - spread
    reach = np.where(levels < 0.5, centre - low, high - centre)
    endless = np.isinf(reach)
    return centre + np.where(endless, spread * special.ndtri(levels), np.where(endless, 0, reach) * (2 * levels - 1))
