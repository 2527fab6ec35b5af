from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pyomo_dro import DataError
from pyomo_dro.inputs import tables

FRAME = pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]}, index=pd.date_range("2020-01-01", periods=3))


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        FRAME.astype("Int64"),
        FRAME.astype(object),
        {"a": [1, 2, 3], "b": [Decimal(4), 5, 6]},
        {"a": FRAME["a"], "b": FRAME["b"].iloc[::-1]},
        [{"a": 1, "b": 4}, {"b": 5, "a": 2}, {"a": 3, "b": 6}],
    ],
)
def test_labelled_samples(data):
    table, labels = tables.samples(data)
    assert labels == ("a", "b")
    assert table.dtype == float
    assert table.tolist() == [[1, 4], [2, 5], [3, 6]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 2], [3, np.nan]], "NaN at row 1, column 1"),
        ([[1, 2], ["3", 4]], "text '3' at row 1, column 0"),
        ([[1, None]], "None at row 0, column 1"),
        ([[1, np.inf]], "inf at row 0, column 1"),
        (FRAME.astype("Int64").where(FRAME != 5), "row '2020-01-02.*column 'b'"),
        (FRAME.reset_index(), "column 'index'"),
        (np.ma.masked_equal([[1, 2]], 2), "NaN at row 0, column 1"),
        ([[1, 2], [3]], "differ in length"),
        ([], "non-empty"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "repeated labels: 'a'"),
        ([{"a": 1}, {"A": 2}], "did you mean 'A'"),
    ],
)
def test_bad_samples_name_the_cause(data, message):
    with pytest.raises(DataError, match=message):
        tables.samples(data)


@pytest.mark.parametrize(
    "cov",
    [
        pd.DataFrame([[1, 2], [3, 1]], index=["a", "b"], columns=["b", "a"]),
        {"b": {"a": 1, "b": 3}, "a": {"b": 1, "a": 2}},
        {("b", "b"): 3, ("a", "a"): 2, ("a", "b"): 1, ("b", "a"): 1},
    ],
)
def test_matrix_follows_the_labels_of_the_vector(cov):
    parts = {"mean": tables.vector({"a": 0, "b": 0}, "mean"), "cov": tables.square_matrix(cov, "cov")}
    (_, matrix), labels = tables.aligned(parts)
    assert (labels, matrix.tolist()) == (("a", "b"), [[2, 1], [1, 3]])
