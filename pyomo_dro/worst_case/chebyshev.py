"""Chebyshev's bound on the probability of leaving an ellipsoid, and ellipsoids that fit inside many affine rows.

Rows hold together at least as often as the random vector stays in an ellipsoid on which they all hold. The best such
bound on a moment set is the exact worst case, and a nearly best one takes no LMI.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MarginalMomentSet, MomentPolytope, MomentSet
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.tolerances import TINY
from pyomo_dro.worst_case.deadline import require_time

_FLATTEST = 1e-10  # The least weight of a direction, relative to the largest. It keeps the ellipsoid bounded.
_LEAST_WEIGHT = 1e-30  # A row's weight can come back from this.
_PACE = 4  # A row's reach goes with at most this root of its weight, so such a power does not overshoot.
_FIT_STEPS, _BOUND_STEPS = 100, 4000
_MOST_DIRECTIONS = 150  # Each step of a fit takes the eigenvectors of a matrix of this order.
_LARGEST_LEVEL = 0.5  # from which the centre moves no further
_STALLED = 1e-6  # a bound that falls by less than this share in as many steps as a fit takes
_TOUCHING = 0.98  # of the furthest reach
_FEW_LMIS = 2e5  # their count times the fourth power of their order, which a dozen of order 11 stay below
_FEW_CONES = 1000


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points `centre + axes @ (radii * u)` with `|u| <= 1`, in white coordinates."""

    centre: np.ndarray
    axes: np.ndarray
    radii: np.ndarray

    def widths(self, slopes: np.ndarray) -> np.ndarray:
        return np.linalg.norm(slopes @ self.axes * self.radii, axis=1)

    def reaches(self, slopes: np.ndarray) -> np.ndarray:
        """The largest value of each linear form on it."""
        return slopes @ self.centre + self.widths(slopes)


def has_many_rows(problem: ChanceProblem) -> bool:
    """Whether ellipsoids can stand in for the cones of the joint rows, and those are slow."""
    rows, size = problem.rows, problem.ambiguity.dimension
    if not rows.is_linear or len(rows) < 3:
        return False
    if isinstance(problem.ambiguity, MarginalMomentSet):
        return size <= _MOST_DIRECTIONS and len(rows) * size > _FEW_CONES
    size = problem.ambiguity.root.shape[0]
    order = 1 + (min(size, len(rows)) if rows.slopes.is_constant else size)
    return 0 < size <= _MOST_DIRECTIONS and len(rows) * order**4 > _FEW_LMIS


class Chebyshev:
    """A moment set in white coordinates w, where `z = origin + root'w`."""

    def __init__(self, ambiguity: MomentSet | MomentPolytope | MarginalMomentSet) -> None:
        self.ambiguity = ambiguity
        if isinstance(ambiguity, MarginalMomentSet):
            self.origin, self.root = ambiguity.nearest_mean, np.diag(ambiguity.spread)
            return
        self.origin = ambiguity.mean
        self.root = sparse.csr_array(ambiguity.root).toarray()
        if isinstance(ambiguity, MomentPolytope):
            deviations = np.where(ambiguity.spread > 0, ambiguity.spread, 1.0)
            whitening = np.linalg.pinv((self.root / deviations).T) / deviations
            self._means = (ambiguity.means - self.origin) @ whitening.T
            self._covs = whitening @ ambiguity.covs @ whitening.T

    def level(self, ellipsoid: Ellipsoid) -> float:
        """The worst mean of the quadratic that is 0 at the centre and 1 on the surface, or a bound on it."""
        known, axes, weights = self.ambiguity, ellipsoid.axes, ellipsoid.radii**-2.0
        centre = ellipsoid.centre @ axes
        if isinstance(known, MomentSet):
            drift = 2 * math.sqrt(min(known.gamma1, known.gamma2)) * np.linalg.norm(weights * centre)
            return float(weights @ (known.gamma2 + centre**2) + drift)
        if isinstance(known, MomentPolytope):
            squares = (self._covs @ axes * axes).sum(axis=1) + (self._means @ axes - centre) ** 2
            return float((squares @ weights).max())
        spread = np.where(known.spread > 0, known.spread, np.inf)
        drifts = [(centre + self.origin / spread) * (end - self.origin) / spread for end in known.mean_range]
        return float(weights @ ((known.spread > 0) + centre**2 - 2 * np.minimum(*drifts)))

    def at_level(self, ellipsoid: Ellipsoid, alpha: float) -> Ellipsoid:
        """Scaled about its centre, so that it is left with a probability of at most alpha."""
        return replace(ellipsoid, radii=ellipsoid.radii * math.sqrt(max(self.level(ellipsoid), TINY) / alpha))

    def ball(self, alpha: float) -> Ellipsoid:
        size = len(self.root)
        return self.at_level(Ellipsoid(np.zeros(size), np.eye(size), np.ones(size)), alpha)

    def fit(self, slopes: np.ndarray, prices: np.ndarray, stiffness: float, alpha: float) -> Ellipsoid:
        """The ellipsoid at this level that is cheapest if reach r of a white row costs `price r^stiffness` a unit."""
        varying = slopes.any(axis=1)
        if not varying.any():
            return self.ball(alpha)
        steps = self._steps(slopes[varying], prices[varying], stiffness, alpha)
        return next(islice(steps, _FIT_STEPS, None))

    def bound(self, slopes: np.ndarray, enough: float) -> tuple[float, np.ndarray]:
        """At least the probability that some `slopes[k] @ w` reaches 1, and the rows that nearly touch the ellipsoid.

        The search ends at a bound that is `enough`, or that stalls far from it.
        """
        best, before = 1.0, math.inf
        for step, ellipsoid in enumerate(self._steps(slopes, np.ones(len(slopes)), math.inf, None), 1):
            room = ((1 - slopes @ ellipsoid.centre) / np.maximum(ellipsoid.widths(slopes), TINY)).min()
            best = min(best, self.level(ellipsoid) / room**2) if room > 0 else best
            stalls = step % _FIT_STEPS == 0 and best >= before * (1 - _STALLED) and best * _TOUCHING > enough
            if best <= enough or stalls or step == _BOUND_STEPS:
                break
            before = before if step % _FIT_STEPS else best
        reaches = ellipsoid.reaches(slopes)
        return best, reaches >= _TOUCHING * reaches.max()

    def _steps(
        self, slopes: np.ndarray, prices: np.ndarray, stiffness: float, alpha: float | None
    ) -> Iterator[Ellipsoid]:
        """Weight moves to the rows that reach furthest. Without an alpha, the furthest reach is brought to 1."""
        weights, level, damping = prices / prices.max(), alpha or _LARGEST_LEVEL, _PACE / (stiffness + _PACE)
        widths = np.linalg.norm(slopes, axis=1)
        while True:
            require_time()
            ellipsoid = self._cheapest(slopes, weights, widths, level)
            yield ellipsoid
            widths = np.maximum(ellipsoid.widths(slopes), TINY)
            reaches = np.maximum(widths + slopes @ ellipsoid.centre, TINY)
            logs = (1 - damping) * np.log(weights) + damping * np.log(prices / widths)
            logs += _PACE * (1 - damping) * np.log(reaches)
            weights = np.maximum(np.exp(logs - logs.max()), _LEAST_WEIGHT)
            level = alpha or min(level * reaches.max() ** 2, _LARGEST_LEVEL)

    def _cheapest(self, slopes: np.ndarray, weights: np.ndarray, widths: np.ndarray, alpha: float) -> Ellipsoid:
        """A step towards the least sum of the reaches, each times its weight and its last width.

        It solves the conditions of optimality for a known mean, which give Cantelli's bound for one row.
        """
        known, size = self.ambiguity, slopes.shape[1]
        pull = weights * widths @ slopes / math.sqrt(max(weights @ widths**2, TINY))
        if isinstance(known, MarginalMomentSet):  # nothing is known of the products of entries
            strengths, axes = weights @ slopes**2, np.eye(size)
        else:
            lean = alpha * (isinstance(known, MomentSet) and not known.gamma1)
            strengths, axes = np.linalg.eigh(slopes.T * weights @ slopes - lean * np.outer(pull, pull))
        radii = np.maximum(strengths / max(strengths.max(), TINY), _FLATTEST) ** -0.25
        centred = self.at_level(Ellipsoid(np.zeros(size), axes, radii), alpha)
        widths = centred.widths(slopes)
        offset = -alpha * centred.radii * (pull @ axes) / math.sqrt(max(weights @ widths**2, TINY))
        radii = centred.radii / math.sqrt(max(1 - offset @ offset / alpha, 1 - alpha))
        moved = self.at_level(Ellipsoid(axes @ (radii * offset), axes, radii), alpha)
        return min(centred, moved, key=lambda own: float(weights * widths @ own.reaches(slopes)))
