"""Features that meet: oracles and bounds, algorithms inside algorithms, and users' nonlinear terms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import allocation, cost, draws, optimum, reformulated, risk_model, weights

ENTRIES = dro.Independent([dro.Bounded(5, 0, 13), dro.Uniform(5, 8), dro.Bounded(6, 5, 20), dro.Uniform(6, 8)])
PRELEC = dro.RDU(dro.distortions.Prelec(0.6))


def two_cheapest(costs):
    return set(np.argsort(costs)[:2].tolist())


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("restrict", [lambda x: x[1].setub(0), lambda x: x[2].setlb(1), lambda x: x[2].fix(1)])
def test_an_oracle_respects_bounds_and_fixed_variables(sign, restrict):
    def least(options):
        m = allocation(ENTRIES, 2)
        restrict(m.x)
        m.y = pyo.Var(bounds=(1, 2))
        m.link = pyo.Constraint(expr=m.y >= m.x[1])
        m.obj = dro.RiskObjective(cost=sign * cost(m), measure=dro.EVaR(0.5), options=options)
        return optimum(m)

    assert least({"oracle": two_cheapest}) == pytest.approx(least(None))


def test_an_oracle_that_ignores_a_bound_is_refused():
    m = risk_model(ENTRIES, dro.EVaR(0.5), 2, options={"oracle": lambda costs: {0, 1}})
    m.x[1].setub(0)
    with pytest.raises(dro.ModelError, match="violates"):
        optimum(m)


def test_break_points_when_a_rebate_cancels_the_means():
    means, deviations = np.array([23.7, 20.6, 8.8, 8.3, 4.8]), np.array([1.2, 2.1, 6.5, 7, 8.5])
    m = allocation(dro.Independent(list(map(dro.Normal, 1e4 + means, deviations))), 1)
    m.obj = dro.RiskObjective(cost=cost(m) - 1e4 * sum(m.x.values()), measure=dro.EVaR(0.05), method="breakpoints")
    found, least = pyo.SolverFactory("dro").solve(m).problem, (means + math.sqrt(2 * math.log(20)) * deviations).min()
    assert found.lower_bound <= least + 1e-9 and found.upper_bound <= 1.001 * least


def test_a_local_method_inside_a_global_one_ends_as_local():
    m = allocation(dro.Independent([dro.Uniform(a - b, a + b) for a, b in [(9, 2), (3, 5), (5, 4)]]), 1)
    m.toll = dro.RandomParam(ambiguity=dro.Independent([dro.Uniform(1, 2)]))
    m.outer = dro.Risk(cost=m.toll * m.x[0], measure=dro.VaR(0.1), method="budget")
    m.inner = dro.Risk(cost=cost(m), measure=dro.VaR(0.1), method="frank_wolfe")
    m.obj = pyo.Objective(expr=m.outer + m.inner)
    assert pyo.SolverFactory("dro").solve(m).solver.termination_condition == "locallyOptimal"


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize("as_limit", [False, True])
def test_a_nonconvex_term_in_any_unit(unit, as_limit):
    data, grid = draws(3, 8, 2), np.linspace(0, 1, 200_001)
    tails = np.sort(data @ [grid, 1 - grid], axis=0)[-2:].mean(axis=0)
    m = allocation(dro.Scenarios(unit * data))
    m.risk, own = dro.Risk(cost=cost(m), measure=dro.CVaR(0.25)), 0.05 * unit * m.x[0] * m.x[1]
    if as_limit:
        m.level = pyo.Var()
        m.cap = pyo.Constraint(expr=m.risk + own <= m.level)
    m.obj = pyo.Objective(expr=m.level if as_limit else m.risk + own)
    found = pyo.SolverFactory("dro").solve(m, engine="scip").problem.upper_bound / unit
    assert found == pytest.approx((tails + 0.05 * grid * (1 - grid)).min(), rel=1e-5)


def test_a_worst_tail_that_reaches_1_only_by_rounding():
    data = draws(0, 10, 2)
    ball = dro.DivergenceBall(dro.Scenarios(data), dro.divergences.Variation(), 0.2)
    value = optimum(m := risk_model(ball, dro.RDU(dro.distortions.Prelec(0.3))))
    tails = [0, *(1 - math.exp(-((-math.log(1 - k / 10)) ** 0.3)) for k in range(2, 10)), 1, 1]
    assert value == pytest.approx(np.diff(tails) @ np.sort(data @ weights(m))[::-1] - 3, rel=1e-9)


def test_an_inverse_s_risk_on_a_ball_that_holds_every_distribution():
    data = draws(0, 3, 2)
    ball = dro.DivergenceBall(dro.Scenarios(data), dro.divergences.ModifiedChiSquared(), 2.5)
    assert optimum(risk_model(ball, PRELEC, 1)) == pytest.approx(data.max(axis=0).min() - 3)


def test_an_inverse_s_risk_beside_a_nonconvex_constraint():
    m = risk_model(dro.Scenarios(draws(0, 8, 3)), PRELEC)
    alone = optimum(m)
    m.slack = pyo.Constraint(expr=m.x[0] * m.x[1] <= 5)
    assert optimum(m) == pytest.approx(alone, rel=2e-4)


def test_an_optimum_of_zero_is_proven():
    m = allocation(dro.Scenarios(draws(0, 8, 3)))
    m.risk = dro.Risk(cost=cost(m), measure=PRELEC)
    m.cap, m.obj = pyo.Constraint(expr=m.risk <= 5), pyo.Objective(expr=m.x[0])
    assert optimum(m) == pytest.approx(0, abs=1e-7)


def test_calibrating_a_reformulated_model():
    def build(samples, radius):
        return risk_model(dro.WassersteinBall(samples, radius), dro.CVaR(0.2))

    plain, written = (
        dro.calibrate(builder, draws(0), [0, 0.1], folds=3) for builder in (build, lambda *a: reformulated(build(*a)))
    )
    for key in ("reliability", "out_of_sample"):
        assert [row[key] for row in written] == pytest.approx([row[key] for row in plain])
