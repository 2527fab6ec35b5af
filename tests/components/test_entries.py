"""RandomParams that are parts of one set, beside the same model with one RandomParam for all its columns."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, optimum, printed

COLUMNS = ["price", "south", "weather", "north"]
DATA = pd.DataFrame(np.random.default_rng(0).uniform([2, 10, 0, 20], [5, 20, 1, 40], (8, 4)), columns=COLUMNS)
FRESH = DATA.iloc[:5] * 1.01
SETS = {
    "scenarios": dro.Scenarios,
    "moments": dro.MomentSet.from_samples,
    "Wasserstein": lambda data: dro.WassersteinBall(data, 0.5, lower=0, upper=50),
    "ball": lambda data: dro.DivergenceBall(dro.Scenarios(data), dro.divergences.Variation(), 0.2),
    "box": dro.Box.from_samples,
}


def declared(joint, in_parts=True):
    m = pyo.ConcreteModel()
    if not in_parts:
        m.z = dro.RandomParam(COLUMNS, ambiguity=joint)
        return m, m.z["north"], m.z["south"], m.z["price"]
    m.demand = dro.RandomParam(["n", "s"], ambiguity=joint, entries=["north", "south"])
    m.market = pyo.Block()
    m.market.price = dro.RandomParam(ambiguity=joint, entries="price")
    return m, m.demand["n"], m.demand["s"], m.market.price


def static(joint, in_parts=True):
    m, north, south, price = declared(joint, in_parts)
    m.x = pyo.Var([0, 1], bounds=(0, 200))
    m.enough = Chance([0, 1], rule=lambda m, k: m.x[k] >= (north, south)[k] + 2 * price, alpha=0.3)
    m.obj = dro.RiskObjective(cost=price * m.x[0] + 3 * m.x[1] - north + 2 * south, measure=dro.CVaR(0.4))
    return m


def adaptive(joint, in_parts=True, policy="affine"):
    m, north, south, price = declared(joint, in_parts)
    m.x = pyo.Var(bounds=(0, 100))
    m.y = dro.AdaptiveVar(depends_on=[north, south, price], policy=policy, bounds=(0, 200))
    m.meet = dro.RobustConstraint(expr=m.x + m.y >= north + 2 * south - 3 * price)
    m.obj = dro.RiskObjective(cost=m.x + 1.5 * m.y + price, measure=dro.CVaR(0.8))
    return m


@pytest.mark.parametrize("name", ["scenarios", "moments", "box"])
@pytest.mark.parametrize("solver", ["dro", "scip_direct"])
def test_parts_meet_in_costs_and_chance_constraints(name, solver):
    m, whole = static(SETS[name](DATA)), static(SETS[name](DATA), False)
    assert optimum(m, "clarabel" if (name, solver) == ("moments", "scip_direct") else solver) == pytest.approx(
        optimum(whole), rel=1e-5
    )
    assert m.obj.evaluate().value == pytest.approx(whole.obj.evaluate().value, rel=1e-5)


def test_against_the_definition():
    m = static(dro.Scenarios(DATA))
    m.x.fix(50)
    costs = np.sort(50 * DATA.price + 150 - DATA.north + 2 * DATA.south)[::-1]
    assert m.obj.evaluate().value == pytest.approx((costs[:3].sum() + 0.2 * costs[3]) / 3.2)
    m.x.fix(40)
    assert m.enough[0].evaluate().value == pytest.approx((DATA.north + 2 * DATA.price > 40).mean())


@pytest.mark.parametrize(
    ("name", "policy"),
    [("scenarios", "full"), ("ball", "auto"), ("box", "piecewise"), ("box", "full"), ("Wasserstein", "affine")],
)
def test_a_decision_sees_several_parts(name, policy):
    m, whole = adaptive(SETS[name](DATA), policy=policy), adaptive(SETS[name](DATA), False, policy)
    assert optimum(m) == pytest.approx(optimum(whole), rel=1e-5)
    assert m.y.at(DATA) == pytest.approx(whole.y.at(DATA), abs=1e-4)
    assert [entry.name for entry in m.y.depends_on] == ["market.price", "demand[s]", "demand[n]"]
    assert "demand, market.price" in printed(m) and "demand" in str(dro.explain(m))


def test_outcomes_by_column_or_by_part():
    m = adaptive(dro.Box.from_samples(DATA))
    optimum(m, "highs")
    expected = m.y.intercept + FRESH.to_numpy() @ m.y.slopes
    demand = FRESH[["south", "north"]].set_axis(["s", "n"], axis=1)
    by_part = {"demand": demand, "market.price": FRESH.price}
    costs = m.x.value + 1.5 * expected + FRESH.price.to_numpy()
    for data in (FRESH.iloc[:, ::-1], FRESH.to_numpy(), FRESH.drop(columns="weather"), by_part):
        assert m.y.at(data) == pytest.approx(expected)
        assert dro.out_of_sample(m, data).costs["obj"] == pytest.approx(costs)
    shuffled = {m.demand: demand, "market.price": FRESH.price.iloc[::-1]}
    assert dro.out_of_sample(m, shuffled).costs["obj"] == pytest.approx(costs)
    assert m.y.at(shuffled) == pytest.approx(expected)
    price, south, _, north = FRESH.iloc[0]
    by_entry = pyo.ComponentMap([(m.demand["n"], north), (m.demand["s"], south), (m.market.price, price)])
    for one in (by_entry, {"demand": [north, south], "market.price": price}):
        assert m.y.at(one) == pytest.approx(expected[0])
    with pytest.raises(dro.DataError, match="sees 'market.price'"):
        m.y.at({"demand": [north, south]})
    with pytest.raises(dro.DataError, match="lacks entries of 'market.price'"):
        dro.out_of_sample(m, {"demand": demand})


def test_a_decision_that_sees_one_part_takes_an_outcome_of_that():
    m, north, south, _ = declared(dro.Box.from_samples(DATA))
    m.y = dro.AdaptiveVar(depends_on=m.demand, policy="affine")
    m.same = dro.RobustConstraint(expr=m.y == north - 2 * south)
    m.obj = pyo.Objective(expr=0)
    optimum(m)
    assert [m.y.at([30, 11]), m.y.at({"s": 11, "n": 30})] == pytest.approx([8, 8])


def test_nominal():
    m, means = static(dro.Scenarios(DATA)), DATA.mean()
    assert (m.demand["s"].mean, m.market.price.mean) == pytest.approx((means.south, means.price))
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert m.x[0].value == pytest.approx(means.north + 2 * means.price)


@pytest.mark.parametrize("copy", [pyo.ConcreteModel.clone, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_has_its_own_vector_and_a_new_set_reaches_all_parts(copy):
    m, solver = adaptive(dro.Box.from_samples(DATA)), pyo.SolverFactory("dro")
    first, twin = optimum(m), copy(m)
    solver.solve(twin)
    assert pyo.value(twin.obj) == pytest.approx(first)
    twin.demand.ambiguity = dro.Box.from_samples(DATA.iloc[:, ::-1] / 2)
    solver.solve(twin)
    assert twin.market.price.mean == pytest.approx(m.market.price.mean / 2)
    assert (pyo.value(twin.obj), optimum(m)) == pytest.approx((first / 2, first))
    twin.weather = dro.RandomParam(ambiguity=twin.demand.ambiguity, entries="weather")
    assert twin.weather.vector is twin.demand.vector


def test_a_new_set_needs_the_same_columns():
    m = static(joint := dro.Scenarios(DATA))
    for bad in (DATA[["north", "south"]], DATA.to_numpy()[:, :2]):
        with pytest.raises(dro.DataError, match="set of 'demand', 'market.price'"):
            m.demand.ambiguity = dro.Scenarios(bad)
    assert m.market.price.ambiguity is joint


def test_parts_that_are_given_the_same_set_join():
    m, joint = pyo.ConcreteModel(), dro.Box([0, 10], [1, 20])
    m.a = dro.RandomParam(ambiguity=joint, entries=0)
    m.b = dro.RandomParam(ambiguity=dro.Box([0, 0], [1, 1]), entries=1)
    m.y = dro.AdaptiveVar(depends_on=m.b, policy="affine")
    m.cover = dro.RobustConstraint(expr=m.y >= m.a + m.b)
    m.obj = dro.RiskObjective(cost=m.y, measure=dro.WorstCase())
    with pytest.raises(dro.ModelError, match="two RandomParams.*entries="):
        optimum(m)
    m.b.ambiguity = joint
    assert optimum(m) == pytest.approx(21)


def means(joint, *index, entries):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(*index, ambiguity=joint, entries=entries)
    return [entry.mean for entry in m.z.values()]


def test_ways_to_name_columns():
    joint, by_index = dro.Scenarios({"a": [1], "b": [2], "c": [3]}), {2: "a", 1: "c"}
    rule = lambda m, j: by_index[j]  # noqa: E731
    for entries in (["c", "a"], [2, 0], np.array([-1, 0]), range(2, -1, -2), by_index, pd.Series(by_index), rule):
        assert means(joint, [1, 2], entries=entries) == [3, 1]
    assert means(joint, [1, 2], "xy", entries=[["a", "b"], ["c", "c"]]) == [1, 2, 3, 3]
    assert means(joint, entries=["b"]) == means(joint, entries=1) == [2]
    assert means(dro.Scenarios({7: [1], 0: [2]}), entries=0) == [2]
    long = pd.Series({(k, name, j): k + j * len(name) for k in (0, 2) for name in ("demand", "cost") for j in (1, 2)})
    for data in (long, long.reset_index(name="value")):
        assert means(dro.Scenarios(data), [2, 1], entries="demand") == [13, 7]
        assert means(dro.Scenarios(data), entries=("cost", 2)) == [9]


def test_several_quantities_in_a_long_table():
    table = pd.DataFrame({"day": [0, 0, 1, 1], "item": list("abab"), "demand": [1, 2.5, 3, 4.5], "price": [0.5] * 4})
    with pytest.raises(dro.DataError, match="melt"):
        dro.Scenarios(table)
    assert means(dro.Scenarios(table.melt(["day", "item"])), ["b", "a"], entries="demand") == [3.5, 2]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (["north", "South"], "did you mean 'south'"),
        ([0, 4], "4, which is no column"),
        (["north"], "names 1 columns"),
        ({1: "north"}, "Missing from entries: 2"),
        ({"north", "south"}, "ordered"),
    ],
)
def test_bad_entries(entries, cause):
    with pytest.raises(dro.DROError, match=cause):
        means(dro.Scenarios(DATA), [1, 2], entries=entries)


def test_an_abstract_model():
    m = pyo.AbstractModel()
    m.a = dro.RandomParam(ambiguity=lambda m: dro.Scenarios(DATA), entries="north")
    m.b = dro.RandomParam(ambiguity=lambda m: m.a.ambiguity, entries="south")
    m.risk = dro.Risk(cost=lambda m: m.a - m.b, measure=dro.WorstCase())
    assert m.create_instance().risk.evaluate().value == pytest.approx((DATA.north - DATA.south).max())
