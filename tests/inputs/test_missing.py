"""The advice for missing values works: each test runs the code that the error offers."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro

CUBE = np.arange(30.0).reshape(5, 2, 3) ** 2
CUBE[1, 0, 2] = CUBE[3, 1, 0] = np.nan
FLAT, INDEX = CUBE.reshape(5, 6), [(a, b) for a in "pq" for b in (1, 2, 3)]
FRAME = pd.DataFrame(FLAT, columns=list("abcdef"))
ARRAY = xr.DataArray(CUBE, coords={"sample": range(5), "product": ["p", "q"], "week": [1, 2, 3]})
SERIES = ARRAY.to_series().rename("value").sample(frac=1, random_state=0)
NONES = np.where(np.isnan(FLAT), None, FLAT)
GAPPY = {
    "array": FLAT,
    "cube": CUBE,
    "masked": np.ma.masked_equal(np.nan_to_num(CUBE, nan=-1).astype(int), -1),
    "None": NONES.tolist(),
    "objects": NONES,
    "NA in lists": FRAME.astype("Int64").to_numpy(dtype=object).tolist(),
    "frame": FRAME,
    "nullable": FRAME.astype("Int64"),
    "NA as objects": FRAME.astype("Int64").astype(object),
    "columns": FRAME.to_dict("list"),
    "records": FRAME.to_dict("records"),
    "polars NaN": pl.DataFrame(FRAME.to_dict("list")),
    "polars null": pl.DataFrame(FRAME.to_dict("list")).fill_nan(None).cast(pl.Int64),
    "xarray": ARRAY,
    "xarray turned": ARRAY.T,
    "series": SERIES,
    "series turned": SERIES.reorder_levels([2, 1, 0]),
    "series without the rows": SERIES.dropna(),
    "dict": SERIES.to_dict(),
    "long": SERIES.reset_index(),
    "long without the rows": SERIES.dropna().reset_index(),
    "long polars": pl.DataFrame(SERIES.reset_index().to_dict("list")),
    "long polars without the rows": pl.DataFrame(SERIES.dropna().reset_index().to_dict("list")),
}


def read(samples, index):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(index, ambiguity=dro.Scenarios(samples))
    return m.d.ambiguity.samples


def followed(error, **names):
    modules = {"numpy": np, "pandas": pd, "polars": pl, "dro": dro}
    return [eval(code, modules | names) for code in re.findall("`(.*?)`", str(error.value))]


@pytest.mark.parametrize("form", GAPPY)
def test_dropping_and_filling(form):
    is_wide = form in ("frame", "nullable", "NA as objects", "columns", "records", "polars NaN", "polars null")
    index = list(FRAME) if is_wide else INDEX
    with pytest.raises(dro.DataError, match="leaves 3 of 5") as error:
        read(GAPPY[form], index)
    dropped, filled = (np.sort(read(own, index), axis=0) for own in followed(error, samples=GAPPY[form]))
    assert dropped.tolist() == FLAT[[0, 2, 4]].tolist()
    assert filled == pytest.approx(np.sort(FRAME.fillna(FRAME.mean()).to_numpy(), axis=0))


def test_one_column():
    for samples in ([1, None, 5], np.array([1, np.nan, 5]), pd.Series([1, None, 5]), pl.Series([1, None, 5])):
        with pytest.raises(dro.DataError) as error:
            dro.Scenarios(samples)
        found = [dro.Scenarios(own).samples.ravel().tolist() for own in followed(error, samples=samples)]
        assert found == [[1, 5], [1, 3, 5]]


def test_dropping_is_not_offered_where_nothing_would_be_left():
    with pytest.raises(dro.DataError, match="No observation is complete") as error:
        dro.Scenarios(FRAME.iloc[[1, 3]])
    assert len(dro.Scenarios(*followed(error, samples=FRAME.iloc[[1, 3]]))) == 2
    with pytest.raises(dro.DataError, match="no number in any observation"):
        dro.Scenarios(FRAME.assign(b=np.nan))


def pairwise():
    """Each pair is seen together in other rows, which say that a = b = c = -a."""
    values, gap = np.array([-1.1, 0.2, 2.3]) * np.pi, np.full(3, np.nan)
    rows = np.hstack([[values, 2 * values, gap], [gap, values, 3 * values], [values, gap, -values]]).T
    return pd.DataFrame([*rows, [0.1, 0.2, 0.4], [0.3, 0.1, 0.2]], columns=["a", "b", "c"])


@pytest.mark.parametrize("kind", [dro.MomentSet, dro.Gaussian, dro.Ellipsoid])
def test_a_pairwise_covariance(kind):
    data = pairwise()
    with pytest.raises(dro.DataError, match="not positive semidefinite.*pairwise") as error:
        kind(data.mean(), data.cov())
    complete, repaired = (kind(data.mean(), own).cov for own in followed(error, data=data, cov=data.cov()))
    assert complete == pytest.approx(np.cov(data.to_numpy()[-2:].T))
    assert np.diag(repaired) == pytest.approx(data.var().to_numpy())
    assert np.linalg.eigvalsh(repaired)[0] > -1e-12
    assert (np.sign(repaired) == np.sign(data.cov())).all(axis=None)


def test_entries_that_were_never_seen_together():
    data = pairwise().iloc[:6]
    with pytest.raises(dro.DataError, match="never observed together") as error:
        dro.MomentSet(data.mean(), data.cov())
    (cov,) = followed(error, cov=data.cov())
    assert dro.MomentSet(data.mean(), cov).spread == pytest.approx(data.std().to_numpy())


def test_repair_keeps_labels_and_leaves_a_covariance_as_it_is():
    cov = pd.DataFrame([[4, 1, 0], [1, 9, 0], [0, 0, 0]], list("abc"), list("abc"), float)
    assert dro.repair_covariance(cov.iloc[::-1]).equals(cov)
    assert dro.repair_covariance(cov.to_dict()) == cov.to_dict()
    assert dro.repair_covariance(cov.to_numpy()).tolist() == cov.to_numpy().tolist()
    with pytest.raises(dro.DataError, match="variance at entry 'b'"):
        dro.repair_covariance(cov.replace(9, np.nan))
