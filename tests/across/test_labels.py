"""Labelled data, shuffled on every axis, gives the set that plain arrays in the order of the index give."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro

NAMES, YEARS = ["ash", "beech", "cedar", "elm"], ["wet", "dry", "mild", "cold", "hot"]
PAIRS = list(product(["north", "south"], [1, 2]))
VALUES = np.random.default_rng(1).integers(1, 40, (5, 4)).astype(float)
MEAN, COV, WEIGHTS = VALUES.mean(axis=0), np.cov(VALUES.T), np.array([0.05, 0.1, 0.15, 0.3, 0.4])
KL = dro.divergences.KL()


def shuffled(values, *axes):
    """A pandas object whose axes are rotated, each by another amount."""
    own = [pd.Index(axis) for axis in axes]
    data = pd.Series(values, *own) if len(axes) == 1 else pd.DataFrame(values, *own)
    for number, axis in enumerate(axes):
        data = data.take(np.roll(np.arange(len(axis)), number + 1), axis=number)
    return data


def by_tuple(data):
    if data.ndim == 1:
        return data.to_dict()
    return {
        (*np.array(row, object).flat, *np.array(c, object).flat): data.loc[[row], [c]].iloc[0, 0]
        for row in data.index
        for c in data
    }


def nested(flat):
    result = {}
    for key, number in flat.items():
        *outer, last = key if isinstance(key, tuple) else (key,)
        level = result
        for part in outer:
            level = level.setdefault(part, {})
        level[last] = number
    return result


def param(flat, mutable=False):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(list(flat), initialize=flat, mutable=mutable)
    return m.p


def unstacked(data):
    """One dimension for each level of the labels."""
    return pd.Series(by_tuple(data)).to_xarray()


ANY_SHAPE = {
    "pandas": lambda data: data,
    "tuples": by_tuple,
    "long Series": lambda data: pd.Series(by_tuple(data)),
    "Param": lambda data: param(by_tuple(data)),
    "mutable Param": lambda data: param(by_tuple(data), mutable=True),
    "DataArray": xr.DataArray,
    "a dimension for each level": unstacked,
    "nested dicts": lambda data: nested(by_tuple(data.T)),
}
TABLES = ANY_SHAPE | {
    "dict of Series": lambda data: {c: data[c].sample(frac=1, random_state=k) for k, c in enumerate(data)},
    "dict of dicts": pd.DataFrame.to_dict,
}


def attached(ambiguity, index):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(index, ambiguity=pickle.loads(pickle.dumps(ambiguity)))
    return m.z.ambiguity


def assert_same(found, wanted):
    for name in ("mean", "cov", "spread", "lower", "upper", "bandwidth", "radius", "second_moment", "mean_lower"):
        if hasattr(wanted, name):
            np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-6, err_msg=name)


FROM_SAMPLES = {
    "moments": lambda table, _: dro.MomentSet.from_samples(table),
    "scenarios": lambda table, _: dro.Scenarios(table),
    "kernels": lambda table, vector: dro.KernelDensity(table, vector(MEAN / 9)),
    "ball of kernels": lambda table, vector: dro.DivergenceBall(dro.KernelDensity(table, vector(MEAN / 9)), KL, 0.1),
    "histogram": lambda table, vector: dro.DivergenceBall(dro.histogram(table, vector([1, 1, 1, 2])), KL, None, 0.9),
    "penalty": lambda table, _: dro.DivergencePenalty(dro.Scenarios(table), KL, 2),
    "Wasserstein": lambda table, vector: dro.WassersteinBall(table, 1, 2, vector(VALUES.min(0)), vector(VALUES.max(0))),
}
FROM_MOMENTS = {
    "moments": lambda vector, matrix: dro.MomentSet(vector(MEAN), matrix(COV)),
    "Gaussian": lambda vector, matrix: dro.Gaussian(vector(MEAN), matrix(COV)),
    "polytope": lambda vector, matrix: dro.MomentPolytope([vector(MEAN), vector(-MEAN)], [matrix(COV)] * 2),
    "marginal": lambda vector, _: dro.MarginalMomentSet(vector(MEAN - 1), vector(MEAN), vector(2 * MEAN**2)),
}


@pytest.mark.parametrize("index", [NAMES, PAIRS], ids=["names", "pairs"])
@pytest.mark.parametrize("form", TABLES)
def test_samples_and_what_goes_with_them(form, index):
    table = TABLES[form](shuffled(VALUES, YEARS, index))
    convert = ANY_SHAPE.get(form, by_tuple)
    for build in FROM_SAMPLES.values():
        for samples in (table, VALUES):
            found = build(samples, lambda values: convert(shuffled(values, index).iloc[::-1]))
            assert_same(attached(found, index), build(VALUES, np.array))
    weights = convert(shuffled(WEIGHTS, YEARS).iloc[::-1])
    assert attached(dro.Scenarios(table, weights), index).mean == pytest.approx(WEIGHTS @ VALUES)


@pytest.mark.parametrize("index", [NAMES, PAIRS], ids=["names", "pairs"])
@pytest.mark.parametrize("form", ANY_SHAPE)
def test_means_and_covariances(form, index):
    convert = ANY_SHAPE[form]
    if form == "DataArray" and index is PAIRS:
        convert = lambda data: xr.DataArray(data, dims=["i", "j"][: data.ndim])  # noqa: E731
    for build in FROM_MOMENTS.values():
        found = build(lambda v: convert(shuffled(v, index).iloc[::-1]), lambda m: convert(shuffled(m, index, index)))
        assert_same(attached(found, index), build(np.array, np.array))


def test_other_tables():
    frame = shuffled(VALUES, YEARS, NAMES).loc[YEARS]
    columns = frame.to_dict("list")
    for table in (
        pl.DataFrame(columns),
        pl.DataFrame(columns).to_struct(),
        frame.to_xarray(),
        frame.to_records(index=False),
        xr.DataArray(frame.to_numpy(), dims=["t", "j"], coords={"tree": ("j", list(frame))}),
        [xr.DataArray(row.sample(frac=1, random_state=k)) for k, (_, row) in enumerate(frame.iterrows())],
    ):
        assert attached(dro.Scenarios(table), NAMES).samples.tolist() == VALUES.tolist()
    records = [nested(row.iloc[::-1].to_dict()) for _, row in pd.DataFrame(VALUES, columns=pd.Index(PAIRS)).iterrows()]
    assert attached(dro.Scenarios(records), PAIRS).samples.tolist() == VALUES.tolist()


def test_moments_from_polars():
    cov = shuffled(COV, NAMES, NAMES)
    mean = pl.DataFrame(shuffled(VALUES, YEARS, NAMES).to_dict("list")).mean()
    with_names = pl.DataFrame({"name": list(cov.index)} | cov.to_dict("list"))
    for matrix in (with_names, pl.DataFrame(cov.loc[cov.columns].to_dict("list"))):
        assert_same(attached(dro.MomentSet(mean, matrix), NAMES), dro.MomentSet(MEAN, COV))


def test_a_label_may_be_the_name_of_an_attribute():
    names = ["columns", "dims", "coords", "index"]
    for convert in (
        lambda data: data,
        lambda data: xr.DataArray(data.to_numpy(), data.axes, ["index", "columns"][: data.ndim]),
    ):
        found = dro.MomentSet(convert(shuffled(MEAN, names)), convert(shuffled(COV, names, names)))
        assert_same(attached(found, names), dro.MomentSet(MEAN, COV))


def test_dates_and_defaults():
    days = pd.date_range("2024-01-01", periods=4, unit="ns")
    assert attached(dro.Scenarios(xr.DataArray(shuffled(VALUES, YEARS, days))), days).mean == pytest.approx(MEAN)
    m = pyo.ConcreteModel()
    m.cov = pyo.Param(NAMES[::-1], NAMES, initialize={(j, j): k for k, j in enumerate(NAMES)}, default=0)
    assert attached(dro.MomentSet(shuffled(MEAN, NAMES), m.cov), NAMES).cov.tolist() == np.diag(range(4)).tolist()


@pytest.mark.parametrize("form", ["dicts", "pandas", "xarray", "Param", "tuples"])
def test_vertices_of_a_polytope(form):
    means = shuffled(VALUES[:3], YEARS[:3], NAMES)
    covs = {year: shuffled((k + 1) * COV, NAMES, NAMES) for k, year in enumerate(YEARS[:3])}
    given = {
        "dicts": lambda: (means.to_dict("index"), covs),
        "pandas": lambda: (means, pd.concat(covs)),
        "xarray": lambda: (xr.DataArray(means), unstacked(pd.concat(covs))),
        "Param": lambda: (param(by_tuple(means)), param(by_tuple(pd.concat(covs)))),
        "tuples": lambda: (by_tuple(means), by_tuple(pd.concat(covs))),
    }[form]()
    found = attached(dro.MomentPolytope(*given), NAMES)
    assert found.means.tolist() == VALUES[[2, 0, 1]].tolist()
    np.testing.assert_allclose(found.covs, [3 * COV, COV, 2 * COV])


@pytest.mark.parametrize("form", ["pandas", "nested dicts", "DataArray"])
def test_ranges_and_marginals(form):
    def vector(values):
        return ANY_SHAPE[form](shuffled(values, PAIRS))

    for mean in (vector(MEAN), MEAN):
        found = attached(
            dro.LiftedSet.from_deviation(mean, vector(MEAN / 9), vector(0.9 * MEAN), vector(1.2 * MEAN)), PAIRS
        )
        assert (found.mean, found.widths) == (pytest.approx(MEAN), pytest.approx(0.3 * MEAN))
    marginals = vector([dro.Normal(mean, 1) for mean in MEAN])
    assert attached(dro.Independent(marginals), PAIRS).mean == pytest.approx(MEAN)


def test_labels_that_merely_count_are_positions():
    table = shuffled(VALUES, YEARS, NAMES).loc[YEARS].to_dict()
    assert attached(dro.Scenarios(table, pd.Series(WEIGHTS)), NAMES).mean == pytest.approx(WEIGHTS @ VALUES)
    assert attached(dro.KernelDensity(VALUES, pd.Series(MEAN)), NAMES).bandwidth == pytest.approx(MEAN)
    assert len(dro.MomentPolytope(pd.DataFrame(VALUES[:2]), {"calm": COV, "wild": 2 * COV}).covs) == 2


def test_probabilities_of_rows_without_labels(caplog):
    assert dro.Scenarios([10, 20], {1: 0.9, 0: 0.1}).mean == pytest.approx([19])
    assert dro.Scenarios([10, 20], pd.Series([20, 20, 20, 10]).value_counts(normalize=True)).mean == [17.5]
    assert dro.Scenarios([10, 20], {1: 0.1, 2: 0.9}).mean == pytest.approx([19])
    assert dro.Scenarios({"low": 10, "high": 20}, {"high": 0.9, "low": 0.1}).mean == pytest.approx([19])
    twice = pd.DataFrame({"z": [10, 20], "p": [0.1, 0.9]}, index=["a", "a"])
    assert dro.Scenarios(twice[["z"]], twice["p"]).mean == pytest.approx([19])
    assert not caplog.text
    assert dro.Scenarios([10, 20], {"low": 0.1, "high": 0.9}).mean == pytest.approx([19])
    assert "'low', 'high', are matched by position" in caplog.text
    assert dro.Scenarios([1, 0], {0: 0.1, 1: 0.9}).mean == pytest.approx([0.1])
    assert "are the outcomes too" in caplog.text


def test_a_plain_mean_follows_its_covariance_and_says_so(caplog):
    cov = pd.DataFrame(COV, NAMES, NAMES)
    assert attached(dro.MomentSet(MEAN, cov), NAMES).mean == pytest.approx(MEAN)
    assert not caplog.text
    assert attached(dro.MomentSet(MEAN, cov), NAMES[::-1]).mean == pytest.approx(MEAN[::-1])
    assert "mean has no labels" in caplog.text


FRAME = pd.DataFrame(VALUES, YEARS, NAMES)
TYPO = {"ash": 50, "Beech": 50, "cedar": 50, "elm": 50}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dro.Scenarios(FRAME.to_dict(), pd.Series(WEIGHTS, YEARS).rename({"dry": "Dry"})), "mean 'Dry'"),
        (lambda: dro.Scenarios(FRAME.T), "Not in the index: 'wet'"),
        (lambda: dro.Scenarios(xr.DataArray(COV, dims=["j", "t"], coords={"j": NAMES}), [0.25] * 4), "Transpose"),
        (lambda: dro.Scenarios(VALUES, pd.Series(WEIGHTS).iloc[::-1]), "sort_index"),
        (lambda: dro.Scenarios(pl.DataFrame(TYPO)), "mean 'Beech'"),
        (lambda: dro.Scenarios(pl.DataFrame(TYPO).lazy()), "collect"),
        (lambda: dro.Scenarios({"ash": {1: 1, 2: 2}, "beech": {2: 1, 1: 2}, "cedar": [1, 2]}), "'cedar'.* no labels"),
        (lambda: dro.WassersteinBall(VALUES, 1, upper=TYPO), "mean 'Beech'"),
        (lambda: dro.WassersteinBall(VALUES, 1, upper=dict.fromkeys(NAMES, 2)), "outside the support"),
        (lambda: dro.LiftedSet.from_range(MEAN, 0, TYPO), "mean 'Beech'"),
        (lambda: dro.LiftedSet.from_range(MEAN, 0, dict.fromkeys(NAMES, 2)), "empty"),
        (lambda: dro.MomentSet(param(TYPO), COV), "mean 'Beech'"),
        (lambda: dro.MomentSet(MEAN, xr.DataArray(COV, [("i", NAMES), ("j", list(TYPO))])), "did you mean 'beech'"),
        (lambda: dro.MomentPolytope({"calm": MEAN, "wild": MEAN}, {"calm": COV, "Wild": COV}), "mean 'Wild'"),
    ],
)
def test_mismatches_are_refused(build, message):
    with pytest.raises(dro.DataError, match=message):
        attached(build(), NAMES)


def stocking(samples, radius=0):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(PAIRS, ambiguity=dro.WassersteinBall(samples, radius))
    m.x = pyo.Var(bounds=(1, 2))
    m.obj = dro.RiskObjective(cost=m.x + m.z @ np.array([1, 2, 4, 8]), measure=dro.Expectation())
    return m


@pytest.mark.parametrize("form", TABLES)
def test_analysis(form):
    frame = shuffled(VALUES, YEARS, PAIRS)
    table, m = TABLES[form](frame), stocking(VALUES)
    m.x.value = 1
    for samples in (table, {"z": table}):
        assert sorted(dro.out_of_sample(m, samples).costs["obj"]) == pytest.approx(sorted(1 + VALUES @ [1, 2, 4, 8]))
    if form == "long Series":
        table = table.unstack([1, 2])  # calibrate splits a Series as one column
    found = dro.calibrate(stocking, table, [0], folds=5, progress=False)
    assert found[0]["out_of_sample"] == pytest.approx(1 + MEAN @ [1, 2, 4, 8])


def test_divergence_between_labelled_probabilities():
    assert KL.between(shuffled(WEIGHTS, YEARS), dict(zip(YEARS, WEIGHTS, strict=True))) == pytest.approx(0)
