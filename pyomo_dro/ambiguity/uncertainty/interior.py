"""A point in the relative interior of a convex set, and the equalities that its rows imply."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.uncertainty.cone_table import AT_LEAST, EQUAL, LINEAR_KINDS, ConeTable, Kind, solved
from pyomo_dro.ambiguity.uncertainty.matrices import projected
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.cones import LINEAR_CONES, triangle, triangle_places
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Status
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.tolerances import TIGHT

_BINDING = 1e-4  # a multiplier this large beside the largest belongs to a row without slack
_ON_A_FACE = 1e-5  # how far from a curved face a solver's point may be: the root of its tolerance
_ZOOM = 1e-4  # the units of a second look, where the first cannot tell a thin set from a flat one
_THIN, _NEARLY_MET = 1e-13, 1e-11  # of the terms of a row: a slack that is rounding, and a violation that may be


class Interior(NamedTuple):
    """`table` is the set with all its equalities stated, in the user's units. `point` has slack in each other cone."""

    table: ConeTable
    point: np.ndarray
    units: np.ndarray


def interior(table: ConeTable) -> Interior:
    """Push into all cones at once. Where that fails, the multipliers tell which rows never have slack."""
    units, point = StandardForm(table.program()).units, np.zeros(table.width)
    while True:
        for own in units, units * _ZOOM:
            y, depth, multipliers = _deepest(table.at(point).in_units(own))
            point, error = point + y * own, TIGHT * max(1.0, np.abs(y).max(initial=0))
            scaled = table.in_units(own)
            terms = scaled.largest(np.abs(scaled.constant) + abs(scaled.matrix) @ np.abs(point / own)) @ multipliers
            if depth > max(error, _THIN * terms) and _is_inside(table.at(point)):
                return Interior(table, point, units)
            if depth < -max(error / _ZOOM, _NEARLY_MET * terms):
                raise empty()
        table = _on_faces(table, np.flatnonzero(multipliers >= _BINDING * multipliers.max()), point, units)
        # Equalities that agree only within rounding are made to meet at the point.
        is_equal = table.kind_of[table.cone_of] == EQUAL
        point = projected(point, table.matrix[is_equal], table.constant[is_equal], units)
        table = replace(table, constant=table.constant - is_equal * table.at(point).constant)


def empty() -> DataError:
    return DataError("The set is empty: no point meets all its conditions. Loosen one, and check their signs.")


def _is_inside(table: ConeTable) -> bool:
    """Whether 0 lies in the curved cones. Where sets only touch, a solver can claim a depth that its point lacks."""
    curved = (block for block in table.blocks(Affine.of(table.constant)) if block.cone not in LINEAR_CONES)
    return all(block.contains(block.rows.constant, np.zeros(block.count)) for block in curved)


def _deepest(table: ConeTable) -> tuple[np.ndarray, float, np.ndarray]:
    """The point with the largest least slack, that slack up to 1, and each cone's share in holding it down."""
    program = Program()
    program.variables(table.width)
    depth = program.variables(1, upper=1)
    program.constraints = table.blocks(Affine.from_matrix(table.matrix, table.constant) - depth * table.inward)
    program.objective = -depth
    solution = solved(program, vertex=False)
    if solution.status is Status.INFEASIBLE:
        raise empty()
    if solution.x is None or solution.duals is None:
        raise SolverError(f"No point of the set was found ({solution.status.value}). State it in units near 1.")
    duals, kinds = np.zeros(len(table.constant)), table.kind_of[table.cone_of]
    for place, own in enumerate(solution.duals[: len(table.kinds)]):
        duals[kinds == place] = own
    shares = np.bincount(table.cone_of, duals * table.inward, len(table.kind_of))
    return solution.x[:-1], float(solution.x[-1]), shares


def _on_faces(table: ConeTable, cones: np.ndarray, point: np.ndarray, units: np.ndarray) -> ConeTable:
    """With each of these cones replaced by its face on which the point lies."""
    kind_of = table.kind_of.copy()
    kind_of[cones[kind_of[cones] == AT_LEAST]] = EQUAL
    curved = cones[kind_of[cones] > AT_LEAST]
    result = replace(table, kind_of=kind_of).only(np.setdiff1d(np.arange(len(kind_of)), curved))
    for cone in curved:
        own = table.only(np.array([cone]))
        values, kind = own.matrix @ point + own.constant, table.kinds[kind_of[cone]]
        rounding = _ON_A_FACE * (abs(own.matrix) @ units).max()
        for weights, face in _face(kind[0], values, rounding):
            result = result.extended(sparse.csr_array(weights @ own.matrix), weights @ own.constant, face)
    return result


def _face(cone: Cone, values: np.ndarray, rounding: float) -> list[tuple[np.ndarray, Kind]]:
    """The face through `values`, as combinations of the cone's rows that lie in simpler cones."""
    if cone is Cone.SEMIDEFINITE:
        return _smaller_lmi(values, rounding)
    values, identity = np.where(np.abs(values) > rounding, values, 0.0), np.eye(len(values))
    if not values.any():
        return [(identity, LINEAR_KINDS[EQUAL])]
    if cone is Cone.EXPONENTIAL and not values[1]:
        return [(identity[1:2], LINEAR_KINDS[EQUAL]), (np.array([-identity[0], identity[2]]), LINEAR_KINDS[AT_LEAST])]
    pivot = np.abs(values).argmax()
    others = np.delete(identity - np.outer(values / values[pivot], identity[pivot]), pivot, axis=0)
    return [
        (others, LINEAR_KINDS[EQUAL]),
        (np.sign(values[pivot]) * identity[pivot : pivot + 1], LINEAR_KINDS[AT_LEAST]),
    ]


def _smaller_lmi(values: np.ndarray, rounding: float) -> list[tuple[np.ndarray, Kind]]:
    """The matrix is 0 on its null space, and semidefinite on the rest."""
    order = math.isqrt(2 * len(values))
    eigenvalues, vectors = np.linalg.eigh(values[triangle_places(order)])
    vectors[np.abs(vectors) < _ON_A_FACE] = 0
    (rows, columns), nullity = triangle(order), max(np.count_nonzero(eigenvalues <= rounding), 1)
    weights = np.zeros((len(values), len(values)))
    products = np.einsum("ik,jk->ijk", vectors[:, rows], vectors[:, columns])
    np.add.at(weights.T, triangle_places(order), products)
    kept = rows >= nullity
    rest = [(weights[kept], (Cone.SEMIDEFINITE, int(kept.sum()), 0.0))] if kept.any() else []
    return [(weights[~kept], LINEAR_KINDS[EQUAL]), *rest]
