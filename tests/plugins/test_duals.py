"""Shadow prices by the `dro` solver, against finite differences and against Pyomo's sign for an ordinary row."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_dro as dro
from tests.support import (
    Chance,
    allocation,
    cost,
    draws,
    isolate_rules,
    level_model,
    marginal_set,
    moment_set,
    polytope,
    reformulated,
    solve,
)

DATA, KL = draws(0, 30), dro.divergences.KL()
NORMAL = dro.Gaussian(moment_set(0).mean, moment_set(0).cov)
UNIFORM = dro.Independent([dro.Uniform(-1 - j / 4, 1) for j in range(4)])


def capped(ambiguity, count=1, unit=1.0, **keywords):
    """Convex costs against chance constraints whose right-hand sides are Params."""
    m = allocation(ambiguity)
    m.K = pyo.RangeSet(count)
    m.cap, m.buy = pyo.Param(m.K, initialize=lambda m, k: -0.3 * k * unit, mutable=True), pyo.Var(m.K)
    row = lambda m, k: unit * (cost(m) + (k - 1) * m.z[k - 1] - m.buy[k]) <= m.cap[k]  # noqa: E731
    m.safe = Chance(m.K, rule=row, alpha=0.2, **keywords)
    m.obj = pyo.Objective(expr=sum(k * own**2 + own for k, own in m.buy.items()) + m.x[0])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def slope(m, param, step):
    values, centre, m = [], param.value, m.clone()
    m.del_component("dual")
    for change in (-step, step):
        m.find_component(param).set_value(centre + change)
        values.append(solve(m, tol=1e-9).problem.upper_bound)
    return (values[1] - values[0]) / (2 * step)


@pytest.mark.parametrize(
    ("ambiguity", "method"),
    [
        (moment_set(0, gamma1=0.1, gamma2=1.2), "auto"),
        (moment_set(0), "lmi"),
        (polytope(0), "auto"),
        (marginal_set(0), "auto"),
        (dro.DivergenceBall(NORMAL, KL, 0.01), "auto"),
        (NORMAL, "scenario"),
        (dro.Scenarios(DATA), "cvar"),
        (dro.WassersteinBall(DATA, 0.05, norm=2), "cvar"),
        pytest.param(UNIFORM, "auto", marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("count", [1, 3])
def test_against_finite_differences(ambiguity, method, count):
    m = capped(ambiguity, count, method=method)
    solve(m, tol=1e-8)
    assert m.dual[m.safe[count]] == pytest.approx(slope(m, m.cap[count], 1e-3), rel=2e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
@pytest.mark.parametrize("count", [1, 3])
def test_in_the_users_units(unit, count):
    plain, scaled = capped(NORMAL, count), capped(NORMAL, count, unit)
    solve(plain), solve(scaled)
    assert scaled.dual[scaled.safe[1]] * unit == pytest.approx(plain.dual[plain.safe[1]], rel=1e-4)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "relation",
    [
        lambda x, y, z: x >= z,
        lambda x, y, z: z - x <= 0,
        lambda x, y, z: x - z * y >= 0,
        lambda x, y, z: z * y <= x,
        lambda x, y, z: x >= z * y,
        lambda x, y, z: -x <= -z,
        lambda x, y, z: (0, x - z, None),
        lambda x, y, z: (None, z - x, 0),
        lambda x, y, z: pyo.inequality(0, x - z, float("inf")),
    ],
)
def test_the_sign_is_that_of_an_ordinary_constraint(relation, sense):
    duals = []
    for random in (False, True):
        m = pyo.ConcreteModel()
        m.x, m.y, m.dual = pyo.Var(), pyo.Var(bounds=(1, 2)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
        m.z = dro.RandomParam(ambiguity=dro.Gaussian([3], [[1]])) if random else pyo.Param(initialize=3, mutable=True)
        row = relation(m.x, m.y, m.z)
        m.row = Chance(expr=row, alpha=0.1) if random else pyo.Constraint(expr=row)
        m.obj = pyo.Objective(expr=5 * int(sense) * m.x, sense=sense)
        pyo.SolverFactory("dro" if random else "highs").solve(m)
        duals.append(m.dual[m.row])
    assert duals[1] == pytest.approx(duals[0], rel=1e-6) and abs(duals[0]) == 5


def test_asking_for_prices_changes_no_answer():
    first, second = capped(NORMAL, method="scenario"), capped(NORMAL, method="scenario")
    second.del_component("dual")
    first, second = solve(first), solve(second)
    assert first.solver.components["safe[1]"].remark == second.solver.components["safe[1]"].remark
    assert first.problem.upper_bound == pytest.approx(second.problem.upper_bound, rel=1e-6)


def test_stored_results_and_the_new_interface():
    solve(m := capped(NORMAL, 3))
    expected = m.dual[m.safe[2]]
    m.dual.clear()
    m.solutions.load_from(solve(m, load_solutions=False))
    assert m.dual[m.safe[2]] == pytest.approx(expected)
    m.del_component("dual")
    found = NewSolverFactory("dro").solve(m).solution_loader.get_duals([m.safe[2]])
    assert found[m.safe[2]] == pytest.approx(expected)


def with_integers():
    return level_model(moment_set(0), choose=2)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (with_integers, "the model has integer variables"),
        (lambda: level_model(dro.Scenarios(DATA), bounds=(-9, 9)), "'mip' of 'safe' needs discrete choices"),
        (lambda: level_model(moment_set(0), segments=[[0, 1], [2, 3]], method="cvar"), "'safe': a joint"),
        (lambda: level_model(moment_set(0), segments=[[0, 1], [2, 3]]), "'alternating' of 'safe' searches locally"),
    ],
)
def test_a_warning_says_why_there_is_no_price(build, reason, caplog):
    solve(m := build())
    assert not caplog.text
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert reason in caplog.text and m.safe not in m.dual and len(caplog.records) == 1


def test_a_slack_constraint_is_free():
    m = capped(moment_set(0), 2)
    m.cap[1] = 50
    solve(m)
    assert np.abs(m.dual[m.safe[1]]) < 1e-6 < -m.dual[m.safe[2]]


def test_the_new_interface_prices_a_reformulated_constraint():
    solve(m := capped(NORMAL, 3))
    expected = m.dual[m.safe[2]]
    found = NewSolverFactory("clarabel").solve(reformulated(m)).solution_loader.get_duals([m.safe[2]])
    assert found[m.safe[2]] == pytest.approx(expected, rel=1e-4)


def test_a_rule_that_takes_no_shift_gives_no_price(monkeypatch, caplog):
    isolate_rules(monkeypatch)

    @dro.register_rule
    class Constant(dro.Rule):
        method, measures, sets, guarantee = "constant", (dro.Chance,), (dro.MomentSet,), dro.Guarantee.SAFE

        def obstacle(self, problem):
            return None if problem.rows.intercepts.is_constant else "needs a constant right-hand side"

        def build(self, problem, program):
            program.nonnegative(-problem.rows.intercepts.constant - 5 * problem.rows.slopes)

    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 9)), dro.RandomParam(ambiguity=dro.MomentSet([1], [[1]]))
    m.own, m.usual = (Chance(expr=m.z * m.x <= 10, alpha=0.1, method=method) for method in ("constant", "socp"))
    m.obj, m.dual = pyo.Objective(expr=-m.x), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.x.value == pytest.approx(2) and list(m.dual) == [m.usual] and "'own': its rule" in caplog.text


def test_a_deleted_constraint_gets_no_price():
    m = reformulated(capped(NORMAL))
    m.del_component("safe")
    pyo.SolverFactory("clarabel").solve(m)
    assert len(m.dual) and all(key.parent_block() is not None for key in m.dual)
