"""The bound of `policy_gap` against fully adaptive optima that linear programs on whole grids give."""

import itertools
import math
from io import StringIO

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_dro as dro

Chance = dro.DistributionallyRobustChanceConstraint
TWO_STAGES, THREE_STAGES = [(0, 1, 2)] * 3, [(0,), (0, 1), (0, 1, 2)]
CORNERS = np.array(list(itertools.product([0.0, 10.0], repeat=3)))
SAMPLES = np.array([[2.0, 7, 4], [8, 3, 5], [5, 6, 9]])


class Stores:
    """Stock x now, and buy y on seeing some of the demands d, so that x + A y >= B d."""

    def __init__(self, seed, sees=TWO_STAGES):
        generator, self.sees = np.random.default_rng(seed), sees
        self.A = np.eye(3) + generator.uniform(-0.3, 0.9, (3, 3)) * (1 - np.eye(3))
        self.B = np.eye(3) + generator.uniform(-1, 0.3, (3, 3)) * (1 - np.eye(3))
        self.c, self.q = generator.uniform(0.6, 1.2, 3), generator.uniform(1, 2, 3)

    def model(self, known, measure=None, policy="affine", over=None, integer=False, unit=1.0):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(0, 30 * unit), domain=pyo.Integers if integer else pyo.Reals)
        m.d = dro.RandomParam(range(3), ambiguity=known)
        seen = {k: [m.d[j] for j in own] for k, own in enumerate(self.sees)}
        m.y = dro.AdaptiveVar(range(3), depends_on=seen, policy=policy, bounds=(0, 40 * unit))
        m.rows = [m.x[i] + sum(self.A[i, j] * m.y[j] - self.B[i, j] * m.d[j] for j in range(3)) >= 0 for i in range(3)]
        m.meet = dro.RobustConstraint(range(3), rule=dict(enumerate(m.rows)), over=over)
        del m.rows
        cost = sum(self.c[j] * m.x[j] + self.q[j] * m.y[j] for j in range(3))
        m.obj = dro.RiskObjective(cost=cost, measure=measure or dro.WorstCase())
        return m

    def optimum(self, points, weights=None, radius=None, met=None, integer=False):
        """With a decision for each history. The cost is the largest, the mean with `weights`, or the worst mean within
        `radius` of SAMPLES. The rows hold at the points `met`, by default all.
        """
        places = {}
        columns = [
            [places.setdefault((k, *p[list(own)]), 7 + len(places)) for k, own in enumerate(self.sees)] for p in points
        ]
        unit, rows, sides = np.eye(7 + len(places)), [], []
        costs = np.array([self.c @ unit[:3] + self.q @ unit[own] for own in columns])
        for k in range(len(points)) if met is None else met:
            rows += list(-unit[:3] - self.A @ unit[columns[k]])
            sides += list(-self.B @ points[k])
        if weights is not None:
            objective, limits = weights @ costs, []
        elif radius is None:
            objective, limits = unit[3], list(costs - unit[3])
        else:
            objective = unit[3:6].mean(axis=0) + radius * unit[6]
            moves = [np.abs(points - sample).sum(axis=1, keepdims=True) for sample in SAMPLES]
            limits = [row for i, own in enumerate(moves) for row in costs - unit[3 + i] - own * unit[6]]
        bounds = [(0, 30)] * 3 + [(None, None)] * 3 + [(0, None)] + [(0, 40)] * len(places)
        integrality = (np.arange(len(unit)) < 3) * integer
        found = linprog(objective, rows + limits, sides + [0] * len(limits), bounds=bounds, integrality=integrality)
        return found.fun


def solved(m):
    assert pyo.check_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return m


def assert_brackets(gap, optimum, within=1e-5):
    assert optimum * (1 - within) <= gap.bound <= optimum * (1 + 1e-6) <= gap.value * (1 + 2e-6)


def budget_corners(budget):
    steps = np.array(list(itertools.product([-1.0, 0, 1], repeat=3)))
    return 5 + 5 * steps[np.abs(steps).sum(axis=1) == budget]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("sees", [TWO_STAGES, THREE_STAGES])
def test_on_a_box_the_bound_is_the_optimum_on_the_tree_of_vertices(seed, sees):
    stores = Stores(seed, sees)
    assert_brackets(dro.policy_gap(solved(stores.model(dro.Box([0] * 3, 10)))), stores.optimum(CORNERS))


@pytest.mark.parametrize("seed, integer, policy", [(0, False, "affine"), (1, True, "affine"), (2, False, "piecewise")])
def test_on_a_budget_set_the_bound_is_the_optimum_on_its_vertices(seed, integer, policy):
    stores, known = Stores(seed), dro.Budget([5] * 3, 5, 2)
    gap = dro.policy_gap(solved(stores.model(known, policy=policy, integer=integer)))
    assert_brackets(gap, stores.optimum(budget_corners(2), integer=integer))
    assert known.contains(gap.points).all()


def cross(size=2):
    """The sum of y >= |z| is at most 1 on the diamond, but affine rules need one unit for each entry."""
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(size), ambiguity=dro.Budget([0] * size, 1, 1))
    m.y = dro.AdaptiveVar(range(size), depends_on=m.z, policy="affine")
    m.above = dro.RobustConstraint(range(size), rule=lambda m, j: [m.y[j] >= m.z[j], m.y[j] >= -m.z[j]])
    m.obj = dro.RiskObjective(cost=sum(m.y.values()), measure=dro.WorstCase())
    return m


def test_the_result_and_the_untouched_model():
    m, before, after = solved(cross(3)), StringIO(), StringIO()
    m.pprint(before)
    gap = dro.policy_gap(m)
    m.pprint(after)
    assert before.getvalue() == after.getvalue()
    assert (gap.value, gap.bound, gap.gap, float(gap), gap.relative_gap) == pytest.approx((3, 1, 2, 2, 2 / 3))
    assert repr(gap).startswith("PolicyGap(value=3, bound=1, gap=2, relative_gap=66.67%") and f"{gap:.1f}" == "2.0"


def test_a_maximised_objective_with_a_limited_risk_gets_an_upper_bound():
    m = cross()
    m.obj.deactivate()
    m.t, m.risk = pyo.Var(), dro.Risk(cost=sum(m.y.values()), measure=dro.CVaR(0.1))
    m.limit, m.gain = pyo.Constraint(expr=m.risk + m.t <= 10), pyo.Objective(expr=m.t, sense=pyo.maximize)
    gap = dro.policy_gap(solved(m))
    assert (gap.value, gap.bound, gap.gap) == pytest.approx((8, 9, 1))


def test_after_reformulation_and_another_solver():
    m = cross()
    pyo.TransformationFactory("dro.reformulate").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert dro.policy_gap(m).bound == pytest.approx(1) and not m.above.active


def test_after_robustify():
    m = pyo.ConcreteModel()
    m.z, m.y = pyo.Param(range(2), initialize=0, mutable=True), pyo.Var(range(2))
    m.above = pyo.Constraint(range(2), [-1, 1], rule=lambda m, j, sign: m.y[j] >= sign * m.z[j])
    m.obj = pyo.Objective(expr=m.y[0] + m.y[1])
    pyo.TransformationFactory("dro.robustify").apply_to(
        m, m.z, dro.Budget([0, 0], 1, 1), adaptive=[m.y], policy="affine"
    )
    gap = dro.policy_gap(solved(m))
    assert (gap.value, gap.bound) == pytest.approx((2, 1))


def test_a_utility_applies_to_the_largest_cost():
    m, utility = cross(), dro.utilities.Exponential(4)
    m.obj.measure = dro.RDU(dro.distortions.DualPower(2), utility)
    gap = dro.policy_gap(solved(m))
    assert (gap.value, gap.bound) == pytest.approx((-utility(-2.0), -utility(-1.0)), rel=1e-5)


@pytest.mark.parametrize("unit", [1e-4, 1e6])
def test_units_do_not_matter(unit):
    stores = Stores(0)
    gap = dro.policy_gap(solved(stores.model(dro.Budget([5 * unit] * 3, 5 * unit, 2), unit=unit)))
    assert_brackets(gap, unit * stores.optimum(budget_corners(2)))


def test_few_points_still_give_a_bound():
    stores = Stores(1)
    gap = dro.policy_gap(solved(stores.model(dro.Budget([5] * 3, 5, 2))), max_points=2)
    assert len(gap.points) <= 2 and gap.bound == pytest.approx(stores.optimum(gap.points))


def test_rows_hold_only_on_their_own_set():
    stores, inner = Stores(0), 3 + 0.4 * CORNERS
    gap = dro.policy_gap(solved(stores.model(dro.Box([0] * 3, 10), over=dro.Box([3] * 3, 7))))
    assert_brackets(gap, stores.optimum(np.vstack([inner, CORNERS]), met=range(8)))


@pytest.mark.parametrize("sees", [TWO_STAGES, THREE_STAGES])
def test_on_scenarios_the_bound_is_the_optimum(sees):
    stores, weights = Stores(3, sees), np.arange(1, 9) / 36
    gap = dro.policy_gap(solved(stores.model(dro.Scenarios(CORNERS, weights), dro.Expectation())))
    assert_brackets(gap, stores.optimum(CORNERS, weights))


@pytest.mark.parametrize(
    "measure", [dro.CVaR(0.3), dro.EVaR(0.5), dro.VaR(0.3), dro.RDU(dro.distortions.DualPower(2)), "ball"], ids=repr
)
def test_any_measure_on_scenarios_has_the_value_of_the_least_costs(measure):
    points = np.array([[1.0, 0], [0, 2], [-3, 0], [0, -4], [1, 1], [0, 0], [-2, 3]])
    known, m = dro.Scenarios(points), cross()
    if measure == "ball":
        known, measure = dro.DivergenceBall(known, dro.divergences.KL(), 0.1), dro.Expectation()
    m.z.ambiguity, m.obj.measure = known, measure
    for y in m.y.values():
        y.bounds = 0, 20
    m.least = dro.Risk(cost=abs(m.z[0]) + abs(m.z[1]), measure=measure)
    assert_brackets(dro.policy_gap(solved(m)), pyo.value(m.least), within=1e-4)


@pytest.mark.parametrize("policy", ["affine", "lifted"])
def test_on_a_wasserstein_ball_the_bound_is_near_the_optimum_on_its_grid(policy):
    stores, ball = Stores(0), dro.WassersteinBall(SAMPLES, 1.5, norm=1, lower=0, upper=10)
    grid = np.array([p for sample in SAMPLES for p in itertools.product(*((0, own, 10) for own in sample))])
    gap = dro.policy_gap(solved(stores.model(ball, dro.Expectation(), policy)), rounds=5)
    assert_brackets(gap, stores.optimum(grid, radius=1.5), within=0.01)


def shortfall(known, policy):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(ambiguity=known)
    m.y = dro.AdaptiveVar(depends_on=m.d, policy=policy, domain=pyo.NonNegativeReals)
    m.short = dro.RobustConstraint(expr=m.y >= m.d - 11)
    m.obj = dro.RiskObjective(cost=m.y, measure=dro.Expectation())
    return m


def test_on_a_moment_set_the_bound_is_scarfs():
    gap = dro.policy_gap(solved(shortfall(dro.MomentSet([10], [[4]]), "piecewise")))
    assert_brackets(gap, (math.sqrt(5) - 1) / 2, within=1e-4)


def test_bounded_independent_entries_sit_at_their_ends():
    gap = dro.policy_gap(solved(shortfall(dro.Independent([dro.Bounded(10, 6, 16)]), "affine")))
    assert_brackets(gap, 0.4 * 5)


@pytest.mark.parametrize("is_ball", [False, True])
def test_a_chance_constraint_on_scenarios_gives_up_the_dearest(is_ball):
    data = [[5.0], [9], [12], [14], [20]]
    m = shortfall(dro.WassersteinBall(data, 0, lower=0, upper=30) if is_ball else dro.Scenarios(data), "affine")
    m.short.deactivate()
    m.y.bounds, m.mostly = (0, 50), Chance(expr=m.y >= m.d - 11, alpha=0.2)
    gap = dro.policy_gap(solved(m))
    assert gap.bound == pytest.approx((1 + 3) / 5) and bool(gap.relaxed) == is_ball


def test_a_chance_constraint_on_a_moment_set_holds_at_heavy_atoms_and_is_named():
    m = pyo.ConcreteModel()
    m.d, m.size = dro.RandomParam(ambiguity=dro.MomentSet([10], [[4]])), pyo.Var()
    m.y = dro.AdaptiveVar(depends_on=m.d, policy="affine")
    m.balance, m.fits = dro.RobustConstraint(expr=m.y == m.d), Chance(expr=m.y <= m.size, alpha=0.1)
    m.obj = pyo.Objective(expr=m.size)
    gap = dro.policy_gap(solved(m))
    assert_brackets(gap, 10 + 2 * 3, within=1e-3)
    assert gap.relaxed == ("fits",) and "relaxed: 'fits'" in repr(gap)


@pytest.mark.parametrize("method, needed", [("auto", 1.2815516), ("safe", 0.0)])
def test_a_member_without_rules_stays_only_if_its_method_is_exact(method, needed):
    m = cross()
    normal = dro.Gaussian([0], [[1]]) if method == "auto" else dro.Independent([dro.Bounded(0, -1, 1)])
    m.w, m.x = dro.RandomParam(ambiguity=normal), pyo.Var(bounds=(0, 10))
    m.covers, m.obj = Chance(expr=m.x >= m.w, alpha=0.1), sum(m.y.values()) + m.x
    gap = dro.policy_gap(solved(m))
    assert gap.bound == pytest.approx(1 + needed) and gap.relaxed == ("covers",) * (method == "safe")
    assert gap.points.keys() == {"z", "w"}


def test_what_cannot_be_bounded_is_refused():
    with pytest.raises(dro.ModelError, match="Solve the model first"):
        dro.policy_gap(cross())
    m = solved(cross())
    m.z.ambiguity = dro.Budget([0, 0], 3, 1)
    with pytest.raises(dro.ModelError, match="violates 'above"):
        dro.policy_gap(m)
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    with pytest.raises(dro.ModelError, match="dro.nominal"):
        dro.policy_gap(solved(m))
    with pytest.raises(dro.UnsupportedError, match="'obj'.*Gaussian.*Scenarios"):
        dro.policy_gap(solved(shortfall(dro.Gaussian([10], [[4]]), "piecewise")))
    m = cross()
    m.above.deactivate()
    m.obj = m.z[0]
    with pytest.raises(dro.ModelError, match="no AdaptiveVar"):
        dro.policy_gap(solved(m))
    with pytest.raises(dro.DataError, match="max_points"):
        dro.policy_gap(m, max_points=0)
