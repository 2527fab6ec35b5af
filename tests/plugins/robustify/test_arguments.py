"""Labels, information, alpha, the maps, and a second call."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from scipy.stats import norm

import pyomo_dro as dro
from tests.plugins.robustify.support import (
    BOX,
    BUDGET,
    DEMAND,
    ROBUSTIFY,
    SPREAD,
    TOWNS,
    by_vertices,
    printed,
    refused,
    solved,
    spikes,
    transport,
)

SPIKES = spikes(DEMAND, SPREAD)
NORMAL = dro.Gaussian(DEMAND, np.diag(SPREAD**2 / 4))


def expected(m, **keywords):
    return by_vertices(m, list(m.demand.values()), SPIKES, list(m.ship.values()), **keywords)


def robust(m=None, **keywords):
    m = transport() if m is None else m
    ROBUSTIFY.apply_to(m, m.demand, BUDGET, m.ship, "affine", **keywords)
    return m


def shop():
    m = pyo.ConcreteModel()
    m.need, m.fee = pyo.Param(["a", "b"], initialize=0, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.x = pyo.Var()
    m.enough = pyo.Constraint(expr=m.x >= 100 * m.need["a"] + 10 * m.need["b"] + m.fee)
    m.obj = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize(
    "upper",
    [
        [1, 2, 3],
        {"fee": 3, "need[b]": 2, "need[a]": 1},
        {"fee": 3, ("need", "b"): 2, ("need", "a"): 1},
        {"b": 2, "fee": 3, "a": 1},
    ],
)
def test_several_params_are_matched_by_order_or_by_label(upper):
    m = shop()
    ROBUSTIFY.apply_to(m, [m.need, m.fee], dro.Box(0, upper))
    assert solved(m) == pytest.approx(123)
    assert dro.counterpart_of(m.need)["b"] is dro.counterpart_of(m.need["b"])
    assert dro.counterpart_of(m.fee).parent_component() is m.uncertain
    assert dro.source_of(dro.counterpart_of(m.need["a"])) is m.need["a"]


@pytest.mark.parametrize(
    ("uncertain", "upper", "optimum"),
    [
        (lambda m: m.need, {"b": 2, "a": 1}, 120),
        (lambda m: "need", [1, 2], 120),
        (lambda m: m.need[:], [1, 2], 120),
        (lambda m: [m.need["b"], m.need["a"]], [1, 2], 210),
        (lambda m: [m.need["b"], m.need["a"]], {"a": 1, "b": 2}, 120),
        (lambda m: ["need[b]", m.fee], [1, 2], 12),
        (lambda m: m.need["b"], [2], 20),
    ],
)
def test_the_ways_to_name_parameters(uncertain, upper, optimum):
    m = shop()
    assert solved(ROBUSTIFY.create_using(m, uncertain(m), dro.Box(0, upper))) == pytest.approx(optimum)


def test_a_slice_takes_its_own_labels_or_whole_indices():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param([1, 2], ["a", "b"], initialize=0, mutable=True), pyo.Var()
    m.c, m.obj = pyo.Constraint(expr=m.x >= 10 * m.p[2, "a"] + m.p[2, "b"]), pyo.Objective(expr=m.x)
    for upper in ({"b": 2, "a": 1}, {(2, "b"): 2, (2, "a"): 1}):
        assert solved(ROBUSTIFY.create_using(m, m.p[2, :], dro.Box(0, upper))) == pytest.approx(12)


def test_a_table_is_matched_by_its_columns():
    pandas = pytest.importorskip("pandas")
    m = shop()
    history = pandas.DataFrame({"b": [2.0, 7.0], "a": [3.0, 1.0]})
    ROBUSTIFY.apply_to(m, m.need, dro.Scenarios(history))
    assert solved(m) == pytest.approx(320)


def test_labels_that_do_not_match_are_refused():
    m = shop()
    refused(m, r"'need'.*'b'.*'bb'", m.need, dro.Box(0, {"a": 1, "bb": 2}))
    refused(m, r"did you mean 'fees'", [m.need, m.fee], dro.Box(0, {"a": 1, "b": 2, "fees": 3}))
    refused(m, r"dimension 2.*in this order: 'need\[a\]', 'need\[b\]', 'fee'", [m.need, m.fee], dro.Box(0, [1, 2]))
    m.loose = pyo.Param(pyo.Set(initialize=["a", "b"], ordered=False), initialize=0, mutable=True)
    refused(m, "unordered", m.loose, dro.Box(0, [1, 2]))
    refused(m, "unordered", [m.fee, m.loose], dro.Box(0, [1, 2, 3]))


@pytest.mark.parametrize(
    "depends_on",
    [
        lambda m: lambda _, i, j: [m.demand[j]],
        lambda m: lambda model, i, j: model.demand[j],
        lambda m: {m.ship: lambda m, i, j: (m.demand[k] for k in m.J if k == j)},
        lambda m: {"ship": {(i, j): [m.demand[j]] for i, j in m.ship}},
        lambda m: ComponentMap((member, [f"demand[{j}]"]) for (_, j), member in m.ship.items()),
    ],
)
def test_each_shipment_sees_only_its_own_town(depends_on):
    m = transport()
    clone = ROBUSTIFY.create_using(m, m.demand, BUDGET, m.ship, "affine", depends_on(m))
    optimum = expected(transport(), sees=lambda variable: [TOWNS.index(variable.index()[1])])
    assert solved(clone) == pytest.approx(optimum)
    rule = dro.counterpart_of(clone.ship["north", "york"])
    assert rule.at(DEMAND + [0, 5, -5]) == pytest.approx(rule.at(DEMAND))


def test_a_list_is_for_all_and_a_member_overrides_its_variable():
    m = transport()
    assert solved(robust(m, depends_on=[m.demand["hull"]])) == pytest.approx(expected(transport(), sees=lambda _: [1]))
    m = transport()
    robust(m, depends_on=ComponentMap([(m.ship["north", "hull"], m.demand), (m.ship, [])]))
    sees = lambda variable: range(3) if variable.index() == ("north", "hull") else []  # noqa: E731
    assert solved(m) == pytest.approx(expected(transport(), sees=sees))


def test_a_parameter_may_be_a_mere_signal():
    m = pyo.ConcreteModel()
    m.need, m.forecast = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=0, mutable=True)
    m.buy = pyo.Var()
    m.enough, m.obj = pyo.Constraint(expr=m.buy >= m.need), pyo.Objective(expr=m.buy)
    ROBUSTIFY.apply_to(m, [m.need, m.forecast], dro.Scenarios([[2, 1], [6, 3]]), m.buy, "affine", [m.forecast])
    assert solved(m) == pytest.approx(4)


def test_mistakes_in_depends_on():
    m = transport()
    m.other = pyo.Param(initialize=1, mutable=True)
    usual = m.demand, BOX, m.ship
    refused(m, r"'ship\[north,york\]' see 'other'", *usual, depends_on=[m.other])
    refused(m, "key 'size'", *usual, depends_on={m.size: []})
    refused(m, "keys of depends_on", *usual, depends_on={("north", "york"): []})
    refused(m, r"nothing for 'ship\[north,hull\]'", *usual, depends_on={m.ship: {("north", "york"): []}})
    refused(m, "does not take the block and the index", *usual, depends_on=lambda m, j: [])
    refused(m, r"return \[\]", *usual, depends_on=lambda m, i, j: None)
    refused(m, "adaptive names none", m.demand, BOX, depends_on=[m.demand])
    before = printed(m)
    with pytest.raises(KeyError):
        ROBUSTIFY.apply_to(m, *usual, depends_on=lambda m, i, j: [m.demand[i]])
    assert printed(m) == before


@pytest.mark.parametrize(
    ("alpha", "alphas"),
    [
        (lambda m: 0.05, [0.05] * 3),
        (lambda m: {m.meet: 0.05}, [0.05] * 3),
        (lambda m: {"meet": {"bath": 0.3, "york": 0.1, "hull": 0.2}}, [0.1, 0.2, 0.3]),
        (lambda m: {m.meet["hull"]: 0.2, m.meet: 0.1}, [0.1, 0.2, 0.1]),
        (lambda m: {m.meet: lambda m, j: 0.1 * (1 + TOWNS.index(j))}, [0.1, 0.2, 0.3]),
    ],
)
def test_alpha_makes_chance_constraints(alpha, alphas):
    m, plain = transport(), transport()
    clone = ROBUSTIFY.create_using(m, m.demand, NORMAL, alpha=alpha(m))
    assert list(clone.meet_chance.alpha.values()) == pytest.approx(alphas)
    assert solved(clone) == pytest.approx(
        by_vertices(plain, list(plain.demand.values()), [DEMAND + norm.isf(alphas) * SPREAD / 2])
    )


def test_alpha_may_be_a_param_and_cover_some_members():
    samples = np.array([[20, 30, 25], [24, 20, 20], [10, 38, 21], [15, 25, 33]])
    m, plain = transport(), transport()
    m.risk = pyo.Param(initialize=0.01, mutable=True)
    clone = ROBUSTIFY.create_using(m, m.demand, dro.Scenarios(samples), alpha={m.meet: {"hull": m.risk, "bath": 0}})
    clone.risk = 0.25
    assert list(clone.meet_chance) == ["hull"] and list(clone.meet_robust) == ["york", "bath"]
    assert dro.counterpart_of(clone.meet)["hull"] is clone.meet_chance["hull"]
    assert solved(clone) == pytest.approx(by_vertices(plain, list(plain.demand.values()), [[24, 30, 33]]))


def test_alpha_for_a_bound():
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=1, mutable=True)
    m.x = pyo.Var([1], bounds=(0, m.cap))
    m.obj = pyo.Objective(expr=-m.x[1])
    ROBUSTIFY.apply_to(m, m.cap, dro.Gaussian([10], [[4]]), alpha={m.x: 0.1})
    assert solved(m) == pytest.approx(-norm.ppf(0.1, 10, 2))


def test_mistakes_in_alpha(caplog):
    m = transport()
    m.exact = pyo.Constraint(expr=sum(m.ship[:, "bath"]) == m.demand["bath"])
    usual = m.demand, BOX, m.ship
    refused(m, "'exact' is an equality", *usual, alpha={m.exact: 0.1})
    refused(m, r"'meet\[york\]'.*alpha", *usual, alpha={m.meet: 1.5})
    refused(m, "did you mean 'york'", *usual, alpha={m.meet: {"yorks": 0.1}})
    refused(m, "'cost', which is an Objective", *usual, alpha={"cost": 0.1})
    refused(m, "did you mean 'meet'", *usual, alpha={"meets": 0.1})
    assert isinstance(ROBUSTIFY.create_using(m, *usual, alpha=0.1).exact_robust, dro.RobustConstraint)
    ROBUSTIFY.apply_to(m, *usual, alpha={m.land: 0.1})
    assert "alpha has no effect on 'land'" in caplog.text


def test_the_maps_lead_both_ways_and_no_old_value_remains():
    m = transport()
    solved(m)
    m.ship["south", "york"].fix(1)
    robust(m)
    pairs = {"demand": "random", "ship": "adaptive", "meet": "robust", "supply": "robust", "cost": "risk"}
    for name, suffix in pairs.items():
        old, new = m.component(name), m.component(f"{name}_{suffix}")
        assert dro.counterpart_of(old) is new and dro.source_of(new) is old
        assert all(dro.counterpart_of(old[k]) is new[k] and dro.source_of(new[k]) is old[k] for k in new)
    assert [y.value for y in m.ship.values()] == [None, None, None, 1, None, None]
    for unchanged in (m.land, m.size, m.ship["south", "york"]):
        with pytest.raises(dro.ModelError, match="has no counterpart"):
            dro.counterpart_of(unchanged)
    solved(m, "highs")
    assert dro.source_of(dro.source_of(dro.counterpart_of(m.meet_robust["hull"]))) is m.meet["hull"]
    for point in SPIKES:
        arrived = sum(dro.counterpart_of(y).at(point) for y in m.ship[:, "hull"])
        assert arrived >= point[1] - 1e-6


@pytest.mark.parametrize("solver", ["dro", "highs"])
@pytest.mark.parametrize("fixed", [False, True])
def test_the_original_constraint_has_the_dual_that_pyomo_gives_it_at_the_worst_point(solver, fixed):
    def build():
        m = pyo.ConcreteModel()
        m.need = (pyo.Var if fixed else pyo.Param)(range(2), initialize=5, **({} if fixed else {"mutable": True}))
        if fixed:
            m.need.fix()
        m.x = pyo.Var(range(2))
        m.c = pyo.Constraint(range(2), rule=lambda m, k: -m.x[k] <= -m.need[k] if k else m.x[k] >= m.need[k])
        m.obj = pyo.Objective(expr=2 * m.x[0] + 3 * m.x[1])
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        pyo.SolverFactory("highs").solve(m)
        return m

    m, worst = build(), build()
    ROBUSTIFY.apply_to(m, m.need, dro.Box(0, [5, 5]))
    assert m.c[0] not in m.dual
    solved(m, solver)
    assert [m.dual[m.c[k]] for k in m.c] == pytest.approx([worst.dual[worst.c[k]] for k in m.c])


def test_a_second_call_takes_up_only_what_is_new(caplog):
    def extend(m):
        m.cuts.add(m.ship["north", "hull"] <= m.demand["hull"] / 3)
        return m

    def build():
        m = transport()
        m.cuts = pyo.ConstraintList(rule=[m.ship["south", "bath"] <= 20])
        return m

    m = robust(build(), measure=dro.WorstCase())
    before = printed(m)
    assert printed(robust(m, measure=dro.WorstCase())) == before and not caplog.text
    solved(extend(m))
    assert "'cuts[2]' holds" in caplog.text and "Apply 'dro.robustify' again" in caplog.text
    caplog.clear()
    ROBUSTIFY.apply_to(m, m.demand)
    assert solved(m) == pytest.approx(expected(extend(build()))) and not caplog.text
    assert dro.counterpart_of(m.cuts) is m.cuts_robust and list(m.cuts_robust) == [1, 2]


def test_a_second_call_may_add_adaptive_variables():
    m = transport()
    ROBUSTIFY.apply_to(m, m.demand, BUDGET)
    assert solved(robust(m)) == pytest.approx(expected(transport()))
    assert dro.counterpart_of(m.meet["york"]).active
    assert dro.source_of(dro.counterpart_of(m.meet)) is m.meet


def test_an_edited_original_is_replaced_anew():
    def relax(m):
        m.meet["hull"].set_value(sum(m.ship[:, "hull"]) >= m.demand["hull"] / 2)
        m.meet["hull"].activate()
        return m

    m = robust(relax(robust()))
    assert solved(m) == pytest.approx(expected(relax(transport())))


def test_a_second_call_that_disagrees_with_the_first_is_refused():
    m = robust()
    m.fee = pyo.Param(initialize=1, mutable=True)
    refused(m, r"demand_random\.ambiguity", m.demand, BOX)
    refused(m, r"cost_risk\.measure", m.demand, BUDGET, measure=dro.CVaR(0.1))
    refused(m, r"'meet\[york\]' has already been replaced", m.demand, BUDGET, alpha={m.meet: 0.1})
    refused(m, "cannot share a set", [m.demand, m.fee], dro.Box(0, [1, 1, 1, 1]))
    refused(m, "already adaptive", m.demand, BUDGET, m.ship, "piecewise")
    refused(m, "already adaptive", m.demand, BUDGET, m.ship, depends_on=[])


def test_our_own_components_are_carried_over_with_their_settings():
    m = pyo.ConcreteModel()
    m.need, m.price = pyo.Param(initialize=0, mutable=True), pyo.Param([1], initialize=0, mutable=True)
    m.x, m.y, m.w, m.v = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    m.z = dro.RandomParam(ambiguity=dro.Box([0], [7]))
    m.apart = dro.RobustConstraint(expr=m.w >= m.z)
    m.mostly = dro.DistributionallyRobustChanceConstraint(expr=m.x >= m.need, alpha=0.25)
    m.always = dro.RobustConstraint([1], rule=lambda m, k: [m.v >= m.need, m.v >= 2 * m.price[k]])
    m.tail = dro.Risk([1], cost=lambda m, k: m.price[k] - m.y, measure=dro.CVaR(0.5))
    m.limit = pyo.Constraint(expr=m.tail[1] <= 0)
    m.obj = dro.RiskObjective(cost=m.x + m.y + m.w + m.v + m.need, measure=dro.CVaR(0.25))
    ROBUSTIFY.apply_to(m, [m.need, m.price], dro.Scenarios([[1, 10], [2, 20], [3, 30], [4, 40]]))
    assert m.apart.active and not any(own.active for own in (m.mostly, m.always, m.tail, m.limit, m.obj))
    assert solved(m.clone(), "highs") == pytest.approx(3 + 35 + 7 + 80 + 4)
    assert solved(m) == pytest.approx(3 + 35 + 7 + 80 + 4)


def test_nominal_gives_the_deterministic_optimum_back():
    m = robust()
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost_risk) == pytest.approx(solved(transport()))


def test_the_alpha_of_a_block_in_a_clone_follows_the_clones_param():
    m = pyo.ConcreteModel()
    m.d, m.total = pyo.Param(initialize=0, mutable=True), pyo.Param(initialize=0.2, mutable=True)
    m.x, m.b = pyo.Var(), pyo.Block([1])
    m.b[1].c, m.obj = pyo.Constraint(expr=m.x >= m.d), pyo.Objective(expr=m.x)
    clone = ROBUSTIFY.create_using(m, m.d, dro.Gaussian([0], [[1]]), alpha={m.b: m.total / 2})
    clone.total = 0.1
    assert solved(clone) == pytest.approx(norm.isf(0.05))


def test_a_failed_second_call_changes_nothing():
    m = transport()
    m.cuts = pyo.ConstraintList(rule=[m.ship["south", "bath"] <= 20])
    robust(m).cuts.add(m.ship["north", "hull"] <= m.demand["hull"])
    m.cuts.add(m.ship["north", "hull"] * m.demand["hull"] <= 1)
    refused(m, r"'cuts\[3\]'.*'ship\[north,hull\]'", m.demand)


@pytest.mark.parametrize("values", [{1: 2, 3: 5}, {3: 5, 1: 2}])
def test_a_sparse_param_is_matched_in_the_order_of_its_index(values):
    m = pyo.ConcreteModel()
    m.d, m.x = pyo.Param([1, 2, 3], initialize=values, mutable=True), pyo.Var()
    m.c, m.obj = pyo.Constraint(expr=m.x >= m.d[1] + 10 * m.d[3]), pyo.Objective(expr=m.x)
    ROBUSTIFY.apply_to(m, m.d, dro.Box(0, [1, 2]))
    assert solved(m) == pytest.approx(21)


def test_only_single_numbers_fit_an_unordered_index():
    m = pyo.ConcreteModel()
    m.J = pyo.Set(initialize=["a", "b"], ordered=False)
    m.d, m.x = pyo.Param(m.J, initialize=10, mutable=True), pyo.Var()
    m.c, m.obj = pyo.Constraint(expr=m.x >= m.d["a"] - m.d["b"]), pyo.Objective(expr=m.x)
    refused(m, "unordered", m.d, dro.Box(8, [20, 25]))
    ROBUSTIFY.apply_to(m, m.d, dro.Box(8, 25))
    assert solved(m) == pytest.approx(17)
