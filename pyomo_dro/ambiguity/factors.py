"""Covariances of low rank plus a diagonal, which are used without ever being multiplied out."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.matrices import axes, independent
from pyomo_dro.inputs.covariance import RANK_TOLERANCE, factor
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.memory import require_memory

_MOST_DENSE = 50  # entries up to which a triangular root costs next to nothing, and gives the smallest cones


class FactorCovariance(Frozen):
    """`common' common + diag(specific)`, where `common` has a row for each factor."""

    common: np.ndarray
    specific: np.ndarray

    def __init__(self, common: np.ndarray, specific: np.ndarray) -> None:
        self._set(common=common, specific=specific)

    def __repr__(self) -> str:
        count, size = self.common.shape
        return (
            f"<{size}x{size}, from {count} factor{'s' * (count != 1)}{' and a diagonal' * bool(self.specific.any())}>"
        )

    @cached_property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.einsum("kj,kj->j", self.common, self.common) + self.specific)

    @cached_property
    def matrix(self) -> np.ndarray:
        size = len(self.specific)
        require_memory(8 * size**2, f"The covariance of {size:,} entries", "Use its root, or a marginal.")
        matrix = self.common.T @ self.common
        matrix[np.diag_indices(size)] += self.specific
        matrix.flags.writeable = False
        return matrix

    @cached_property
    def root(self) -> np.ndarray | sparse.csr_array:
        """F with `F'F` the covariance: of full rank, or sparse with a row for each factor and each specific risk."""
        count, size = self.common.shape
        if size <= _MOST_DENSE or count >= size:
            return factor(self.matrix)
        if not self.specific.any():
            return independent(self.common, RANK_TOLERANCE**0.5)
        return sparse.csr_array(sparse.vstack([sparse.csr_array(self.common), axes(np.sqrt(self.specific)).T]))

    @property
    def span(self) -> np.ndarray:
        """Independent rows that span the range, or the deviations if the axes do."""
        if not sparse.issparse(self.root):
            return np.asarray(self.root)
        tied = (self.specific == 0) & (self.spread > 0)
        rows = independent(self.common * tied, RANK_TOLERANCE**0.5)
        return self.spread if len(rows) == tied.sum() else np.vstack([rows, axes(np.sqrt(self.specific)).T.toarray()])

    def times(self, entries: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """`slopes @ cov[entries]`."""
        product = slopes @ self.common[:, entries].T @ self.common
        np.add.at(product.T, entries, (slopes * self.specific[entries]).T)
        return product

    def variances(self, entries: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.square(slopes @ self.common[:, entries].T).sum(axis=-1) + np.square(slopes) @ self.specific[entries]

    def select(self, entries: np.ndarray) -> Self:
        """An entry that is taken twice shares its specific risk with itself, which is then a factor."""
        distinct, which, counts = np.unique(entries, return_inverse=True, return_counts=True)
        twice = distinct[(counts > 1) & (self.specific[distinct] > 0)]
        shared = (twice[:, None] == entries) * np.sqrt(self.specific[entries])
        return type(self)(np.vstack([self.common[:, entries], shared]), self.specific[entries] * (counts[which] == 1))
