"""Rebalancing cones that hold a constant, such as `|w|^2 <= 1 * t`.

With w near 1e6 the 1 drowns beside t, and no scaling of whole cones or of variables can help. The same cone written
as `|w|^2 <= 1e6 * (t / 1e6)` is harmless, but the right factor is known only once there is an estimate of w.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import Affine
from pyomo_dro.conic.cones import Cone, ConeRows
from pyomo_dro.conic.program import Program
from pyomo_dro.tolerances import TIGHT

_TOO_LARGE, _TOO_SMALL, _JUST_ZERO = np.log(30), np.log(3e-3), np.log(1e-7)
_SIDES: WeakKeyDictionary[ConeRows, np.ndarray | None] = WeakKeyDictionary()


def constant_side(block: ConeRows) -> np.ndarray | None:
    """Each cone's second factor, if all are positive constants: z in `|w|^2 <= y z`, or y in the other cones."""
    if block.size < 3:
        return None
    if block not in _SIDES:  # every check asks again
        _SIDES[block] = _constant_side(block) if block.rows.constant[1 :: block.size].any() else None
    return _SIDES[block]


def _constant_side(block: ConeRows) -> np.ndarray | None:
    if block.cone is Cone.SECOND_ORDER:
        places = block.rows.rows % block.size
        sums = np.bincount(places, block.rows.values, 2)
        if abs(sums[0] - sums[1]) > TIGHT * np.abs(block.rows.values).sum():  # rules out most cones cheaply
            return None
        side = (block.rows[0 :: block.size] - block.rows[1 :: block.size]) / 2
    elif block.cone in (Cone.EXPONENTIAL, Cone.POWER):
        side = block.rows[1::3]
    else:
        return None
    return side.constant if side.constant.size and side.constant.min() > 0 and not side.compressed()[0].nnz else None


@dataclass(frozen=True, eq=False)
class Balanced:
    """An equivalent program, in which the rows with each key of `maps` were multiplied by that matrix."""

    program: Program
    maps: dict[int, sparse.csr_array]

    def duals(self, duals: list[np.ndarray]) -> list[np.ndarray]:
        return [self.maps[key].T @ dual if key in self.maps else dual for key, dual in enumerate(duals)]


def rebalanced(program: Program, x: np.ndarray, small: bool = True) -> Balanced | None:
    """The program with its cones balanced near x, or None if they are already. `small` includes those near 0."""
    maps, blocks = {}, list(program.constraints)
    for key, block in enumerate(program.constraints):
        if (side := constant_side(block)) is None:
            continue
        values = block.rows.at(x).reshape(-1, block.size)
        with np.errstate(divide="ignore"):
            if block.cone is Cone.EXPONENTIAL:
                log_ratio = (values[:, 0] / side).max()
            else:
                size = np.linalg.norm(values[:, 2:], axis=1) / (2 if block.cone is Cone.SECOND_ORDER else 1)
                log_ratio = np.log((size / side).max())
        weight = 1 if block.cone is Cone.EXPONENTIAL else 1 / (block.exponent or 0.5) - 1
        visible = log_ratio > _JUST_ZERO or (block.cone is Cone.EXPONENTIAL and log_ratio > -100)
        if weight * log_ratio > _TOO_LARGE or (small and visible and weight * log_ratio < _TOO_SMALL):
            automorphism = _automorphism(block, float(np.clip(log_ratio, -100, 100 / weight)))
            maps[key] = sparse.csr_array(sparse.kron(sparse.eye_array(block.count), automorphism))
            blocks[key] = replace(block, rows=_mapped(block, automorphism))
    if not maps:
        return None
    twin = program.copy()
    twin.constraints = blocks
    return Balanced(twin, maps)


def _automorphism(block: ConeRows, log_ratio: float) -> sparse.csr_array:
    """A linear map of the cone onto itself that brings the constant to the size of the other entries."""
    ratio = np.exp(log_ratio)
    if block.cone is Cone.EXPONENTIAL:
        return sparse.csr_array([[1, -log_ratio, 0], [0, 1, 0], [0, 0, 1 / ratio]])
    if block.cone is Cone.POWER:
        return sparse.csr_array(np.diag([ratio ** (1 - 1 / block.exponent), ratio, 1]))
    even, odd = np.cosh(log_ratio), -np.sinh(log_ratio)
    return sparse.block_diag([np.array([[even, odd], [odd, even]]), sparse.eye_array(block.size - 2)], "csr")


def _mapped(block: ConeRows, automorphism: sparse.csr_array) -> Affine:
    if block.cone is not Cone.SECOND_ORDER:
        return block.rows.mapped(sparse.kron(sparse.eye_array(block.count), automorphism, "csr"))
    # Through the two factors, because the hyperbolic functions would cancel.
    mix = sparse.block_diag([np.array([[1.0, 1.0], [1.0, -1.0]]), sparse.eye_array(block.size - 2)])
    mix = sparse.kron(sparse.eye_array(block.count), mix, "csr")
    even, odd = automorphism[0, 0], automorphism[0, 1]
    ratio = even - odd if odd < 0 else 1 / (even + odd)
    factors = np.concatenate([[0.5 / ratio, 0.5 * ratio], np.ones(block.size - 2)])
    return (block.rows.mapped(mix) * np.tile(factors, block.count)).mapped(mix)
