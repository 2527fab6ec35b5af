"""Unions of affine images of convex sets."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from pyomo_dro.ambiguity.uncertainty.base import Case, Hull, Maxima, UncertaintySet
from pyomo_dro.tolerances import ROUNDING, TIGHT


def mapped_slopes(
    slopes: sparse.csr_array, noise: np.ndarray | None, basis: sparse.csr_array
) -> tuple[sparse.csr_array, np.ndarray | None]:
    """The slopes in w, where z moves by `basis @ w`, and their noise."""
    inner, errors = sparse.csr_array(slopes @ basis), ROUNDING * np.abs(slopes.data)
    errors = errors if noise is None else errors + noise
    errors = sparse.csr_array((errors, slopes.indices, slopes.indptr), slopes.shape) @ abs(basis)
    inner.sum_duplicates()
    errors.sum_duplicates()  # only then is it searched by bisection
    terms = inner.tocoo()
    return inner, errors[terms.row, terms.col] if terms.nnz else None


class Union(UncertaintySet):
    """Case s holds `origins[s] + basis @ w`, for w in `points` with all coordinates 0 but those that s owns.

    `owners` has the case of each coordinate. `points` has its mean at 0, and is the product of one set for each
    case, so that all cases are maximised or dualised at once.
    """

    points: UncertaintySet
    origins: sparse.csr_array
    basis: sparse.csr_array
    owners: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    sizes: np.ndarray
    title: str

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        points: UncertaintySet,
        origins: sparse.csr_array,
        basis: sparse.csr_array,
        owners: np.ndarray,
        *,
        mean: np.ndarray,
        spread: np.ndarray,
        ranges: tuple[np.ndarray, np.ndarray],
        title: str,
    ) -> None:
        self._set(points=points, origins=origins, basis=basis, owners=owners, is_exact=points.is_exact)
        self._set(mean=mean, sizes=spread, lower=ranges[0], upper=ranges[1], title=title)

    def __repr__(self) -> str:
        return self.title

    @property
    def count(self) -> int:
        """The number of cases."""
        return int(self.origins.shape[0])

    @property
    def spread(self) -> np.ndarray:
        return self.sizes

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower, self.upper

    @property
    def cases(self) -> tuple[Case, ...]:
        own = (sparse.csr_array(self.basis * (self.owners == case)) for case in range(self.count))
        return tuple(Case(self.points, *parts) for parts in zip(self.origins.toarray(), own, strict=True))

    @cached_property
    def hull(self) -> Hull:
        inner, origins = self.points.hull, self.origins.toarray()
        directions = np.hstack([(self.basis @ inner.basis).toarray(), (origins[1:] - origins[0]).T])
        directions = directions[:, directions.any(axis=0)]
        scaled = directions / np.where(self.sizes > 0, self.sizes, 1)[:, None]
        triangle, order = linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(np.diag(triangle)) > TIGHT)
        return Hull(origins[0], sparse.csr_array(directions[:, np.sort(order[:rank])]))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        inner, errors = mapped_slopes(slopes, noise, self.basis)
        found = self.points.maximize(inner, errors, search)
        gains, steps = (inner * found.steps).tocoo(), found.steps.tocoo()
        values = (slopes @ self.origins.T).toarray()
        if self.count == 1:
            values[:, 0] += found.values
        else:
            np.add.at(values, (gains.row, self.owners[gains.col]), gains.data)
        best = values.argmax(axis=1)
        kept = self.owners[steps.col] == best[steps.row]
        moves = sparse.csr_array((steps.data[kept], (steps.row[kept], steps.col[kept])), steps.shape) @ self.basis.T
        if self.count > 1 or (self.origins.toarray() != self.mean).any():
            moves += self.origins[best] - sparse.csr_array(self.mean[None, :])[np.zeros_like(best)]
        return Maxima(
            np.where(np.isinf(found.values), np.inf, values.max(axis=1)), sparse.csr_array(moves), found.exact
        )

    def _select(self, entries: np.ndarray) -> Self:
        own = {name: getattr(self, name)[entries] for name in ("basis", "mean", "sizes", "lower", "upper")}
        return self._with(origins=self.origins[:, entries], **own)
