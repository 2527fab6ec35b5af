"""Stacked rows against the runs that they are made of."""

from dataclasses import replace

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.conic.stacked import stacked


def test_cones_checked_by_kind_agree_with_each_run():
    generator, program = np.random.default_rng(0), Program()
    x = program.variables(6)
    for k in range(12):
        y = generator.normal(size=(9, 6)) @ x + 1
        program.nonnegative(y[: k % 3])
        program.second_order(y[:2], y[2 : 4 + 2 * (k % 2)])
        program.power(y[0], y[1], y[2], [0.2, 0.8][k % 2])
        program.exponential(y[3], y[4], y[5])
        program.semidefinite(y[[6, 7, 7, 8]])
        program.zero(y[8])
    rows, point = stacked(program), generator.normal(size=6) / 4
    expected = [block.inside(block.rows.at(point), np.full(block.count, 0.3)) for block in program.constraints]
    found = rows.index.inside(rows.matrix @ point + rows.constant, np.full(len(rows.index.sizes), 0.3))
    assert found.tolist() == np.concatenate(expected).tolist()
    assert 0 < found.mean() < 1


def test_rows_are_stacked_again_after_each_change():
    program = Program()
    x = program.variables(2)
    program.nonnegative(x)
    assert stacked(program) is stacked(program)
    program.constraints[0] = replace(program.constraints[0], rows=x + 1)
    assert stacked(program).constant.tolist() == [1, 1]
    program.variables(1)
    assert stacked(program).matrix.shape == (2, 3)
    program.zero(x.sum())
    assert stacked(program).matrix.shape == (3, 3)
