"""Piecewise-linear functions by SOS2 constraints, and binary variables in place of those."""

from collections.abc import Sequence

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.program import SOS, Program
from pyomo_dro.errors import UnsupportedError


def interpolation(
    program: Program, xs: Sequence[np.ndarray], ys: Sequence[np.ndarray], binary: bool = False
) -> tuple[Affine, Affine]:
    """The coordinates of one free point on each of the polylines through `xs[k]` and `ys[k]`."""
    distinct = [np.unique(x, return_index=True)[1] for x in xs]
    sizes = [len(places) for places in distinct]
    weights, owners = program.variables(sum(sizes), "mix", 0, 1), np.repeat(np.arange(len(xs)), sizes)
    program.zero(weights.scatter(owners, len(xs)) - 1, "mixes")
    for columns in np.split(weights.columns, np.cumsum(sizes)[:-1]):
        if len(columns) > 2 and binary:
            _add_binaries(program, SOS(2, columns), np.zeros(len(columns)), np.ones(len(columns)))
        elif len(columns) > 2:
            program.sos_constraints.append(SOS(2, columns))
    x, y = (np.concatenate([own[places] for own, places in zip(each, distinct, strict=True)]) for each in (xs, ys))
    return (weights * x).scatter(owners, len(xs)), (weights * y).scatter(owners, len(xs))


def with_binaries(program: Program) -> Program:
    """The same program for a solver that takes no SOS constraints."""
    twin, lower, upper = program.copy(), program.lower, program.upper
    twin.sos_constraints = []
    for members in program.sos_constraints:
        if np.isinf(upper[members.columns] - lower[members.columns]).any():
            raise UnsupportedError("HiGHS takes SOS constraints only on bounded variables. Bound them, or use 'scip'.")
        if len(members.columns) > members.level:
            _add_binaries(twin, members, lower[members.columns], upper[members.columns])
    return twin


def _add_binaries(program: Program, members: SOS, lower: np.ndarray, upper: np.ndarray) -> None:
    size, values = len(members.columns), Affine.variables(members.columns)
    chosen = program.variables(size - members.level + 1, "piece", 0, 1, integer=True)
    program.zero(chosen.sum() - 1, "one_piece")
    free = sum((chosen.scatter(np.arange(len(chosen)) + k, size) for k in range(members.level)), Affine.of(0.0))
    program.nonnegative(stack([free * upper - values, (values - free * lower)[lower != 0]]), "neighbours")
