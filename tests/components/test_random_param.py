import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import draws

FRAME = pd.DataFrame(draws(0, size=3), columns=["bond", "gold", "stock"])


def attach(index, data):
    m = pyo.ConcreteModel()
    m.r = dro.RandomParam(*index, ambiguity=dro.MomentSet.from_samples(data))
    return m


def test_labels_are_matched_whatever_their_order():
    order = ["stock", "bond", "gold"]
    ambiguity = attach([order], FRAME).r.ambiguity
    assert ambiguity.mean == pytest.approx(FRAME[order].mean().to_numpy())
    assert ambiguity.cov == pytest.approx(FRAME[order].cov(ddof=0).to_numpy())


def test_two_indices_match_multiindex_columns():
    frame = pd.DataFrame(draws(0), columns=pd.MultiIndex.from_product([["b", "a"], [2, 1]]))
    m = attach([["a", "b"], [1, 2]], frame)
    assert m.r.ambiguity.mean[m.r["a", 2].position] == pytest.approx(frame["a", 2].mean())


@pytest.mark.parametrize(
    ("index", "data", "message"),
    [
        (["bond", "gold", "stocks"], FRAME, r"'r'.*'stocks' \(did you mean 'stock'"),
        (["bond", "gold"], FRAME, "Not in the index: 'stock'"),
        ([1, 2], FRAME.to_numpy(), "size 2.*dimension 3"),
    ],
)
def test_mismatches(index, data, message):
    with pytest.raises(dro.DataError, match=message):
        attach([index], data)


def test_raw_data_is_not_a_set():
    m = pyo.ConcreteModel()
    with pytest.raises(dro.ModelError, match="from_samples"):
        m.r = dro.RandomParam(FRAME.columns, ambiguity=FRAME)


def test_a_new_set_is_matched_too():
    m = attach([["stock", "bond", "gold"]], FRAME)
    m.r.ambiguity = dro.MomentSet.from_samples(2 * FRAME)
    assert m.r.ambiguity.mean[0] == pytest.approx(2 * FRAME["stock"].mean())


def test_a_product_of_ordered_things_is_ordered():
    m = pyo.ConcreteModel()
    m.farms = pyo.Set(initialize=["b", "a"])
    ambiguity = dro.Scenarios([range(6)])
    for index in ((m.farms, range(3)), (m.farms * range(3),), (pd.Index(["b", "a"]), dict.fromkeys(range(3)))):
        m.del_component("z")
        m.z = dro.RandomParam(*index, ambiguity=ambiguity)
        assert [m.z[farm, hour].mean for farm in "ba" for hour in range(3)] == list(range(6))
    with pytest.raises(dro.ModelError, match="unordered"):
        m.w = dro.RandomParam({"a", "b"}, range(3), ambiguity=ambiguity)
