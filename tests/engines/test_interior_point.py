"""Which linear programs HiGHS solves by its interior-point method. Only the simplex method counts iterations."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_dro.conic import Program
from pyomo_dro.engines import Settings, linear_engine


@pytest.mark.parametrize(("size", "length", "expected"), [(700, 6, True), (700, 3, False), (300, 6, False)])
def test_long_columns_lower_the_size_from_which_it_is_used(size, length, expected):
    generator, program = np.random.default_rng(0), Program()
    x, columns = program.variables(size, lower=0), np.arange(size).repeat(length)
    rows = (columns + np.tile(np.arange(length) ** 2, size)) % size
    program.nonnegative(x.mapped(sparse.csr_array((generator.uniform(1, 2, len(rows)), (rows, columns)))) - 1)
    program.objective = generator.uniform(1, 2, size) @ x
    found, simplex = (linear_engine().solve(program, Settings(options=own)) for own in ({}, {"solver": "simplex"}))
    assert found.objective == pytest.approx(simplex.objective)
    assert (found.iterations < simplex.iterations / 10) == expected
