import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import appsi
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_dro  # noqa: F401
from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.engines import ENGINES
from pyomo_dro.plugins.pyomo_engine import PyomoEngine
from pyomo_dro.translation.written_rows import row_scaling
from tests.plugins.test_pyomo_engine import installed

LINEAR = {
    "glpk": lambda: installed("glpk"),
    "cbc": lambda: installed("cbc"),
    "appsi_cbc": lambda: installed("appsi_cbc"),
    "appsi_highs": lambda: "appsi_highs",
    "highs": lambda: pyo.SolverFactory("highs"),
    "bare highs": lambda: NewSolverFactory("highs"),
    "bare appsi": appsi.solvers.Highs,
}


def with_suffixes(m):
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def blend(sense=pyo.minimize, unit=1.0, cost=1.0):
    m = pyo.ConcreteModel()
    m.b = pyo.Param(range(5), initialize=dict(enumerate(unit * np.array([10, 1, 3, 2, 0.5]))), mutable=True)
    m.x = pyo.Var(range(5), bounds=lambda m, j: (m.b[4] if j == 4 else 0, m.b[3] if j == 3 else None))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == m.b[0])
    m.least = pyo.Constraint(expr=m.x[2] - m.x[1] / 10 >= m.b[1])
    m.most = pyo.Constraint(expr=(0, m.x[0], m.b[2]))
    m.obj = pyo.Objective(expr=sense * cost * sum(c * m.x[j] for j, c in enumerate((1, 2, 3, 0.5, 9))), sense=sense)
    return with_suffixes(m)


def differences(m, step):
    found = []
    for bound in m.b.values():
        values, middle = [], bound.value
        for side in (1, -1):
            bound.value = middle + side * step
            pyo.SolverFactory("dro").solve(m)
            values.append(pyo.value(m.obj))
        bound.value = middle
        found.append((values[0] - values[1]) / (2 * step))
    return found


@pytest.mark.parametrize("name", LINEAR)
@pytest.mark.parametrize(("sense", "unit", "cost"), [(pyo.minimize, 1e7, 1e-9), (pyo.maximize, 1e-5, 1)])
def test_linear_duals_are_derivatives(name, sense, unit, cost):
    m = blend(sense, unit, cost)
    pyo.SolverFactory("dro").solve(m, engine=LINEAR[name]())
    found = [m.dual[m.total], m.dual[m.least], m.dual[m.most], m.rc[m.x[3]], m.rc[m.x[4]]]
    assert [m.rc[m.x[j]] for j in range(3)] == [0, 0, 0]
    assert found == pytest.approx(differences(m, unit / 100), rel=1e-6, abs=0)


def test_a_solver_without_duals_gives_none():
    program = Program()
    program.objective = x = program.variables(1)
    program.nonnegative(x - 2)
    solution = PyomoEngine("scip_direct").solve(program)
    assert (solution.objective, solution.duals, solution.reduced_costs) == (pytest.approx(2), None, None)


def cones(unit, plain):
    program = Program()
    x, t = program.variables(3, lower=np.array([0, 0, 0.9]) * unit), program.variables(5)
    factor = 40.0 * unit if plain else x[1] * 40 + unit
    program.zero(x.sum() - 3 * unit)
    program.second_order(t[0], stack([x[0] - unit, x[1] + 2 * unit]))
    program.rotated(t[1], factor, x[0] + x[2])
    program.exponential(x[2] * 3 - 200 * unit, factor, t[2])
    program.power(t[3], factor, x[0] + unit, 0.3)
    program.semidefinite(stack([t[4], x[0] + unit, x[0] + unit, x[1] + unit]))
    program.objective = t.sum() + 4 * x[2]
    return program


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-3])
def test_duals_of_every_cone_match_our_own_engine(unit, plain):
    program = cones(unit, plain)
    ours, outside = ENGINES["clarabel"].solve(program), PyomoEngine(pyo.SolverFactory("clarabel")).solve(program)
    assert np.concatenate(outside.duals) == pytest.approx(np.concatenate(ours.duals), rel=5e-3, abs=1e-4)
    assert outside.reduced_costs == pytest.approx(ours.reduced_costs, abs=2e-3)
    assert outside.reduced_costs[2] > 1


@pytest.mark.parametrize("plain", [False, True])
def test_the_row_scaling_gives_the_scaled_rows(plain):
    program = cones(1e-3, plain)
    conditioning, rows = Conditioning(program, np.zeros(8, dtype=bool)), stack(run.rows for run in program.constraints)
    x = np.random.default_rng(0).normal(size=8)
    scaled = conditioning.matrix @ (x / conditioning.units) + conditioning.constant
    assert row_scaling(conditioning) @ rows.at(x) == pytest.approx(scaled)


class KnownOptimum:
    """Stands for Ipopt's executable: it solves the written model, and adds the dual of its one nonlinear row."""

    def __init__(self, knows_curve):
        self.knows_curve = knows_curve

    def solve(self, model, **keywords):
        results = pyo.SolverFactory("dro").solve(model, **keywords)
        if self.knows_curve:  # the objective is 3 times the row's body
            results.solution(0).constraint[results._smap.getSymbol(model.nonlinear[0], str)] = {"Dual": -3.0}
        return results


@pytest.mark.parametrize("knows_curve", [True, False])
def test_duals_beside_nonlinear_rows(knows_curve):
    pytest.importorskip("cyipopt")
    m = pyo.ConcreteModel()
    m.x, m.y, m.w = pyo.Var(bounds=(0, 0.5), initialize=0.2), pyo.Var(initialize=1), pyo.Var()
    m.curve, m.floor = pyo.Constraint(expr=m.y <= pyo.sin(m.x)), pyo.Constraint(expr=m.w >= 2)
    m.obj = pyo.Objective(expr=m.w - 3 * m.y)
    pyo.SolverFactory("dro").solve(with_suffixes(m), engine=KnownOptimum(knows_curve))
    assert m.dual[m.floor] == pytest.approx(1, abs=1e-5)
    assert m.rc.get(m.x) == (pytest.approx(-3 * np.cos(0.5), abs=1e-5) if knows_curve else None)
