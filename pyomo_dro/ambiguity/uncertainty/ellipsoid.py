"""The points within some Mahalanobis distance of a centre."""

from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.uncertainty.arguments import broadcast, covering, in_units
from pyomo_dro.ambiguity.uncertainty.base import Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.matrices import coordinates, owners, row_sums, spanning, with_data
from pyomo_dro.conic import Program
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.covariance import covariance, factor, sample_moments
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.scalars import number


class Ellipsoid(UncertaintySet):
    """The points with `(z - center)' inv(cov) (z - center) <= radius**2`.

    These are `center + radius * root.T @ u` with `|u| <= 1`, so with a singular `cov` the set is flat.

    >>> Ellipsoid([1, 2], cov=[[9, 0], [0, 16]], radius=2).support_function([1, 1])
    13.0
    """

    _shown = ("center", "cov", "radius")
    cov: np.ndarray
    radius: float

    def __init__(self, center: Numbers, cov: Numbers, radius: float = 1) -> None:
        parts = {"center": tables.entry_values(center, "center"), "cov": tables.square_matrix(cov, "cov")}
        (mean, matrix), labels, late = broadcast(parts)
        self._set(mean=mean, cov=covariance(matrix, "cov"), radius=number(radius, "radius", at_least=0))
        self._set(labels=labels, _rebuild=late)

    @classmethod
    def from_samples(cls, samples: Numbers, coverage: float = 1.0) -> Self:
        """With the samples' mean and covariance (divided by N), and the least radius that holds a share `coverage`."""
        sample = Sample(samples)
        shape = cls(*sample_moments(sample.table))
        distances = np.linalg.norm(coordinates(shape.root, sample.table - shape.mean), axis=1)
        rebuild = late_labels.for_sample(partial(cls.from_samples, coverage=coverage), sample)
        return shape._with(radius=covering(distances, coverage), labels=sample.labels, _rebuild=rebuild)

    @property
    def center(self) -> np.ndarray:
        return self.mean

    @cached_property
    def root(self) -> np.ndarray:
        """F with `F'F = cov`, and as many rows as its rank."""
        return factor(self.cov)

    @property
    def spread(self) -> np.ndarray:
        return self.radius * np.sqrt(np.diag(self.cov))

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean - self.spread, self.mean + self.spread

    @property
    def hull(self) -> Hull:
        return Hull(self.mean, spanning(self.root if self.radius else self.root[:0]))

    @cached_property
    def _is_upright(self) -> bool:
        return np.count_nonzero(self.cov) == np.count_nonzero(np.diag(self.cov))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        if self._is_upright:  # the steps are then as sparse as the slopes
            pulls = slopes.data * np.diag(self.cov)[slopes.indices]
            lengths = np.sqrt(row_sums(slopes, slopes.data * pulls))
            steps = with_data(slopes, self.radius * in_units(pulls, lengths[owners(slopes)]))
        else:
            turned = slopes @ self.root.T
            lengths = np.linalg.norm(turned, axis=1)
            steps = sparse.csr_array(self.radius * in_units(turned, lengths[:, None]) @ self.root)
        return Maxima(slopes @ self.mean + self.radius * lengths, steps)

    def region(self) -> Program:
        program = Program()
        steps, moving = program.variables(self.dimension, "step"), self.spread > 0
        if not moving.all():
            program.zero(steps[~moving])
        if not moving.any():
            return program
        ball = steps[moving] / self.spread[moving]
        if not self._is_upright:
            shares, ball = ball, program.variables(len(self.root), "ball")
            program.zero(shares - ball.mapped((self.radius * self.root[:, moving] / self.spread[moving]).T))
        program.second_order(1.0, ball)
        return program

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Each point is projected on the hull, and pulled towards the centre until it is in the set."""
        steps = points - self.mean
        if self._is_upright:
            ball, along = in_units(steps, np.sqrt(np.diag(self.cov))), steps * (self.spread > 0)
        else:
            ball = coordinates(self.root, steps)
            along = ball @ self.root
        shrink = np.minimum(in_units(np.array(self.radius), np.linalg.norm(ball, axis=1, keepdims=True)), 1)
        return (np.abs(steps - shrink * along) <= slack).all(axis=1)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(mean=self.mean[entries], cov=self.cov[np.ix_(entries, entries)])
