"""Rows at one decision, and how far a solver's rounding may have moved them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.errors import ModelError
from pyomo_dro.inputs.covariance import factor
from pyomo_dro.problems import Curvature, RandomRows
from pyomo_dro.problems.rows import CONSTANT
from pyomo_dro.tolerances import FEASIBILITY, SOLVER_ZERO

_CANCELLATION = 1e-10  # what a solved point leaves of terms that should cancel, relative to them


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

    def fail_at(self, points: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Whether some row is violated at each of these points, whose deviations are counted from `mean`."""
        if sparse.issparse(points):  # the indicators of scenarios, which must stay sparse
            return (self.levels - self.slopes @ mean + points @ self.slopes.T > self.tolerances).any(axis=1)
        deviations = points - mean
        values = self.levels + deviations @ self.slopes.T
        for k, root in enumerate(self.factors):
            values[:, k] += np.square(deviations @ root.T).sum(axis=1) if len(root) else 0
        return (values > self.tolerances).any(axis=1)

    def at_risk(self, deviations: np.ndarray) -> np.ndarray:
        """The rows that may fail: all but those that hold and, within rounding, do not vary."""
        safe = (deviations <= self.jitters) & (self.levels <= self.tolerances + FEASIBILITY * self.sizes)
        return np.flatnonzero(~safe)


def fixed_rows(ambiguity: AmbiguitySet, rows: RandomRows, x: np.ndarray) -> FixedRows:
    mean = ambiguity.mean
    found = fixed_affine_rows(rows, x, mean, ambiguity.spread)
    for k, curvature in enumerate(rows.curvatures):
        if curvature is not None:
            root, offset = _square_root(curvature, x)
            offset = offset + root @ mean
            found.slopes[k] += 2 * offset @ root
            found.levels[k] += offset @ offset
            found.factors[k] = root
    return found


def fixed_affine_rows(rows: RandomRows, x: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> FixedRows:
    """The rows without their curvatures. Each may have a `mean` and a `spread` of its own."""
    slopes, intercepts = rows.at(x)
    levels, sizes = (
        intercepts + (slopes * mean).sum(axis=1),
        RandomRows(rows.slopes.absolute(), rows.intercepts.absolute()),
    )

    def magnitudes(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, rest = sizes.at(point)
        return (weights * spread).sum(axis=1), (weights * np.abs(mean)).sum(axis=1) + rest

    varying, steady = magnitudes(np.abs(x))
    # Terms that all come from variables at a solver's zero are noise, unless the whole row lives on that scale.
    real_varying, real_steady = magnitudes(np.where(np.abs(x) > SOLVER_ZERO, 1.0, 0.0))
    unit_varying = magnitudes(np.ones(len(x)))[0]
    all_noise = (real_varying == 0) & ((real_steady == 0) | (steady <= SOLVER_ZERO * unit_varying))
    # A rule's slope may be in large units. It is noise too if all that it adds is lost beside the other terms.
    is_faint = varying + steady - sizes.intercepts.at(np.abs(x)) <= SOLVER_ZERO * steady
    is_faint &= magnitudes(np.zeros(len(x)))[0] == 0
    still = all_noise | is_faint | ((real_varying == 0) & (varying <= FEASIBILITY * steady))
    jitters = np.where(still, 10, FEASIBILITY) * varying
    tolerances = jitters + np.where(all_noise, 1, np.where(still, SOLVER_ZERO, _CANCELLATION)) * steady
    factors = [np.zeros((0, slopes.shape[1]))] * len(rows)
    return FixedRows(slopes, levels, factors, tolerances, jitters, varying + steady)


def _square_root(curvature: Curvature, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F and g with the curvature equal to `|F z + g|^2`."""
    parts = [] if curvature.squares is None else [curvature.squares.at(x)]
    if curvature.matrices:
        terms = np.array([(1.0 if j == CONSTANT else x[j]) * matrix for j, matrix in curvature.matrices.items()])
        root = factor(terms.sum(axis=0))
        if np.abs(root.T @ root - terms.sum(axis=0)).max() > FEASIBILITY * max(np.abs(terms).max(), 0.1):
            raise ModelError("A row is not convex in the random vector at this point. Keep the variables in bounds.")
        parts.append((root, np.zeros(len(root))))
    return np.vstack([root for root, _ in parts]), np.concatenate([offset for _, offset in parts])
