"""Data for a RandomParam with several indices: arrays with an axis for each, xarrays and long tables."""

import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro

PRODUCTS, WEEKS = ["nuts", "bolts"], [1, 2, 3]
CUBE = np.random.default_rng(0).integers(5, 25, (16, 2, 3)) + np.array([[0.5], [7.25]])
FLAT = CUBE.reshape(16, 6)
KEYS = pd.MultiIndex.from_product([range(16), PRODUCTS, WEEKS], names=["observation", "product", "week"])
SERIES = pd.Series(CUBE.ravel(), KEYS, name="value").sample(frac=1, random_state=0)
LONG = SERIES.reset_index()
ARRAY = xr.DataArray(CUBE, dims=("day", "product", "week"), coords={"product": PRODUCTS, "week": WEEKS})
DATED = ARRAY.assign_coords(day=pd.date_range("2024-01-01", periods=16)).isel(product=[1, 0], week=[2, 0, 1])
SAMPLES = {
    "array": CUBE,
    "lists": CUBE.tolist(),
    "xarray": ARRAY,
    "xarray without coordinates": xr.DataArray(CUBE),
    "xarray turned": ARRAY.transpose("week", "day", "product"),
    "xarray turned, with dates": DATED.transpose("week", "product", "day"),
    "series": SERIES,
    "series turned": SERIES.reorder_levels([2, 0, 1]).rename_axis([None] * 3),
    "one column": SERIES.to_frame(),
    "weeks across": SERIES.unstack("week"),
    "dict": SERIES.to_dict(),
    "long": LONG,
    "long turned": LONG[["value", "week", "product", "observation"]],
    "long with other names": LONG.set_axis(["day", "item", "t", "sold"], axis=1)[["t", "item", "day", "sold"]],
    "categorical": LONG.astype({"product": "category", "value": "Float64"}),
    "polars": pl.DataFrame(LONG.to_dict("list")),
}
FROM_SAMPLES = {
    "scenarios": dro.Scenarios,
    "weighted": lambda data: dro.Scenarios(data, np.arange(1, 17) / 136),
    "ball": lambda data: dro.DivergenceBall(dro.Scenarios(data), dro.divergences.KL(), 0.05),
    "Wasserstein": lambda data: dro.WassersteinBall(data, 1, lower=CUBE.min(axis=0), upper=100),
    "kernels": lambda data: dro.KernelDensity(data, CUBE[0] / 10),
    "histogram": lambda data: dro.histogram(data, [[1, 2, 1], [3, 1, 2]]),
    "moments": dro.MomentSet.from_samples,
    "box": dro.Box.from_samples,
    "budget": dro.Budget.from_samples,
    "ellipsoid": dro.Ellipsoid.from_samples,
}
LOW, MEAN, HIGH, COV = CUBE.min(axis=0), CUBE.mean(axis=0), CUBE.max(axis=0), np.cov(FLAT.T)
FROM_VECTORS = {
    "box": lambda each: dro.Box(each(LOW), each(HIGH)),
    "budget": lambda each: dro.Budget(each(MEAN), each(LOW), 2),
    "marginal": lambda each: dro.MarginalMomentSet(each(LOW), each(MEAN), each(HIGH**2)),
    "range": lambda each: dro.LiftedSet.from_range(each(MEAN), each(LOW), each(HIGH)),
    "factors": lambda each: dro.MomentSet.from_factors(each(MEAN), np.zeros((6, 1)), specific_var=each(LOW)),
    "support": lambda each: dro.WassersteinBall(LONG, 1, lower=each(LOW), upper=each(HIGH)),
    "support of an array": lambda each: dro.WassersteinBall(CUBE, 1, lower=each(LOW), upper=each(HIGH)),
}


def labelled(values):
    return xr.DataArray(values, coords={"product": PRODUCTS, "week": WEEKS}).isel(week=[2, 0, 1])


VECTORS = {
    "array": np.array,
    "xarray turned": lambda values: labelled(values).T,
    "series": lambda values: labelled(values).to_series(),
    "table": lambda values: labelled(values).to_pandas(),
    "long": lambda values: labelled(values).T.to_series().rename("value").reset_index(),
    "polars": lambda values: pl.DataFrame(labelled(values).to_series().rename("most").reset_index().to_dict("list")),
}


def matched(ambiguity, *index):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(*(index or (PRODUCTS, WEEKS)), ambiguity=ambiguity)
    return m.d.ambiguity


def summary(ambiguity):
    return np.array([ambiguity.mean, ambiguity.spread, *np.clip(ambiguity.support.ranges, -1e9, 1e9)])


@pytest.mark.parametrize("name", FROM_SAMPLES)
def test_samples(name):
    expected = summary(FROM_SAMPLES[name](FLAT))
    for form, data in SAMPLES.items():
        assert summary(matched(FROM_SAMPLES[name](data))) == pytest.approx(expected), form


@pytest.mark.parametrize("name", FROM_VECTORS)
def test_numbers_for_each_entry(name):
    expected = summary(matched(FROM_VECTORS[name](np.ravel)))
    for form, each in VECTORS.items():
        assert summary(matched(FROM_VECTORS[name](each))) == pytest.approx(expected), form


def test_bounds_keep_to_their_entries():
    for each in (np.ravel, *VECTORS.values()):
        assert matched(dro.WassersteinBall(LONG, 1, lower=each(LOW))).lower.tolist() == LOW.ravel().tolist()


@pytest.mark.parametrize("kind", [dro.MomentSet, dro.Gaussian, dro.Ellipsoid])
def test_covariances(kind):
    axes = {"product": PRODUCTS, "week": WEEKS, "product_2": PRODUCTS, "week_2": WEEKS}
    four = xr.DataArray(COV.reshape(2, 3, 2, 3), coords=axes)
    for mean, cov in [
        (MEAN, COV),
        (MEAN, four.to_numpy()),
        (MEAN, four),
        (labelled(MEAN).T, four.transpose("week", "week_2", "product_2", "product")),
        (labelled(MEAN), four.to_series().rename("value").reset_index()),
    ]:
        found = matched(kind(mean, cov))
        assert (found.mean, found.cov) == (pytest.approx(MEAN.ravel()), pytest.approx(COV))


def test_independent_entries_and_polytopes():
    assert matched(dro.Independent([[dro.Normal(x, 1) for x in row] for row in MEAN])).mean == pytest.approx(
        MEAN.ravel()
    )
    rows = np.vstack([np.eye(6), -np.eye(6)]).reshape(12, 2, 3)
    polytope = matched(dro.Polytope(rows, np.append(HIGH, -LOW)))
    assert polytope.ranges[1] == pytest.approx(HIGH.ravel())
    with pytest.raises(dro.DataError, match=r"shape \(3, 2\)"):
        matched(dro.Polytope(rows.reshape(12, 3, 2), np.append(HIGH, -LOW)))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: dro.Scenarios(CUBE.transpose(0, 2, 1)), r"shape \(3, 2\), but the index has the shape \(2, 3\)"),
        (lambda: dro.Scenarios(CUBE.transpose(1, 2, 0)), r"shape \(3, 16\)"),
        (lambda: dro.DivergenceBall(dro.Scenarios(CUBE.swapaxes(1, 2)), dro.divergences.KL(), 1), r"\(3, 2\)"),
        (lambda: dro.Box(0, HIGH.T), r"upper has the shape \(3, 2\)"),
        (lambda: dro.Box(0, HIGH.T) & dro.Budget(MEAN, 1, 2), r"upper has the shape \(3, 2\)"),
        (lambda: dro.WassersteinBall(LONG, 1, upper=HIGH.T + 99), r"upper has the shape \(3, 2\)"),
        (lambda: dro.WassersteinBall(LONG, 1, upper=HIGH - 1), "outside the support"),
        (lambda: dro.MomentSet(MEAN.T, COV), r"mean has the shape \(3, 2\)"),
        (lambda: dro.Box(labelled(LOW), HIGH + 99), "Give upper labels too"),
        (lambda: dro.Scenarios(LONG.iloc[1:]), r"no row for the observation \d+ of the entry \('\w+', \d\)"),
        (lambda: dro.Scenarios(SERIES.iloc[1:]), "no row for the observation"),
        (lambda: dro.Scenarios(pd.concat([LONG, LONG.iloc[:1]])), "duplicate rows: 2 for the observation"),
        (lambda: dro.Scenarios(pd.concat([SERIES, SERIES.iloc[:1]])), "duplicate rows"),
        (lambda: dro.Scenarios(LONG.assign(week=LONG.week.mask(LONG.index == 3))), "'week' is missing"),
        (lambda: dro.Scenarios(LONG.replace({"product": {"nuts": "nut"}})), "did you mean"),
        (lambda: dro.Scenarios(ARRAY.assign_coords(week=[1, 2, 4])), "do not match"),
        (lambda: dro.Scenarios(DATED.drop_vars("week")), "do not match"),
        (lambda: dro.Scenarios(LONG.astype({"observation": str}), np.arange(1, 17) / 136), "come in no order"),
    ],
)
def test_what_does_not_fit_is_refused(build, cause):
    with pytest.raises(dro.DataError, match=cause):
        matched(build())


def test_an_array_with_axes_needs_a_product_of_sets():
    with pytest.raises(dro.DataError, match="not a product"):
        matched(dro.Scenarios(CUBE), range(6))
    arcs = [("a", "b"), ("b", "c")]
    assert matched(dro.Scenarios(CUBE), arcs, WEEKS).samples.tolist() == FLAT.tolist()


def test_a_long_table_for_a_sparse_index():
    kept = LONG[(LONG["product"] == "nuts") | (LONG["week"] == 2)]
    index = [("bolts", 2), ("nuts", 1), ("nuts", 2), ("nuts", 3)]
    for data in (kept, kept.set_index(["week", "product", "observation"])["value"]):
        assert matched(dro.Scenarios(data), index).samples.tolist() == FLAT[:, [4, 0, 1, 2]].tolist()


def test_keys_that_are_all_numbers():
    numbers = LONG.replace({"product": {"nuts": 7, "bolts": 9}}).astype(int)
    for data in (numbers, numbers.set_axis(["day", "item", "t", "sold"], axis=1)):
        for build in (dro.Scenarios, lambda own: dro.WassersteinBall(own, 1, lower=5)):
            assert matched(build(data), [7, 9], WEEKS).samples.tolist() == np.floor(FLAT).tolist()
    grid = pd.DataFrame([(a, b, a * b) for a in (1, 2) for b in (1, 2, 3)], columns=["a", "b", "c"])
    with pytest.raises(dro.DataError, match="outside the support"):
        matched(dro.WassersteinBall(grid, 1, upper=5), list(grid))
    assert matched(dro.Scenarios(grid), list(grid)).samples.tolist() == grid.to_numpy().tolist()


def test_sets_with_the_same_members_are_told_apart_by_name_or_else_by_order():
    flows, m = np.arange(27.0).reshape(3, 3, 3), pyo.ConcreteModel()
    m.sources, m.sinks = pyo.RangeSet(0, 2), pyo.RangeSet(0, 2)
    array = xr.DataArray(flows, coords=dict.fromkeys(["day", "source", "sink"], range(3)))
    m.d = dro.RandomParam(m.sources, m.sinks, ambiguity=dro.Scenarios(flows))
    for data in (array, array.T, array.transpose("day", "sink", "source"), array.rename(source="a", sink="b")):
        for form in (data, data.to_series(), data.to_series().rename("value").reset_index()):
            m.d.ambiguity = dro.Scenarios(form)
            assert m.d.ambiguity.samples.tolist() == flows.reshape(3, 9).tolist()
    m.d.ambiguity = dro.Box(0, array[0].T)
    assert m.d.ambiguity.upper.tolist() == flows[0].ravel().tolist()


def test_probabilities_by_observation():
    weights = pd.Series(np.arange(1, 17) / 136).iloc[::-1]
    for data in (LONG, SERIES, SAMPLES["series turned"]):
        assert matched(dro.Scenarios(data, weights)).mean == pytest.approx(weights.sort_index() @ FLAT)


def model(ambiguity):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(PRODUCTS, WEEKS, ambiguity=ambiguity)
    m.y = dro.AdaptiveVar(depends_on=m.d, policy="affine")
    m.cover = dro.RobustConstraint(expr=m.y == sum(10**k * entry for k, entry in enumerate(m.d.values())) / 1000)
    m.obj = dro.RiskObjective(cost=m.y, measure=dro.Expectation())
    return m


def test_outcomes():
    m, expected = model(dro.Scenarios(CUBE)), FLAT @ 10.0 ** np.arange(6) / 1000
    pyo.SolverFactory("dro").solve(m)
    for form, data in SAMPLES.items():
        assert m.y.at(data) == pytest.approx(expected), form
        assert dro.out_of_sample(m, data).costs["obj"] == pytest.approx(expected), form
    for form, each in VECTORS.items():
        assert m.y.at(each(CUBE[3])) == pytest.approx(expected[3]), form
    for bad in (CUBE[0].T, CUBE.swapaxes(1, 2), LONG.iloc[1:]):
        with pytest.raises(dro.DataError, match=r"shape \(3, 2\)|no row"):
            m.y.at(bad)


def test_an_outcome_may_leave_out_what_is_not_seen():
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(PRODUCTS, WEEKS, ambiguity=dro.Scenarios(CUBE))
    m.y = dro.AdaptiveVar(depends_on=m.d["nuts", 1], policy="affine")
    m.same, m.obj = dro.RobustConstraint(expr=m.y == m.d["nuts", 1]), pyo.Objective(expr=0)
    pyo.SolverFactory("dro").solve(m)
    assert m.y.at(DATED.sel(week=[1]).T) == pytest.approx(CUBE[:, 0, 0])
    assert m.y.at(DATED.sel(week=[1])[2]) == pytest.approx(CUBE[2, 0, 0])


@pytest.mark.parametrize("form", ["array", "long", "series", "xarray turned"])
def test_calibration_splits_the_observations(form):
    def scores(data):
        build = lambda part, _: model(dro.Scenarios(part))  # noqa: E731
        return dro.calibrate(build, data, [0], scheme="holdout", progress=False)["out_of_sample"]

    assert scores(SAMPLES[form]) == pytest.approx(scores(FLAT))
