import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.recourse import inventory, inventory_optimum
from tests.support import optimum, reformulated, risk_model, solve, weights


def budget_vertices(size, budget):
    points = np.array(list(itertools.product([-1, 0, 1], repeat=size)))
    return 5 + 2 * points[np.abs(points).sum(axis=1) == budget]


def backlog(size, ambiguity, **keywords):
    """Orders that are fixed now, with a cost for stock and for shortage in each period."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, 9))
    m.d = dro.RandomParam(range(size), ambiguity=ambiguity)
    stock = [sum(m.x[s] - m.d[s] for s in range(t + 1)) for t in range(size)]
    m.obj = dro.RiskObjective(cost=sum(dro.maximum(s, -3 * s) for s in stock), measure=dro.WorstCase(), **keywords)
    return m


def backlog_at(points):
    x = cp.Variable(points.shape[1])
    stock = cp.cumsum(x)[None, :] - np.cumsum(points, axis=1)
    return cp.Problem(cp.Minimize(cp.max(cp.sum(cp.maximum(stock, -3 * stock), axis=1))), [x >= 0, x <= 9]).solve(
        cp.CLARABEL
    )


def largest_backlog(m, points):
    stock = np.cumsum(weights(m) - points, axis=1)
    return np.maximum(stock, -3 * stock).sum(axis=1).max()


@pytest.mark.parametrize(("solver", "method"), [("dro", "auto"), ("highs", "auto"), ("dro", "cutting_plane")])
@pytest.mark.parametrize("finite", [False, True])
def test_a_small_sum_of_maxima_is_exact(solver, method, finite):
    points = budget_vertices(5, 2)
    m = backlog(5, dro.Scenarios(points) if finite else dro.Budget([5] * 5, [2] * 5, 2), method=method)
    assert optimum(m, solver) == pytest.approx(backlog_at(points), rel=1e-6)


def test_a_large_sum_of_maxima_is_safe_and_its_evaluation_exact():
    size = 13
    moves = 2 * np.vstack([np.eye(size), -np.eye(size)])
    points = 5 + np.array([a + b for a, b in itertools.combinations(moves, 2)])
    m = backlog(size, dro.Budget([5] * size, [2] * size, 2))
    results, best = solve(m), backlog_at(points)
    assert (results.solver.guarantee, results.solver.components["obj"].method) == ("safe", "decision_rule")
    found = m.obj.evaluate()
    assert found.exact and found.value == pytest.approx(largest_backlog(m, points))
    assert found.value == pytest.approx(largest_backlog(m, found.point[None, :]))
    assert best - 1e-5 <= found.value <= results.problem.upper_bound + 1e-5 <= 1.2 * best
    m.obj.method = "dual"
    with pytest.raises(dro.SizeLimitError, match="8,192 pieces"):
        reformulated(m)


def test_rules_for_the_maxima_are_the_affine_rules_that_a_user_could_write():
    known = dro.Budget([5] * 4, [2] * 4, 2)
    m, twin = backlog(4, known, method="decision_rule"), backlog(4, known)
    twin.y = dro.AdaptiveVar(range(4), depends_on=twin.d)
    stock = [sum(twin.x[s] - twin.d[s] for s in range(t + 1)) for t in range(4)]
    twin.c = dro.RobustConstraint(range(4), rule=lambda m, t: [m.y[t] >= stock[t], m.y[t] >= -3 * stock[t]])
    twin.obj.set_value(sum(twin.y.values()))
    assert solve(m).problem.upper_bound == pytest.approx(optimum(twin))


@pytest.mark.parametrize("method", ["auto", "cutting_plane"])
@pytest.mark.parametrize(
    "measure",
    [
        dro.Expectation(),
        dro.VaR(0.3),
        dro.EVaR(0.3),
        dro.RDU(dro.distortions.Prelec(0.6)),
        dro.RDU(dro.distortions.Gini(0.5), dro.utilities.Exponential(2)),
        dro.RDU(dro.distortions.Identity(), dro.utilities.Log()),
        dro.RDU(dro.distortions.Identity(), dro.utilities.Interpolated([(-9, -9), (2, 0), (2.5, 4), (9, 5)])),
    ],
    ids=repr,
)
def test_every_risk_on_a_set_is_the_loss_at_its_largest_cost(measure, method):
    # The largest cost is x @ [0, 0.3] + max(x), which is least at equal weights.
    m = risk_model(dro.Budget([0, 0.3], [1, 1], 1), measure, method=method)
    assert optimum(m) == pytest.approx(-measure.utility(3 - 0.65), rel=1e-4)


@pytest.mark.parametrize("measure", [dro.CREM(), dro.PEM(dro.envelopes.Reciprocal())], ids=repr)
def test_a_target_on_a_set_is_met_always_or_is_out_of_reach(measure):
    m = risk_model(dro.Budget([2, 2.3], [1.5, 1.5], 1), measure)
    assert optimum(m) == 0 and weights(m) @ [2, 2.3] + 1.5 * weights(m).max() <= 3 + 1e-7
    m.z.ambiguity = dro.Budget([2, 2.3], [2, 2], 1)
    assert m.obj.evaluate().value == np.inf and "out of reach" in solve(m).solver.message


def test_squares_on_scenarios():
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(ambiguity=dro.Scenarios([1, 2, 7, 50], [0.5, 0.3, 0.2, 0])), pyo.Var()
    m.obj = dro.RiskObjective(cost=(m.x - m.z) ** 2, measure=dro.WorstCase())
    assert optimum(m) == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_cuts_serve_rules_their_bounds_and_the_objective(unit):
    assert optimum(inventory(unit, method="cutting_plane")) / unit == pytest.approx(inventory_optimum(), rel=1e-5)


@pytest.mark.parametrize("integer", [False, True])
def test_many_scenarios_go_to_cuts(integer):
    loads = np.random.default_rng(0).uniform(1, 3, (6000, 3))
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(3), ambiguity=dro.Scenarios(loads))
    m.x = pyo.Var(range(3), domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    m.c = dro.RobustConstraint(expr=m.z @ m.x <= 20)
    m.obj = pyo.Objective(expr=-sum(m.x.values()))
    assert solve(m).solver.components["c"].method == "cutting_plane"
    x = cp.Variable(3, nonneg=True)
    best = cp.Problem(cp.Maximize(cp.sum(x)), [loads @ x <= 20]).solve(cp.CLARABEL)
    assert pyo.value(m.obj) == pytest.approx(-np.floor(best) if integer else -best, rel=1e-6)


def test_many_rows_on_fewer_scenarios_go_to_cuts():
    generator = np.random.default_rng(0)
    loads, weights = generator.uniform(1, 3, (600, 2)), generator.uniform(0, 1, (100, 2))
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(2), ambiguity=dro.Scenarios(loads)), pyo.Var(range(2), bounds=(0, None))
    m.c = dro.RobustConstraint(range(100), rule=lambda m, i: sum(weights[i, j] * m.z[j] * m.x[j] for j in m.x) <= 20)
    m.obj = pyo.Objective(expr=-sum(m.x.values()))
    assert solve(m).solver.components["c[0]"].method == "cutting_plane"
    x, matrix = cp.Variable(2, nonneg=True), (weights[:, None] * loads).reshape(-1, 2)
    best = cp.Problem(cp.Maximize(cp.sum(x)), [matrix @ x <= 20]).solve(cp.CLARABEL)
    assert pyo.value(m.obj) == pytest.approx(-best, rel=1e-6)


@pytest.mark.slow
def test_cuts_hold_a_piecewise_rule_on_the_set_that_the_dual_takes():
    known = dro.Ellipsoid([6, 5.5, 8.5], [[2, 1, 0], [1, 4, -1], [0, -1, 3]])
    dual, cuts = (inventory(ambiguity=known, policy="piecewise", method=own) for own in ("dual", "cutting_plane"))
    assert solve(cuts, time_limit=60).problem.upper_bound == pytest.approx(solve(dual).problem.upper_bound, rel=1e-5)


def test_cuts_need_a_bounded_support():
    with pytest.raises(dro.UnsupportedError, match=r"bounded support.*'dual'"):
        solve(risk_model(dro.Box([0, 0], [1, np.inf]), dro.WorstCase(), method="cutting_plane"))


@pytest.mark.parametrize("tiny", [1e-17, 1e-25])
@pytest.mark.parametrize(
    ("ambiguity", "largest"),
    [
        (dro.Box([-1, 1], [2, 3]), 2.4),
        (dro.Budget([1, 2], [1, 0.5], 1.5), 2.25),
        (dro.Box([-1, 1], [2, 3]) & dro.Polytope([[1, 1]], [4]), 2.2),
    ],
)
def test_a_variable_that_hardly_moves_a_slope(ambiguity, largest, tiny):
    m = pyo.ConcreteModel()
    m.z, m.x, m.level = dro.RandomParam(range(2), ambiguity=ambiguity), pyo.Var(range(2)), pyo.Var()
    m.range = pyo.Constraint(range(2), rule=lambda m, j: (-3, m.x[j], 3))
    m.c = dro.RobustConstraint(expr=(0.9 + tiny * m.x[0]) * m.z[0] + (0.2 + tiny * m.x[1]) * m.z[1] <= m.level)
    m.obj = pyo.Objective(expr=m.level - m.x[0] - m.x[1])
    assert optimum(m) == pytest.approx(largest - 6)
