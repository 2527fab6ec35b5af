"""A solver object that meets the same model again: it sees every edit, and redoes only what changed."""

import pickle
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.translation import reader
from tests.support import Chance, draws, isolate_rules, knapsack, level_model, moment_set, risk_model, solve

KL = dro.divergences.KL()


def plant():
    m = pyo.ConcreteModel()
    m.N = pyo.RangeSet(0, 3)
    m.x, m.y, m.w = pyo.Var(m.N, bounds=(-1, 2)), pyo.Var(m.N, bounds=(0, 9)), pyo.Var(bounds=(0, 3))
    m.p = pyo.Param(range(8), initialize=1.0, mutable=True)
    m.level = pyo.Param(initialize=0.1, mutable=True)
    m.spare = pyo.Var(bounds=(0, m.p[7]))
    m.z = dro.RandomParam(m.N, ambiguity=moment_set(0))
    m.r = dro.RandomParam(m.N, ambiguity=dro.Scenarios(draws(1, 20)))
    m.e, m.f = pyo.Expression(expr=m.x[0] + m.x[1]), pyo.Expression(expr=m.z[1] * m.x[2])
    m.total = pyo.Constraint(expr=m.p[0] * m.e + m.x[2] + m.x[3] == 1 + m.spare)
    m.gross = pyo.Constraint(expr=sum(abs(x - 0.1 * j) for j in range(3) for x in m.x.values()) <= 8 * m.p[1])
    m.ball = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= m.w * m.y[3] + 0 * m.p[2])
    m.more = pyo.ConstraintList()
    m.b = pyo.Block()
    m.b.lmi = dro.LMIConstraint(expr=[[m.w, m.p[2] * m.x[0]], [m.p[2] * m.x[0], 1]])
    m.b.floor = pyo.Constraint(expr=m.y[0] >= 0.2 * m.p[3])
    m.safe = Chance(m.N, rule=lambda m, j: m.p[4] * m.z[j] * m.x[j] + m.z[0] + m.f <= m.y[j], alpha=m.level)
    m.joint = Chance(expr=[m.r[0] * m.x[0] <= m.w, m.r[1] * m.e <= m.w * m.p[5]], alpha=0.2, method="cvar")
    m.risk = dro.Risk(cost=m.r @ m.x + m.p[6] * m.x[0], measure=dro.CVaR(0.2))
    m.cap = pyo.Constraint(expr=m.risk <= 2 * m.p[3])
    m.obj = pyo.Objective(expr=m.risk + sum(m.y.values()) + m.w + m.p[5] * m.x[1] ** 2 - 0.3 * m.spare)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def toggle(component):
    (component.deactivate if component.active else component.activate)()


def pick(g, items):
    return items[g.integers(len(items))]


def variable(m, g):
    return pick(g, [*m.x.values(), *m.y.values(), m.w, m.spare])


def new_row(m, g):
    m.add_component(name := f"new{g.integers(10**9)}", pyo.Var(bounds=(0, 1)))
    m.more.add(variable(m, g) + m.component(name) >= g.uniform(1, 1.5))


def replace_limit(m, g):
    m.del_component("cap")
    m.cap = pyo.Constraint(expr=m.risk + m.x[0] <= g.uniform(1, 3))


EDITS = [
    lambda m, g: m.p[g.integers(8)].set_value(g.uniform(0.7, 1.4)),
    lambda m, g: m.p[pick(g, [2, 5, 6])].set_value(0),
    lambda m, g: m.level.set_value(g.uniform(0.05, 0.3)),
    lambda m, g: variable(m, g).setub(g.uniform(1.5, 6)),
    lambda m, g: variable(m, g).setlb(g.uniform(0, 0.3)),
    lambda m, g: pick(g, [*m.x.values(), m.spare]).fix(g.uniform(0.1, 0.4)),
    lambda m, g: m.w.fix(g.uniform(1, 3)),
    lambda m, g: m.unfix_all_vars(),
    lambda m, g: [own.set_value(g.uniform(0.1, 0.4)) for own in m.x.values() if own.fixed],
    lambda m, g: setattr(m.y[1], "domain", pick(g, [pyo.Reals, pyo.Reals, pyo.Integers])),
    lambda m, g: m.e.set_value(m.x[0] + g.uniform(0.5, 2) * m.x[1]),
    lambda m, g: m.f.set_value(pick(g, [m.z[2] * m.x[1], 0.5, m.z[3] * m.w, m.x[0] ** 2])),
    lambda m, g: toggle(pick(g, [m.total, m.gross, m.ball, m.b, m.b.lmi, m.safe[1], m.safe, m.joint, m.cap])),
    lambda m, g: m.b.floor.set_value(variable(m, g) >= g.uniform(0, 0.6)),
    lambda m, g: m.safe[2].set_value(g.uniform(1, 2) * m.z[2] * m.x[3] + m.z[3] <= m.y[2]),
    lambda m, g: setattr(m.safe[g.integers(4)], "alpha", g.uniform(0.05, 0.3)),
    lambda m, g: setattr(m.joint, "alpha", g.uniform(0.1, 0.4)),
    lambda m, g: setattr(m.safe, "method", pick(g, ["auto", "socp", "bonferroni"])),
    lambda m, g: setattr(m.z, "ambiguity", pick(g, [moment_set(g.integers(9)), dro.Gaussian(np.zeros(4), np.eye(4))])),
    lambda m, g: setattr(m.r, "ambiguity", dro.Scenarios(draws(g.integers(9), 20))),
    lambda m, g: setattr(m.risk, "measure", pick(g, [dro.CVaR(0.4), dro.EVaR(0.3), dro.RDU(dro.distortions.Gini(1))])),
    lambda m, g: m.risk.set_value(m.r @ m.x + g.uniform(-1, 1) * m.x[2]),
    lambda m, g: m.obj.set_value(m.obj.expr + g.uniform(0, 1) * variable(m, g)),
    lambda m, g: m.obj.set_value(sum(m.y.values()) + m.w + g.uniform(-1, 1) * m.x[0]),
    lambda m, g: m.more.__delitem__(pick(g, list(m.more))) if len(m.more) else None,
    new_row,
    replace_limit,
]


def outcome(solver, m):
    try:
        results = solver.solve(m)
    except dro.DROError as error:
        return str(error), 0.0
    sizes = results.problem.number_of_variables, results.problem.number_of_nonzeros
    reports = [(name, report.method) for name, report in results.solver.components.items()]
    return (results.solver.termination_condition, sizes, sorted(reports)), results.problem.upper_bound


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 3, 4))])
def test_random_edits_against_a_fresh_solver(seed):
    m, solver, g, solved = plant(), pyo.SolverFactory("dro"), np.random.default_rng(seed), 0
    for step, place in enumerate(g.permutation(len(EDITS))):
        EDITS[place](m, g)
        expected, found = outcome(pyo.SolverFactory("dro"), m.clone()), outcome(solver, m)
        assert found[0] == expected[0] and found[1] == pytest.approx(expected[1], rel=2e-5, abs=2e-6), (step, place)
        solved += found[0][0] == "optimal"
    assert solved > len(EDITS) / 2


def test_the_sense_and_the_options():
    m, solver = (
        level_model(dro.Gaussian(np.zeros(4), np.eye(4)), method="scenario", bounds=(0, 9)),
        pyo.SolverFactory("dro"),
    )
    first = solver.solve(m).problem.upper_bound
    m.safe.options["seed"] = 3
    assert solver.solve(m).problem.upper_bound == pytest.approx(solve(m).problem.upper_bound) != first
    m.obj.sense = pyo.maximize
    assert solver.solve(m).problem.upper_bound == pytest.approx(9)


def test_a_big_m_follows_the_rows_that_imply_it():
    m, solver = level_model(dro.Scenarios(draws(0, 12)), alpha=0.2, bounds=(-99, 99)), pyo.SolverFactory("dro")
    solver.solve(m)
    m.total.set_value(sum(m.x.values()) == 30)
    assert solver.solve(m).problem.upper_bound == pytest.approx(solve(m).problem.upper_bound, rel=1e-6)


def test_a_users_function_is_called_again():
    weight = [0.5]
    measure = dro.Choquet(lambda event: (len(event) / 5) ** weight[0])
    m, solver = risk_model(dro.Scenarios(draws(0, 5)), measure, method="exact"), pyo.SolverFactory("dro")
    first, weight[0] = solver.solve(m).problem.upper_bound, 0.9
    assert solver.solve(m).problem.upper_bound == pytest.approx(solve(m).problem.upper_bound) != first


def test_only_what_changed_is_read_and_built_again(monkeypatch):
    m, solver, done = plant(), pyo.SolverFactory("dro"), []
    solver.solve(m)
    read_row = reader.read_row
    monkeypatch.setattr(reader, "read_row", lambda row, walker: done.append(row.name) or read_row(row, walker))
    for name in ("counterpart", "batch_counterpart"):
        for rule in dro.rules():
            build = getattr(rule, name)
            monkeypatch.setattr(rule, name, lambda own, *a, f=build, **k: done.append(own.name) or f(own, *a, **k))
    m.p[3] = 1.1
    solver.solve(m)
    assert sorted(done) == ["b.floor", "cap"]
    done.clear()
    m.p[6] = 1.1
    solver.solve(m)
    assert done == ["risk"]


def test_after_an_error_another_model_and_a_copy():
    m, other, solver = plant(), level_model(moment_set(0)), pyo.SolverFactory("dro")
    first = solver.solve(m).problem.upper_bound
    m.p[0] = float("nan")
    with suppress(dro.DataError):
        solver.solve(m)
    m.p[0] = 1
    assert solver.solve(m).problem.upper_bound == pytest.approx(first)
    assert solver.solve(other).problem.upper_bound == pytest.approx(solve(other).problem.upper_bound)
    assert pickle.loads(pickle.dumps(solver)).solve(m).problem.upper_bound == pytest.approx(first)


@pytest.mark.parametrize(("engine", "options"), [("highs", {"mip_max_nodes": 0}), ("scip", {"limits/nodes": 0})])
def test_warmstart_hands_the_values_to_the_engine(engine, options):
    m, best = knapsack(14)
    solve(m)
    options = options | ({"presolve": "off"} if engine == "highs" else {"presolving/maxrounds": 0})
    cold, warm = (solve(m, engine=engine, options=options, load_solutions=False, warmstart=w) for w in (False, True))
    assert warm.problem.lower_bound == pytest.approx(best) and cold.problem.lower_bound < best


def test_a_new_name_and_an_edit_inside_an_option(monkeypatch):
    isolate_rules(monkeypatch)

    @dro.register_rule
    class Margin(dro.Rule):
        method, measures, sets, guarantee = "margin", (dro.Chance,), (dro.MomentSet,), dro.Guarantee.SAFE
        options = {"margins": [9]}

        def build(self, problem, program):
            program.nonnegative(-problem.rows.given(problem.ambiguity.mean) - self.option(problem, "margins")[0])

    m, solver = level_model(moment_set(0), method="margin"), pyo.SolverFactory("dro")
    solver.solve(m)
    m.del_component(safe := m.safe)
    m.renamed = safe
    assert list(solver.solve(m).solver.components) == ["renamed"]
    safe.options["margins"] = [5]
    first, safe.options["margins"][0] = solver.solve(m).problem.upper_bound, 6
    assert solver.solve(m).problem.upper_bound == pytest.approx(first + 1)
