"""The union of a few uncertainty sets of any kinds: the support of a mixture."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.base import Case, Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.matrices import column_basis, with_data
from pyomo_dro.ambiguity.uncertainty.points import Points
from pyomo_dro.ambiguity.uncertainty.subspace import Subspace
from pyomo_dro.ambiguity.uncertainty.union import mapped_slopes
from pyomo_dro.inputs.labels import Labels


class Image(NamedTuple):
    """The map from w to `origin + basis @ w`."""

    origin: np.ndarray
    basis: sparse.csr_array

    @staticmethod
    def identity(size: int) -> "Image":
        return Image(np.zeros(size), sparse.eye_array(size, format="csr"))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.basis.T

    def marginal(self, entries: np.ndarray) -> "Image":
        return Image(self.origin[entries], self.basis[entries])


class SetUnion(UncertaintySet):
    """The points of any of the `parts`, each under its map in `images` if there are such. The centre is the first's."""

    _shown = ("parts",)
    parts: tuple[UncertaintySet, ...]
    images: tuple[Image, ...] | None

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(self, parts: Sequence[UncertaintySet], images: Sequence[Image] | None = None) -> None:
        self._set(parts=tuple(parts), images=images and tuple(images), is_exact=all(own.is_exact for own in parts))
        self._set(mean=self._maps[0](parts[0].mean))

    @cached_property
    def _maps(self) -> tuple[Image, ...]:
        return self.images or (Image.identity(self.parts[0].dimension),) * len(self.parts)

    @cached_property
    def _centres(self) -> np.ndarray:
        return np.array([image(part.mean) for part, image in zip(self.parts, self._maps, strict=True)])

    @cached_property
    def spread(self) -> np.ndarray:
        within = [abs(image.basis) @ part.spread for part, image in zip(self.parts, self._maps, strict=True)]
        return np.max(within, axis=0) + np.ptp(self._centres, axis=0) / 2

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """An image only copies, shifts or drops entries."""
        ends = np.array(
            [[image(end) for end in part.ranges] for part, image in zip(self.parts, self._maps, strict=True)]
        )
        return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)

    @property
    def cases(self) -> tuple[Case, ...]:
        return tuple(
            Case(case.points, image(case.origin), sparse.csr_array(image.basis @ case.basis))
            for part, image in zip(self.parts, self._maps, strict=True)
            for case in part.cases or [Case(part, *Image.identity(part.dimension))]
        )

    @cached_property
    def hull(self) -> Hull:
        within = [image.basis @ part.hull.basis for part, image in zip(self.parts, self._maps, strict=True)]
        directions = sparse.csr_array(sparse.hstack([*within, sparse.csr_array((self._centres - self.mean).T)]))
        directions.eliminate_zeros()
        return Hull(self.mean, column_basis(directions))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        values, steps, exact, count = [], [], True, slopes.shape[0]
        for part, image in zip(self.parts, self._maps, strict=True):
            own = (with_data(slopes, slopes.data), noise) if self.images is None else None
            found = part.maximize(*(own or mapped_slopes(slopes, noise, image.basis)), search)
            values.append(found.values + slopes @ image.origin)
            steps.append(found.steps @ image.basis.T)
            exact &= found.exact
        best = np.argmax(values, axis=0)
        within = sparse.csr_array(sparse.vstack(steps))[best * count + np.arange(count)]
        return Maxima(np.max(values, axis=0), within + sparse.csr_array(self._centres - self.mean)[best], exact)

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        if self.images is not None:
            return super()._contains(points, slack)
        return np.logical_or.reduce([part._contains(points, slack) for part in self.parts])

    def _select(self, entries: np.ndarray) -> Self:
        if self.images is None:
            return type(self)([part.marginal(entries) for part in self.parts])
        return type(self)(self.parts, [image.marginal(entries) for image in self.images])


def union(
    parts: Sequence[UncertaintySet], images: Sequence[Image] | None = None, labels: Labels | None = None
) -> UncertaintySet:
    """The simplest set that has just those points."""
    if all(isinstance(part, Points) for part in parts):
        samples = [part.samples for part in parts if isinstance(part, Points)]
        samples = samples if images is None else [image(own) for image, own in zip(images, samples, strict=True)]
        return Points(np.vstack(samples), labels=labels)
    if images is None:
        parts = [part for part in parts if _is_everything(part)][:1] or parts
    found = parts[0] if images is None and len(parts) == 1 else SetUnion(parts, images)
    return found if found.labels == labels else found._with(labels=labels)


def _is_everything(points: UncertaintySet) -> bool:
    return isinstance(points, Subspace) and points.root is None and bool(points.scale.all())
