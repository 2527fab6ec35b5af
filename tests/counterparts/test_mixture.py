"""Risks and chance constraints on mixtures, against primal problems on a grid and against closed forms."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_dro as dro
from pyomo_dro import distortions
from tests.support import CONCAVE, Chance, level_model, optimum, risk_model, solve

GRID = np.linspace(0, 40, 161)
LOW, HIGH, P = np.array([6.0, 9, 10, 13]), np.array([17.0, 20, 26]), np.array([0.7, 0.3])
LINE = distortions.PiecewiseLinear([(0, 0), (0.2, 0.5), (0.6, 0.9), (1, 1)])


def on_samples(samples, masses):
    return (GRID[:, None] == samples) @ masses


def moments(mean, variance):
    return dro.MomentSet(mean, variance), lambda q, w: [GRID @ q == mean * w, (GRID - mean) ** 2 @ q <= variance * w]


def deviation(mean, size):
    known = dro.LiftedSet.from_deviation([mean], [size], 0, 40)
    return known, lambda q, w: [GRID @ q == mean * w, abs(GRID - mean) @ q <= size * w]


def box(lower, upper):
    return dro.Box(lower, upper), lambda q, w: [q[(lower > GRID) | (upper < GRID)] == 0]


def scenarios(samples):
    return dro.Scenarios(samples), lambda q, w: [q == w * on_samples(samples, np.full(len(samples), 1 / len(samples)))]


def bounded(samples, upper):
    return dro.ProbabilityBounds(samples, upper=upper), lambda q, w: [q <= w * upper * np.isin(GRID, samples)]


def ball(samples, radius, order=1):
    def rows(q, w):
        plan, lengths = cp.Variable((len(samples), len(GRID)), nonneg=True), abs(samples[:, None] - GRID) / radius
        spent = cp.sum(cp.multiply(plan, lengths > 1 if order == math.inf else lengths**order))
        return [plan.sum(axis=0) == q, plan.sum(axis=1) == w / len(samples), spent <= w * (order < math.inf)]

    return dro.WassersteinBall(samples, radius, lower=0, upper=40, order=order), rows


PARTS = {
    "moments": lambda: [moments(10, 4), moments(20, 6)],
    "lifted and box": lambda: [deviation(10, 2), box(15, 22)],
    "balls": lambda: [ball(LOW, 0.5), ball(HIGH, 1)],
    "scenarios": lambda: [scenarios(LOW), scenarios(HIGH)],
    "bounds and a ball": lambda: [bounded(LOW, 0.4), ball(HIGH, 1)],
}
WEIGHTS = {
    "known": ({}, lambda w: [w == P]),
    "ball": ({"radius": 0.05}, lambda w: [cp.sum(cp.kl_div(w, P)) <= 0.05]),
    "bounds": ({"lower": [0.55, 0.1]}, lambda w: [w >= [0.55, 0.1]]),
}


def primal_risk(parts, weights, distortion, losses):
    w, members = cp.Variable(len(parts), nonneg=True), [cp.Variable(len(GRID), nonneg=True) for _ in parts]
    rows = [w.sum() == 1, *WEIGHTS[weights][1](w)]
    for k, ((_, within), q) in enumerate(zip(parts, members, strict=True)):
        rows += [q.sum() == w[k], *within(q, w[k])]
    order = np.argsort(-losses)
    value = losses.min() + -np.diff(losses[order]) @ CONCAVE[distortion](cp.cumsum(sum(members)[order])[:-1])
    return cp.Problem(cp.Maximize(value), rows).solve(cp.CLARABEL)


def newsvendor(known, measure, unit=1.0):
    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam(ambiguity=known), pyo.Var(bounds=(0, 40 * unit))
    m.obj = dro.RiskObjective(cost=dro.maximum(m.x - m.d, 1.5 * (m.d - m.x)), measure=measure)
    return m


def losses(x):
    return np.maximum(x - GRID, 1.5 * (GRID - x))


def check_against_the_primal(parts, weights, distortion):
    """A moment set's worst points fall between those of the grid."""
    known = dro.Mixture([own for own, _ in parts], P, **WEIGHTS[weights][0])
    m = newsvendor(known, dro.RDU(distortion))
    results, x = solve(m), m.x.value
    found, rel = m.obj.evaluate(), 1e-3 if isinstance(parts[0][0], dro.MomentSet) else 1e-5
    assert results.solver.guarantee == "exact"
    assert results.problem.upper_bound == pytest.approx(found.value, rel=1e-5)
    assert found.value == pytest.approx(primal_risk(parts, weights, distortion, losses(x)), rel=rel)
    for other in (x - 0.5, x + 0.5):
        m.x.value = other
        assert m.obj.evaluate().value >= found.value * (1 - 1e-5)
    return found, x


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("parts", PARTS)
def test_a_polyline_agrees_with_the_primal_and_is_attained(parts, weights):
    found, x = check_against_the_primal(PARTS[parts](), weights, LINE)
    points, masses = found.distribution
    costs = np.maximum(x - points[:, 0], 1.5 * (points[:, 0] - x))
    order = np.argsort(-costs)
    assert np.diff(LINE(np.cumsum(masses[order]).clip(0, 1)), prepend=0) @ costs[order] == pytest.approx(
        found.value, 1e-4
    )


@pytest.mark.parametrize("parts", PARTS)
def test_a_mean_agrees_with_the_primal(parts):
    check_against_the_primal(PARTS[parts](), "ball", distortions.Identity())


@pytest.mark.parametrize("weights", ["ball", "bounds"])
def test_scenarios_with_uncertain_weights_take_a_smooth_distortion(weights):
    check_against_the_primal(PARTS["scenarios"](), weights, distortions.Gini(0.6))


@pytest.mark.parametrize("order", [2, math.inf])
def test_balls_of_any_order_are_evaluated(order):
    parts = [ball(LOW, 1, order), ball(HIGH, 2, order)]
    m = newsvendor(dro.Mixture([own for own, _ in parts], P), dro.RDU(LINE))
    m.x.value = 15
    assert m.obj.evaluate().value == pytest.approx(primal_risk(parts, "known", LINE, losses(15)), rel=1e-3)


def test_many_scenarios_beside_a_box_are_binned_without_error():
    samples = np.random.default_rng(0).normal(10, 3, 3000)
    m = newsvendor(dro.Mixture([dro.Scenarios(samples), dro.Box(0, 30)], [0.99, 0.01]), dro.RDU(LINE))
    m.x.value = 11
    costs = np.append(1.5 * 19, -np.sort(-np.maximum(11 - samples, 1.5 * (samples - 11))))
    tails = np.minimum(0.01 + 0.99 * np.arange(3001) / 3000, 1)
    assert m.obj.evaluate().value == pytest.approx(np.diff(LINE(tails), prepend=0) @ costs, rel=1e-7)


def test_a_sum_of_maxima_on_balls_is_evaluated_without_its_pieces():
    """Without a support, each radius goes up the steepest piece within the tail."""
    generator, m = np.random.default_rng(0), pyo.ConcreteModel()
    tables = generator.uniform(5, 15, (2, 5, 12)) + [[[0]], [[3]]]
    m.d = dro.RandomParam(range(12), ambiguity=dro.Mixture([dro.WassersteinBall(own, 1) for own in tables]))
    m.risk = dro.Risk(cost=sum(3 * dro.maximum(m.d[j] - 10, 0) for j in m.d), measure=dro.CVaR(0.3))
    worst = np.sort(3 * np.maximum(tables - 10, 0).sum(axis=2), axis=None)[-3:]
    assert m.risk.evaluate().value == pytest.approx(worst.mean() + 3 / 0.3)


def test_many_maxima_on_boxes_take_rules():
    """Each item is worst at an end of its own range, where an affine rule can meet it."""
    lows, highs = np.array([[5.0], [15]]) + np.arange(12), np.array([[9.0], [30]]) + np.arange(12)
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(range(12), ambiguity=dro.Mixture(map(dro.Box, lows, highs), P))
    m.x = pyo.Var(range(12), bounds=(0, 50))
    m.obj = dro.RiskObjective(cost=sum(abs(m.d[j] - m.x[j]) for j in m.d), measure=dro.Expectation())
    assert optimum(m) == pytest.approx(12 * min(P @ np.maximum(x - lows[:, 0], highs[:, 0] - x) for x in GRID))


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_units_and_routes_do_not_matter(unit):
    def model(unit):
        parts = [dro.MomentSet(10 * unit, 4 * unit**2), dro.WassersteinBall(HIGH * unit, unit), dro.Box(0, 5 * unit)]
        return newsvendor(dro.Mixture(parts, upper=0.5), dro.CVaR(0.3), unit)

    assert optimum(model(unit)) / unit == pytest.approx(optimum(model(1.0), "clarabel"), rel=1e-5)


def cantelli(level, mean, variance):
    return variance / (variance + max(level - mean, 0) ** 2)


@pytest.mark.parametrize(
    ("parts", "tails"),
    [
        ([dro.MomentSet(10, 4), dro.MomentSet(20, 6)], lambda t: [cantelli(t, 10, 4), cantelli(t, 20, 6)]),
        ([dro.Gaussian(10, 4), dro.Gaussian(20, 9)], lambda t: stats.norm.sf(t, [10, 20], [2, 3])),
        ([dro.Gaussian(14, 4), dro.Scenarios(HIGH)], lambda t: [stats.norm.sf(t, 14, 2), np.mean(t < HIGH)]),
        ([dro.Box(0, 12), dro.MomentSet(9, 1)], lambda t: [t < 12, cantelli(t, 9, 1)]),
    ],
)
def test_a_random_right_hand_side_is_exact(parts, tails):
    def worst(level):
        return max(np.dot(w, tails(level)) for w in ([0.9, 0.1], [0.55, 0.45]))

    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam(ambiguity=dro.Mixture(parts, P, lower=[0.55, 0.1])), pyo.Var()
    m.safe, m.obj = Chance(expr=m.d <= m.x, alpha=0.2), pyo.Objective(expr=m.x)
    assert solve(m).solver.guarantee == "exact"
    assert m.x.value == pytest.approx(optimize.bisect(lambda t: worst(t) - 0.2, 0, 99), rel=1e-7)
    m.x.value = 18.5
    assert m.safe.evaluate().value == pytest.approx(worst(18.5), abs=1e-7)


def test_gaussian_parts_are_safe_part_by_part_and_sampled_for_a_cvar():
    means, deviations = np.array([[1.0, 1.2], [2.0, 1.5]]), np.array([[0.2, 0.1], [0.3, 0.4]])
    known = dro.Mixture([dro.Gaussian(*own) for own in zip(means, map(np.diag, deviations**2), strict=True)], P)
    m = level_model(known, 0.1, method="parts")
    level, x = optimum(m), np.array([m.x[0].value, m.x[1].value])
    centres, sizes = means @ x, np.linalg.norm(deviations * x, axis=1)
    assert stats.norm.sf(level, centres, sizes).max() == pytest.approx(0.1, rel=1e-5)
    assert m.safe.evaluate().value == pytest.approx(P @ stats.norm.sf(level, centres, sizes))

    def bound(t):
        scores = (centres - t) / sizes
        return t + P @ (sizes * (scores * stats.norm.cdf(scores) + stats.norm.pdf(scores))) / 0.1

    m.risk = dro.Risk(cost=m.z[0] * m.x[0] + m.z[1] * m.x[1], measure=dro.CVaR(0.1))
    low, high = m.risk.evaluate().interval
    assert low < optimize.minimize_scalar(bound).fun < high < low + 0.01


@pytest.mark.parametrize("crash", [0.04, 0.3])
@pytest.mark.parametrize("as_risk", [False, True])
def test_allocation_comes_close_to_the_true_quantile_of_gaussian_parts(crash, as_risk):
    means, deviations = np.array([[1.0, 1.2], [3.0, 2.5]]), np.array([[0.2, 0.1], [0.3, 0.4]])
    p, parts = [1 - crash, crash], map(dro.Gaussian, means, map(np.diag, deviations**2))
    known = dro.Mixture(parts, p)

    def quantile(share):
        x = np.array([share, 1 - share])
        return optimize.brentq(lambda t: p @ stats.norm.sf(t, means @ x, np.hypot(*(deviations * x).T)) - 0.1, 0, 9)

    m = risk_model(known, dro.VaR(0.1)) if as_risk else level_model(known, 0.1)
    results = solve(m)
    found, best = results.problem.upper_bound + 3 * as_risk, min(map(quantile, np.linspace(0, 1, 41)))
    assert results.solver.guarantee == "safe"
    assert quantile(m.x[0].value) - 1e-6 <= found <= best + 2e-3
    assert optimum(level_model(known, 0.1, method="parts")) > best + 0.1


@pytest.mark.parametrize("wrap", [dro.Scenarios, lambda data: dro.ProbabilityBounds(data, upper=1 / len(data) + 0.1)])
def test_parts_with_scenarios_have_an_exact_chance_constraint(wrap):
    generator, grid = np.random.default_rng(5), np.linspace(0, 1, 2001)
    tables = [generator.normal(mean, 1, (size, 2)) for mean, size in ((0, 5), (1, 4))]
    extra = 0.0 if wrap is dro.Scenarios else 0.1
    costs = [np.column_stack([grid, 1 - grid]) @ table.T for table in tables]
    levels = np.hstack(costs)
    tails = [((own[:, None] > levels[:, :, None]).sum(axis=2) * (1 / own.shape[1] + extra)).clip(0, 1) for own in costs]
    worst = np.maximum(0.9 * tails[0] + 0.1 * tails[1], 0.55 * tails[0] + 0.45 * tails[1])
    m = level_model(dro.Mixture(list(map(wrap, tables)), P, lower=[0.55, 0.1]), 0.35, bounds=(-9, 9))
    assert optimum(m, "highs") == pytest.approx(levels[worst <= 0.35].min(), abs=1e-3)


def test_a_part_without_a_worst_mean_is_named():
    known = dro.Mixture({"calm": dro.Box(0, 1), "storm": dro.MomentSet(3, 1)})
    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam(ambiguity=known), pyo.Var()
    m.obj = dro.RiskObjective(cost=(m.d - m.x) ** 2, measure=dro.Expectation())
    with pytest.raises(dro.UnsupportedError, match="part 'calm'"):
        solve(m)
