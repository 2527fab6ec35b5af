import itertools
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.opt import SolverResults

from pyomo_dro.engines import Settings, Status
from pyomo_dro.plugins.dialects import Dialect
from pyomo_dro.plugins.interfaces import Reply
from pyomo_dro.plugins.pyomo_engine import PyomoEngine
from pyomo_dro.plugins.replies import searched_bound, status_of
from pyomo_dro.translation.reader import read_model

Condition = pyo.TerminationCondition
ROOT = Path(__file__).parents[2]
NAMES = ["appsi_highs", "scip_direct", "scip_persistent", "glpk", "cbc", "appsi_cbc"]
NAMES += ["gurobi_direct", "gurobi_persistent", "cplex_direct", "cplex_persistent"]


def installed(name):
    with LoggingIntercept(module="pyomo"):
        if not pyo.SolverFactory(name).available(False):
            pytest.skip(f"{name} is not installed")
    return name


def loads(items, rows):
    generator = np.random.default_rng(5)
    weights = generator.integers(100, 1000, (rows, items))
    return weights, weights.sum(axis=1) // 2, weights.mean(axis=0).round() + generator.integers(0, 200, items)


def cargo(items=16, rows=4, unit=1.0, constant=0.0):
    weights, limits, values = loads(items, rows)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(items), domain=pyo.Binary)
    m.fits = pyo.Constraint(range(rows), rule=lambda m, i: sum(int(weights[i, j]) * m.x[j] for j in m.x) <= limits[i])
    m.obj = pyo.Objective(expr=sum(unit * float(values[j]) * m.x[j] for j in m.x) + constant, sense=pyo.maximize)
    return m


@pytest.fixture(scope="module")
def best():
    """The best choice for `cargo()` and its value, by enumeration."""
    weights, limits, values = loads(16, 4)
    choices = np.array(list(itertools.product((0, 1), repeat=16)))
    choices = choices[(choices @ weights.T <= limits).all(axis=1)]
    return choices[(choices @ values).argmax()], float((choices @ values).max())


def solve(m, engine, **keywords):
    return pyo.SolverFactory("dro").solve(m, engine=engine, **keywords)


def is_feasible(m):
    return all(x.value in (0, 1) for x in m.x.values()) and all(row.uslack() >= 0 for row in m.fits.values())


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("unit", "constant"), [(1, 1e8), (1, -5000), (1e-11, 0)])
def test_the_gap_is_closed_in_any_units(name, unit, constant, best):
    results = solve(cargo(unit=unit, constant=constant), installed(name), tol=1e-9, time_limit=60.5)
    assert pyo.check_optimal_termination(results)
    for bound in (results.problem.lower_bound, results.problem.upper_bound):
        assert (bound - constant) / unit == pytest.approx(best[1], abs=0.2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("appsi_highs", {"mip_rel_gap": 0.2}),
        ("scip_direct", {"limits/gap": 0.2}),
        ("scip_direct", {"limits/absgap": 900}),
        ("glpk", {"mipgap": 0.2}),
        ("cbc", {"ratio": "0.2"}),
        ("cbc", {"allowableGap": 900}),
        ("gurobi_direct", {"mipgap": 0.2}),
        ("cplex_direct", {"mipgap": 0.2}),
    ],
)
def test_the_users_own_gap_wins(name, options, best):
    solution = PyomoEngine(installed(name)).solve(read_model(cargo()).program, Settings(options=options))
    assert solution.status is Status.OPTIMAL
    assert solution.bound <= -best[1] <= solution.objective + 1e-6
    assert 1 < solution.objective - solution.bound <= solution.allowed_gap <= 0.25 * best[1]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("appsi_highs", {"objective_target": 0.0}),
        ("appsi_highs", {"mip_max_improving_sols": 1}),
        ("scip_direct", {"limits/bestsol": 2}),
        ("cbc", {"maxNodes": 1, "cuts": "off"}),
        ("appsi_cbc", {"maxSolutions": 1, "cuts": "off"}),
        ("gurobi_direct", {"SolutionLimit": 1}),
        ("cplex_direct", {"mip_limits_solutions": 1}),
    ],
)
def test_a_limit_keeps_the_incumbent(name, options, best):
    m = cargo()
    results = solve(m, installed(name), options=options)
    assert results.solver.status == pyo.SolverStatus.aborted and is_feasible(m)
    assert pyo.value(m.obj) == results.problem.lower_bound <= best[1] <= results.problem.upper_bound


def test_a_fractional_point_is_no_incumbent(best):
    m = cargo()
    results = solve(m, installed("cbc"), options={"maxNodes": 0, "heuristics": "off", "cuts": "off"})
    assert results.solver.status == pyo.SolverStatus.aborted
    assert m.x[0].value is None and results.problem.upper_bound >= best[1]


@pytest.mark.parametrize("name", ["appsi_highs", "scip_direct", "glpk", "cbc", "gurobi_direct", "cplex_direct"])
def test_the_time_limit_arrives(name):
    m, engine, start = cargo(150, 25), installed(name), time.perf_counter()
    results = solve(m, engine, time_limit=0.6)
    assert results.solver.termination_condition == Condition.maxTimeLimit and time.perf_counter() - start < 10
    assert m.x[0].value is None or is_feasible(m)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("appsi_highs", {"mip_max_nodes": 0}),
        ("scip_direct", {"limits/solutions": 1, "heuristics/trivial/freq": -1}),
        ("cbc", {"maxNodes": 0, "heuristics": "off", "cuts": "off"}),
        ("gurobi_direct", {"SolutionLimit": 1}),
    ],
)
def test_the_start_arrives(name, options, best):
    m = cargo()
    m.x.set_values(dict(enumerate(best[0].tolist())))
    assert solve(m, installed(name), options=options).problem.lower_bound == pytest.approx(best[1])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers], ids=str)
def test_verdicts(name, domain):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=domain), pyo.Var(domain=domain, initialize=1)
    m.enough = pyo.Constraint(expr=m.x + 2 * m.y >= 3.5)
    m.obj = pyo.Objective(expr=m.x + m.y, sense=pyo.maximize)
    assert solve(m, installed(name)).solver.termination_condition == Condition.unbounded
    m.little = pyo.Constraint(expr=m.x + 3 * m.y <= 1)
    assert solve(m, name).solver.termination_condition == Condition.infeasible


@pytest.mark.parametrize(
    "make",
    [
        lambda: pyo.SolverFactory("highs", options={"presolve": "off"}),
        lambda: pyo.SolverFactory("appsi_highs"),
        lambda: pyo.SolverFactory("scip_direct"),
        lambda: NewSolverFactory("highs", rel_gap=1e-7),
        lambda: NewSolverFactory("scip_persistent"),
        lambda: appsi.solvers.Highs(),
    ],
)
def test_a_solver_object_is_left_as_it_was(make, best):
    def state():
        held = getattr(solver, "_model", getattr(solver, "_pyomo_model", None))
        return solver.config.value(), dict(getattr(solver, "highs_options", {})), held

    solver, own = make(), cargo(4)
    if hasattr(solver, "set_instance"):
        solver.set_instance(own)
    before = state()
    assert solve(cargo(), solver, time_limit=60).problem.lower_bound == pytest.approx(best[1])
    assert state() == before


@pytest.mark.parametrize("name", ["gurobi_persistent", "cplex_persistent"])
def test_a_persistent_solver_keeps_its_own_model(name, best):
    solver, own = pyo.SolverFactory(installed(name)), cargo(unit=2)
    solver.set_instance(own)
    assert solve(cargo(), solver, time_limit=60).problem.lower_bound == pytest.approx(best[1])
    solver.solve()
    assert pyo.value(own.obj) == pytest.approx(2 * best[1]) and not solver.options


def test_a_gap_in_the_objects_configuration_wins():
    solution = PyomoEngine(NewSolverFactory("scip_direct", rel_gap=0.2)).solve(read_model(cargo()).program)
    assert 1 < solution.objective - solution.bound <= solution.allowed_gap


class Stationary:
    """A local solver, which stays at its start and reports `condition`."""

    def __init__(self, condition):
        self.condition = condition

    def solve(self, model, **keywords):
        results = SolverResults()
        results.solver.termination_condition = self.condition
        results.problem.lower_bound = results.problem.upper_bound = pyo.value(model.goal, exception=False)
        solution = results.solution.add()
        solution._cuid = False
        for variable in model.component_data_objects(pyo.Var):
            solution.variable[variable.name] = {"Value": variable.value or 0.0}
        return results


def two_valleys():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 2), initialize=-1), pyo.Var(initialize=-1)
    m.above = pyo.Constraint(expr=m.y >= -(m.x**2))
    m.obj = pyo.Objective(expr=m.y)
    return m


def test_a_local_solvers_answer_is_local():
    results = solve(two_valleys(), Stationary(Condition.optimal))
    assert results.solver.termination_condition == Condition.locallyOptimal
    assert (results.problem.lower_bound, results.problem.upper_bound) == (-math.inf, -1)
    results = solve(two_valleys(), "scip_direct")
    assert results.solver.termination_condition == Condition.optimal
    assert results.problem.lower_bound == pytest.approx(-4, rel=1e-5)


def test_a_local_solvers_infeasible_is_no_verdict():
    results = solve(two_valleys(), Stationary(Condition.infeasible))
    assert results.solver.termination_condition == Condition.solverFailure


def test_an_infeasible_point_at_a_limit_is_dropped():
    m = two_valleys()
    m.y.value = -9
    results = solve(m, Stationary(Condition.maxIterations))
    assert results.solver.termination_condition == Condition.maxIterations
    assert m.y.value == pytest.approx(-1)  # the best that the start's x allows


@pytest.mark.parametrize(
    ("objective", "bound", "expected"),
    [(10, 8, 8), (-10, -12, -math.inf), (3, 1, -math.inf), (10, 10, -math.inf), (10, 11, -math.inf)],
    ids=["sound", "sign", "constant", "copy", "above"],
)
def test_bounds_that_are_none(objective, bound, expected):
    assert searched_bound(Reply(Condition.maxTimeLimit, True, objective, bound), Dialect(), 10, None, True) == expected


def test_an_lp_that_glpk_left_at_its_time_limit_is_not_infeasible():
    assert (
        status_of(Reply(Condition.infeasible, log="TIME LIMIT EXCEEDED; SEARCH TERMINATED"), "glpk")
        is Status.TIME_LIMIT
    )


@pytest.mark.slow
@pytest.mark.parametrize("shown", [False, True])
def test_a_long_log_does_not_block_scip(shown):
    """In a process of its own, since nothing could interrupt the wait."""
    program = f"""
import pyomo.environ as pyo
from tests.plugins.test_pyomo_engine import cargo
options = {{"display/freq": 1, "limits/nodes": 1500}}
pyo.SolverFactory("dro").solve(cargo(60, 10), engine="scip_direct", options=options, tee={shown}, load_solutions=False)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, timeout=100, check=True)
    assert len(done.stdout) > 2**16 if shown else not done.stdout
