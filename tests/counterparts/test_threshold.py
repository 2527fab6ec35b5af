"""Chance constraints and VaR in which no variable multiplies a random entry."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special

import pyomo_dro as dro
from tests.support import Chance, optimum, reformulated, solve

DATA = np.random.default_rng(3).gamma(9, 1, (20, 3)).round()  # with ties
FORM = np.array([1.0, 2.0, -0.5])


def cover(ambiguity, alpha=0.2, rows=None, **keywords):
    """The least level, which has no bounds, that the form stays under."""
    m = pyo.ConcreteModel()
    m.z, m.level = dro.RandomParam(range(3), ambiguity=ambiguity), pyo.Var()
    form = sum(FORM[j] * m.z[j] for j in range(3))
    m.safe = Chance(expr=rows(m, form) if rows else form <= m.level, alpha=alpha, **keywords)
    m.obj = pyo.Objective(expr=m.level)
    return m


def threshold(m):
    results = solve(m)
    assert pyo.check_optimal_termination(results) and results.solver.guarantee == "exact"
    assert "quantile" in str(dro.explain(m))
    return pyo.value(m.obj)


def transported(ball, alpha):
    """The highest level to which the budget can take a share alpha of the samples."""
    size = len(ball)
    count = math.ceil(alpha * size - 1e-9) if ball.order < math.inf else size
    points, level = cp.Variable(DATA.shape), cp.Variable()
    rows = [points >= ball.lower[None], points <= ball.upper[None]] if ball.has_support else []
    lengths = cp.norm(points - DATA, ball.norm, axis=1)
    if ball.order == math.inf:
        cp.Problem(cp.Maximize(cp.sum(points @ FORM)), [*rows, lengths <= ball.radius]).solve(cp.CLARABEL)
        return np.sort(points.value @ FORM)[-1 - int(alpha * size + 1e-9)]
    shares, moved = np.minimum(alpha * size - np.arange(count), 1), np.argsort(-DATA @ FORM)[:count]
    for _ in range(1 + 2 * ball.has_support):  # with a support, which samples are nearest depends on the level
        budget = shares @ lengths[moved] ** ball.order <= size * ball.radius**ball.order
        best = cp.Problem(cp.Maximize(level), [*rows, budget, points[moved] @ FORM >= level]).solve(cp.CLARABEL)
        if ball.has_support:
            cp.Problem(cp.Minimize(cp.sum(lengths)), [*rows, points @ FORM >= best - 1e-6]).solve(cp.CLARABEL)
            moved = np.argsort(lengths.value)[:count]
    return best


@pytest.mark.parametrize("order", [1, 2, math.inf])
@pytest.mark.parametrize(("norm", "boxed", "alpha"), [(1, True, 0.2), (2, True, 0.13), (math.inf, False, 0.13)])
def test_a_wasserstein_ball(order, norm, boxed, alpha):
    box = (DATA.min(axis=0), DATA.max(axis=0) + 0.5) if boxed else ()
    ball = dro.WassersteinBall(DATA, 0.6 if order == 1 else 1.5, norm, *box, order=order)
    assert threshold(cover(ball, alpha)) == pytest.approx(transported(ball, alpha), rel=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_a_large_radius_reaches_the_end_of_the_support_and_radius_0_is_the_sample(unit):
    ball = dro.WassersteinBall(DATA * unit, 50 * unit, lower=0, upper=30 * unit)
    assert threshold(cover(ball)) == pytest.approx(90 * unit)
    assert threshold(cover(dro.WassersteinBall(DATA * unit, 0))) == pytest.approx(np.sort(DATA @ FORM)[-5] * unit)


def least_outcome(values, worst, alpha=0.2):
    return min(level for level in values if worst(values > level) <= alpha + 1e-9)


def worst_in_kl(event, radius=0.05):
    p = event.mean()
    return p and (p > 0.5 or optimize.brentq(lambda q: special.rel_entr([q, 1 - q], [p, 1 - p]).sum() - radius, p, 1))


WEIGHTS = np.arange(20) / 190
FINITE = [
    (dro.Scenarios(DATA), np.mean),
    (dro.Scenarios(DATA, WEIGHTS), lambda event: WEIGHTS[event].sum()),
    (dro.DivergenceBall(dro.Scenarios(DATA), dro.divergences.KL(), 0.05), worst_in_kl),
    (dro.ProbabilityBounds(DATA, 0.04, 0.09), lambda event: min(0.09 * event.sum(), 1 - 0.04 * (~event).sum())),
    (
        dro.Mixture([dro.Scenarios(DATA[:10]), dro.Scenarios(DATA[10:])], upper=0.7),
        lambda event: np.sort(event.reshape(2, 10).mean(axis=1)) @ [0.3, 0.7],
    ),
]


@pytest.mark.parametrize(("ambiguity", "worst"), FINITE)
def test_sets_around_scenarios_take_any_function_of_the_data(ambiguity, worst):
    assert threshold(cover(ambiguity)) == pytest.approx(least_outcome(DATA @ FORM, worst))
    m = cover(ambiguity, rows=lambda m, form: form + m.z[0] ** 2 <= m.level)
    assert threshold(m) == pytest.approx(least_outcome(DATA @ FORM + DATA[:, 0] ** 2, worst))
    m = cover(ambiguity, rows=lambda m, form: [m.z[0] <= m.level, m.z[1] + 8 <= 2 * m.level])
    assert threshold(m) == pytest.approx(least_outcome(np.maximum(DATA[:, 0], DATA[:, 1] / 2 + 4), worst))
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(3), ambiguity=ambiguity), pyo.Var()
    m.obj = dro.RiskObjective(cost=m.z[0] * pyo.log(m.z[1]) + (m.x - 1) ** 2, measure=dro.VaR(0.2))
    assert threshold(m) == pytest.approx(least_outcome(DATA[:, 0] * np.log(DATA[:, 1]), worst))


@pytest.mark.parametrize("order", [1, 2, math.inf])
def test_rows_under_one_level_on_a_wasserstein_ball(order):
    ball = dro.WassersteinBall(DATA, 0.7, 2, upper=DATA.max() + 1, order=order)
    m = cover(ball, rows=lambda m, form: [m.z[0] <= m.level, m.z[1] + m.z[2] - 1 <= 2 * m.level])
    threshold(m)
    assert m.safe.evaluate().value <= 0.2 + 1e-5
    m.level.value -= 1e-3
    assert m.safe.evaluate().value > 0.2


@pytest.mark.parametrize(("alpha", "expected"), [(0.5, 1 + 2 / 0.5), (0.1, 10)])
def test_a_mean_and_a_range_give_markovs_bound(alpha, expected):
    known = dro.LiftedSet.from_range([3, 3, 3], 1, 10)
    for ambiguity in (known, dro.Mixture([known, known])):
        m = cover(ambiguity, alpha, lambda m, form: m.z[0] <= m.level)
        assert threshold(m) == pytest.approx(expected, rel=2e-6)


def test_rows_in_one_form_do_not_share_alpha():
    def rows(m, form):
        return [form <= m.level, 3 * form <= 4 * m.level, m.level >= -5]

    assert threshold(cover(dro.MomentSet(np.zeros(3), np.eye(3)), rows=rows)) == pytest.approx(2 * np.linalg.norm(FORM))
    bounded = dro.Independent([dro.Bounded(0, -1, 2)] * 3)
    assert optimum(cover(bounded, rows=rows)) == pytest.approx(optimum(cover(bounded)))


def test_opposite_rows_and_a_variable_coefficient_are_no_threshold():
    for rows in (lambda m, form: [form <= m.level, -form <= -m.level + 9], lambda m, form: m.level * form <= 1):
        with pytest.raises(dro.UnsupportedError, match="Method 'quantile' needs"):
            solve(cover(dro.Scenarios(DATA), rows=rows, method="quantile"))


@pytest.mark.parametrize("ambiguity", [dro.WassersteinBall(DATA, 0.3), dro.Scenarios(DATA)], ids=["ball", "scenarios"])
def test_both_routes_write_no_integers_and_give_the_price(ambiguity):
    def model():
        m = cover(ambiguity, rows=lambda m, form: form <= 4 * m.level)
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m

    solve(first := model())
    pyo.SolverFactory("highs").solve(second := reformulated(model()))
    assert not any(variable.is_integer() for variable in second.component_data_objects(pyo.Var))
    assert second.level.value == pytest.approx(first.level.value)
    assert [first.dual[first.safe], second.dual[second.safe]] == pytest.approx([0.25, 0.25])


def test_a_convex_deterministic_part():
    ball = dro.WassersteinBall(DATA, 0.3)
    m = cover(ball, rows=lambda m, form: form + pyo.exp(-m.level) <= 60)
    assert threshold(m) == pytest.approx(-math.log(60 - transported(ball, 0.2)), rel=1e-5)


def test_a_mixture_whose_probability_jumps_inside_its_support():
    parts = [dro.WassersteinBall(DATA[:10], 0.5, order=math.inf), dro.WassersteinBall(DATA[10:], 0.5, order=math.inf)]
    expected = least_outcome(DATA @ FORM, FINITE[-1][1]) + 0.5 * FORM.max()
    assert threshold(cover(dro.Mixture(parts, upper=0.7))) == pytest.approx(expected, rel=2e-6)
