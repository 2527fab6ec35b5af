import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, stats

import pyomo_dro as dro
from pyomo_dro import divergences
from pyomo_dro.counterparts.chance import row_by_row, sampled
from pyomo_dro.counterparts.chance.sampled import samples_needed
from tests.support import (
    PHI,
    Chance,
    allocation,
    draws,
    label,
    level_model,
    moment_set,
    optimum,
    printed,
    risk_model,
    weights,
)

SEGMENTS, KL = [[0, 1, 2], [0, 1], [2]], divergences.KL()
NORMAL = dro.Gaussian(moment_set(0, 3).mean, moment_set(0, 3).cov)


def brute_force(samples, p, allowed):
    """The least level over all the sets of scenarios that may fail."""
    rows = np.array([samples * np.isin(range(3), part) for part in SEGMENTS])
    best = np.inf
    for kept in map(np.array, itertools.product([False, True], repeat=len(p))):
        if p[~kept].sum() <= allowed:
            matrix = np.pad(rows[:, kept].reshape(-1, 3), ((0, 0), (0, 1)), constant_values=-1)
            bounds = [(0, 1)] * 3 + [(None, None)]
            best = min(
                best, optimize.linprog([0, 0, 0, 1], matrix, np.zeros(len(matrix)), [[1, 1, 1, 0]], [1], bounds).fun
            )
    return best


@pytest.mark.parametrize(("seed", "divergence"), list(enumerate(PHI)), ids=label)
def test_mip_is_exact_and_cvar_is_safe(seed, divergence):
    samples, p = (
        draws(seed, 9, 3),
        np.random.default_rng(seed).dirichlet(np.full(9, 5.0)) if seed % 2 else np.full(9, 1 / 9),
    )
    unit = [1e-4, 1, 1e6][seed % 3]
    ball = dro.DivergenceBall(dro.Scenarios(samples * unit, p), divergence, 0.02)
    expected = brute_force(samples, p, divergence.perturbed_risk(0.4, 0.02))
    for method, solver in [("auto", "dro"), ("mip", "highs"), ("cvar", "dro"), ("cvar", "clarabel")]:
        m = level_model(ball, 0.4, segments=SEGMENTS, method=method)
        if solver == "highs" and unit < 1:
            continue  # its absolute gap is as large as this objective
        found, worst = optimum(m, solver) / unit, m.safe.evaluate()
        assert found >= expected - 1e-6 and (method == "cvar" or found == pytest.approx(expected, abs=1e-6))
        assert worst.value <= 0.4
    m.level.value = m.level.value - 0.1 * unit
    failing = np.max([samples[:, part] @ weights(m)[part] for part in SEGMENTS], axis=0) > m.level.value / unit
    q = cp.Variable(9, nonneg=True)
    primal = cp.Problem(cp.Maximize(failing @ q), [cp.sum(q) == 1, PHI[divergence](q, p) <= 0.02]).solve(
        solver=cp.CLARABEL
    )
    worst = m.safe.evaluate()
    assert (worst.value, worst.distribution.probabilities @ failing) == pytest.approx((primal, primal), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_strengthened_big_ms_cut_off_nothing(seed):
    """Against the textbook model, with a fixed floor, a weighted budget and negative bounds."""
    samples, x, fails = draws(seed, 25, 4), cp.Variable(4), cp.Variable(25, boolean=True)
    sizes, gains = np.array([1, 2, 0.5, 3]), np.array([1, 3, 1, 2])
    rows = [x >= -0.5, x <= 1, sizes @ x <= 3, samples @ x <= 0.3 + 20 * fails, cp.sum(fails) <= 5]
    expected = cp.Problem(cp.Maximize(gains @ x), rows).solve(solver=cp.HIGHS, mip_rel_gap=0)
    m = level_model(dro.Scenarios(samples), 0.2)
    for x in m.x.values():
        x.domain, x.bounds = pyo.Reals, (-0.5, 1)
    m.total.set_value(-sum(sizes[j] * m.x[j] for j in m.N) >= -3)
    m.level.fix(0.3)
    m.obj.set_value(-sum(gains[j] * m.x[j] for j in m.N))
    assert optimum(m) == pytest.approx(-expected, rel=1e-6)


def test_a_missing_bound_is_named_and_tightening_leaves_no_trace():
    m = level_model(dro.Scenarios(draws(0, 20)))
    before = printed(m)
    pyo.SolverFactory("dro").solve(m, load_solutions=False)
    assert printed(m) == before
    m.x[2].domain = pyo.Reals
    m.x[2].setub(1)
    with pytest.raises(dro.ModelError, match=r"'safe'.*big-M needs an? \w+ bound on 'x\[\d\]'"):
        optimum(m)


def test_a_random_right_hand_side_needs_no_bounds_and_gives_the_quantile():
    m = level_model(dro.Scenarios(np.arange(20)), 0.15)
    m.safe.set_value(m.z[0] <= m.level)
    assert optimum(m) == pytest.approx(16)
    assert optimum(risk_model(dro.Scenarios(np.arange(20)), dro.VaR(0.15))) == 13


def test_a_level_that_is_not_positive_says_how_much_data_it_takes():
    centre = dro.histogram(draws(0, 60, 1), bins=8)
    ball = dro.DivergenceBall(centre, divergences.Burg(), confidence=0.95)
    needed = dro.required_sample_size(ball.divergence, 0.05, 0, len(centre), 0.95)
    with pytest.raises(dro.ModelError, match=f"'safe'.*not positive.* {needed} samples instead of 60"):
        optimum(level_model(ball, 0.05))
    with pytest.raises(dro.ModelError, match="below 0.2, .* 4 times as much data"):
        optimum(level_model(dro.DivergenceBall(NORMAL, divergences.Variation(), 0.4)))


def test_histogram():
    data = draws(0, 500, 2)
    found = dro.histogram(data, [4, 3])
    counts = np.histogramdd(data, [4, 3])[0]
    assert sorted(found.probabilities * 500) == pytest.approx(sorted(counts[counts > 0]))
    assert found.mean == pytest.approx(data.mean(axis=0)) and found.sample_size == 500


@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_the_gaussian_cone(solver):
    ball = dro.DivergenceBall(NORMAL, KL, 0.05)
    m = level_model(ball)
    level = optimum(m, solver)
    x = weights(m)
    assert stats.norm.sf(level, NORMAL.mean @ x, np.sqrt(x @ NORMAL.cov @ x)) == pytest.approx(
        KL.perturbed_risk(0.1, 0.05), 1e-5
    )
    assert m.safe.evaluate().value == pytest.approx(0.1, rel=1e-5)
    assert optimum(risk_model(ball, dro.VaR(0.1)), solver) == pytest.approx(level - 3)
    assert optimum(level_model(NORMAL, 0.5), solver) == pytest.approx(NORMAL.mean.min())


@pytest.mark.parametrize("centre", [NORMAL, dro.KernelDensity(draws(1, 50, 3))], ids=type)
@pytest.mark.parametrize("segments", [None, SEGMENTS])
def test_sampling_is_seeded_marked_and_confirmed_by_simulation(centre, segments):
    ball = dro.DivergenceBall(centre, KL, 0.02)
    m = level_model(ball, 0.2, segments=segments, method="scenario", options={"confidence": 0.999})
    results = pyo.SolverFactory("dro").solve(m)
    assert results.solver.guarantee == "safe with confidence" and "confidence 0.999" in results.solver.message
    level, x, z = m.level.value, weights(m), centre.sample(400_000, seed=5)
    rate = np.mean(np.max([z[:, part] @ x[part] for part in segments or SEGMENTS[:1]], axis=0) > level)
    assert m.safe.evaluate().value == pytest.approx(KL.worst_probability(rate, 0.02), rel=0.05)
    assert m.safe.evaluate().value < 0.2 and optimum(m, "highs") == pytest.approx(level)


def test_the_sample_size_gives_its_confidence():
    size = samples_needed(0.05, 4, np.log(0.01))
    assert stats.binom.cdf(3, size, 0.05) <= 0.01 < stats.binom.cdf(3, size - 1, 0.05)
    misses = 0
    for seed in range(100):
        m = allocation(dro.Gaussian(0, 1))
        m.level, m.obj = pyo.Var(), pyo.Objective(expr=0)
        m.obj.set_value(m.level)
        m.safe = dro.DistributionallyRobustChanceConstraint(
            expr=m.z[0] <= m.level, alpha=0.1, method="scenario", options={"confidence": 0.8, "seed": seed}
        )
        misses += not pyo.check_optimal_termination(pyo.SolverFactory("dro").solve(m))
    assert 8 <= misses <= 30  # the bound is tight in one dimension, and the solver's check catches each miss


def test_too_many_samples_are_refused():
    m = level_model(dro.DivergenceBall(NORMAL, KL, 3), 0.1, segments=SEGMENTS, method="scenario")
    with pytest.raises(dro.SizeLimitError, match="max_samples.*'bonferroni'"):
        optimum(m)
    m.safe.method = "auto"
    assert pyo.SolverFactory("dro").solve(m).solver.components["safe"].method == "bonferroni"


@pytest.mark.parametrize(("capped", "method"), [(True, "scenario"), (True, "auto"), (False, "auto")])
def test_joint_gaussian_rows_beside_integers_without_bounds(capped, method):
    m = allocation(dro.Gaussian([10, 20], np.eye(2)))
    m.x.domain = pyo.NonNegativeIntegers
    m.total.set_value(sum(m.x.values()) <= 100 if capped else sum(m.x.values()) >= 0)
    m.safe = Chance(expr=[m.x[j] >= m.z[j] for j in m.N], alpha=0.1, method=method)
    m.obj = pyo.Objective(expr=sum(m.x.values()))
    assert pyo.SolverFactory("dro").solve(m).solver.components["safe"].method == method.replace("auto", "bonferroni")
    assert m.safe.evaluate().value <= 0.1


def hedged_rows(method):
    loads = np.random.RandomState(0).normal(size=(40, 3))
    m = pyo.ConcreteModel()
    m.level, m.hedge = pyo.Var(), pyo.Var(range(2))
    m.z = dro.RandomParam(range(3), ambiguity=dro.Gaussian(np.ones(3), np.eye(3) + 0.5))
    rows = [(a - m.hedge[0]) * m.z[0] + (b - m.hedge[1]) * m.z[1] + c * m.z[2] <= m.level for a, b, c in loads]
    m.safe = dro.DistributionallyRobustChanceConstraint(expr=rows, alpha=0.05, method=method)
    m.cost = pyo.Objective(expr=m.level + m.hedge[0])
    return m


@pytest.mark.parametrize(("method", "module"), [("scenario", sampled), ("bonferroni", row_by_row)])
def test_many_rows_have_the_optimum_of_writing_each(method, module, monkeypatch):
    quick, plain = hedged_rows(method), hedged_rows(method)
    pyo.SolverFactory("dro").solve(quick)
    monkeypatch.setattr(module, "_MANY_ROWS", np.inf)
    pyo.SolverFactory("dro").solve(plain)
    assert pyo.value(quick.cost) == pytest.approx(pyo.value(plain.cost), rel=1e-6)


def test_auto_samples_where_the_rows_are_many_beside_the_decisions():
    assert pyo.SolverFactory("dro").solve(hedged_rows("auto")).solver.components["safe"].method == "scenario"
