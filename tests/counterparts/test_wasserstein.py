"""Wasserstein balls, against transport problems in CVXPY and against grids."""

import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, allocation, cost, draws, level_model, optimum, risk_model, weights

NORMS = [1, 2, math.inf]
DATA = draws(3, 12, 3)
SUPPORTS = {
    "none": {},
    "box": {"lower": DATA.min(axis=0) - 0.05, "upper": DATA.max(axis=0) + 0.05},
    "mixed": {"upper": [DATA[:, 0].max(), None, DATA[:, 2].max() + 0.1]},
}


def worst_cvar(ball, x, alpha):
    """The primal problem: choose a tail of the samples, and move it."""
    mass, moves = cp.Variable(len(ball), nonneg=True), cp.Variable(ball.samples.shape)
    rows = [mass <= 1 / len(ball), cp.sum(mass) == alpha, cp.sum(cp.norm(moves, ball.norm, axis=1)) <= ball.radius]
    rows += [
        moves[:, j] <= cp.multiply(mass, end - ball.samples[:, j]) for j, end in enumerate(ball.upper) if end < np.inf
    ]
    return cp.Problem(cp.Maximize((mass @ ball.samples @ x + cp.sum(moves @ x)) / alpha), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(("alpha", "radius"), [(1, 0.3), (0.3, 0.08), (0.3, 0), (0.05, 0.01)])
def test_cvar_is_the_primal_worst_case_and_no_other_weights_beat_it(norm, support, alpha, radius):
    ball = dro.WassersteinBall(DATA, radius, norm, **SUPPORTS[support])
    m, measure = risk_model(ball, dro.CVaR(alpha) if alpha < 1 else dro.Expectation()), None
    results = pyo.SolverFactory("dro").solve(m)
    found = results.problem.upper_bound + 3
    assert found == pytest.approx(worst_cvar(ball, weights(m), alpha), abs=2e-6)
    assert optimum(risk_model(ball, m.obj.measure), "clarabel") + 3 == pytest.approx(found, abs=2e-6)
    for x in np.random.default_rng(0).dirichlet(np.ones(3), 2):
        m.x.set_values(dict(enumerate(x)))
        measure = m.obj.evaluate()
        assert found - 1e-6 <= measure.value + 3 == pytest.approx(worst_cvar(ball, x, alpha), abs=2e-6)
        points, p = measure.distribution
        assert (points <= ball.upper + 1e-9).all()
        assert min(t + p @ np.maximum(points @ x - t, 0) / alpha for t in points @ x) == pytest.approx(
            measure.value + 3, abs=1e-6
        )
        plan = cp.Variable((len(DATA), len(p)), nonneg=True)
        distances = np.linalg.norm(DATA[:, None] - points, norm, axis=2)
        rows = [cp.sum(plan, 1) == 1 / len(DATA), cp.sum(plan, 0) == p]
        assert cp.Problem(cp.Minimize(cp.sum(cp.multiply(plan, distances))), rows).solve(cp.HIGHS) <= radius + 1e-6


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("support", SUPPORTS)
def test_other_measures_meet_their_evaluation(norm, support):
    ball = dro.WassersteinBall(
        DATA + 2.6, 0.02, norm, **{k: [v and v + 2.6 for v in ends] for k, ends in SUPPORTS[support].items()}
    )
    three = dro.distortions.PiecewiseLinear([(0, 0), (0.2, 0.5), (0.6, 0.9), (1, 1)])
    for measure in (dro.CREM(), dro.RDU(three, dro.utilities.PiecewiseLinear([2, 1], [0, 0.3]))):
        m = risk_model(ball, measure)
        assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(pyo.value(m.obj), abs=1e-5)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("choose", [None, 2])
def test_cutting_planes_reach_the_primal_worst_case(norm, choose):
    ball = dro.WassersteinBall(DATA, 0.08, norm)
    found = optimum(m := risk_model(ball, dro.CVaR(0.3), choose, method="cutting_plane"))
    assert found + 3 == pytest.approx(worst_cvar(ball, weights(m), 0.3), abs=2e-6)
    assert found == pytest.approx(optimum(risk_model(ball, dro.CVaR(0.3), choose, method="conic")), abs=5e-6)


@pytest.mark.parametrize("norm", NORMS)
def test_cutting_planes_take_maxima_and_utilities_in_a_constraint(norm):
    def best(method):
        m = allocation(dro.WassersteinBall(DATA, 0.02, norm))
        m.total.deactivate()
        measure = dro.RDU(dro.distortions.CVaR(0.4), dro.utilities.PiecewiseLinear([2, 1], [0, 0.3]))
        m.risk = dro.Risk(cost=dro.maximum(cost(m, [0, 1]), m.z[0] - 3 * cost(m, [2])), measure=measure, method=method)
        m.cap = pyo.Constraint(expr=m.risk <= 6)
        m.obj = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
        return optimum(m)

    assert best("cutting_plane") == pytest.approx(best("conic"), rel=1e-5)


@pytest.mark.parametrize(
    ("size", "room", "method"),
    [(400, None, "conic"), (7000, None, "cutting_plane"), (7000, 5, "cutting_plane"), (7000, 0, "conic")],
)
def test_auto_cuts_only_many_samples_without_a_support_that_may_bind(size, room, method):
    data = draws(0, size, 3).clip(max=0.3)
    m = risk_model(dro.WassersteinBall(data, 0.01, upper=None if room is None else 0.3 + room), dro.CVaR(0.1))
    results = pyo.SolverFactory("dro").solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.components["obj"].method == method


def test_a_search_that_stalls_within_rounding_gives_its_worst_case():
    for seed in range(40):
        ball = dro.WassersteinBall(np.random.default_rng(seed).normal(-0.01, 0.05, (60, 3)), 0.001, 2, upper=1)
        found = optimum(m := risk_model(ball, dro.CVaR(0.01)))
        assert found + 3 == pytest.approx(worst_cvar(ball, weights(m), 0.01), abs=2e-6)


def test_multipliers_are_added_to_few_samples():
    m = risk_model(dro.WassersteinBall(data := draws(0, 400, 4), 0.05, 2, upper=data.max(axis=0)), dro.CVaR(0.1))
    results = pyo.SolverFactory("dro").solve(m)
    assert pyo.check_optimal_termination(results)
    assert int(results.solver.history[-2].note.split()[0]) < 400 * 4


def least_level(costs, alpha, budget):
    """By bisection: moving the nearest share alpha of the samples up to the level must cost the whole budget."""
    shares = np.clip(alpha * len(costs) - np.arange(len(costs)), 0, 1)
    low, high = costs.min(), costs.max() + budget / alpha + 1
    for _ in range(50):
        middle = (low + high) / 2
        enough = shares @ np.sort(np.maximum(middle - costs, 0)) / len(costs) >= budget
        low, high = (low, middle) if enough else (middle, high)
    return high


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("alpha", [0.05, 0.25, 0.3])
def test_one_row_matches_a_grid(norm, alpha):
    ball = dro.WassersteinBall(DATA[:, :2], 0.004, norm)
    grid = [np.array([t, 1 - t]) for t in np.linspace(0, 1, 301)]
    best = min(least_level(ball.samples @ x, alpha, 0.004 * np.linalg.norm(x, ball.dual_norm)) for x in grid)
    found = optimum(m := level_model(ball, alpha))
    assert best - 2e-3 <= found <= best + 1e-5 and m.safe.evaluate().value == pytest.approx(alpha, rel=1e-3)
    assert optimum(level_model(ball, alpha, method="cvar")) >= found - 1e-6
    assert optimum(risk_model(ball, dro.VaR(alpha))) + 3 == pytest.approx(found, abs=1e-5)


def test_joint_right_hand_sides_match_a_grid():
    m = allocation(dro.WassersteinBall(DATA[:, :2], 0.01))
    m.total.deactivate()
    m.x.setlb(-5)
    m.x.domain = pyo.Reals
    m.safe = Chance(expr=[m.z[0] <= m.x[0], 2 * m.z[1] <= 2 * m.x[1]], alpha=0.3)
    m.obj = pyo.Objective(expr=m.x[0] + m.x[1])
    best = min(least_level((DATA[:, :2] - [t, -t]).max(axis=1), 0.3, 0.01) for t in np.linspace(-1, 1, 801))
    assert optimum(m) == pytest.approx(2 * best, abs=3e-3)


def test_vanishing_coefficients_do_not_excuse_a_violated_row():
    m = allocation(dro.WassersteinBall(1 + DATA / 5, 0.01))
    m.total.deactivate()
    m.x.setub(10)
    m.safe = Chance(expr=cost(m) >= 1, alpha=0.25)
    m.obj = pyo.Objective(expr=sum(m.x.values()))
    assert optimum(m) > 0.5


def test_radius_zero_is_the_scenario_model_and_a_support_is_safe():
    assert optimum(level_model(dro.WassersteinBall(DATA, 0), 0.25)) == pytest.approx(
        optimum(level_model(dro.Scenarios(DATA), 0.25))
    )
    m = level_model(dro.WassersteinBall(DATA, 0.05, **SUPPORTS["box"]), 0.25)
    assert pyo.SolverFactory("dro").solve(m).solver.guarantee == "safe" and m.safe.evaluate().value < 0.25


@pytest.mark.parametrize("norm", NORMS)
def test_violation_within_a_support(norm):
    ball, x, level = dro.WassersteinBall(DATA, 0.1, norm, **SUPPORTS["box"]), np.array([0.5, 0.3, 0.2]), 0.9
    level *= ball.upper @ x
    m = level_model(ball)
    m.x.set_values(dict(enumerate(x)))
    m.level.value = level
    mass, moves = cp.Variable((12, 1), nonneg=True), cp.Variable(DATA.shape)
    rows = [mass <= 1 / 12, cp.sum(cp.norm(moves, norm, axis=1)) <= 0.1, moves <= cp.multiply(mass, ball.upper - DATA)]
    rows.append(moves @ x >= cp.multiply(mass[:, 0], level - DATA @ x))
    assert m.safe.evaluate().value == pytest.approx(
        cp.Problem(cp.Maximize(cp.sum(mass)), rows).solve(cp.CLARABEL), abs=1e-5
    )


def test_data_and_errors():
    frame = pd.DataFrame(DATA, columns=list("abc"))
    ball = dro.WassersteinBall(frame, 0.1, "inf", lower={"c": -9, "a": None, "b": -math.inf})
    assert ball.lower.tolist() == [-math.inf, -math.inf, -9]
    for keywords, words in (
        ({"norm": 3}, "norm must be"),
        ({"upper": 0}, "outside the support"),
        ({"lower": [1, 2]}, "lower"),
    ):
        with pytest.raises(dro.DataError, match=words):
            dro.WassersteinBall(frame, 0.1, **keywords)


def newsvendor(items, norm, measure, **keywords):
    """Each item has a cost of its own, and the first has a second one. Returns the model and the demands."""
    demands = np.random.default_rng(0).gamma(9, 10, (15, items))
    m = allocation(dro.WassersteinBall(demands, 3, norm))
    m.total.set_value(sum(m.x.values()) <= 95 * items)
    own = sum(dro.maximum((1 + j) * (m.x[j] - m.z[j]), 4 * (m.z[j] - m.x[j])) for j in m.N)
    extras = dro.maximum(2 * (m.z[0] - 120), 0) + dro.maximum(m.x[0] - 80, 0) - m.z[1] / 2
    m.obj = dro.RiskObjective(cost=own + extras, measure=measure, **keywords)
    return m, demands


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("alpha", [1, 0.2])
@pytest.mark.parametrize("items", [3, 30])
def test_a_newsvendor_of_many_items_needs_no_list_of_pieces(norm, alpha, items):
    m, demands = newsvendor(items, norm, dro.CVaR(alpha) if alpha < 1 else dro.Expectation())
    x, t, holding = cp.Variable(items, nonneg=True), cp.Variable(), 1.0 + np.arange(items)
    costs = cp.hstack([cp.sum(cp.maximum(cp.multiply(holding, x - z), 4 * (z - x))) for z in demands])
    costs += np.maximum(2 * (demands[:, 0] - 120), 0) + cp.pos(x[0] - 80) - demands[:, 1] / 2
    steepest = np.append([6, 3.5], np.maximum(holding[2:], 4))
    mean = cp.sum(cp.pos(costs - t)) / len(demands) + 3 * np.linalg.norm(steepest, m.z.ambiguity.dual_norm)
    expected = cp.Problem(cp.Minimize(t + mean / alpha), [cp.sum(x) <= 95 * items]).solve(cp.HIGHS)
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(expected, rel=1e-6)
    assert pyo.value(m.obj) == pytest.approx(expected, rel=1e-6)
