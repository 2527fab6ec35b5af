"""Column-and-constraint generation against one program over all the vertices."""

import itertools
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.engines import OutOfTime
from pyomo_dro.worst_case.recourse.search import OutcomeSearch
from tests.polyhedral_recourse import BOX, CORNERS, LATE, PRICE, require_agreement, seeded, shop
from tests.support import optimum, solve


@pytest.mark.parametrize("seed", range(10))
def test_seeded_sets(seed):
    require_agreement(seeded(seed, odd_units=seed % 2))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 54])
def test_seeded_balls(seed):
    require_agreement(seeded(seed, "ball", odd_units=seed % 2))


def shop_at_corners():
    x, y = cp.Variable(3, bounds=[0, 10]), cp.Variable((8, 3), nonneg=True)
    needs = CORNERS - np.roll(CORNERS, -1, axis=1) / 2
    return x, y, [y[k] + x >= needs[k] for k in range(8)] + [cp.sum(y, axis=1) <= 4]


def least(objective, rows):
    return pytest.approx(cp.Problem(cp.Minimize(objective), rows).solve(solver=cp.CLARABEL), rel=3e-6, abs=1e-6)


def test_list_of_costs():
    m, (x, y, rows) = shop(), shop_at_corners()
    m.obj = dro.RiskObjective(
        cost=[m.now + m.later, 2 * m.later + m.z[0], 3 * m.z[1] - m.x[0]], measure=dro.WorstCase()
    )
    costs = PRICE @ x + y @ LATE, 2 * y @ LATE + CORNERS[:, 0], 3 * CORNERS[:, 1] - x[0]
    assert optimum(m) == least(cp.max(cp.hstack(costs)), rows)


def test_maxima_and_random_bounds():
    m, (x, y, rows) = shop(), shop_at_corners()
    m.w = dro.AdaptiveVar(depends_on=m.z, policy="full", bounds=(m.z[0] - 2, m.z[0] + 0.5))
    m.both = dro.RobustConstraint(expr=dro.maximum(m.y[0], m.y[2]) <= m.w + 0.5)
    m.obj = dro.RiskObjective(cost=m.now + dro.maximum(m.later, 1) + abs(m.w - m.z[1]), measure=dro.WorstCase())
    w = cp.Variable(8)
    rows += [w >= CORNERS[:, 0] - 2, w <= CORNERS[:, 0] + 0.5, cp.maximum(y[:, 0], y[:, 2]) <= w + 0.5]
    assert optimum(m) == least(PRICE @ x + cp.max(cp.maximum(y @ LATE, 1) + cp.abs(w - CORNERS[:, 1])), rows)


@pytest.mark.parametrize("tol", [None, 0.2])
def test_limit_on_a_risk(tol):
    m, (x, y, rows) = shop(), shop_at_corners()
    m.risk = dro.Risk(cost=m.later, measure=dro.WorstCase())
    m.limit, m.obj = pyo.Constraint(expr=m.risk <= 2), pyo.Objective(expr=m.now)
    assert optimum(m, tol=tol) == least(PRICE @ x, [*rows, y @ LATE <= 2])
    assert m.risk.evaluate().value == pytest.approx(2)


def test_utility():
    m, (x, y, rows) = shop(), shop_at_corners()
    utility = dro.utilities.PiecewiseLinear([3, 0.5], [2.5, 0])
    m.risk = dro.Risk(cost=m.later, measure=dro.RDU(dro.distortions.CVaR(0.3), utility))
    m.obj = pyo.Objective(expr=m.now + m.risk)
    assert optimum(m) == least(PRICE @ x + cp.max(cp.maximum(y @ LATE / 2, 3 * y @ LATE - 2.5)), rows)


def test_utility_on_a_ball():
    samples = np.array([[1.0, 2, 3], [3, 1, 6]])
    m = shop(dro.WassersteinBall(samples, 0.6, 1, BOX.lower, BOX.upper))
    measure = dro.RDU(dro.distortions.Identity(), dro.utilities.PiecewiseLinear([3, 0.5], [15, 0]))
    m.obj = dro.RiskObjective(cost=m.now + m.later, measure=measure)
    x, shares, price, rows = cp.Variable(3, bounds=[0, 10]), cp.Variable(2), cp.Variable(nonneg=True), []
    for i, sample in enumerate(samples):
        grid = np.array(list(itertools.product(*zip(BOX.lower, sample, BOX.upper, strict=True))))
        y, needs = cp.Variable(grid.shape, nonneg=True), grid - np.roll(grid, -1, axis=1) / 2
        cost, distances = PRICE @ x + y @ LATE, np.abs(grid - sample).sum(axis=1)
        rows += [y[:, j] + x[j] >= needs[:, j] for j in range(3)] + [cp.sum(y, axis=1) <= 4]
        rows.append(cp.maximum(cost / 2, 3 * cost - 15) <= shares[i] + price * distances)
    assert optimum(m) == least(0.6 * price + cp.sum(shares) / 2, rows)


def test_exponential_utility():
    m, (x, y, rows), utility = shop(), shop_at_corners(), dro.utilities.Exponential(2.0)
    m.obj = dro.RiskObjective(cost=(m.now + m.later) / 5, measure=dro.RDU(dro.distortions.Identity(), utility))
    worst = cp.Problem(cp.Minimize(PRICE @ x + cp.max(y @ LATE)), rows).solve(solver=cp.CLARABEL)
    assert optimum(m) == pytest.approx(-utility(-worst / 5), rel=1e-5)


def test_enveloping_measure_needs_the_target_everywhere():
    m, (x, y, rows) = shop(), shop_at_corners()
    m.risk = dro.Risk(payoff=2 - m.later, measure=dro.CREM())
    m.limit, m.obj = pyo.Constraint(expr=m.risk <= 5), pyo.Objective(expr=m.now)
    assert optimum(m) == least(PRICE @ x, [*rows, y @ LATE <= 2])


def test_chance_constraint_on_a_set_holds_everywhere():
    m, (x, y, rows) = shop(), shop_at_corners()
    m.chance = dro.DistributionallyRobustChanceConstraint(expr=m.later <= 2, alpha=0.1)
    m.obj = pyo.Objective(expr=-m.now, sense=pyo.maximize)
    assert -optimum(m) == least(PRICE @ x, [*rows, y @ LATE <= 2])
    assert m.chance.evaluate().value == 0


@pytest.mark.filterwarnings("ignore:.*objective")
def test_without_objective():
    m = shop()
    assert pyo.check_optimal_termination(solve(m))
    needs = CORNERS - np.roll(CORNERS, -1, axis=1) / 2 - [m.x[i].value for i in m.x]
    assert np.maximum(needs, 0).sum(axis=1).max() <= 4 + 1e-7


def test_dual_of_an_ordinary_row():
    m, (x, y, rows) = shop(), shop_at_corners()
    m.room, m.dual = pyo.Constraint(expr=m.x[0] + m.x[2] <= 7), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.obj = dro.RiskObjective(cost=m.now + m.later, measure=dro.WorstCase())
    assert optimum(m) == least(PRICE @ x + cp.max(y @ LATE), [*rows, room := x[0] + x[2] <= 7])
    assert m.dual[m.room] == pytest.approx(-room.dual_value, abs=1e-5) and room.dual_value > 0.1


@pytest.mark.parametrize(("drift", "expected"), [(0.3, "optimal"), (0.0, "unbounded")])
def test_ray_that_only_some_outcomes_close(drift, expected):
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, None)), dro.RandomParam(range(2), ambiguity=dro.Box([-1, -1], 1))
    m.y = dro.AdaptiveVar(depends_on=m.z, policy="full", bounds=(0, None))
    m.row = dro.RobustConstraint(expr=m.y >= drift * m.z[0] * m.x + m.z[1] - 4)
    m.obj = dro.RiskObjective(cost=5 * m.y - m.x, measure=dro.WorstCase())
    results = solve(m, load_solutions=False)
    assert str(results.solver.termination_condition) == expected
    assert not drift or results.problem.upper_bound == pytest.approx(-10)


@pytest.mark.parametrize(("stock", "expected"), [(10, "unbounded"), (1, "infeasible")])
def test_cost_without_a_floor(stock, expected):
    m = shop()
    m.x.setub(stock)
    m.w = dro.AdaptiveVar(depends_on=m.z, policy="full")
    m.obj = dro.RiskObjective(cost=m.now + m.later + m.w, measure=dro.WorstCase())
    assert str(solve(m, load_solutions=False).solver.termination_condition) == expected


@pytest.mark.parametrize("tol", [None, 0.1])
def test_bounds_hold_in_every_iteration(tol, capsys):
    case, seen = seeded(2), []
    results, best = solve(case.model(), callback=seen.append, tee=True, tol=tol), case.optimum()
    assert len(seen) > 1 and "global search" in capsys.readouterr().out
    assert all(own.lower_bound - 1e-7 <= best <= own.upper_bound + 1e-7 for own in seen)
    assert results.problem.upper_bound == pytest.approx(best, rel=tol or 1e-6)


def test_callback_stops():
    case = seeded(2)
    results = solve(case.model(), callback=lambda _: True, load_solutions=False)
    assert not pyo.check_optimal_termination(results)
    assert results.problem.lower_bound <= case.optimum() <= results.problem.upper_bound


def test_time_that_ends_within_a_proof_leaves_only_the_bound(monkeypatch):
    def too_long(_):
        raise OutOfTime

    monkeypatch.setattr(OutcomeSearch, "require_recourse", too_long)
    results = solve((case := seeded(2)).model(), load_solutions=False)
    assert str(results.solver.termination_condition) == "maxTimeLimit"
    assert -np.inf < results.problem.lower_bound <= case.optimum() + 1e-7 and results.problem.upper_bound == np.inf


def test_decisions_at_any_outcome():
    m = shop()
    m.obj = dro.RiskObjective(cost=m.now + m.later, measure=dro.WorstCase())
    solve(m)
    point = np.array([4.2, 3.1, 5.0])
    needs = point - np.roll(point, -1) / 2 - [m.x[i].value for i in m.x]
    assert [m.y[i].at(point) for i in m.x] == pytest.approx(np.maximum(needs, 0), abs=1e-7)


def test_worst_distribution_is_in_the_ball_and_attains_the_value():
    cases = (seeded(seed, "ball") for seed in itertools.count())
    case = next(own for own in cases if own.radius == 0.2 and np.isfinite(own.optimum()))
    m = (case := replace(case, tails=((1.0, 1.0),))).model()
    value, x = optimum(m), np.array([own.value for own in m.x.values()])
    points, masses = (worst := m.obj.evaluate().distribution).points - case.shift, worst.probabilities
    costs = [replace(case, samples=None).optimum(x, point[None, :]) for point in points]
    assert masses @ costs == pytest.approx(value)
    plan = cp.Variable((len(case.samples), len(points)), nonneg=True)
    moved = cp.sum(cp.multiply(plan, np.abs(points - case.samples[:, None]).sum(axis=2)))
    rows = [cp.sum(plan, axis=0) == masses, cp.sum(plan, axis=1) == 1 / len(case.samples)]
    assert cp.Problem(cp.Minimize(moved), rows).solve(solver=cp.CLARABEL) <= 0.2 + 1e-7


@pytest.mark.parametrize(
    ("known", "keywords", "reason"),
    [
        (dro.Ellipsoid(np.ones(3), np.eye(3)), {}, "needs a box"),
        (dro.MomentSet(np.ones(3), np.eye(3)), {}, "needs a box"),
        (dro.Box(np.zeros(3), None), {}, "bounded set"),
        (dro.WassersteinBall(CORNERS, 1, 2, 0, 9), {}, "norm=1"),
        (dro.WassersteinBall(CORNERS, 1, 1, 0), {}, "lower and upper"),
        (BOX, {"domain": pyo.Integers}, "continuous"),
        (BOX, "stages", "two stages"),
        (BOX, "yield", "certain coefficients"),
    ],
)
def test_refusals_name_a_rule(known, keywords, reason):
    m = shop(known, **(keywords if isinstance(keywords, dict) else {}))
    if keywords == "stages":
        m.y[0].depends_on = [m.z[0]]
    m.obj = dro.RiskObjective(
        cost=m.now + m.later + (m.z[0] * m.y[0] if keywords == "yield" else 0), measure=dro.Expectation()
    )
    way_out = "dro.Scenarios" if reason in ("continuous", "certain coefficients") else "'affine'"
    with pytest.raises(dro.UnsupportedError, match=f"{reason}.*{way_out}"):
        solve(m)
