"""Rows at one decision, and how far a solver's rounding may have moved them."""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.covariance import factor
from pyomo_dro.problems import Curvature, RandomRows
from pyomo_dro.problems.rows import CONSTANT

_SOLVER_TOLERANCE = 1e-6
_ROUNDING = 1e-10
_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class FixedRows:
    """Rows `levels + slopes @ d + |factors @ d|^2` in the deviation d of the random vector from its mean.

    A row within `tolerances` of 0 is tight. One that varies by at most `jitters` does not vary, and may then be as
    far above 0 as any deterministic constraint that a solver accepts, relative to `sizes`, the sum of its terms.
    """

    slopes: np.ndarray
    levels: np.ndarray
    factors: list[np.ndarray]
    tolerances: np.ndarray
    jitters: np.ndarray
    sizes: np.ndarray

    def fail_at(self, deviations: np.ndarray) -> np.ndarray:
        """Whether some row is violated at each of these deviations."""
        values = self.levels + deviations @ self.slopes.T
        for k, root in enumerate(self.factors):
            values[:, k] += np.square(deviations @ root.T).sum(axis=1) if len(root) else 0
        return (values > self.tolerances).any(axis=1)

    def at_risk(self, deviations: np.ndarray) -> np.ndarray:
        """The rows that may fail: all but those that hold and, within rounding, do not vary."""
        safe = (deviations <= self.jitters) & (self.levels <= self.tolerances + _SOLVER_TOLERANCE * self.sizes)
        return np.flatnonzero(~safe)


def fixed_rows(ambiguity: AmbiguitySet, rows: RandomRows, x: np.ndarray) -> FixedRows:
    mean, spread = ambiguity.mean, ambiguity.spread
    slopes, intercepts = rows.at(x)
    levels = intercepts + slopes @ mean

    def magnitudes(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = rows.slopes.absolute().at(point).reshape(slopes.shape)
        return weights @ spread, weights @ np.abs(mean) + rows.intercepts.absolute().at(point)

    varying, steady = magnitudes(np.abs(x))
    # Terms that all come from variables at a solver's zero are noise, unless the whole row lives on that scale.
    real_varying, real_steady = magnitudes(np.where(np.abs(x) > _ZERO, 1.0, 0.0))
    unit_varying = magnitudes(np.ones(len(x)))[0]
    all_noise = (real_varying == 0) & ((real_steady == 0) | (steady <= _ZERO * unit_varying))
    still = all_noise | ((real_varying == 0) & (varying <= _SOLVER_TOLERANCE * steady))
    factors = []
    for k in range(len(rows)):
        curvature = rows.curvature(k)
        root, offset = (np.zeros((0, len(mean))), np.zeros(0)) if curvature is None else _square_root(curvature, x)
        offset = offset + root @ mean
        slopes[k] += 2 * offset @ root
        levels[k] += offset @ offset
        factors.append(root)
    jitters = np.where(still, 10, _SOLVER_TOLERANCE) * varying
    tolerances = jitters + np.where(all_noise, 1, np.where(still, _ZERO, _ROUNDING)) * steady
    return FixedRows(slopes, levels, factors, tolerances, jitters, varying + steady)


def _square_root(curvature: Curvature, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and g with the curvature equal to `|F z + g|^2`."""
    parts = [] if curvature.squares is None else [curvature.squares.at(x)]
    if curvature.matrices:
        terms = np.array([(1.0 if j == CONSTANT else x[j]) * matrix for j, matrix in curvature.matrices.items()])
        root = factor(terms.sum(axis=0))
        if np.abs(root.T @ root - terms.sum(axis=0)).max() > _SOLVER_TOLERANCE * max(np.abs(terms).max(), 0.1):
            raise ModelError("A row is not convex in the random vector at this point. Keep the variables in bounds.")
        parts.append((root, np.zeros(len(root))))
    return np.vstack([root for root, _ in parts]), np.concatenate([offset for _, offset in parts])
