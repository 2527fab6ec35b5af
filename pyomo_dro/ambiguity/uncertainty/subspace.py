"""An affine space: the support of a moment set or a normal distribution."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.arguments import in_units
from pyomo_dro.ambiguity.uncertainty.base import Hull, Maxima, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.matrices import axes, coordinates, independent, owners, row_sums, with_data
from pyomo_dro.conic import Program
from pyomo_dro.inputs.labels import Labels
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


class Subspace(UncertaintySet):
    """The points `mean + root.T @ u` for all u.

    `root` is a matrix with independent rows, or a vector of deviations that stands for its diagonal matrix. It is kept
    only where the space is not spanned by axes.
    """

    scale: np.ndarray
    root: np.ndarray | None

    def __init__(self, mean: np.ndarray, root: np.ndarray, *, labels: Labels | None = None) -> None:
        root = np.array(root, dtype=float)
        scale = np.abs(root) if root.ndim == 1 else np.linalg.norm(root, axis=0)
        is_upright = root.ndim == 1 or len(root) == np.count_nonzero(scale)
        self._set(mean=np.array(mean, dtype=float), scale=scale, root=None if is_upright else root, labels=labels)

    def __repr__(self) -> str:
        return f"Subspace(dimension={self.dimension}, rank={self.hull.basis.shape[1]})"

    @property
    def spread(self) -> np.ndarray:
        return self.scale

    @property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        reach = np.where(self.scale > 0, np.inf, 0.0)
        return self.mean - reach, self.mean + reach

    @cached_property
    def hull(self) -> Hull:
        return Hull(self.mean, axes(self.scale) if self.root is None else sparse.csr_array(self.root.T))

    def maximize(self, slopes: sparse.csr_array, noise: np.ndarray | None = None, search: bool = False) -> Maxima:
        basis, errors = self.hull.basis, np.zeros(len(slopes.data)) if noise is None else noise
        rates = sparse.csr_array(slopes @ basis)
        if self.root is None:
            allowed = with_data(slopes, errors) @ basis
        else:  # a factor's entries are rounded relative to their column
            terms = (errors + ACCUMULATED_ROUNDING * np.abs(slopes.data)) * self.scale[slopes.indices]
            allowed = with_data(rates, row_sums(slopes, terms)[owners(rates)])
        rates = sparse.csr_array(rates * (abs(rates) > allowed))
        lengths = np.sqrt(row_sums(rates, rates.data**2))
        steps = with_data(rates, in_units(rates.data, lengths[owners(rates)])) @ basis.T
        return Maxima(np.where(lengths > 0, np.inf, slopes @ self.mean), sparse.csr_array(steps))

    def region(self) -> Program:
        program = Program()
        steps = program.variables(self.dimension, "step")
        if self.root is not None:
            program.zero(steps - program.variables(len(self.root), "factor").mapped(self.root.T))
        elif not self.scale.all():
            program.zero(steps[self.scale == 0])
        return program

    def _contains(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        steps = points - self.mean
        along = steps * (self.scale > 0) if self.root is None else coordinates(self.root, steps) @ self.root
        lengths = np.linalg.norm(in_units(steps, self.scale), axis=1, keepdims=True)
        return (np.abs(steps - along) <= slack + ACCUMULATED_ROUNDING * lengths * self.scale).all(axis=1)

    def _select(self, entries: np.ndarray) -> Self:
        root = self.scale[entries] if self.root is None else independent(self.root[:, entries])
        return type(self)(self.mean[entries], root)
