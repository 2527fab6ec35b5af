"""Deterministic models in many styles, against an enumeration of the vertices."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import LinearExpression
from pyomo.util.check_units import assert_units_consistent

import pyomo_dro as dro
from tests.plugins.robustify.support import (
    BOX,
    BUDGET,
    BUILDING,
    DEMAND,
    FARE,
    ROBUSTIFY,
    SPREAD,
    TOWNS,
    by_vertices,
    corners,
    printed,
    solved,
    spikes,
    transport,
)

SPIKES, CORNERS = spikes(DEMAND, SPREAD), corners(DEMAND - SPREAD, DEMAND + SPREAD)


def plain():
    m = transport()
    return m, m.demand, m.ship


def maximised():
    m = transport()
    m.cost.deactivate()
    m.profit = pyo.Objective(expr=2 * sum(m.demand.values()) - m.cost.expr, sense=pyo.maximize)
    return m, m.demand, m.ship


def with_named_expressions():
    m = transport()
    m.meet.deactivate()
    m.margin = pyo.Expression(expr=1.5)
    m.wanted = pyo.Expression(m.J, rule=lambda m, j: m.margin * m.demand[j] - 12)
    m.gap = pyo.Expression(m.J, rule=lambda m, j: m.wanted[j] - sum(m.ship[:, j]))
    m.closed = pyo.Constraint(m.J, rule=lambda m, j: m.gap[j] <= 0)
    m.budget = pyo.Constraint(expr=m.cost <= 900)
    return m, m.demand, m.ship


def with_lists():
    m = transport()
    m.meet.deactivate()
    m.cost.deactivate()
    m.rows, m.goals = pyo.ConstraintList(), pyo.ObjectiveList()
    m.rows.add(m.size["north"] >= 50)
    for j in m.J:
        m.rows.add(LinearExpression([m.demand[j], *(-y for y in m.ship[:, j])]) <= 0)
    m.goals.add(m.cost.expr)
    return m, m.demand, m.ship


def with_ranges_and_equalities():
    m = transport()
    m.meet.deactivate()
    m.near = pyo.Constraint(TOWNS[:2], rule=lambda m, j: (m.demand[j] - 1, sum(m.ship[:, j]), 1.1 * m.demand[j]))
    m.exact = pyo.Constraint(expr=sum(m.ship[:, "bath"]) == m.demand["bath"])
    m.capped = pyo.Constraint(expr=(None, m.ship["north", "hull"], m.demand["hull"] / 2))
    return m, m.demand, m.ship


def with_uncertain_bounds():
    m = transport()
    m.size["south"].setlb(2 * m.demand["hull"] - 15)
    m.size["north"].setub(m.demand["york"] + 15)
    m.ship["south", "bath"].setub(0.7 * m.demand["bath"])
    m.ship["south", "york"].setlb(m.demand["york"] - 14)
    return m, m.demand, m.ship


def with_a_fixed_member():
    m = transport()
    m.ship["south", "york"].fix(7)
    return m, m.demand, m.ship


def partly_adaptive():
    m = transport()
    return m, m.demand, m.ship["north", :]


def with_fixed_variables():
    m = transport()
    m.meet.deactivate()
    m.need = pyo.Var(m.J, initialize=1)
    m.need.fix()
    m.enough = pyo.Constraint(m.J, rule=lambda m, j: sum(m.ship[:, j]) - m.need[j] >= 0)
    m.rent = pyo.Constraint(expr=m.need["york"] * m.size["north"] + 2 * m.need["hull"] <= 1000)
    return m, m.need, m.ship


def with_a_default():
    m = transport()
    m.meet.deactivate()
    m.need = pyo.Param(m.J, default=1, mutable=True)
    m.enough = pyo.Constraint(TOWNS[:2], rule=lambda m, j: sum(m.ship[:, j]) >= m.need[j])
    return m, m.need, m.ship


def with_uncertain_coefficients_and_integers():
    m = transport()
    m.open = pyo.Var(m.I, domain=pyo.Integers, bounds=(0, 5))
    m.built = pyo.Constraint(m.I, rule=lambda m, i: m.size[i] <= (m.demand["york"] + 3) * m.open[i])
    m.cost.expr += m.demand["bath"] * sum(m.open.values()) / 4
    return m, m.demand, m.ship


def in_blocks():
    m = pyo.ConcreteModel()
    m.size = pyo.Var(list(BUILDING), bounds=(0, 70))

    def town(b, j):
        b.demand = pyo.Param(initialize=1, mutable=True)
        b.road = pyo.Block()
        b.road.ship = pyo.Var(list(BUILDING), domain=pyo.NonNegativeReals)
        b.road.meet = pyo.Constraint(expr=sum(b.road.ship.values()) >= b.demand)

    m.town = pyo.Block(TOWNS, rule=town)
    m.off = pyo.Block()
    m.off.impossible = pyo.Constraint(expr=m.size["north"] <= -m.town["york"].demand)
    m.off.deactivate()
    m.supply = pyo.Constraint(list(BUILDING), rule=lambda m, i: sum(m.town[:].road.ship[i]) <= m.size[i])
    fares = sum(fare * m.town[j].road.ship[i] for (i, j), fare in FARE.items())
    m.cost = pyo.Objective(expr=sum(BUILDING[i] * m.size[i] for i in BUILDING) + fares)
    return m, m.town[:].demand, m.town[:].road.ship[:]


def with_a_deactivated_town():
    m, demand, ship = in_blocks()
    m.town["hull"].deactivate()
    m.town["hull"].road.ship["north"].setlb(m.town["york"].demand / 5)
    return m, demand, ship


def through_references():
    m, demand, ship = in_blocks()
    m.demands, m.ships = pyo.Reference(demand), pyo.Reference(ship)
    m.meets = pyo.Reference(m.town[:].road.meet)
    m.town["bath"].road.deactivate()  # its constraint stays in force, through the Reference
    m.town["bath"].road.meet.activate()
    return m, m.demands, m.ships


def from_an_abstract_model():
    a = pyo.AbstractModel()
    a.I, a.J = pyo.Set(), pyo.Set()
    a.demand, a.fare, a.price = pyo.Param(a.J, mutable=True), pyo.Param(a.I, a.J), pyo.Param(a.I)
    a.size, a.ship = pyo.Var(a.I, bounds=(0, 70)), pyo.Var(a.I, a.J, within=pyo.NonNegativeReals)
    a.supply = pyo.Constraint(a.I, rule=lambda m, i: pyo.quicksum(m.ship[i, j] for j in m.J) <= m.size[i])
    a.meet = pyo.Constraint(a.J, rule=lambda m, j: m.demand[j] <= sum(m.ship[i, j] for i in m.I))
    a.cost = pyo.Objective(rule=lambda m: pyo.summation(m.price, m.size) + pyo.summation(m.fare, m.ship))
    sets = {"I": {None: list(BUILDING)}, "J": {None: TOWNS}}
    m = a.create_instance({None: sets | {"demand": dict.fromkeys(TOWNS, 1), "fare": FARE, "price": BUILDING}})
    return m, m.demand, m.ship


STYLES = [
    plain,
    maximised,
    with_named_expressions,
    with_lists,
    with_ranges_and_equalities,
    with_uncertain_bounds,
    with_a_fixed_member,
    partly_adaptive,
    with_fixed_variables,
    with_a_default,
    with_uncertain_coefficients_and_integers,
    in_blocks,
    with_a_deactivated_town,
    through_references,
    from_an_abstract_model,
]


def members(given):
    return list(given.values() if isinstance(given, pyo.Param | pyo.Var) else given)


def expected(style, vertices, **keywords):
    m, uncertain, adaptive = style()
    return by_vertices(m, members(uncertain), vertices, members(adaptive), **keywords)


@pytest.mark.parametrize("style", STYLES, ids=lambda style: style.__name__)
def test_a_style_has_the_optimum_of_its_vertices(style, caplog):
    m, uncertain, adaptive = style()
    before = printed(m)
    clone = ROBUSTIFY.create_using(m, uncertain, BUDGET, adaptive, "affine")
    assert printed(m) == before
    assert ROBUSTIFY.apply_to(m, uncertain=uncertain, ambiguity=BUDGET, adaptive=adaptive, policy="affine") is None
    optimum = expected(style, SPIKES)
    assert solved(m) == pytest.approx(optimum, rel=1e-6)
    assert solved(clone, "highs") == pytest.approx(optimum, rel=1e-6)
    assert not caplog.text


@pytest.mark.parametrize("solver", ["dro", "highs"])
def test_without_adaptive_variables_one_plan_serves_all_outcomes(solver):
    m, fresh = transport(), transport()
    ROBUSTIFY.apply_to(m, m.demand, BUDGET)
    assert m.cost.active and m.supply.active and not m.meet.active
    assert solved(m, solver) == pytest.approx(by_vertices(fresh, members(fresh.demand), SPIKES))
    assert solved(m, solver) > 1.05 * expected(plain, SPIKES)


def test_on_scenarios_the_objective_is_an_expectation():
    samples = np.random.default_rng(0).uniform(DEMAND - SPREAD, DEMAND + SPREAD, (7, 3))
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, dro.Scenarios(samples), adaptive=m.ship, policy="affine")
    assert m.cost_risk.measure == dro.Expectation()
    assert solved(m) == pytest.approx(expected(plain, samples, mean=True))


def test_an_uncertain_bound_does_not_keep_its_nominal_value():
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(-m.cap, 2 * m.cap))
    m.obj = pyo.Objective(expr=m.x, sense=pyo.maximize)
    ROBUSTIFY.apply_to(m, m.cap, dro.Box([5], [6]))
    assert solved(m) == pytest.approx(10)
    assert dro.source_of(m.x_ub_robust) is m.x and dro.source_of(m.x_lb_robust) is m.x


def test_other_parameters_and_named_expressions_stay_live():
    def build(margin, most):
        m, *_ = with_named_expressions()
        m.most = pyo.Param(initialize=most, mutable=True)
        m.ship["south", "bath"].setub(m.most)
        m.margin.set_value(margin)
        return m, m.demand, m.ship

    m, *_ = build(1.5, 100)
    texts = [str(m.gap[j].expr) for j in m.J]
    ROBUSTIFY.apply_to(m, m.demand, BUDGET, m.ship, "affine")
    assert [str(m.gap[j].expr) for j in m.J] == texts
    assert dro.counterpart_of(m.gap) is m.gap_robust and m.component("margin_robust") is None
    solved(m)
    m.margin.set_value(1.2)
    m.most = 9
    assert solved(m) == pytest.approx(expected(lambda: build(1.2, 9), SPIKES))


def test_a_param_that_holds_an_expression_moves_with_it():
    m = pyo.ConcreteModel()
    m.demand, m.peak = pyo.Param(initialize=1, mutable=True), pyo.Param(mutable=True)
    m.peak.set_value(3 * m.demand)
    m.x = pyo.Var()
    m.enough, m.obj = pyo.Constraint(expr=m.x >= m.peak), pyo.Objective(expr=m.x)
    ROBUSTIFY.apply_to(m, m.demand, dro.Box([1], [4]))
    assert solved(m) == pytest.approx(12)


def test_a_long_chain_of_named_expressions():
    periods = 1500
    m = pyo.ConcreteModel()
    m.loss, m.start = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.stock = pyo.Expression(range(periods), rule=lambda m, t: m.stock[t - 1] - m.loss if t else m.start)
    m.lasts, m.obj = pyo.Constraint(expr=m.stock[periods - 1] >= 0), pyo.Objective(expr=m.start)
    ROBUSTIFY.apply_to(m, m.loss, dro.Box([1], [2]))
    assert solved(m.clone()) == pytest.approx(2 * (periods - 1))


def test_maxima_and_absolute_values():
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param([0, 1], initialize=0, mutable=True), pyo.Var(bounds=(0, 10))
    m.near = pyo.Constraint(expr=abs(m.x - m.d[1]) <= 3)
    m.obj = pyo.Objective(expr=dro.maximum(4 * (m.d[0] - m.x), m.x - m.d[0]) + abs(m.d[1] - 2))
    ROBUSTIFY.apply_to(m, m.d, dro.Box([2, 3], [8, 5]))
    points, orders = corners([2, 3], [8, 5]), np.linspace(2, 6, 401)
    worst = [max(max(4 * (a - x), x - a) + abs(b - 2) for a, b in points) for x in orders]
    assert solved(m) == pytest.approx(min(worst))


def test_units_stay_consistent():
    pytest.importorskip("pint")
    kg, hour = pyo.units.kg, pyo.units.hour
    m = pyo.ConcreteModel()
    m.order, m.time = pyo.Param(initialize=5, units=kg, mutable=True), pyo.Param(initialize=2, units=hour, mutable=True)
    m.rate, m.buy = pyo.Var(units=kg / hour, bounds=(0, 2)), pyo.Var(units=kg, bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.rate * m.time + m.buy >= m.order)
    m.obj = pyo.Objective(expr=m.rate * hour + 3 * m.buy)
    for uncertain, box in (([m.order, m.time], dro.Box([4, 1], [6, 3])), (m.order, dro.Box([4], [10]))):
        robust = ROBUSTIFY.create_using(m, uncertain, box, m.buy, "affine")
        assert_units_consistent(robust)
        assert solved(robust) == pytest.approx(14 if box.dimension == 2 else 20)


def test_a_block_can_be_transformed_alone():
    outer = pyo.ConcreteModel()
    outer.inner, outer.cap = transport(), pyo.Param(initialize=99, mutable=True)
    m = outer.inner
    outer.unrelated = pyo.Constraint(expr=m.size["north"] >= m.demand["york"])
    ROBUSTIFY.apply_to(m, m.demand, BOX, m.ship, "affine")
    assert outer.unrelated.active
    outer.unrelated.deactivate()
    assert solved(outer) == pytest.approx(expected(plain, CORNERS))


def test_clones_and_pickles_keep_their_own_maps():
    m = transport()
    for component in (m.supply, m.meet):
        component._rule = None  # a lambda cannot be pickled
    ROBUSTIFY.apply_to(m, m.demand, BUDGET, m.ship, "affine", depends_on=lambda m, i, j: m.demand)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        assert dro.counterpart_of(copy.ship["north", "york"]) is copy.ship_adaptive["north", "york"]
        assert dro.source_of(copy.meet_robust) is copy.meet
        assert solved(copy) == pytest.approx(expected(plain, SPIKES))


def test_the_maps_survive_a_deletion(caplog):
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, BUDGET, m.ship, "affine")
    m.del_component(m.supply)
    del m.meet["hull"]
    clone = m.clone()
    assert dro.counterpart_of(clone.meet["york"]) is clone.meet_robust["york"]
    assert solved(clone) == pytest.approx(expected(plain, SPIKES)) and not caplog.text


def test_components_that_are_filled_by_hand():
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Param(pyo.Any, mutable=True), pyo.Param(mutable=True)
    m.p["a"], m.p[1, 2] = 1, 2
    m.x, m.v, m.w = pyo.Var(), pyo.VarList(bounds=(m.q, None)), pyo.Var(pyo.Any, dense=False)
    m.c, m.c_robust = pyo.Constraint(pyo.Any), pyo.Constraint(expr=m.x >= 0)
    first, idle = m.v.add(), m.w["idle"]
    m.c["k"], m.c[3, 4], m.c[5] = first >= m.p["a"], m.w["z"] == m.p[1, 2] + first, m.x >= m.w["z"]
    m.obj = pyo.Objective(expr=m.x)
    ROBUSTIFY.apply_to(m, [m.p, m.q], dro.Box(1, [2, 3, 4]), [m.v, m.w])
    assert solved(m) == pytest.approx(7) and dro.counterpart_of(m.c) is m.c_robust_2
    assert m.w_adaptive.at([2, 3, 4]) == {idle.index(): None, "z": pytest.approx(7)}


def seeded(seed):
    """A model that some constant plan meets on the whole box, and the entries that each adaptive member sees."""
    generator = np.random.default_rng(seed)
    draw = lambda: float(generator.integers(-3, 4))  # noqa: E731
    m = pyo.ConcreteModel()
    m.p = pyo.Param(range(3), initialize=0, mutable=True)
    m.x, m.y = pyo.Var(range(3), bounds=(-4, 4)), pyo.Var(range(4), bounds=lambda m, k: (m.p[k % 3] - 5, 6))
    m.slack = pyo.Var(bounds=(0, None))

    def term():
        first = sum((draw() + draw() * m.p[k]) * m.x[(k + seed) % 3] + draw() * m.p[k] for k in m.p)
        return first + pyo.quicksum(draw() * y for y in m.y.values())

    m.shared = pyo.Expression(expr=term())
    m.rows = pyo.Constraint(range(5), rule=lambda m, i: term() - m.shared / 2 <= m.slack + draw())
    m.band = pyo.Constraint(expr=(m.p[0] - 2, m.y[0] - m.y[1], m.p[1] + 3))
    m.obj = pyo.Objective(expr=(-1) ** seed * (term() + 9 * m.slack), sense=(-1) ** seed)
    return m, {k: np.flatnonzero(generator.random(3) < 0.6).tolist() for k in m.y}


@pytest.mark.parametrize("seed", range(8))
def test_seeded_models_agree_with_their_vertices(seed):
    (m, seen), (fresh, _) = seeded(seed), seeded(seed)
    ROBUSTIFY.apply_to(m, m.p, dro.Box(-1, 1), m.y, "affine", lambda m, k: [m.p[j] for j in seen[k]])
    points = corners([-1] * 3, [1] * 3)
    optimum = by_vertices(fresh, members(fresh.p), points, members(fresh.y), lambda y: seen[y.index()])
    assert solved(m, "highs" if seed % 4 > 1 else "dro") == pytest.approx(optimum, rel=1e-6)
