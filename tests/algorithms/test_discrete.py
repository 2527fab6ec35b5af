import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, special, stats

import pyomo_dro as dro
from pyomo_dro.algorithms.discrete.breakpoints import next_break_point
from pyomo_dro.worst_case.entropic import premiums
from tests.support import Chance, allocation, cost, draws, level_model, optimum, weights

SIZE, CHOOSE, ALPHA = 9, 5, 0.3
OMEGA = math.sqrt(-2 * math.log(ALPHA))
CHOICES = [np.isin(range(SIZE), chosen) * 1.0 for chosen in itertools.combinations(range(SIZE), CHOOSE)]


def marginals(seed, kinds, unit=1.0):
    generator, found = np.random.default_rng(seed), []
    for j in range(SIZE):
        mean, below, above = unit * generator.uniform([4, 0.1, 0.1], [6, 4, 9])
        made = {
            "n": dro.Normal(mean, above / 2),
            "u": dro.Uniform(mean - below, mean + below),
            "b": dro.Bounded(mean, mean - below, mean + above),
        }
        found.append(made[kinds[j % len(kinds)]])
    return found


def evar(entries, x, alpha=ALPHA):
    """From the moment generating functions."""

    def log_mgf(entry, t):
        if isinstance(entry, dro.Normal):
            return t * entry.mean + (t * entry.std) ** 2 / 2
        width = entry.upper - entry.lower
        if isinstance(entry, dro.Uniform):
            return max(t * entry.upper, t * entry.lower) + math.log(special.exprel(-abs(t) * width))
        return special.logsumexp(
            [t * entry.lower, t * entry.upper],
            b=[(entry.upper - entry.mean) / width, (entry.mean - entry.lower) / width],
        )

    def bound(log_tau):
        tau = math.exp(log_tau)
        return tau * (sum(log_mgf(entry, a / tau) for entry, a in zip(entries, x, strict=True) if a) - math.log(alpha))

    return optimize.minimize_scalar(bound, bounds=(-20, 6), options={"xatol": 1e-8}).fun


def selection(entries, measure, method="auto", choose=CHOOSE, **options):
    m = allocation(dro.Independent(entries), choose)
    m.obj = dro.RiskObjective(cost=cost(m), measure=measure, method=method, options=options)
    return m


def cheapest(costs):
    return set(np.argsort(costs)[:CHOOSE].tolist())


def brute_force(m):
    values = []
    for x in CHOICES:
        m.x.set_values(dict(enumerate(x)))
        values.append(pyo.value(m.obj))
    return min(values)


@pytest.mark.parametrize("kinds", ["n", "u", "b", "nub"])
@pytest.mark.parametrize(("seed", "alpha", "unit"), [(0, 0.3, 1), (1, 0.05, 1e-4), (2, 1e-4, 1e6)])
def test_evar_methods_match_brute_force(kinds, seed, alpha, unit):
    entries, measure = marginals(seed, kinds, unit), dro.EVaR(alpha)
    best = brute_force(selection(entries, measure))
    for method, options in [
        ("auto", {}),
        ("parametric", {"oracle": cheapest}),
        ("conic", {}),
        ("breakpoints", {"beta": 0.01}),
    ]:
        m = selection(entries, measure, method, **options)
        results = pyo.SolverFactory("dro").solve(m)
        assert pyo.check_optimal_termination(results) and (results.solver.nominal_solves > 0) == (method != "conic")
        assert results.problem.lower_bound <= best * (1 + 1e-9) and pyo.value(m.obj) <= best * (
            1.01 if "beta" in options else 1 + 2e-6
        )
    assert pyo.value(m.obj) / unit == pytest.approx(evar(marginals(seed, kinds), weights(m), alpha), rel=1e-6)


def downside(method, entries, x):
    sigma = np.array([max(e.upper - e.mean, e.mean - e.lower) for e in entries]) * x
    mean = x @ [entry.mean for entry in entries]
    if "budget" not in method:
        return mean + OMEGA * np.linalg.norm(sigma)
    gamma = OMEGA * math.sqrt(SIZE if method == "budget" else x.sum())
    return mean - optimize.linprog(-sigma, np.ones((1, SIZE)), [gamma], bounds=(0, 1)).fun


@pytest.mark.parametrize("method", ["ellipsoid", "piecewise", "budget", "adaptive_budget", "frank_wolfe"])
@pytest.mark.parametrize("seed", range(4))
def test_var_models_match_brute_force_with_a_free_number_of_items(method, seed):
    entries, rewards = marginals(seed, "bu"), np.random.default_rng(seed).uniform(5, 10, SIZE)
    m = selection(entries, dro.VaR(ALPHA), method)
    m.total.set_value(sum(m.x.values()) >= 2)
    m.obj.set_value(cost(m) - sum(rewards[j] * m.x[j] for j in m.N))
    results = pyo.SolverFactory("dro").solve(m)
    found, x, values = m.obj.evaluate(), weights(m), []
    defined = downside(method, entries, x) - rewards @ x
    assert not found.exact and defined - 1e-9 <= found.value <= defined + (0.2 if method == "piecewise" else 1e-9)
    for y in itertools.product([0, 1], repeat=SIZE):
        m.x.set_values(dict(enumerate(y)))
        values += [pyo.value(m.obj)] * (sum(y) >= 2)
    if method == "frank_wolfe":
        assert (results.solver.termination_condition, results.solver.guarantee) == ("locallyOptimal", "local")
    else:
        assert (found.value, results.problem.lower_bound) == pytest.approx((min(values),) * 2, abs=1e-4)


@pytest.mark.parametrize(("method", "solver"), [("ellipsoid", "scip_direct"), ("budget", "highs")])
def test_the_finite_forms(method, solver):
    entries = marginals(5, "b")
    assert optimum(selection(entries, dro.VaR(ALPHA), method), solver) == pytest.approx(
        min(downside(method, entries, x) for x in CHOICES)
    )


def test_equal_deviations_need_at_most_m_plus_two_solves():
    m = selection([dro.Bounded(j - 6, j - 10, j - 2) for j in range(SIZE)], dro.VaR(ALPHA), "ellipsoid")
    m.total.deactivate()
    assert pyo.SolverFactory("dro").solve(m, tol=0).solver.nominal_solves <= SIZE + 2
    assert pyo.value(m.obj) == pytest.approx(min(sum(range(-6, k - 6)) + 4 * OMEGA * math.sqrt(k) for k in range(SIZE)))


@pytest.mark.parametrize("kinds", ["n", "u", "nub"])
def test_break_points_keep_every_chord_within_beta(kinds):
    known, ones = dro.Independent(marginals(0, kinds)), np.ones(SIZE)
    right = next_break_point(known, ones, 0.01, 0.5, 1e3)

    def largest_ratio(end):
        values = np.array([known.mean + premiums(known, ones, tau)[0] for tau in np.linspace(0.5, end, 400)])
        return (np.linspace(values[0], values[-1], 400) / values).max()

    assert largest_ratio(right) <= 1.01 + 1e-6 < largest_ratio(1.03 * right)


def test_fixed_and_further_variables_and_other_terms():
    def build(method):
        m = allocation(dro.Independent(marginals(3, "nub")), CHOOSE)
        m.x[0].fix(1)
        m.x[1].fix(0)
        m.rent = pyo.Var(bounds=(0, None))
        m.rented = pyo.Constraint(expr=m.rent >= m.x[2] + m.x[3] - 1)
        m.risk = dro.Risk(
            cost=cost(m, range(8)) + m.z[8] * (1 - 2 * m.x[8]) + m.x[4], measure=dro.EVaR(0.1), method=method
        )
        m.obj = pyo.Objective(expr=7 - 2 * m.risk - m.rent, sense=pyo.maximize)
        return m

    assert optimum(build("parametric")) == pytest.approx(optimum(build("conic")), rel=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.x[3], "domain", pyo.UnitInterval), r"'x\[3\]' is not.*'conic'"),
        (lambda m: m.add_component("cap", pyo.Constraint(expr=m.obj.expr <= 99)), "in no constraint"),
        (lambda m: m.obj.options.update(oracle=lambda costs: {0}), "violates the model"),
        (lambda m: m.obj.options.update(oracle=lambda costs: [1, 2]), "9 zeros and ones"),
    ],
)
def test_refusals(change, message):
    m = selection(marginals(0, "b"), dro.EVaR(0.1), "parametric")
    change(m)
    with pytest.raises(dro.DROError, match=message):
        optimum(m)


@pytest.mark.parametrize("kinds", ["n", "u", "b", "nub"])
def test_continuous_decisions(kinds):
    entries = marginals(1, kinds)
    simplex = {"type": "eq", "fun": lambda x: x.sum() - 1}
    best = optimize.minimize(
        lambda x: evar(entries, x), np.full(SIZE, 1 / SIZE), bounds=[(0, 1)] * SIZE, constraints=simplex, tol=1e-9
    ).fun
    assert optimum(selection(entries, dro.EVaR(ALPHA), choose=None)) == pytest.approx(best, rel=1e-5)
    assert (
        best - 1e-6
        <= optimum(selection(entries, dro.EVaR(ALPHA), choose=None), "clarabel")
        <= best * (1.01 if "u" in kinds else 1 + 1e-5)
    )
    m = level_model(dro.Independent(entries), ALPHA, method="bernstein")
    assert optimum(m) == pytest.approx(best, rel=1e-5) and m.safe.evaluate().value <= ALPHA * 1.0001


@pytest.mark.parametrize("method", ["conic", "cutting_plane"])
def test_evar_on_scenarios(method):
    m = allocation(dro.Scenarios(samples := draws(0)))
    m.obj = dro.RiskObjective(cost=cost(m), measure=dro.EVaR(0.2), method=method)
    found, losses = optimum(m), samples @ weights(m)
    defined = optimize.minimize_scalar(
        lambda tau: tau * (special.logsumexp(losses / tau) - math.log(40 * 0.2)), bounds=(1e-4, 9)
    )
    assert found == pytest.approx(defined.fun, abs=1e-6)


def test_normal_entries_get_the_exact_quantile():
    known = dro.Independent([dro.Normal(1, 2)])
    assert optimum(level_model(known)) == pytest.approx(stats.norm.isf(0.1, 1, 2))
    assert optimum(selection([dro.Normal(1, 2)], dro.VaR(0.1), choose=None)) == pytest.approx(stats.norm.isf(0.1, 1, 2))
    tail_mean = stats.norm.expect(loc=1, scale=2, lb=stats.norm.isf(0.1, 1, 2), conditional=True)
    assert optimum(selection([dro.Normal(1, 2)], dro.CVaR(0.1), choose=None)) == pytest.approx(tail_mean)


@pytest.mark.parametrize("method", ["auto", "ellipsoid", "frank_wolfe", "piecewise", "budget", "adaptive_budget"])
def test_simulation_confirms_each_guarantee(method):
    entries, generator = marginals(2, "b"), np.random.default_rng(0)
    m = selection(entries, dro.VaR(ALPHA), method)
    level = optimum(m)
    z = np.array([np.where(generator.uniform(e.lower, e.upper, 50_000) < e.mean, e.upper, e.lower) for e in entries])
    assert np.mean(weights(m) @ z > level + 1e-9) <= dro.probability_bound(OMEGA) == pytest.approx(ALPHA)
    m.safe = Chance(expr=cost(m) <= level, alpha=ALPHA)
    assert np.mean(weights(m) @ z > level + 1e-9) <= m.safe.evaluate().value <= ALPHA + 1e-6
    assert all(row.least - 1e-9 <= row.ratio <= row.most + 1e-9 for row in dro.conservatism(m.obj).values())


def test_a_faint_normal_term_leaves_the_risk_finite():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam([0, 1], ambiguity=dro.Independent([dro.Normal(0, 1), dro.Bounded(0, -1, 1)]))
    m.risk = dro.Risk(cost=1e-11 * m.z[0] + m.z[1], measure=dro.EVaR(0.01))
    assert m.risk.evaluate().value == pytest.approx(1, abs=1e-8)
