"""Starts for the integer variables reach the engines, and no start does harm."""

from itertools import product

import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.engines import ENGINES, Settings, Status
from tests.engines.test_sessions import Disc

NO_SEARCH = {"highs": {"mip_max_nodes": 0}, "scip": {"limits/nodes": 1}}
ROUTES = ["highs", "scip", "scip with cuts"]


def solve(route, program, settings):
    if route in ENGINES:
        return ENGINES[route].solve(program, settings)
    return ENGINES["scip"].solve_with_cuts(program, np.arange(2), Disc(), settings)


@pytest.mark.parametrize("route", ROUTES)
def test_start_is_the_incumbent_where_no_search_would_find_one(route):
    generator, program = np.random.default_rng(0), Program()
    hidden, matrix = generator.integers(0, 2, 40), generator.integers(0, 100, (5, 40)).astype(float)
    x, many = program.variables(40, lower=0, upper=1, integer=True), program.variables(400, lower=0)
    program.zero(matrix @ x - matrix @ hidden)
    program.nonnegative(many - x.tile(10))
    program.objective, program.start = many.sum(), hidden + 1e-7
    options = NO_SEARCH[route.split()[0]]
    assert solve(route, program, Settings(options=options)).x is None
    program.start[3] = np.nan
    assert solve(route, program, Settings(options=options, warm=True)).x[:40].tolist() == hidden.tolist()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "start",
    [[], [1], [np.nan] * 3, [0.5, 1.4, 2.6], [-7, 99, 1e300], [np.inf, -np.inf, 0], [3, 3, 3], [0] * 9, [0, 0, -1e8]],
)
def test_no_start_changes_the_optimum(route, start):
    program = Program()
    x, slack = program.variables(3, lower=[0, 0, -np.inf], upper=3.5, integer=True), program.variables(1, lower=0)
    weights, values = np.array([3.0, 5, 4]), np.array([4.0, 7, 5])
    program.zero(weights @ x + slack - 17)
    program.nonnegative(x[2] + 1)
    program.objective, program.start = -values @ x, np.array(start, dtype=float)
    best = max(values @ point for point in product(range(4), range(4), range(-1, 4)) if weights @ point <= 17)
    solution = solve(route, program, Settings(warm=True))
    assert (solution.status, solution.objective) == (Status.OPTIMAL, -best)


def test_start_that_a_lazy_cut_excludes_is_not_taken():
    program = Program()
    program.objective = -program.variables(2, lower=0, upper=9, integer=True).sum()
    program.start = np.array([9.0, 9.0])
    assert solve("scip with cuts", program, Settings(warm=True)).objective == -7


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_verdicts_stand_with_a_start(name):
    program = Program()
    x, free = program.variables(1, lower=0, upper=3, integer=True), program.variables(1)
    program.nonnegative(free - x)
    program.objective, program.start = -free, np.ones(1)
    assert solve(name, program, Settings(warm=True)).status is Status.UNBOUNDED
    program.zero(2 * x - 3)
    assert solve(name, program, Settings(warm=True)).status is Status.INFEASIBLE
