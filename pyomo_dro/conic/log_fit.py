"""A robust fit of linear equations in logarithms of sizes."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from pyomo_dro.conic.affine import Numbers

_ROUNDS = 8
_NOISE = 2.0  # in powers of two: a larger misfit pulls no harder, so that a stray number has little say
_SETTLED = 0.25  # in powers of two
_MOST_DENSE = 150  # up to this many unknowns, a factorisation beats conjugate gradients
_RIDGE = 1e-9  # keeps what no equation determines where it is
_RELATIVE, _ABSOLUTE = 1e-4, 1e-6  # tolerances of conjugate gradients: sizes are wanted only roughly


class LogFit:
    """Equations `sum_k factor_k * unknown[place_k] = target`, each with a weight for either sign of its misfit."""

    def __init__(self, count: int) -> None:
        self.count, self.height = count, 0
        self._terms: list[tuple[np.ndarray, ...]] = []
        self._sides: list[np.ndarray] = []

    def add(
        self,
        terms: list[tuple[np.ndarray, Numbers]],
        target: Numbers,
        over: Numbers,
        under: Numbers | None = None,
    ) -> np.ndarray:
        """Add an equation for each of the places in the terms, and return their numbers."""
        zeros = np.zeros(len(terms[0][0]))
        numbers = self.height + np.arange(len(zeros))
        self._terms += [(numbers, places, zeros + factor) for places, factor in terms]
        self._sides.append(np.array([zeros + target, zeros + over, zeros + (over if under is None else under)]))
        self.height += len(zeros)
        return numbers

    def close(self) -> None:
        """No more equations follow. `over` and `under` may still be changed."""
        rows, columns, values = map(np.concatenate, zip(*self._terms, strict=True))
        self._design = sparse.csr_array((values, (rows, columns)), shape=(self.height, self.count))
        self._transposed = self._design.T.tocsr()
        self.targets, self.over, self.under = np.hstack(self._sides)

    def misfit(self, unknowns: np.ndarray) -> np.ndarray:
        return self._design @ unknowns - self.targets

    def least_squares(self, unknowns: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weighted = self._transposed.copy()
        weighted.data *= weights[weighted.indices]
        normal, right = weighted @ self._design, -(weighted @ self.misfit(unknowns))
        if self.count <= _MOST_DENSE:
            return unknowns + np.linalg.solve(normal.toarray() + _RIDGE * np.eye(self.count), right)
        roots = 1 / np.sqrt(normal.diagonal() + _RIDGE)
        normal.data *= roots[normal.indices] * roots.repeat(np.diff(normal.indptr))
        return unknowns + roots * cg(normal, roots * right, rtol=_RELATIVE, atol=_ABSOLUTE, maxiter=100)[0]

    def refined(self, unknowns: np.ndarray) -> np.ndarray:
        """Reweighted least squares, from a first guess."""
        for _ in range(_ROUNDS):
            misfit, before = self.misfit(unknowns), unknowns
            # Within the noise the weight passes smoothly from one side's to the other's, or it would flip each round.
            share = np.clip(0.5 + misfit / (2 * _NOISE), 0, 1)
            weights = self.over**share * self.under ** (1 - share) / np.maximum(np.abs(misfit), _NOISE)
            unknowns = self.least_squares(unknowns, weights)
            if np.abs(unknowns - before).max(initial=0) < _SETTLED:
                break
        return unknowns
