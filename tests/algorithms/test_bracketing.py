"""Smooth distortions and EVaR on sets of continuous distributions, against worst cases that are known."""

import math

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special, stats

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities
from pyomo_dro.errors import InfiniteRiskError
from tests.support import allocation, cost, label, optimum, reformulated, solve, weighted_scenarios

SQUARE = distortions.DualPower(2)


def fixed(ambiguity, measure, loss=lambda z: z):
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(ambiguity=ambiguity), pyo.Var(bounds=(0, 1))
    m.obj = dro.RiskObjective(cost=loss(m.z) + m.x, measure=measure)
    return m


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
@pytest.mark.parametrize(
    "known",
    [dro.MomentSet(1, 4), dro.MomentPolytope([1], [4]), dro.MarginalMomentSet(1, 1, 5), dro.MomentSet(1, 4, 0.1, 1.5)],
    ids=repr,
)
def test_a_linear_cost_on_a_moment_set_is_the_best_quantile_function(known, solver):
    slopes, q = np.diff(SQUARE(np.linspace(0, 1, 2001))), cp.Variable(2000)
    shift, second = math.sqrt(getattr(known, "gamma1", 0)), getattr(known, "gamma2", 1)
    moments = [cp.abs(cp.mean(q)) <= shift, cp.norm(q) <= math.sqrt(2000 * second)]
    best = 1 + 2 * cp.Problem(cp.Maximize(slopes @ q), moments).solve("CLARABEL")
    assert optimum(fixed(known, dro.RDU(SQUARE)), solver) == pytest.approx(best, rel=1e-6)


def positive_part(h, mean):
    """With the weight on the top share s, the quantile function follows h' there and is flat below."""

    def worst(s):
        grid = s * np.linspace(0, 1, 20001) ** 8
        widths, rises = np.diff(grid), np.diff(h(grid))
        return mean * h(s) + math.sqrt((rises[1:] ** 2 / widths[1:]).sum() - h(s) ** 2)

    return -optimize.minimize_scalar(lambda s: -worst(s), bounds=(0.01, 1)).fun


@pytest.mark.parametrize(
    ("h", "guarantee"), [(SQUARE, "exact"), (distortions.ProportionalHazard(0.8), "estimate")], ids=label
)
def test_a_maximum_on_a_moment_set(h, guarantee):
    results = solve(m := fixed(dro.MomentSet(-0.5, 1), dro.RDU(h), lambda z: dro.maximum(z, 0)))
    best = positive_part(h, -0.5)
    assert results.solver.guarantee == guarantee and pyo.value(m.obj) == pytest.approx(best, rel=1e-4)
    assert results.problem.upper_bound == pytest.approx(best, abs=1e-4)


@pytest.mark.slow
def test_the_polyline_above_is_safe_and_a_finer_tol_is_met():
    m, best = fixed(dro.MomentSet(-0.5, 1), dro.RDU(SQUARE), lambda z: dro.maximum(z, 0)), positive_part(SQUARE, -0.5)
    assert best <= solve(reformulated(m.clone())).problem.upper_bound <= best + 3e-3
    assert solve(m, tol=1e-5).problem.upper_bound == pytest.approx(best, abs=1e-5)


def evar(values, p, alpha):
    def bound(log_tau):
        return math.exp(log_tau) * (special.logsumexp(values / math.exp(log_tau), b=p) - math.log(alpha))

    return optimize.minimize_scalar(bound, bounds=(-10, 8), options={"xatol": 1e-9}).fun


RANGE, ENDS = dro.LiftedSet.from_range(1, 0, 20), (np.array([0, 20.0]), np.array([0.95, 0.05]))


@pytest.mark.parametrize(
    ("measure", "best"),
    [
        (dro.EVaR(0.3), evar(*ENDS, 0.3)),
        (dro.EVaR(0.01), 20),
        (dro.RDU(SQUARE), 20 * SQUARE(0.05)),
        (dro.RDU(distortions.ProportionalHazard(0.5)), 20 * 0.05**0.5),
    ],
    ids=label,
)
def test_on_a_range_the_ends_are_worst(measure, best):
    results = solve(m := fixed(RANGE, measure))
    assert results.solver.guarantee == "exact" and pyo.value(m.obj) == pytest.approx(best, rel=1e-4)
    assert best * (1 - 1e-6) <= solve(reformulated(fixed(RANGE, measure))).problem.upper_bound <= best * 1.02


def test_a_limit_on_evar_binds():
    m = fixed(RANGE, dro.Expectation())
    m.risk = dro.Risk(cost=m.z * m.x, measure=dro.EVaR(0.3))
    m.obj.deactivate()
    m.limit, m.most = pyo.Constraint(expr=m.risk <= 2), pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert pyo.check_optimal_termination(solve(m))
    assert m.x.value == pytest.approx(2 / evar(*ENDS, 0.3), rel=2e-4)


def test_evar_on_a_wasserstein_ball_is_that_of_the_best_plan():
    samples, grid = np.array([1.0, 2, 4]), np.linspace(0, 10, 11)
    plan, tilted = cp.Variable((3, 11), nonneg=True), cp.Variable(11, nonneg=True)
    moves = [cp.sum(plan, axis=1) == 1 / 3, cp.sum(cp.multiply(plan, abs(samples[:, None] - grid))) <= 0.2]
    tilt = [cp.sum(tilted) == 1, cp.sum(cp.rel_entr(tilted, cp.sum(plan, axis=0))) <= math.log(2)]
    best = cp.Problem(cp.Maximize(tilted @ abs(grid - 3)), moves + tilt).solve("CLARABEL")
    m = fixed(dro.WassersteinBall(samples, 0.2, lower=0, upper=10), dro.EVaR(0.5), lambda z: abs(z - 3))
    assert optimum(m) == pytest.approx(best, rel=1e-5)
    worst = m.obj.evaluate().distribution
    assert evar(abs(worst.points[:, 0] - 3), worst.probabilities, 0.5) == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["conic", "cutting_plane"])
@pytest.mark.parametrize("penalty", [False, True])
def test_evar_around_scenarios_is_a_saddle_point(method, penalty):
    centre, kl = weighted_scenarios(3, rows=8), divergences.KL()
    m = allocation(dro.DivergencePenalty(centre, kl, 2) if penalty else dro.DivergenceBall(centre, kl, 0.02))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.8), method=method)
    q, tilted = cp.Variable(8), cp.Variable(8)
    distance = cp.sum(cp.rel_entr(q, centre.probabilities))
    rows = [cp.sum(q) == 1, cp.sum(tilted) == 1, cp.sum(cp.rel_entr(tilted, q)) <= -math.log(0.8)]
    goal = cp.Maximize(cp.min(tilted @ centre.samples) - 2 * distance * penalty)
    assert optimum(m) == pytest.approx(
        cp.Problem(goal, rows + [distance <= 0.02] * (not penalty)).solve("CLARABEL"), abs=1e-6
    )


KL_BALL = dro.DivergenceBall(dro.Gaussian(0, 1), divergences.KL(), 0.1)


@pytest.mark.parametrize(
    ("known", "measure", "why"),
    [
        (dro.MomentSet(0, 1), dro.EVaR(0.1), "limits only the variance"),
        (dro.MomentSet(0, 1), dro.RDU(distortions.ProportionalHazard(0.5)), "too steep"),
        (dro.MarginalMomentSet(0, 0, 1), dro.CREM(utilities.Exponential(1)), "exponential moment"),
        (dro.WassersteinBall([1, 2], 0.1, lower=0), dro.EVaR(0.1), "ever further"),
        (dro.WassersteinBall([1, 2], 0.1, lower=0), dro.RDU(distortions.Wang(0.5)), "too steep"),
        (
            dro.LiftedSet(dimension=1, support=lambda z, u: [z[0] >= 0], expectations=lambda z, u: [z[0] == 1]),
            dro.EVaR(0.1),
            "far out",
        ),
        (dro.Mixture([dro.Box(0, 1), dro.MomentSet(0, 1)]), dro.EVaR(0.1), "limits only the variance"),
        (KL_BALL, dro.EVaR(0.1), "Kullback-Leibler"),
        (dro.DivergenceBall(dro.Gaussian(0, 1), divergences.Burg(), 0.1), dro.Expectation(), "finite price"),
        (dro.Independent([stats.lognorm(0.2)]), dro.EVaR(0.1), "lognorm"),
        (dro.Independent([stats.t(3)]), dro.EVaR(0.1), "too heavy"),
        (dro.Independent([stats.pareto(2)]), dro.RDU(distortions.ProportionalHazard(0.5)), "pareto"),
        (dro.Gaussian(-5, 1), dro.RDU(SQUARE, utilities.Log()), "not defined there"),
    ],
    ids=label,
)
def test_an_infinite_risk_is_called_so(known, measure, why):
    with pytest.raises(InfiniteRiskError, match=f"'obj'.*infinite.*{why}"):
        solve(m := fixed(known, measure))
    m.x.value = 0
    assert m.obj.evaluate().value == math.inf


def test_a_tail_that_the_cost_does_not_feel_is_harmless():
    one_sided = dro.WassersteinBall([1, 2], 0.1, lower=0)
    assert -1.5 < optimum(fixed(one_sided, dro.EVaR(0.5), lambda z: -z)) < 0
    assert optimum(fixed(dro.Independent([stats.lognorm(0.5)]), dro.EVaR(0.1), lambda z: -z)) < 0


def test_a_risk_that_hinges_on_the_far_tail_is_refused():
    with pytest.raises(InfiniteRiskError, match="rarer than"):
        solve(fixed(dro.Independent([stats.t(2)]), dro.Expectation(), lambda z: dro.maximum(z, 0) ** 2))
