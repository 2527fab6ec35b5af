import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr
from pyomo.core.expr import replace_expressions

import pyomo_dro as dro


def model(*index):
    m = pyo.ConcreteModel()
    size = int(np.prod([len(own) for own in index]))
    m.z = dro.RandomParam(*index, ambiguity=dro.Scenarios([10.0 ** np.arange(size)]))
    return m


def at_mean(m, expression):
    return pyo.value(replace_expressions(expression, {id(entry): entry.mean for entry in m.z.values()}))


@pytest.mark.parametrize("index", [["a", "b", "c"], [0, 1, 2], [2, 0, 1], [1, 2, 3]], ids=str)
def test_vectors(index):
    m, weights = model(index), pd.Series([1, 2, 3], index).iloc[[1, 2, 0]]
    m.p = pyo.Param(list(weights.index), initialize=weights.to_dict())
    for other in (weights, weights.to_dict(), m.p, [1, 2, 3]):
        assert at_mean(m, m.z @ other) == at_mean(m, other @ m.z) == 321
    assert at_mean(m, m.z @ xr.DataArray(weights)) == at_mean(m, m.z @ pl.Series([1, 2, 3])) == 321


def test_what_has_no_labels_is_matched_by_position():
    m = model(["b", "a"])
    for other in (pd.Series([1, 2]), np.array([1, 2])):
        assert at_mean(m, m.z @ other) == at_mean(m, other @ m.z) == 21


def test_matrices():
    m, frame = model(["a", "b"]), pd.DataFrame({"b": [2, 4], "a": [1, 3]}, ["u", "v"])
    for rows in (frame @ m.z, m.z @ frame.T, m.z @ xr.DataArray(frame.T)):
        assert [at_mean(m, rows[key]) for key in "uv"] == [21, 43]
    for rows in (pl.DataFrame(frame.to_dict("list")) @ m.z, frame.to_dict("records") @ m.z):
        assert [at_mean(m, row) for row in rows] == [21, 43]


def test_one_row_of_polars_is_a_vector():
    m = model(["a", "b"])
    assert at_mean(m, m.z @ pl.DataFrame({"b": [2], "a": [1]})) == 21


def test_two_indices():
    m, frame = model(["a", "b"], range(2)), pd.DataFrame({1: [4, 2], 0: [3, 1]}, ["b", "a"])
    for other in (frame, frame.stack(), frame.to_dict("index"), xr.DataArray(frame)):
        assert at_mean(m, m.z @ other) == 4321
    assert at_mean(m, frame.stack() @ m.z) == 4321


def test_mismatch():
    m, weights = model(["ash", "elm"]), pd.Series({"elm": 1, "Ash": 2})
    for multiply in (lambda: m.z @ weights, lambda: weights @ m.z):
        with pytest.raises(dro.DataError, match="'z'.*did you mean 'Ash'"):
            multiply()


def test_numpy_sums():
    m, table = model(["a", "b", "c"]), model(range(2), range(2))
    assert at_mean(m, np.sum(m.z)) == 111 and at_mean(table, np.sum(table.z)) == 1111
    assert [at_mean(table, own) for own in np.sum(table.z, axis=1)] == [11, 1100]
