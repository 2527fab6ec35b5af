"""Moment sets from factors, from few samples, and with shrinkage."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pyomo.environ as pyo
import pytest
import xarray as xr

import pyomo_dro as dro
from pyomo_dro.ambiguity.factors import FactorCovariance
from tests.support import Chance, optimum, printed

SIZE, GENERATOR = 60, np.random.default_rng(0)
MEAN, LOADINGS = GENERATOR.uniform(0, 0.2, SIZE), GENERATOR.normal(0.1, 0.1, (SIZE, 3))
FACTOR_COV, SPECIFIC = np.array([[2, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 0.5]]), GENERATOR.uniform(0.01, 0.05, SIZE)
COMMON = LOADINGS @ FACTOR_COV @ LOADINGS.T
DATA = GENERATOR.multivariate_normal(MEAN, COMMON + np.diag(SPECIFIC), 12)
SAMPLE_COV, SOME = np.cov(DATA.T, bias=True), SPECIFIC * (np.arange(SIZE) >= 5)
CASES = {
    "factors": (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, FACTOR_COV, SPECIFIC), COMMON + np.diag(SPECIFIC)),
    "some specific": (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, FACTOR_COV, SOME), COMMON + np.diag(SOME)),
    "few samples": (lambda: dro.MomentSet.from_samples(DATA), SAMPLE_COV),
    "shrunk": (
        lambda: dro.MomentSet.from_samples(DATA, shrinkage=0.25),
        0.75 * SAMPLE_COV + 0.25 * np.trace(SAMPLE_COV) / SIZE * np.eye(SIZE),
    ),
}


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.setattr(FactorCovariance, "matrix", property(lambda _: pytest.fail("the dense matrix was formed")))


def portfolio(known):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(SIZE), bounds=(0, 0.05))
    m.r = dro.RandomParam(range(SIZE), ambiguity=known)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 1)
    return m


def deviation(x, cov):
    values, vectors = np.linalg.eigh(cov)
    return cp.norm((vectors * np.sqrt(np.maximum(values, 0))).T @ x)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_portfolios_without_the_matrix(name, solver, never_dense):
    known, cov = CASES[name][0](), CASES[name][1]
    x, half = cp.Variable(SIZE, bounds=(0, 0.05)), np.arange(SIZE) < SIZE // 2
    tails = [2 * deviation(cp.multiply(own, x), cov) - (known.mean * own) @ x for own in (1.0, 1 + half, 2 - half)]
    budget = cp.sum(x) == 1
    m = portfolio(known)
    m.obj = dro.RiskObjective(cost=-(m.r @ m.x), measure=dro.CVaR(0.2))
    assert optimum(m, solver) == pytest.approx(cp.Problem(cp.Minimize(tails[0]), [budget]).solve(cp.CLARABEL), abs=1e-6)
    points, probabilities = m.obj.evaluate().distribution
    assert np.linalg.eigvalsh(cov - np.cov(points.T, aweights=probabilities, bias=True))[0] > -1e-9

    m, level = portfolio(known), cp.Variable()
    m.level, weights = pyo.Var(), [1 + half, 2 - half]
    m.floor = Chance([0, 1], rule=lambda m, k: -sum(weights[k][j] * m.r[j] * m.x[j] for j in m.x) <= m.level, alpha=0.2)
    m.obj = pyo.Objective(expr=m.level)
    best = cp.Problem(cp.Minimize(level), [budget, tails[1] <= level, tails[2] <= level]).solve(cp.CLARABEL)
    assert optimum(m, solver) == pytest.approx(best, abs=1e-6)
    assert max(own.evaluate().value for own in m.floor.values()) == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_set_is_that_of_the_matrix(name):
    known, cov = CASES[name][0](), CASES[name][1]
    dense, entries = dro.MomentSet(known.mean, cov), np.array([7, 3, 7, *range(SIZE)])
    assert known.cov == pytest.approx(cov)
    assert known.marginal(entries).cov == pytest.approx(cov[np.ix_(entries, entries)])
    assert known.support.hull.basis.shape[1] == np.linalg.matrix_rank(cov, 1e-9)
    assert known == dro.MomentSet(known.mean, known.cov) != dro.MomentSet(known.mean, 2 * cov)
    values = []
    for m in map(portfolio, (known, dense)):
        m.x.fix(1 / SIZE)
        m.both = Chance(expr=[m.r @ m.x >= -1, m.r[0] - m.r[9] <= 1.5], alpha=0.5)
        m.kinked = dro.Risk(cost=dro.maximum(-(m.r @ m.x), m.r[1]), measure=dro.CVaR(0.3))
        values.append([m.both.evaluate().value, m.kinked.evaluate().value])
    assert values[0] == pytest.approx(values[1], rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_printing_equality_and_marginals_need_no_matrix(name, never_dense):
    known, cov = CASES[name][0](), CASES[name][1]
    assert "cov=<60x60, from" in printed(portfolio(known))
    assert known == CASES[name][0]() == pickle.loads(pickle.dumps(known)) and hash(known) == hash(CASES[name][0]())
    assert known != known.marginal(np.arange(SIZE)[::-1])
    assert known.marginal(np.arange(1, SIZE)).spread == pytest.approx(np.sqrt(np.diag(cov))[1:])


def test_labels_on_every_axis():
    assets, factors = list("abcd"), ["market", "size", "value"]
    mean, specific = pd.Series(MEAN[:4], assets), pd.Series(SPECIFIC[:4], assets).iloc[::-1]
    frame = pd.DataFrame(LOADINGS[:4], assets, factors).iloc[[2, 0, 3, 1], [1, 2, 0]]
    factor_cov, expected = pd.DataFrame(FACTOR_COV, factors, factors), (COMMON + np.diag(SPECIFIC))[:4, :4]
    long = frame.stack().rename_axis(["asset", "factor"]).rename("beta")
    named = pl.DataFrame(frame.reset_index().to_dict("list"))
    for loadings in (frame, frame.T, frame.to_dict(), frame.T.to_dict(), xr.DataArray(frame), long, named):
        known = dro.MomentSet.from_factors(mean, loadings, factor_cov, specific)
        assert (known.labels, known.cov) == (tuple(assets), pytest.approx(expected))
    assert dro.MomentSet.from_factors(mean, long.reset_index(), factor_cov, specific).cov == pytest.approx(expected)
    variances = dro.MomentSet.from_factors(mean, frame, {"value": 3, "size": 2, "market": 1})
    assert variances.cov == pytest.approx(LOADINGS[:4] * [1, 2, 3] @ LOADINGS[:4].T)


def test_loadings_for_two_indices():
    array = xr.DataArray(LOADINGS[:6].reshape(2, 3, 3), coords={"i": ["p", "q"], "t": [1, 2, 3], "factor": list("xyz")})
    for loadings in (array.to_numpy(), array, array.T):
        m = pyo.ConcreteModel()
        m.z = dro.RandomParam(["p", "q"], [1, 2, 3], ambiguity=dro.MomentSet.from_factors(0, loadings, FACTOR_COV))
        assert m.z.ambiguity.cov == pytest.approx(COMMON[:6, :6])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS.T), "a row for each entry"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, np.eye(2)), "3 by 3"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, -FACTOR_COV), "factor_cov is not positive semidefinite"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, specific_var=-SPECIFIC), "specific_var is -"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, specific_var=[1, 2]), "specific_var has shape"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS * np.nan), "loadings holds NaN"),
        (lambda: dro.MomentSet.from_factors(MEAN, LOADINGS, gamma2=0.5), "gamma2"),
        (lambda: dro.MomentSet.from_samples(DATA, shrinkage="oas"), "'ledoit-wolf' or a number"),
        (lambda: dro.MomentSet.from_samples(DATA, shrinkage=1.5), "shrinkage"),
        (lambda: dro.MomentSet.from_samples(DATA, 0.9, shrinkage=0.5), "Leave one out"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises(dro.DataError, match=cause):
        build()


@pytest.mark.parametrize("data", [DATA, DATA[:, :5], DATA[:3, :2] * 1e6, GENERATOR.normal(size=(40, 3)) * 1e-4])
def test_ledoit_and_wolfs_formula(data):
    """Their m, d, b and S*, term by term, with the norm `tr(AA') / p`."""
    (n, p), x = data.shape, data - data.mean(axis=0)
    s = x.T @ x / n
    m = np.trace(s) / p
    d2 = np.sum((s - m * np.eye(p)) ** 2) / p
    b2 = min(sum(np.sum((np.outer(row, row) - s) ** 2) / p for row in x) / n**2, d2)
    expected = b2 / d2 * m * np.eye(p) + (d2 - b2) / d2 * s
    assert dro.MomentSet.from_samples(data, shrinkage="ledoit-wolf").cov / m == pytest.approx(expected / m, abs=1e-12)


@pytest.mark.parametrize("data", [np.ones((3, 5)), DATA[:1], DATA[:, :1]])
def test_shrinkage_leaves_a_multiple_of_the_identity(data):
    assert dro.MomentSet.from_samples(data, shrinkage="ledoit-wolf").cov == pytest.approx(np.diag(data.var(axis=0)))
