"""Every change to an open program, on every engine, against SciPy's solve of the same data from scratch."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.engines import ENGINES, Deadline, Settings, Status
from pyomo_dro.errors import UnsupportedError
from tests.engines.test_engines import diet, every_engine

RAYS = Settings(rays=True)


def covering(matrix, needs, costs, most=np.inf, integer=False):
    program = Program()
    x = program.variables(len(costs), lower=0, upper=most, integer=integer)
    program.nonnegative(Affine.from_matrix(matrix, -needs))
    program.objective = costs @ x
    return program


def data(seed, height=6, width=8):
    generator = np.random.default_rng(seed)
    return generator.uniform(1, 3, (height, width)), generator.uniform(5, 9, height), generator.uniform(1, 2, width)


def assert_solves(session, matrix, needs, costs, most=np.inf, offset=0.0):
    solution, truth = session.solve(), linprog(costs, -matrix, -needs, bounds=(0, most))
    size = abs(truth.fun)
    assert solution.status is Status.OPTIMAL
    assert (solution.objective - offset) / size == pytest.approx(truth.fun / size, rel=1e-6)
    assert np.concatenate(solution.duals) == pytest.approx(-truth.ineqlin.marginals, abs=1e-4)
    assert solution.reduced_costs == pytest.approx(truth.lower.marginals + truth.upper.marginals, abs=1e-4)


@every_engine
def test_each_change_gives_what_a_fresh_solve_does(engine):
    matrix, needs, costs = data(0)
    opened = covering(matrix[:3, :6], needs[:3], costs[:6])
    session = engine.open(opened)
    assert_solves(session, matrix[:3, :6], needs[:3], costs[:6])
    session.add_rows(Affine.from_matrix(matrix[3:5, :6], -needs[3:5]))
    assert_solves(session, matrix[:5, :6], needs[:5], costs[:6])
    costs[6:] = 0.9
    session.add_columns(costs[6:], lower=0, entries={0: matrix[:3, 6:], -1: sparse.csr_array(matrix[3:5, 6:])})
    session.add_rows(Affine.from_matrix(matrix[5:], -needs[5:]))
    assert_solves(session, matrix, needs, costs)
    session.set_objective(costs[::-1], 3.0)
    assert_solves(session, matrix, needs, costs[::-1], offset=3.0)
    needs[:3] *= 1.5
    session.update(covering(matrix[:3], needs[:3], costs, 1.0))
    assert_solves(session, matrix, needs, costs, 1.0)
    assert (opened.width, len(opened.constraints)) == (6, 1)


@every_engine
def test_updates_of_any_size(engine):
    matrix, needs, costs = data(1)
    session = engine.open(covering(matrix, needs, costs))
    for changed in [
        (matrix, needs),
        (matrix, needs[::-1]),
        (data(2)[0], needs),
        (matrix, needs * 1e-9),
        (matrix, needs),
    ]:
        session.update(covering(*changed, costs))
        unit = changed[1].max() / needs.max()
        truth = linprog(costs, -changed[0], -changed[1] / unit).fun
        assert session.solve().objective / unit == pytest.approx(truth, rel=1e-6)
    with pytest.raises(ValueError, match="8 variables"):
        session.update(diet()[0])


@every_engine
def test_new_costs_keep_the_quadratic_part(engine):
    program = Program()
    program.variables(2)
    program.quadratic = np.arange(2), np.arange(2), np.ones(2)
    session = engine.open(program)
    for costs in np.array([[2.0, -4.0], [-60.0, 80.0]]):
        session.set_objective(costs)
        assert session.solve().x == pytest.approx(-costs / 2, rel=1e-4)


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_integers_stay_whole_through_changes(name):
    matrix, needs, costs = data(3)
    session = ENGINES[name].open(covering(np.ones((1, 8)), np.ones(1), costs, integer=True))
    session.set_objective(costs[::-1])
    assert session.solve().objective == pytest.approx(costs.min())
    session.add_rows(Affine.from_matrix(matrix, -needs))
    assert session.solve().objective == pytest.approx(linprog(costs[::-1], -matrix, -needs, integrality=1).fun)


def test_highs_starts_from_its_last_basis():
    matrix, needs, costs = data(4, 60, 80)
    session = ENGINES["highs"].open(covering(matrix, needs, costs))
    cold = session.solve().iterations
    session.update(covering(matrix, needs * 1.001, costs))
    assert session.solve().iterations == 0 < cold
    session.update(covering(matrix * 1.001, needs, costs))
    assert session.solve().iterations == 0
    session.add_columns([50.0], lower=0, entries={0: np.ones((60, 1))})
    assert session.solve().iterations == 0


@every_engine
@pytest.mark.parametrize("in_session", [False, True])
def test_certificate_of_infeasibility(engine, in_session):
    program = Program()
    x = program.variables(3, lower=[0, 0, -np.inf], upper=[1, 2, np.inf])
    program.zero(1000 * (x[2] - x[0] - x[1]))
    session = engine.open(program, RAYS)
    assert session.solve().status is Status.OPTIMAL
    session.add_rows(stack([x[0] + 5, (x[2] - 4) / 100]))
    whole = session.with_cuts()
    solution = session.solve() if in_session else engine.solve(whole, RAYS)
    assert solution.status is Status.INFEASIBLE
    assert solution.duals[1].min() >= 0
    combined = np.concatenate(solution.duals) @ stack(block.rows for block in whole.constraints)
    assert combined.range(np.array([0, 0, -1e3]), np.array([1, 2, 1e3]))[1] < 0


@every_engine
def test_ray_of_unboundedness(engine):
    program, x = diet()
    program.zero(x[0] - 3 * x[1])
    session = engine.open(program, RAYS)
    assert session.solve().ray is None
    session.set_objective(np.array([-1.0, 1.0]))
    solution = session.solve()
    assert solution.status is Status.UNBOUNDED
    assert solution.ray[1] > 0
    assert solution.ray[0] == pytest.approx(3 * solution.ray[1])


def test_ray_stays_in_a_cone():
    program = Program()
    x = program.variables(2)
    program.second_order(x[0] + 1, 2 * x[1])
    program.objective = x[0] - 3 * x[1]
    ray = ENGINES["clarabel"].solve(program, RAYS).ray
    assert program.cones == {Cone.SECOND_ORDER}
    assert 2 * abs(ray[1]) - 1e-7 <= ray[0] < 3 * ray[1]


@every_engine
def test_session_without_time(engine):
    assert engine.open(diet()[0], Settings(deadline=Deadline(0))).solve().status is Status.TIME_LIMIT


class Disc:
    """Tangents to the disc of radius 5.5."""

    def cuts_at(self, x, candidate):
        return Affine.from_matrix(-x[None, :2] / max(np.linalg.norm(x[:2]), 1), 5.5)

    def cutoff(self):
        return np.inf

    def enough(self):
        return np.inf

    def observe(self, bound):
        pass


@every_engine
def test_cuts_inside_a_tree(engine):
    program = Program()
    program.objective = np.array([-2.0, -3.0]) @ program.variables(2, lower=0, upper=9, integer=True)
    if engine.takes_lazy_cuts:
        best = min(-2 * i - 3 * j for i in range(10) for j in range(10) if np.hypot(i, j) <= 5.5)
        assert engine.solve_with_cuts(program, np.arange(2), Disc(), Settings()).objective == best
    else:
        with pytest.raises(UnsupportedError):
            engine.solve_with_cuts(program, np.arange(2), Disc(), Settings())
