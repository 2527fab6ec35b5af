"""Tighter relaxations of programs with binary variables, found from their structure. No solution is lost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Cone, ConeRows, Program, stack
from pyomo_dro.conic.binaries import is_binary, linear_square
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.engines import Deadline, Settings, Status, linear_engine
from pyomo_dro.reductions.base import Reduced, Reduction, discrete_rewrite
from pyomo_dro.reductions.patterns import Patterns, patterns_of, worthwhile
from pyomo_dro.tolerances import FEASIBILITY

_ROUNDS = 60


def _binaries(program: Program) -> np.ndarray:
    return is_binary(program.lower, program.upper, program.integer)


def _counterparts(program: Program) -> list[tuple[int, ConeRows]]:
    """The runs of rows that rules have written, with their keys, if the program has binary variables."""
    blocks = program.constraints[program.first_counterpart :]
    searched = blocks and program.integer.any() and _binaries(program).any()
    return list(enumerate(blocks, program.first_counterpart)) if searched else []


def _implications(program: Program, binary: np.ndarray) -> sparse.csr_array:
    """An entry (y, z) for each of the model's rows `y <= z` in binary variables."""
    ordinary = program.constraints[: program.first_counterpart]
    rows = stack(block.rows for block in ordinary if block.cone is Cone.NONNEGATIVE)
    matrix = rows.matrix(program.width)
    pairs = matrix[(np.diff(matrix.indptr) == 2) & (rows.constant == 0)]
    columns, values = pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2)
    kept = binary[columns].all(axis=1) & (values.sum(axis=1) == 0)
    under, over = np.take_along_axis(columns[kept], np.argsort(values[kept], axis=1), axis=1).T
    return sparse.csr_array((np.ones(len(under)), (under, over)), shape=(program.width,) * 2).sign()


def _switch(own: np.ndarray, implies: sparse.csr_array) -> Affine | None:
    """A binary variable that is at least each of these."""
    if len(own) < 2:
        return None
    found = np.flatnonzero(implies[own].sum(axis=0) == len(own))
    return Affine.variables(found[0]) if len(found) else None


class CountingPatterns(Reduction):
    description = "a cone in binary variables of a few kinds becomes a choice among the ways to fill it"

    def applies(self, program: Program) -> bool:
        return bool(_patterns(program))

    def apply(self, program: Program) -> Reduced:
        twin, implies = program.copy(), _implications(program, _binaries(program))
        for key, found in _patterns(program).items():
            rows = found.rows(twin, _switch(found.columns, implies))
            twin.constraints[key] = ConeRows(Cone.NONNEGATIVE, rows, name="patterns")
        return discrete_rewrite(program, twin)


def _patterns(program: Program) -> dict[int, Patterns]:
    if not (blocks := _counterparts(program)):
        return {}
    binary = _binaries(program)
    return worthwhile({key: found for key, block in blocks if (found := patterns_of(block, binary)) is not None})


class SwitchedCapacities(Reduction):
    """Where `y <= z` for all the binaries y in a row, `a'y <= c` becomes `a'y <= c z`."""

    description = "a capacity is multiplied by the binary variable that switches all its users off"

    def applies(self, program: Program) -> bool:
        return next(_switched_rows(program), None) is not None

    def apply(self, program: Program) -> Reduced:
        twin = program.copy()
        for key, block in _switched_rows(program):
            twin.constraints[key] = block
        return discrete_rewrite(program, twin)


def _switched_rows(program: Program) -> Iterator[tuple[int, ConeRows]]:
    if not (blocks := _counterparts(program)):
        return
    binary, lower, upper = _binaries(program), program.lower, program.upper
    implies = _implications(program, binary)
    for key, block in blocks if implies.nnz else ():
        if block.cone not in (Cone.NONNEGATIVE, Cone.SECOND_ORDER) or block.count != 1:
            continue
        own = np.unique(block.rows.columns[binary[block.rows.columns]])
        if (switch := _switch(own, implies)) is not None:
            off = np.isin(np.arange(program.width), own)
            least, greatest = block.rows.range(np.where(off, 0, lower), np.where(off, 0, upper))
            spare = least[0] - np.linalg.norm(np.maximum(-least[1:], greatest[1:]))
            if spare > 0:
                change = (spare * (switch - 1)).scatter(np.zeros(1, dtype=int), len(block.rows))
                yield key, replace(block, rows=block.rows + change)


class PolymatroidCuts(Reduction):
    """`sqrt(c + v'y) <= t` is submodular in binary y, so greedy differences give its convex hull.

    See Atamturk and Narayanan, Polymatroids and Mean-Risk Minimization in Discrete Optimization.
    Cuts are collected on the linear relaxation, and those that are tight in the end are kept.
    """

    description = "polymatroid cuts tighten the square roots of sums of binary variables"

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline

    def applies(self, program: Program) -> bool:
        return next(_submodular_cones(program), None) is not None

    def apply(self, program: Program) -> Reduced:
        return discrete_rewrite(program, _with_polymatroid_cuts(program, self.deadline))


def _submodular_cones(program: Program) -> Iterator[tuple[Affine, Affine]]:
    """For each such cone, t and `c + v'y`."""
    if not (blocks := _counterparts(program)):
        return
    binary = _binaries(program)
    for _, block in blocks:
        square = linear_square(block.rows[1:], binary) if block.cone is Cone.SECOND_ORDER and block.count == 1 else None
        if square is not None and len(square.values) > 2 and square.values.min() >= 0:
            yield block.rows[0], square


def _with_polymatroid_cuts(program: Program, deadline: Deadline) -> Program:
    cones = list(_submodular_cones(program))

    def cuts_at(x: np.ndarray) -> Affine:
        cuts = []
        for bound, square in cones:
            order = np.lexsort((square.values, -np.round(x[square.columns], 9)))
            roots = np.sqrt(np.cumsum(np.append(square.constant, square.values[order])))
            cuts.append(bound - roots[0] - np.diff(roots) @ Affine.variables(square.columns[order]))
        return stack(cuts)

    relaxed = program.with_bounds(program.lower, program.upper)
    relaxed.constraints = [block for block in program.constraints if block.cone in LINEAR_CONES]
    relaxed.nonlinear, relaxed.sos_constraints, relaxed.lazy, relaxed.quadratic = [], [], [], None
    x = np.zeros(program.width)
    found = [cuts_at(x)]
    master = linear_engine().open(relaxed, Settings(deadline=deadline))
    master.add_rows(found[0])
    for _ in range(_ROUNDS):
        solution = master.solve()
        if solution.status is not Status.OPTIMAL or solution.x is None:
            break
        x, cuts = solution.x, cuts_at(solution.x)
        violated = cuts.at(x) < -FEASIBILITY
        if not violated.any():
            break
        found.append(cuts[violated])
        master.add_rows(found[-1])
    twin, later = program.copy(), stack(found[1:])
    twin.nonnegative(stack([found[0], later[later.at(x) < 0.05 * later.magnitude()]]), "polymatroid")
    return twin
