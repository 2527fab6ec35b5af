"""Linear cuts that the curved cones imply: each is the rows times a point of the dual cone."""

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.cones import Cone, ConeRows, triangle, triangle_places
from pyomo_dro.tolerances import SOLVER_ZERO, TIGHT, TINY

_STEEPEST = 18.0  # the logarithm of the largest ratio between a tangent's coefficients
_LEAST_SIZE = 1e-3  # near a cone's apex, violations are measured against this share of its coefficients
_IDLE = 1e-8  # a cone whose multipliers are below this share of the largest does not bind
_LEAST_DIVISOR = 1e-100  # stands for 0, and leaves room for the quotient to be used without overflow


def signs(block: ConeRows) -> ConeRows:
    """The rows that the cones hold nonnegative."""
    if block.cone is Cone.SEMIDEFINITE:
        kept = np.equal(*triangle(block.order))
    elif block.cone is Cone.SECOND_ORDER:
        kept = np.arange(block.size) == 0
    else:
        kept = np.array([block.cone is Cone.POWER, True, block.cone is Cone.EXPONENTIAL])
    return ConeRows(Cone.NONNEGATIVE, block.rows[np.tile(kept, block.count)])


def separating_cuts(block: ConeRows, x: np.ndarray) -> tuple[Affine, float]:
    """Cuts that x violates, and the largest violation, both relative to the size of the rows."""
    values = block.rows.at(x).reshape(block.count, -1)
    size = max(np.abs(values).max(), _LEAST_SIZE * block.rows.magnitude())
    values = values / size
    if block.cone is Cone.SEMIDEFINITE:
        matrices = values[:, triangle_places(block.order)]
        return _eigenvector_cuts(block, -matrices, TIGHT) / size, -np.linalg.eigvalsh(matrices).min()
    normals = _normals(block, values)
    slacks = (normals * values).sum(axis=2)
    deepest = normals[slacks.argmin(axis=0), np.arange(block.count)]
    return _weighted(block, deepest, slacks.min(axis=0) < -TIGHT) / size, -slacks.min()


def dual_cuts(block: ConeRows, dual: np.ndarray) -> Affine:
    """The cuts that prove a solution optimal, or the program infeasible, from the block's multipliers."""
    dual = dual.reshape(block.count, -1) / (np.abs(dual).max() or 1)
    if block.cone is Cone.SEMIDEFINITE:
        halved = dual * np.where(np.equal(*triangle(block.order)), 1, 0.5)
        return _eigenvector_cuts(block, halved[:, triangle_places(block.order)], SOLVER_ZERO) / block.rows.magnitude()
    # A solver's multipliers are only nearly in the dual cone, so the tangent with their slope is taken.
    logs = np.log(np.maximum(np.abs(dual), TINY))
    if block.cone is Cone.SECOND_ORDER:
        normals = _against(-dual[:, 1:])
    elif block.cone is Cone.EXPONENTIAL:
        normals = _tangent(block, logs[:, 0] - logs[:, 2], dual[:, 2])
    else:
        normals = _tangent(block, logs[:, 0] - logs[:, 1] + np.log(1 / block.exponent - 1), -np.sign(dual[:, 2]))
    return _weighted(block, normals, np.abs(dual).max(axis=1) > _IDLE) / block.rows.magnitude()


def _normals(block: ConeRows, points: np.ndarray) -> np.ndarray:
    """For each point, the tangents where it meets the cone along each axis."""
    if block.cone is Cone.SECOND_ORDER:
        return _against(points[:, 1:])[None]
    x, y, z = points.T
    log_x, log_y, log_z = np.log(np.maximum(np.abs(points.T), TINY))
    if block.cone is Cone.EXPONENTIAL:
        slopes = [x / np.maximum(y, _LEAST_DIVISOR), log_z - log_y, np.maximum(log_z - log_x - 1, 1)]
    else:
        slopes = [log_y - log_x, (log_z - log_x) / (1 - block.exponent), (log_y - log_z) / block.exponent]
    return np.array([_tangent(block, slope, np.sign(z)) for slope in slopes])


def _against(vectors: np.ndarray) -> np.ndarray:
    """Normals of a second-order cone that hold it back in these directions."""
    lengths = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), TINY)
    return np.hstack([np.ones_like(lengths), -vectors / lengths])


def _tangent(block: ConeRows, slopes: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Normals where x / y is the slope or, in a power cone, log(y / x) is and z has the sign of `sides`."""
    t, a = np.clip(slopes, -_STEEPEST, _STEEPEST), block.exponent
    if block.cone is Cone.EXPONENTIAL:
        normals = np.column_stack([-np.exp(t), (t - 1) * np.exp(t), np.ones(len(t))])
    else:
        normals = np.column_stack([a * np.exp((1 - a) * t), (1 - a) * np.exp(-a * t), -sides])
    return normals / np.abs(normals).max(axis=1, keepdims=True)


def _weighted(block: ConeRows, normals: np.ndarray, kept: np.ndarray) -> Affine:
    return (block.rows * normals).scatter(np.arange(block.count).repeat(block.size), block.count)[kept]


def _eigenvector_cuts(block: ConeRows, matrices: np.ndarray, least: float) -> Affine:
    """`v' M(x) v >= 0` for each eigenvector v of these matrices whose eigenvalue is above `least`."""
    rows, columns = triangle(block.order)
    cuts = []
    for k, matrix in enumerate(matrices):
        values, vectors = np.linalg.eigh(matrix)
        chosen = vectors[:, values > least].T
        weights = chosen[:, rows] * chosen[:, columns] * np.where(rows == columns, 1, 2)
        cuts.append(block.rows[k * block.size : (k + 1) * block.size].mapped(weights))
    return stack(cuts)
