"""A Wasserstein ball with the features of its rules, as one convex set for each sample.

The source is Chen, Sim and Xiong, Robust Stochastic Optimization Made Easy with RSOME. Their distance may take any
value from the true one up. Here it is also bounded from above, which lets a rule fall as the distance grows.
"""

from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.lifting.corners import Corners
from pyomo_dro.ambiguity.lifting.distances import DistanceWeights
from pyomo_dro.ambiguity.lifting.features import Feature, Hinge, SampleTerm
from pyomo_dro.ambiguity.lifting.hinges import knots_by_entry
from pyomo_dro.ambiguity.lifting.image import image
from pyomo_dro.ambiguity.lifting.weights import Weights
from pyomo_dro.ambiguity.uncertainty.union import Union
from pyomo_dro.ambiguity.wasserstein import WassersteinBall
from pyomo_dro.errors import DataError


@LiftedSet.register
class LiftedBall(AmbiguitySet):
    """The cases of `union` are equally likely, and the distance is at most `radius` in the mean of this `order`.

    `distances` maps the coordinates of the union's points to each case's distance. This is a lifted set whose regions
    are the cases, so the rules for those serve it, through a worst expectation of its own.
    """

    union: Union
    weights: Weights
    distances: sparse.csr_array
    radius: float
    order: float
    is_exact: bool
    title: str
    length: float
    """A typical distance."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, ball: WassersteinBall, features: tuple[Feature, ...]) -> None:
        union, distances = _by_sample(ball, features, measured=True)
        self._set(weights=union.points, order=ball.order if ball.radius else 1.0)
        self._set(union=union, distances=distances, radius=ball.radius, length=float(ball.spread.max()) or 1.0)
        self._set(mean=union.mean, title=f"{ball!r}, lifted by {len(features)} features")
        # A point of a case stands for a mix of real points. Only their mean distance is the same as its own.
        self._set(is_exact=union.is_exact and self.order == 1)

    def __repr__(self) -> str:
        return self.title

    @property
    def spread(self) -> np.ndarray:
        return self.union.spread

    @property
    def support(self) -> Union:
        return self.union

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(union=self.union.marginal(entries), mean=self.mean[entries])


def ball_support(ball: WassersteinBall, features: tuple[Feature, ...]) -> Union:
    measured = any(isinstance(own, SampleTerm) and own.factor == "distance" for own in features)
    return _by_sample(ball, features, measured)[0]


def _by_sample(ball: WassersteinBall, features: tuple[Feature, ...], measured: bool) -> tuple[Union, sparse.csr_array]:
    """The union, and the map to its cases' distances. Unless `measured` those are in the norm 1, which is linear."""
    ranges, count, unit = (ball.lower, ball.upper), len(ball), float(ball.spread.max()) or 1.0
    corners, has_several = _corners(ball, features), np.count_nonzero(ball.lower < ball.upper) > 1
    # Within a sample's own box the other norms need a limit on the distance.
    limit = ball.radius if ball.order == np.inf and ball.norm != np.inf and ball.radius and has_several else np.inf
    if limit < np.inf or (measured and ball.norm != 1 and has_several):
        points: Weights = DistanceWeights(corners, ball.norm, unit, limit)
        distances = unit * sparse.eye_array(count, points.dimension, k=len(corners), format="csr")
    else:
        points, places = Weights(corners), (corners.cases, np.arange(len(corners)))
        distances = sparse.csr_array((np.abs(corners.moves), places), (count, len(corners)))
    centre = np.clip(ball.mean, *ranges)
    if ball.order == np.inf:
        ranges, centre = ball.support.ranges, ball.samples[_nearest(ball, centre[None, :])[0]]
    mean = np.append(centre, ball_values(ball, features, centre[None, :]))
    return image(ball, ranges, points, features, mean, distances), distances


def _corners(ball: WassersteinBall, features: tuple[Feature, ...]) -> Corners:
    """Those of the support, or at order infinity of the box that each sample can reach."""
    knots = knots_by_entry(features, (ball.lower, ball.upper))
    if ball.order < np.inf:
        return Corners.around(ball.samples, (ball.lower, ball.upper), knots, ball.spread)
    boxes = zip(ball.samples, *ball.rooms, strict=True)
    cases = [Corners.around(z[None, :], (z - down, z + up), knots, ball.spread) for z, up, down in boxes]
    groups = np.concatenate([own.groups + k * ball.dimension for k, own in enumerate(cases)])
    order = np.argsort(groups % ball.dimension, kind="stable")
    fields = (np.concatenate([getattr(own, name) for own in cases]) for name in ("kinds", "moves", "before", "after"))
    return Corners(ball.samples, groups[order], *(own[order] for own in fields))


def ball_values(
    ball: WassersteinBall, features: tuple[Feature, ...], points: np.ndarray, samples: np.ndarray | None = None
) -> np.ndarray:
    """The features at points that came from these samples, or else from the nearest ones."""
    values, terms = np.zeros((len(points), len(features))), []
    for place, own in enumerate(features):
        if isinstance(own, Hinge):
            values[:, place] = np.maximum(points[:, own.entry] - own.knot, 0)
        elif isinstance(own, SampleTerm):
            terms.append(
                (place, own.sample, -2 if own.factor == "one" else -1 if own.factor == "distance" else own.factor)
            )
    if terms:
        points = np.where(ball.lower == ball.upper, ball.lower, points)
        samples = _nearest(ball, points) if samples is None else _checked(ball, samples, len(points))
        lengths = np.linalg.norm(steps := points - ball.samples[samples], ball.norm, axis=1)
        places, owners, factors = np.array(terms).T
        table = np.column_stack([steps, np.ones(len(points)), lengths])
        table[np.isnan(lengths)] = np.nan
        values[:, places] = table[:, factors] * (samples[:, None] == owners)
    return values


def _nearest(ball: WassersteinBall, points: np.ndarray) -> np.ndarray:
    return np.argmin([np.linalg.norm(points - sample, ball.norm, axis=1) for sample in ball.samples], axis=0)


def _checked(ball: WassersteinBall, samples: np.ndarray, count: int) -> np.ndarray:
    samples = np.ravel(samples)
    if len(samples) not in (1, count) or not np.isin(samples, np.arange(len(ball))).all():
        raise DataError(f"Name one sample for each outcome, by its row from 0 to {len(ball) - 1}.")
    return np.broadcast_to(samples.astype(np.int64), count)
