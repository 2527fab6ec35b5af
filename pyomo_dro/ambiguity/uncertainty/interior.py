"""A point in the relative interior of a convex set, the equalities that its rows imply, and its size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_dro.ambiguity.uncertainty.cone_table import AT_LEAST, EQUAL, ConeTable, solved
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Status
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.tolerances import ROUNDING, TIGHT

_BINDING = 1e-4  # a multiplier this large beside the largest belongs to a row without slack
_ON_A_FACE = 1e-5  # how far from a curved face a solver's point may be: the root of its tolerance
_FREE = 1e4  # units beyond which a variable counts as free


class Interior(NamedTuple):
    """`table` is the set with all its equalities stated, in the user's units. `point` has slack in each other cone."""

    table: ConeTable
    point: np.ndarray
    units: np.ndarray


def interior(table: ConeTable, sizes: np.ndarray | None = None) -> Interior:
    """Push into all cones at once. Where that fails, the multipliers tell which rows never have slack."""
    program = table.program() if sizes is None else table.program().with_sizes(sizes)
    units, point = StandardForm(program).units, np.zeros(table.width)
    while True:
        scaled = table.at(point).in_units(units)
        y, depth, multipliers = _deepest(scaled)
        point, tolerance = point + y * units, TIGHT * max(1.0, np.abs(y).max(initial=0))
        if depth > tolerance:
            return Interior(table, point, units)
        if depth < -tolerance:
            raise empty()
        table = _on_faces(table, np.flatnonzero(multipliers >= _BINDING * multipliers.max()), point, units)


def empty() -> DataError:
    return DataError("The set is empty: no point meets all its conditions. Loosen one, and check their signs.")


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
    return solution.x[:-1], float(solution.x[-1]), np.bincount(table.cone_of, duals * table.inward)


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
        for weights, place in _face(kind[0], values, rounding):
            result = result.extended(sparse.csr_array(weights @ own.matrix), weights @ own.constant, place)
    return result


def _face(cone: Cone, values: np.ndarray, rounding: float) -> list[tuple[np.ndarray, int]]:
    """The combinations of a cone's rows that are 0 on the face through `values`, and those that are not negative."""
    values, identity = np.where(np.abs(values) > rounding, values, 0.0), np.eye(len(values))
    if not values.any():
        return [(identity, EQUAL)]
    if cone is Cone.EXPONENTIAL and not values[1]:
        return [(identity[1:2], EQUAL), (np.array([-identity[0], identity[2]]), AT_LEAST)]
    pivot = np.abs(values).argmax()
    others = np.delete(identity - np.outer(values / values[pivot], identity[pivot]), pivot, axis=0)
    return [(others, EQUAL), (np.sign(values[pivot]) * identity[pivot : pivot + 1], AT_LEAST)]


def inner_widths(table: ConeTable, slacks: np.ndarray) -> np.ndarray:
    """How far each variable reaches in an ellipsoid around 0 inside the set, given each cone's slack there."""
    weights = np.where(table.kind_of == EQUAL, ROUNDING, slacks**2)[table.cone_of]
    system = sparse.block_array(
        [[sparse.eye_array(table.width) / _FREE**4, table.matrix.T], [table.matrix, sparse.diags_array(-weights)]]
    )
    factor, squares = splu(sparse.csc_array(system)), np.zeros(table.width)
    for start in range(0, table.width, 256):
        own = np.arange(start, min(start + 256, table.width))
        squares[own] = factor.solve(np.eye(system.shape[0], len(own), -start))[own, own - start]
    return np.sqrt(np.abs(squares))
