import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_dro as dro
from tests.recourse import sharing
from tests.support import Chance, optimum, solve

SAMPLES = np.random.default_rng(0).uniform([3, 3], [7, 9], (8, 2))


def by_enumeration(samples, upper):
    """The first generator may pass 4 in any two scenarios."""
    terms, best = np.column_stack([np.ones(len(samples)), samples]), np.inf
    outputs, cost = np.kron(np.eye(3), terms), np.kron([1, 2, 3], terms.mean(axis=0))
    for kept in itertools.combinations(range(len(samples)), len(samples) - 2):
        rows = np.vstack([-outputs, outputs, outputs[list(kept)]])
        sides = [0] * len(outputs) + [upper] * len(outputs) + [4] * len(kept)
        found = linprog(cost, rows, sides, np.tile(terms, 3), samples.sum(axis=1), bounds=(None, None))
        best = min(best, found.fun if found.success else np.inf)
    return best


def model(samples, **keywords):
    m = sharing(dro.Scenarios(samples), **{"policy": "affine"} | keywords)
    m.c = Chance(expr=m.p[0] <= 4, alpha=0.25)
    m.obj = dro.RiskObjective(cost=m.fuel, measure=dro.Expectation())
    return m


@pytest.mark.parametrize("solver", ["dro", "highs"])
@pytest.mark.parametrize("upper", [9, None])
@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES[:, [0, 0]] * [1, 2]], ids=["full", "flat"])
def test_big_ms_from_stated_or_implied_bounds_lose_nothing(solver, upper, samples):
    m = model(samples, bounds=(0, upper))
    assert optimum(m, solver) == pytest.approx(by_enumeration(samples, upper or 100))


def test_without_bounds_auto_takes_a_safe_method():
    m = model(SAMPLES)
    m.low = Chance(range(3), rule=lambda m, i: m.p[i] >= 0, alpha=0.2)
    assert solve(m).solver.components["c"].method == "cvar"
    assert sum(m.p[0].at(SAMPLES) > 4 + 1e-6) <= 2
    m.c.method = "mip"
    with pytest.raises(dro.UnsupportedError, match=r"both bounds on the AdaptiveVar 'p\[0\]'"):
        solve(m)


def test_a_risk_that_is_not_convex_names_the_variable_without_bounds():
    m = sharing(dro.Scenarios(SAMPLES[:4]))
    m.obj = dro.RiskObjective(cost=m.fuel, measure=dro.RDU(dro.distortions.Prelec(0.6)))
    with pytest.raises(dro.ModelError, match="both bounds on the AdaptiveVar 'p"):
        solve(m)
    for p in m.p.values():
        p.domain = pyo.NonNegativeReals
    loads, tails = np.sort(SAMPLES[:4].sum(axis=1))[::-1], m.obj.measure.distortion(np.arange(5) / 4)
    assert optimum(m) == pytest.approx(np.diff(tails) @ loads, rel=1e-4)
