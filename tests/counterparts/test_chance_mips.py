"""The strengthened integer programs for chance constraints, against every choice of the failing scenarios."""

import math
from itertools import combinations

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize

import pyomo_dro as dro
from tests.support import Chance, optimum, reformulated

SIZE, PRICES = 9, np.array([1.0, 1.7, 0.6])


def demands(seed):
    return np.random.default_rng(seed).integers(1, 9, (SIZE, 3)).astype(float)  # with ties


def stocks(ambiguity, alpha):
    """No variable has a bound."""
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(3), ambiguity=ambiguity), pyo.Var(range(3))
    m.safe = Chance(expr=[(1 + j) * m.z[j] <= (1 + j) * m.x[j] for j in m.x], alpha=alpha, method="mip")
    m.obj = pyo.Objective(expr=sum(PRICES[j] * m.x[j] for j in m.x))
    return m


def events(most):
    return (np.isin(range(SIZE), own) for count in range(most + 1) for own in combinations(range(SIZE), count))


WEIGHTS = np.arange(SIZE) / 36
LOWER, UPPER = np.linspace(0.05, 0.11, SIZE), np.linspace(0.2, 0.11, SIZE)


@pytest.mark.parametrize(
    ("seed", "unit", "solver"), [(0, 1, "dro"), (1, 1e-4, "dro"), (2, 1e6, "dro"), (3, 1, "highs")]
)
@pytest.mark.parametrize(
    ("make", "worst"),
    [
        (dro.Scenarios, np.mean),
        (lambda data: dro.Scenarios(data, WEIGHTS), lambda event: WEIGHTS[event].sum()),
        (
            lambda data: dro.ProbabilityBounds(data, LOWER, UPPER),
            lambda event: min(UPPER[event].sum(), 1 - LOWER[~event].sum()),
        ),
    ],
)
def test_right_hand_sides_on_scenarios(make, worst, seed, unit, solver):
    data = demands(seed) * unit
    best = min(data[~event].max(axis=0) @ PRICES for event in events(5) if worst(event) <= 0.35 + 1e-9)
    assert optimum(stocks(make(data), 0.35), solver) == pytest.approx(best, rel=1e-6)


def cheapest_with(data, failing, alpha, radius):
    """Chen, Kuhn and Wiesemann's program in x, t and s, with the failing samples at distance 0."""
    x, t, s = np.split(np.eye(4 + SIZE), [3, 4])
    rows, limits = [s.mean(axis=0) - alpha * t[0]], [-radius]
    for i in range(SIZE):
        rows += [t[0] - s[i]] if failing[i] else [t[0] - s[i] - x[j] for j in range(3)]
        limits += [0] if failing[i] else list(-data[i])
    return optimize.linprog(PRICES @ x, rows, limits).fun


@pytest.mark.parametrize(
    ("seed", "alpha", "radius", "unit", "solver"),
    [
        (0, 1 / 3, 0.02, 1, "dro"),
        (1, 0.334, 0.05, 1e-4, "dro"),
        (2, 0.4, 0.1, 1e6, "dro"),
        (3, 0.4, 0.01, 1, "highs"),
        (4, 0.3, 2, 1, "dro"),
        (5, 0.1, 0.1, 1, "dro"),
    ],
)
def test_right_hand_sides_on_a_wasserstein_ball(seed, alpha, radius, unit, solver):
    data, most = demands(seed), math.ceil(alpha * SIZE - 1e-9) - 1
    best = min(cheapest_with(data, event, alpha, radius) for event in events(most))
    found = optimum(stocks(dro.WassersteinBall(data * unit, radius * unit), alpha), solver)
    assert found == pytest.approx(best * unit, rel=2e-6)


def test_right_hand_sides_at_order_infinity():
    data = demands(0)
    best = min(np.minimum(data[~event] + 1.5, 9).max(axis=0) @ PRICES for event in events(3))
    assert optimum(stocks(dro.WassersteinBall(data, 1.5, upper=9, order=math.inf), 1 / 3)) == pytest.approx(best)


def test_the_relaxation_of_one_right_hand_side_is_its_quantile():
    """A big-M would let every binary variable take a little."""
    data = np.random.default_rng(0).normal(size=(50, 3))
    m = stocks(dro.Scenarios(data), 0.1)
    m.obj.expr = m.x[0]
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(reformulated(m))
    pyo.SolverFactory("highs").solve(m)
    assert m.x[0].value == pytest.approx(np.sort(data[:, 0])[-6])


def test_only_samples_beyond_a_threshold_get_a_binary_variable():
    def binaries(ambiguity):
        return sum(own.is_integer() for own in reformulated(stocks(ambiguity, 0.1)).component_data_objects(pyo.Var))

    data = np.random.default_rng(0).normal(size=(50, 3))
    assert binaries(dro.Scenarios(data)) == (data > np.sort(data, axis=0)[-6]).any(axis=1).sum()
    assert binaries(dro.WassersteinBall(data, 1)) == 0
