"""One table of programs against every engine."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest

from pyomo_dro.conic import Program
from pyomo_dro.engines import ENGINES, Deadline, Settings, Solution, Status
from pyomo_dro.engines.clarabel_model import ClarabelModel
from tests.support import IPOPT

every_engine = pytest.mark.parametrize(
    "engine", [pytest.param(engine, id=name, marks=IPOPT * (name == "ipopt")) for name, engine in ENGINES.items()]
)


def diet(unit=1.0):
    program = Program()
    x = program.variables(2, lower=0)
    program.nonnegative(np.array([[1, 2], [3, 1]]) @ x - unit * np.array([4, 7]))
    program.objective = x.sum() + unit
    return program, x


@every_engine
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_linear_program_in_any_unit(engine, unit):
    solution = engine.solve(diet(unit)[0])
    assert solution.status is Status.OPTIMAL
    assert solution.x / unit == pytest.approx([2, 1], rel=1e-6)
    assert (solution.objective / unit, solution.bound / unit) == pytest.approx((4, 4), rel=1e-6)
    assert solution.duals[0] == pytest.approx([0.4, 0.2], rel=1e-6)


@every_engine
def test_quadratic_objective(engine):
    program, _ = diet()
    program.objective, program.quadratic = program.objective * 0, (np.arange(2), np.arange(2), np.ones(2))
    assert engine.solve(program).objective == pytest.approx(5, rel=1e-6)


@every_engine
def test_infeasible_and_unbounded_stay_distinct(engine):
    program, x = diet()
    program.objective = -x[0]
    assert engine.solve(program).status is Status.UNBOUNDED
    program.nonnegative(-1 - x[1])
    assert engine.solve(program).status is Status.INFEASIBLE


@every_engine
def test_no_time_left(engine):
    assert engine.solve(diet()[0], Settings(deadline=Deadline(0))).status is Status.TIME_LIMIT


def market_split():
    generator, program = np.random.default_rng(0), Program()
    x, miss = program.variables(50, lower=0, upper=1, integer=True), program.variables(6, lower=0)
    matrix = generator.integers(0, 100, (6, 50)).astype(float)
    program.zero(matrix @ x + miss - matrix.sum(axis=1) // 2)
    program.objective = miss.sum()
    return program


@pytest.mark.parametrize("name", ["highs", "scip"])
def test_time_limit_keeps_the_best_solution(name):
    solution = ENGINES[name].solve(market_split(), Settings(deadline=Deadline(1)))
    assert solution.status is Status.TIME_LIMIT
    assert solution.bound < solution.objective == pytest.approx(solution.x[50:].sum())


def test_first_interrupt_ends_the_deadline_and_restores_the_handler():
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        pytest.skip("this process does not take Ctrl-C")
    deadline = Deadline()
    try:
        with deadline.catching_interrupt():
            os.kill(os.getpid(), signal.SIGINT)
    except KeyboardInterrupt:
        pytest.skip("tests do not run in the main thread")
    assert deadline.exhausted is Status.INTERRUPTED
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_stall_is_retried(monkeypatch):
    solve = ClarabelModel.solve
    monkeypatch.setattr(
        ClarabelModel, "solve", lambda model: solve(model) if model.changes else Solution(Status.FAILED)
    )
    assert ENGINES["clarabel"].solve(diet()[0]).objective == pytest.approx(4)


def test_almost_solved_needs_small_residuals():
    loose = {f"reduced_tol_{name}": 10.0 for name in ("gap_abs", "gap_rel", "feas", "ktratio")}
    solution = ENGINES["clarabel"].solve(diet()[0], replace(Settings(), options={"max_iter": 1, **loose}))
    assert "AlmostSolved" in solution.message
    assert solution.status is not Status.OPTIMAL


def with_rounding_errors():
    """The cheapest of four items, under rows whose constants should have been 0."""
    program = Program()
    x, cost = program.variables(4, lower=0, upper=1), program.variables(1)
    program.zero(x.sum() - 1)
    program.nonnegative(cost - np.array([1.0, 0.9, 1.1, 1.05]) @ x + np.array([1e-16, -2e-16, 1e-16]))
    program.objective = cost
    return program


@every_engine
def test_rounding_errors_do_not_set_the_units(engine):
    assert engine.solve(with_rounding_errors()).objective == pytest.approx(0.9, rel=1e-6)


def test_clarabel_is_not_believed_in_absurd_units(monkeypatch):
    monkeypatch.setattr("pyomo_dro.conic.standard_form.variable_units", lambda *_: np.full(5, 2.0**-50))
    assert ENGINES["clarabel"].solve(with_rounding_errors()).objective == pytest.approx(0.9, rel=1e-6)
