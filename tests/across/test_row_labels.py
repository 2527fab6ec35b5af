"""Samples that come row by row, or with their axes the other way round, keep their labels."""

import pickle
from collections import deque

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro

FRAME = pd.DataFrame({"b": [10.0, 20, 30], "a": [1.0, 2, 3]}, index=["s", "t", "u"])
ARRAY = xr.DataArray(FRAME)
NAMED = {
    "Series": [row for _, row in FRAME.iterrows()],
    "deque": deque(row for _, row in FRAME.iterrows()),
    "xarrays": list(ARRAY),
    "transposed xarray": ARRAY.T,
    "by scenario": FRAME.to_dict("index"),
    "by (entry, scenario)": FRAME.unstack().to_dict(),
}
UNNAMED = {
    "named tuples": list(FRAME.itertuples(index=False)),
    "records": list(FRAME.to_records(index=False)),
    "array of dicts": np.array(FRAME.to_dict("records")),
    "two coordinates": xr.DataArray(FRAME.values, {"name": ("i", ["b", "a"]), "id": ("i", [7, 8])}, ["s", "i"]),
}


def model(ambiguity, index=("a", "b")):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(list(index), ambiguity=pickle.loads(pickle.dumps(ambiguity)))
    return m


@pytest.mark.parametrize("form", NAMED | UNNAMED)
def test_entries(form):
    samples = (NAMED | UNNAMED)[form]
    for build in (dro.Scenarios, dro.MomentSet.from_samples, dro.KernelDensity, dro.histogram):
        assert model(build(samples)).z.ambiguity.mean == pytest.approx([2, 20])
    ball = model(dro.WassersteinBall(samples, 1, lower={"a": 0, "b": 5})).z.ambiguity
    assert (ball.mean.tolist(), ball.lower.tolist()) == ([2, 20], [0, 5])


@pytest.mark.parametrize("form", NAMED | UNNAMED)
def test_probabilities(form, caplog):
    probabilities = {"u": 0.7, "s": 0.1, "t": 0.2} if form in NAMED else [0.1, 0.2, 0.7]
    assert model(dro.Scenarios((NAMED | UNNAMED)[form], probabilities)).z.ambiguity.mean == pytest.approx([2.6, 26])
    assert not caplog.text


def test_fields_that_are_not_the_index_are_positions():
    assert model(dro.Scenarios(UNNAMED["named tuples"]), range(2)).z.ambiguity.mean == pytest.approx([20, 2])


def test_calibration_keeps_the_fields():
    def build(samples, radius):
        m = model(dro.WassersteinBall(samples, radius))
        m.obj = dro.RiskObjective(cost=m.z["a"], measure=dro.Expectation())
        return m

    row = dro.calibrate(build, UNNAMED["named tuples"], [0], folds=3)[0]
    assert (row["in_sample"], row["out_of_sample"]) == pytest.approx((2, 2))


def test_the_rows_of_a_covariance():
    cov = FRAME.cov()
    found = model(dro.MomentSet(FRAME.mean(), [cov.loc["a"], cov.loc["b"]])).z.ambiguity.cov
    np.testing.assert_allclose(found, [[1, 10], [10, 100]])


def test_columns_are_not_taken_for_vertices():
    with pytest.raises(dro.DataError, match="one vector for each vertex"):
        model(dro.MomentPolytope({"b": [10, 20], "a": [1, 2]}, [np.eye(2)] * 2))


def test_expressions_in_params():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(["b", "a"], initialize={"b": 5, "a": 2}, mutable=True)
    m.twice = pyo.Expression(["b", "a"], rule=lambda m, i: 2 * m.p[i])
    assert model(dro.MomentSet(m.twice, np.eye(2))).z.ambiguity.mean.tolist() == [4, 10]
    assert dro.MomentSet(0, m.p["b"] ** 2).cov.item() == 25


def test_a_reference_takes_no_set():
    m = model(dro.Scenarios(FRAME))
    m.same = pyo.Reference(m.z)
    with pytest.raises(dro.ModelError, match="Reference"):
        m.same.ambiguity = dro.Scenarios(2 * FRAME)


@pytest.mark.parametrize(
    "matrix",
    [
        lambda t: {"a": {"b": 1, "a": t}, "b": {"a": 1, "b": 4}},
        lambda t: {("b", "a"): 1, ("a", "a"): t, ("a", "b"): 1, ("b", "b"): 4},
        lambda t: [{0: t, 1: 1}, {1: 4, 0: 1}],
        lambda t: [pd.Series({"a": 1, "b": 4}, name="b"), pd.Series({"b": 1, "a": 1 * t}, name="a")],
    ],
)
@pytest.mark.parametrize("scalar", [True, False])
def test_an_lmi(matrix, scalar):
    m = pyo.ConcreteModel()
    m.t = pyo.Var() if scalar else pyo.Var([0])
    t = next(iter(m.t.values()))
    m.lmi = dro.LMIConstraint(expr=matrix(t))
    m.obj = pyo.Objective(expr=t)
    pyo.SolverFactory("dro").solve(m)
    assert t.value == pytest.approx(0.25, abs=1e-6)
