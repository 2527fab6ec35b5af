"""Data in float32, or rounded as in a saved file, is ordinary input. Data that is really wrong is still refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.translation.reader import read_model
from tests.support import Chance


def singular(seed, size=8, rank=3):
    loadings = np.random.default_rng(seed).normal(0.1, 0.15, (size, rank))
    return loadings, loadings @ loadings.T


def printed(matrix, form):
    return np.array([[float(format(entry, form)) for entry in row] for row in matrix])


def in_single(loadings):
    weights = np.linspace(0.5, 2, loadings.shape[1], dtype="float32")
    return (loadings.astype("float32") * weights) @ (loadings.astype("float32") / weights).T


def lopsided(loadings):
    matrix = (loadings @ loadings.T).round(6)
    matrix[0, 1] = round(matrix[0, 1] + 1e-6, 6)
    return matrix


ROUNDINGS = {
    "float32": in_single,
    "float32, printed": lambda loadings: in_single(loadings).astype(str).astype(float),
    "float32, 4 decimals": lambda loadings: in_single(loadings).round(4),
    "4 decimals": lambda loadings: printed(loadings @ loadings.T, ".4f"),
    "6 decimals": lambda loadings: printed(loadings @ loadings.T, ".6f"),
    "4 digits": lambda loadings: printed(loadings @ loadings.T, ".4g"),
    "6 digits": lambda loadings: printed(loadings @ loadings.T, ".6g"),
    "rescaled": lambda loadings: printed(loadings @ loadings.T / 252, ".5g") * 252,
    "asymmetric": lopsided,
}


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("size", "rank"), [(3, 1), (8, 3), (60, 10)])
def test_sets(rounding, size, rank):
    loadings, exact = singular(size, size, rank)
    cov, mean = ROUNDINGS[rounding](loadings), np.zeros(size)
    for found in (dro.MomentSet(mean, cov), dro.Gaussian(mean, cov), dro.MomentPolytope([mean], [cov])):
        np.testing.assert_allclose(found.root.T @ found.root, exact, atol=5 * np.abs(cov - exact).max())


def portfolio(cov, centre=0.0):
    m = pyo.ConcreteModel()
    m.N = pyo.RangeSet(0, len(cov) - 1)
    m.x = pyo.Var(m.N, bounds=(0, 1))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.variance = pyo.Expression(expr=sum(cov[i, j] * (m.x[i] - centre) * (m.x[j] - centre) for i in m.N for j in m.N))
    m.gain = pyo.Expression(expr=sum(0.02 * i * m.x[i] for i in m.N))
    return m


def weighted(cov, weight=2):
    m = portfolio(cov)
    variance = sum(m.x[i] * cov[i, j] * m.x[j] for i in m.N for j in m.N)  # this order keeps a float32 as it is
    m.obj = pyo.Objective(expr=m.gain - weight * variance, sense=pyo.maximize)
    return m


def limited(cov, root=False, centre=0.0):
    m = portfolio(cov, centre)
    m.limit = pyo.Constraint(expr=pyo.sqrt(m.variance) <= 0.2 if root else m.variance <= 0.04)
    m.obj = pyo.Objective(expr=m.gain, sense=pyo.maximize)
    return m


def in_a_risk(cov):
    m = portfolio(cov)
    m.z = dro.RandomParam(ambiguity=dro.MomentSet(1, 0.01))
    m.obj = dro.RiskObjective(cost=m.variance - m.z * m.gain, measure=dro.CVaR(0.2))
    return m


def in_the_random_vector(cov):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(len(cov)), ambiguity=dro.MomentSet(np.zeros(len(cov)), np.eye(len(cov))))
    m.t = pyo.Var()
    m.limit = Chance(expr=sum(cov[i, j] * m.z[i] * m.z[j] for i in m.z for j in m.z) <= m.t, alpha=0.2)
    m.obj = pyo.Objective(expr=m.t)
    return m


def in_an_lmi(cov):
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    m.lmi = dro.LMIConstraint(expr=[[m.t * int(i == j) - c for j, c in enumerate(row)] for i, row in enumerate(cov)])
    m.obj = pyo.Objective(expr=m.t)
    return m


MODELS = {
    "objective": weighted,
    "constraint": limited,
    "norm": lambda cov: limited(cov, root=True),
    "tracking error": lambda cov: limited(cov, root=True, centre=0.125),
    "risk": in_a_risk,
    "random": in_the_random_vector,
    "LMI": in_an_lmi,
}


def solved(m):
    results = pyo.SolverFactory("dro").solve(m, engine="clarabel")
    assert results.solver.termination_condition == "optimal"
    return pyo.value(m.obj)


@pytest.mark.parametrize("model", MODELS)
def test_quadratic_forms_are_convex(model):
    loadings, exact = singular(0)
    wanted = solved(MODELS[model](exact))
    for name, rounding in ROUNDINGS.items():
        cov = rounding(loadings)
        assert solved(MODELS[model](cov)) == pytest.approx(wanted, abs=1e-6 + 50 * np.abs(cov - exact).max()), name


@pytest.mark.parametrize("rounding", ["float32", "float32, printed", "4 decimals", "6 digits"])
def test_a_weight_does_not_hide_the_rounding(rounding):
    loadings, exact = singular(0)
    found = solved(weighted(ROUNDINGS[rounding](loadings), 3.7))
    assert found == pytest.approx(solved(weighted(exact, 3.7)), abs=3.7 * 5e-5 * 2)


def test_too_many_digits_to_show_the_rounding():
    for seed in range(6):
        assert not read_model(weighted(singular(seed, 3, 2)[1].round(12), 3.7)).program.nonlinear


def test_a_constant_block_of_an_lmi():
    cov = singular(0)[1].round(5)
    m = pyo.ConcreteModel()
    m.t = pyo.Var()
    m.lmi = dro.LMIConstraint(expr=[[m.t, *[0] * 8], *([0, *row] for row in cov * 1e3)])
    m.obj = pyo.Objective(expr=m.t)
    assert solved(m) == pytest.approx(0, abs=1e-6)


def test_only_a_material_repair_is_announced(caplog):
    loadings, exact = singular(0)
    dro.MomentSet(np.zeros(8), in_single(loadings))
    solved(weighted(in_single(loadings)))
    assert not caplog.text
    dro.MomentSet(np.zeros(8), exact.round(4))
    solved(weighted(exact.round(4)))
    assert "cov is semidefinite only within" in caplog.text
    assert "form in 'obj' is semidefinite only within" in caplog.text


INDEFINITE = [
    np.diag([1, -1e-6]),
    np.array([[1, 1], [1, 1 - 1e-6]]),
    np.array([[1, 1.0001], [1.0001, 1]]),
    np.array([[1, 1e-4], [1e-4, 0]]),
    np.array([[101, 102], [102, 102]]),
    np.array([[1, 1.1], [1.1, 1.2]]) * 1e-6,
    np.array([[1, 0.9, 0.9], [0.9, 1, 0.6], [0.9, 0.6, 1]]),
    np.ones((3, 3)) + np.diag([0, 1e-6, -1e-6]),
    singular(0)[1] - 1e-7 * np.eye(8),
    (singular(0)[1] - 1e-5 * np.eye(8)).astype("float32"),
    (singular(0)[1] - 2e-5 * np.eye(8)).round(6),
    (singular(0)[1] - 1e-3 * np.eye(8)).round(4),
]


@pytest.mark.parametrize("matrix", INDEFINITE)
def test_what_rounding_does_not_explain_stays_indefinite(matrix):
    with pytest.raises(dro.DataError, match="not positive semidefinite"):
        dro.MomentSet(np.zeros(len(matrix)), matrix)
    assert read_model(weighted(matrix)).program.nonlinear
    m = in_the_random_vector(matrix)
    with pytest.raises(dro.ModelError, match="not convex"):
        m.limit.read()


def test_a_cone_with_a_small_coefficient_stays_a_cone():
    m = portfolio(singular(0)[1].round(6))
    m.t = pyo.Var(bounds=(0, None))
    m.cone = pyo.Constraint(expr=m.variance <= 1e-6 * m.t**2)
    m.x[0].setlb(0.9)
    m.obj = pyo.Objective(expr=m.t)
    assert solved(m) == pytest.approx(1e3 * pyo.value(m.variance) ** 0.5, rel=1e-4)


def test_asymmetry_beyond_rounding():
    cov = singular(0)[1].round(6)
    cov[0, 1] = round(cov[0, 1] + 2e-5, 6)
    with pytest.raises(dro.DataError, match="not symmetric"):
        dro.MomentSet(np.zeros(8), cov)
    with pytest.raises(dro.ModelError, match="not symmetric"):
        read_model(in_an_lmi(cov))


SHARES = np.random.default_rng(0).dirichlet(np.ones(300))


@pytest.mark.parametrize(
    "weights",
    [
        [0.333] * 3,
        [0.33] * 3,
        [0.1667] * 6,
        SHARES.round(4),
        SHARES.astype("float32").round(5),
        printed([SHARES], ".3g")[0],
        SHARES.astype("float32") * np.float32(1 + 3e-6),
    ],
)
def test_rounded_probabilities(weights):
    found = dro.Scenarios(np.arange(len(weights)), weights).probabilities
    assert found == pytest.approx(np.divide(weights, np.sum(weights, dtype=float)))


@pytest.mark.parametrize("weights", [[0.3] * 3, [0.2, 0.3, 0.49], [0.3333, 0.3333, 0.333], SHARES * 1.0001, [0, 0]])
def test_probabilities_that_rounding_does_not_explain(weights):
    with pytest.raises(dro.DataError, match="sum to"):
        dro.Scenarios(np.arange(len(weights)), weights)


def test_rounded_bounds():
    mean = np.array([0.1, 0.7, 1.3], dtype="float32")
    assert dro.MarginalMomentSet(mean, mean, mean**2).spread == pytest.approx([0, 0, 0], abs=1e-3)
    assert dro.WassersteinBall(mean, 1, lower=0.1, upper=1.3).samples.min() >= 0.1
    assert dro.WassersteinBall(mean[:1], 1, upper=0.1).samples.max() == 0.1
    assert dro.MarginalMomentSet([0.1, 0.7, 1.3], mean, [2, 2, 2]).mean == pytest.approx([0.1, 0.7, 1.3])
    assert dro.Bounded(mean[0], 0, 0.1).mean == 0.1
    assert dro.Uniform(mean[0], 0.1).mean == pytest.approx(0.1)
    with pytest.raises(dro.DataError, match="at most 0.1"):
        dro.Bounded(0.1000001, 0, 0.1)


def from_correlations(exact, decimals):
    scale = np.sqrt(np.outer(np.diag(exact), np.diag(exact)))
    return (exact / scale).round(decimals) * scale


COARSE = {
    "2 decimals": lambda exact: exact.round(2),
    "3 decimals": lambda exact: exact.round(3),
    "2 digits": lambda exact: printed(exact, ".2g"),
    "float32, 4 decimals": lambda exact: exact.astype("float32").round(4),
    "correlations, 2 decimals": lambda exact: from_correlations(exact, 2),
    "correlations, 4 decimals": lambda exact: from_correlations(exact, 4),
}


@pytest.mark.parametrize("rounding", COARSE)
def test_coarse_rounding(rounding, caplog):
    exact = singular(1, 12, 5)[1]
    cov = COARSE[rounding](exact)
    error = np.abs(cov - exact).max()
    np.testing.assert_allclose(dro.MomentSet(np.zeros(12), cov).cov, exact, atol=3 * error)
    assert "semidefinite only within" in caplog.text
    for weight in (1, 3.7):
        assert solved(weighted(cov, weight)) == pytest.approx(solved(weighted(exact, weight)), abs=3 * weight * error)


def test_coarse_rounding_has_its_limits():
    exact = singular(1, 40, 5)[1]
    with pytest.raises(dro.DataError, match="not positive semidefinite"):
        dro.MomentSet(np.zeros(40), (exact - 0.006 * np.eye(40)).round(3))
    slip = np.array([[1, 0.25, 0.13], [0.26, 1, 0.47], [0.13, 0.47, 1]])
    with pytest.raises(dro.DataError, match="not symmetric"):
        dro.MomentSet(np.zeros(3), slip)
    whole = (100 * singular(1, 6, 3)[1]).round()
    assert read_model(weighted(whole, 1)).program.nonlinear
