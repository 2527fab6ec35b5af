"""Data as users hold it gives the clean result, or an error that names the cause, for every set."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import optimum

KEYS = [("north", 1), ("north", 2), ("south", 1)]
NAMES = ["ash", "beech", "cedar"]
VALUES = np.random.default_rng(0).integers([5, 8, 2], [15, 11, 20], (12, 3))
FRAME = pd.DataFrame(VALUES, columns=NAMES, index=pd.date_range("2024-01-01", periods=12))
KL = dro.divergences.KL()
FROM_SAMPLES = {
    "moments": dro.MomentSet.from_samples,
    "moments with confidence": lambda data: dro.MomentSet.from_samples(data, confidence=0.8),
    "scenarios": dro.Scenarios,
    "kernels": dro.KernelDensity,
    "ball": lambda data: dro.DivergenceBall(dro.Scenarios(data), KL, 0.05),
    "penalty": lambda data: dro.DivergencePenalty(dro.Scenarios(data), KL, 2),
    "Wasserstein": lambda data: dro.WassersteinBall(data, 0.3, lower=0, upper=20),
}
MEAN, SPREAD, COV = np.array([10, 9, 8]), np.array([2, 1, 4]), np.array([[4, 1, 0], [1, 2, -1], [0, -1, 9]])
FROM_VECTORS = {
    "moments": lambda vector, matrix: dro.MomentSet(vector(MEAN), matrix(COV)),
    "Gaussian": lambda vector, matrix: dro.Gaussian(vector(MEAN), matrix(COV)),
    "polytope": lambda vector, matrix: dro.MomentPolytope([vector(MEAN), vector(MEAN + SPREAD)], [matrix(COV)] * 2),
    "marginal": lambda vector, _: dro.MarginalMomentSet(vector(MEAN - 1), vector(MEAN), vector(MEAN**2 + SPREAD)),
    "range": lambda vector, _: dro.LiftedSet.from_range(vector(MEAN), vector(MEAN - SPREAD), vector(MEAN + SPREAD)),
    "deviation": lambda vector, _: dro.LiftedSet.from_deviation(
        vector(MEAN), vector(SPREAD), vector(MEAN - 6), vector(MEAN + 3 * SPREAD)
    ),
    "support": lambda vector, _: dro.WassersteinBall(FRAME, 3, upper=vector(VALUES.max(axis=0) + SPREAD - 1)),
    "bandwidth": lambda vector, _: dro.KernelDensity(FRAME, vector(SPREAD)),
}
TABLES = {
    "integers": VALUES,
    "small integers": VALUES.astype(np.uint8),
    "single precision": VALUES.astype(np.float32),
    "lists": VALUES.tolist(),
    "dates": FRAME,
    "shuffled": FRAME[["cedar", "ash", "beech"]],
    "nullable": FRAME.astype({"ash": "Int64", "cedar": "Float64"}),
    "objects": FRAME.astype(object),
    "columns": FRAME.iloc[:, ::-1].to_dict("list"),
    "nested": FRAME.to_dict(),
    "series": dict(FRAME.items()),
    "records": FRAME.iloc[:, ::-1].to_dict("records"),
}
BAD_TABLES = {
    "Not in .*'dogwood'": FRAME.assign(dogwood=1),
    "did you mean 'Beech'": FRAME.rename(columns={"beech": "Beech"}),
    "text .* row '2024-01-01.* column 'ash'": FRAME.astype(str),
    "row '2024-01-03.* column 'ash'": FRAME.astype("Int64").drop(FRAME.index[2]).reindex(FRAME.index),
    "column 'index'": FRAME.reset_index(),
    "12": VALUES.T,
}


def series(values):
    return pd.Series(values, NAMES).iloc[[2, 0, 1]]


def frame(values):
    return pd.DataFrame(values, NAMES, NAMES).iloc[[1, 2, 0], ::-1]


PARTS = {
    "integers": (np.array, np.array),
    "lists": (np.ndarray.tolist, np.ndarray.tolist),
    "shuffled": (series, frame),
    "dicts": (lambda values: series(values).to_dict(), lambda values: frame(values).to_dict()),
    "nullable": (lambda values: series(values).astype("Int64"), lambda values: frame(values).astype("Int64")),
    "objects": (lambda values: series(values).astype(object), lambda values: frame(values).astype(object)),
}


def least_risk(ambiguity, index=NAMES):
    """No two entries play the same part, so a mistake in their order shows."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(index, bounds=(0.1, 0.7))
    m.z = dro.RandomParam(index, ambiguity=ambiguity)
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    cost = sum((1 + place / 4) * m.z[key] * m.x[key] for place, key in enumerate(index))
    if isinstance(ambiguity, dro.KernelDensity):
        m.level = pyo.Var()
        m.safe = dro.DistributionallyRobustChanceConstraint(expr=cost <= m.level, alpha=0.3)
        m.obj = pyo.Objective(expr=m.level)
        m.x.fix(1 / 3)
        m.level.fix(14)
        return m.safe.evaluate().value
    measure = dro.EVaR(0.3) if isinstance(ambiguity, dro.Independent) else dro.CVaR(0.3)
    m.obj = dro.RiskObjective(cost=cost, measure=measure)
    return optimum(m)


@pytest.mark.parametrize("name", FROM_SAMPLES)
def test_samples(name):
    build = FROM_SAMPLES[name]
    clean = least_risk(build(VALUES.astype(float)))
    assert least_risk(build(VALUES[:, ::-1])) != pytest.approx(clean, rel=1e-3)
    for form, data in TABLES.items():
        assert least_risk(build(data)) == pytest.approx(clean, rel=1e-6), form
    nested = FRAME.set_axis(pd.MultiIndex.from_tuples(KEYS), axis=1).iloc[:, ::-1]
    assert least_risk(build(nested), KEYS) == pytest.approx(clean, rel=1e-6)


@pytest.mark.parametrize("name", FROM_SAMPLES)
@pytest.mark.parametrize("cause", BAD_TABLES)
def test_bad_samples_name_the_cause(name, cause):
    with pytest.raises(dro.DataError, match=cause):
        least_risk(FROM_SAMPLES[name](BAD_TABLES[cause]))


@pytest.mark.parametrize("name", FROM_VECTORS)
def test_vectors_and_matrices(name):
    build = FROM_VECTORS[name]
    clean = least_risk(build(*[lambda values: values.astype(float)] * 2))
    for form, (vector, matrix) in PARTS.items():
        assert least_risk(build(vector, matrix)) == pytest.approx(clean, rel=1e-6), form


@pytest.mark.parametrize("name", FROM_VECTORS)
@pytest.mark.parametrize(
    ("vector", "cause"),
    [
        (lambda values: series(values).astype(str), "text .* entry 'cedar'"),
        (lambda values: series(values).astype("Int64").mask([False, True, False]), "entry 'ash'"),
        (lambda values: series(values).rename({"beech": "Beech"}), "did you mean '[bB]eech'"),
        (lambda values: values[:2], "2"),
    ],
)
def test_bad_vectors_name_the_cause(name, vector, cause):
    with pytest.raises(dro.DataError, match=cause):
        least_risk(FROM_VECTORS[name](vector, frame))


def test_independent_entries():
    entries = [dro.Normal(np.int64(10), 2), dro.Uniform(8, np.float32(10)), dro.Bounded(8, 4, 15)]
    clean = least_risk(dro.Independent(entries))
    for labelled in (series(entries), series(entries).to_dict()):
        assert least_risk(dro.Independent(labelled)) == pytest.approx(clean, rel=1e-6)
    with pytest.raises(dro.DataError, match="'10'"):
        dro.Normal("10", 2)
