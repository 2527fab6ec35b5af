"""Chance constraints that are read, built and checked together, against CVXPY and against one by one."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_dro as dro
from pyomo_dro.problems import ChanceBatch
from pyomo_dro.translation.reader import read_model
from pyomo_dro.worst_case import evaluation
from tests.support import Chance, draws, isolate_rules, optimum, reformulated, solve

SIZE, COUNT = 6, 14
DATA = draws(0, 60, SIZE)
MEAN, COV = DATA.mean(axis=0), np.cov(DATA.T)
SINGULAR = np.cov(DATA[:3].T)
# Each set with its covariance, and its safety factor from the papers.
SETS = {
    "moments": (dro.MomentSet(MEAN, COV), COV, lambda a: np.sqrt((1 - a) / a)),
    "singular": (dro.MomentSet(MEAN, SINGULAR), SINGULAR, lambda a: np.sqrt((1 - a) / a)),
    "margins": (dro.MomentSet(MEAN, COV, 0.9, 1.5), COV, lambda a: np.sqrt(1.5 / a)),
    "small margins": (dro.MomentSet(MEAN, COV, 0.01, 1.5), COV, lambda a: 0.1 + np.sqrt((1 - a) / a * 1.49)),
    "normal": (dro.Gaussian(MEAN, COV), COV, stats.norm.isf),
    "ball": (
        dro.DivergenceBall(dro.Gaussian(MEAN, COV), dro.divergences.Variation(), 0.04),
        COV,
        lambda a: stats.norm.isf(a - 0.02),
    ),
    "independent": (
        dro.Independent([dro.Normal(*pair) for pair in zip(MEAN, np.sqrt(np.diag(COV)), strict=True)]),
        np.diag(np.diag(COV)),
        stats.norm.isf,
    ),
}


def rows(seed):
    """Row k is `z'(A x + c) <= room_k`, with up to four variables in the slopes of three entries or of all."""
    generator = np.random.default_rng(seed)
    for k in range(COUNT):
        used = np.isin(np.arange(SIZE), generator.choice(SIZE, 3 if k % 2 else SIZE, replace=False))
        matrix = generator.normal(size=(SIZE, 4)) * used[:, None] * (np.arange(4) < (0, 1, 2, 4, 1)[k % 5])
        yield matrix, generator.normal(size=SIZE) * used * (k % 5 != 4), (0.05, 0.1, 0.5)[k % 3]


def model(ambiguity, seed=0, unit=1.0, **keywords):
    data, m = list(rows(seed)), pyo.ConcreteModel()
    m.x, m.room = pyo.Var(range(4), bounds=(-2, 2)), pyo.Var(range(COUNT))
    m.z = dro.RandomParam(range(SIZE), ambiguity=ambiguity)

    def row(m, k):
        matrix, constant, _ = data[k]
        return unit * sum((sum(matrix[i, j] * m.x[j] for j in m.x) + constant[i]) * m.z[i] for i in m.z) <= m.room[k]

    m.safe = Chance(range(COUNT), rule=row, alpha={k: own[2] for k, own in enumerate(data)}, **keywords)
    m.obj = pyo.Objective(expr=sum(m.room.values()) - 9 * unit * sum(m.x.values()))
    return m


def by_hand(name, seed=0):
    (_, cov, factor), x = SETS[name], cp.Variable(4)
    values, vectors = np.linalg.eigh(cov)
    root = (vectors * np.sqrt(values.clip(0))).T
    rooms = [MEAN @ (a @ x + c) + factor(alpha) * cp.norm(root @ (a @ x + c)) for a, c, alpha in rows(seed)]
    return cp.Problem(cp.Minimize(sum(rooms) - 9 * cp.sum(x)), [cp.abs(x) <= 2]).solve("CLARABEL")


def batched(m):
    return sum(len(problem) for problem, _ in read_model(m).problems if isinstance(problem, ChanceBatch))


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("solver", "unit"), [("dro", 1), ("dro", 1e-4), ("dro", 1e6), ("clarabel", 1)])
def test_against_cvxpy(name, solver, unit, monkeypatch):
    monkeypatch.setattr("pyomo_dro.plugins.block_writer._LEAST_BATCH", 2)
    m = model(SETS[name][0], unit=unit)
    assert batched(m) == COUNT
    assert optimum(m, solver) / unit == pytest.approx(by_hand(name), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("name", SETS)
def test_each_member_is_reported_as_it_evaluates_alone(name):
    m = model(SETS[name][0], seed=1)
    m.slack = pyo.Constraint(range(0, COUNT, 2), rule=lambda m, k: m.room[k] >= 3)
    reports = solve(m).solver.components
    assert list(reports) == [member.name for member in m.safe.values()]
    for member in m.safe.values():
        assert reports[member.name].value == pytest.approx(member.evaluate().value, rel=1e-7, abs=1e-12)


def test_every_way_to_write_a_row():
    m = pyo.ConcreteModel()
    m.x, m.y, m.room = pyo.Var(bounds=(1, 2)), pyo.Var(initialize=2), pyo.Var(range(7))
    m.y.fix()
    m.p = pyo.Param(initialize=4, mutable=True)
    m.z = dro.RandomParam(range(2), ambiguity=dro.MomentSet([1, 2], np.eye(2)))
    m.e = pyo.Expression(expr=m.z[0] + m.z[1])
    z, x = m.z, m.x
    forms = [
        2 * x * (z[0] + z[1]),
        m.y * m.e * x,
        (m.e * x) / (2 / m.p),
        -(-x - x) * (z[1] + z[0]),
        pyo.sqrt(m.p) * z[0] * x + z[1] * (x * 2),
        (x + 1) * (2 * m.e) - 2 * z[0] - m.y * z[1],
        m.y**2 * x * m.e / 2,
    ]
    m.safe = Chance(range(7), rule=lambda m, k: (None, forms[k] - m.room[k], 0), alpha=0.1)
    m.obj = pyo.Objective(expr=sum(m.room.values()))
    assert batched(m) == 7
    solve(m)
    assert [own.value for own in m.room.values()] == pytest.approx([2 * (3 + 3 * 2**0.5)] * 7, rel=1e-6)


def test_members_of_another_shape_are_read_alone():
    m = model(SETS["moments"][0])
    m.safe[0].set_value([m.z[0] <= m.room[0], m.z[1] <= m.room[0]])
    m.safe[1].set_value(m.z[0] - m.z[0] + 1 <= m.room[1])
    m.safe[2].set_value(m.z[0] + m.x[0] ** 2 <= m.room[2])
    methods = [report.method for report in solve(m).solver.components.values()]
    assert batched(m) == COUNT - 3 and methods[:4] == ["alternating", "certain", "socp", "socp"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.safe[3].set_value(float("nan") * m.z[0] * m.x[0] <= m.room[3]), r"'safe\[3\]'.*NaN"),
        (lambda m: m.safe[3].set_value(m.z[0] * m.x[0] * m.x[1] <= m.room[3]), r"'safe\[3\]'.*product"),
        (lambda m: setattr(m.safe[3], "alpha", 0.01), r"'safe\[3\]'.*perturbed risk level"),
        (lambda m: m.safe.options.update(sead=1), r"'safe\[0\]'.*did you mean 'seed'"),
    ],
)
def test_an_error_names_the_member(edit, message):
    edit(m := model(SETS["ball"][0]))
    with pytest.raises(dro.DROError, match=message):
        solve(m)


def test_only_the_first_candidate_is_asked_and_not_for_each_member(monkeypatch):
    asked = []
    for rule in dro.rules():
        monkeypatch.setattr(rule, "obstacle", lambda own, r=rule: asked.append(r.method) or type(r).obstacle(r, own))
    solve(model(SETS["normal"][0]))
    assert set(asked) == {"socp"} and len(asked) < COUNT


def test_a_users_rule_that_comes_first_sees_each_member(monkeypatch):
    isolate_rules(monkeypatch)

    @dro.register_rule
    class Constant(dro.Rule):
        method, measures, sets, guarantee, rank = "constant", (dro.Chance,), (dro.MomentSet,), dro.Guarantee.EXACT, 0

        def obstacle(self, problem):
            return None if problem.rows.slopes.is_constant else "takes fixed coefficients"

        def build(self, problem, program):
            known, slopes = problem.ambiguity, problem.rows.slopes.constant
            reach = np.sqrt((1 - problem.alpha) / problem.alpha * slopes @ known.cov @ slopes)
            program.nonnegative(-problem.rows.given(known.mean) - reach)

    results = solve(model(SETS["moments"][0]))
    taken = [own.method == "constant" for own in results.solver.components.values()]
    assert taken == [k % 5 == 0 for k in range(COUNT)]
    assert results.problem.upper_bound == pytest.approx(by_hand("moments"), rel=1e-6)


def test_a_users_evaluator_judges_a_batch(monkeypatch):
    monkeypatch.setattr(evaluation, "_EVALUATORS", list(evaluation._EVALUATORS))
    dro.evaluator(dro.Chance, dro.MomentSet)(lambda problem, x: dro.Evaluation(0.7 * (problem.name == "safe[5]")))
    results = solve(model(SETS["moments"][0], method="socp"))
    assert "'safe[5]' is violated with probability 0.7" in results.solver.message


def test_a_wrong_batch_is_caught_and_its_members_fall_back(monkeypatch):
    rule = next(rule for rule in dro.rules() if rule.takes_batches and dro.MomentSet in rule.sets)
    monkeypatch.setattr(rule, "safety_factor", lambda problem: 0.99 * type(rule).safety_factor(rule, problem))
    results = solve(model(SETS["moments"][0]))
    assert {report.method for report in results.solver.components.values()} == {"lmi", "quantile"}
    assert results.problem.upper_bound == pytest.approx(by_hand("moments"), rel=1e-5)


@pytest.mark.slow
def test_with_integers():
    first, second = (model(SETS["moments"][0], method=method) for method in ("socp", "lmi"))
    for m in first, second:
        m.x[0].domain = m.x[1].domain = pyo.Integers
    assert optimum(first) == pytest.approx(optimum(second), rel=1e-5)
    assert pyo.value(first.obj) >= by_hand("moments") - 1e-6 and reformulated(first).safe_counterpart[3].active


def test_a_users_rank_may_differ_from_member_to_member(monkeypatch):
    isolate_rules(monkeypatch)

    @dro.register_rule
    class Choosy(type(next(rule for rule in dro.rules() if rule.takes_batches and dro.MomentSet in rule.sets))):
        method = "choosy"

        def rank_for(self, problem):
            assert problem.ambiguity.dimension == problem.rows.dimension
            return 0 if problem.alpha == 0.1 else 99

    reports = solve(model(SETS["moments"][0])).solver.components.values()
    assert [own.method == "choosy" for own in reports] == [k % 3 == 1 for k in range(COUNT)]
