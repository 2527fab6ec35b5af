import itertools
import pickle

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import allocation, level_model, optimum


def box(z, u, size=1):
    return [z >= -size, z <= size]


def rich():
    return dro.LiftedSet(
        dimension=2,
        auxiliaries=1,
        support=lambda z, u: [*box(z, u), u[0] >= (z[0] - z[1]) ** 2, u[0] <= 5],
        expectations=lambda z, u: [z[0] == 0.1, pyo.inequality(-0.1, z[1], 0.1), u[0] <= 0.4, abs(z[1]) <= 0.45],
        regions=[
            (lambda z, u: [pyo.sqrt(z[0] ** 2 + z[1] ** 2) <= 0.3], 0.3, 1),
            (lambda z, u: box(z, u, 0.5), 0.6, 1),
            (lambda z, u: [z[0] >= 0.8], 0.05, 1),
        ],
    )


def rich_on_grid(weights_of):
    z = np.array(list(itertools.product(np.linspace(-1, 1, 101), repeat=2)))
    p, near = cp.Variable(len(z), nonneg=True), 1e-9
    rows = [
        cp.sum(p) == 1,
        z[:, 0] @ p == 0.1,
        cp.abs(z[:, 1] @ p) <= 0.1,
        (z[:, 0] - z[:, 1]) ** 2 @ p <= 0.4,
        np.abs(z[:, 1]) @ p <= 0.45,
    ]
    rows += [
        (np.hypot(*z.T) <= 0.3 + near) @ p >= 0.3,
        (np.abs(z).max(axis=1) <= 0.5 + near) @ p >= 0.6,
        (z[:, 0] >= 0.8 - near) @ p >= 0.05,
    ]
    return cp.Problem(cp.Maximize(weights_of(z) @ p), rows).solve(solver=cp.HIGHS)


def test_the_counterpart_and_evaluate_against_distributions_on_a_grid():
    m = allocation(pickle.loads(pickle.dumps(rich())))
    m.total.deactivate()
    m.obj = dro.RiskObjective(cost=dro.maximum(m.z[0] + 2 * m.z[1], -m.z[0], 0.1), measure=dro.Expectation())
    found = optimum(m, "clarabel")
    assert found == pytest.approx(dro.counterpart_of(m.obj).bound.value, rel=1e-6)
    assert (
        0.995 * found
        <= rich_on_grid(lambda z: np.max([z[:, 0] + 2 * z[:, 1], -z[:, 0], np.full(len(z), 0.1)], axis=0))
        <= found + 1e-6
    )


def test_safe_chance_constraints():
    m = level_model(rich(), 0.5)
    assert pyo.SolverFactory("dro").solve(m).solver.guarantee == "safe"
    assert m.safe.evaluate().value <= 0.5 + 1e-6
    m.x.set_values({0: 0.5, 1: 0.5})
    m.level = 0.6
    assert m.safe.evaluate().value == pytest.approx(
        rich_on_grid(lambda z: 1.0 * (z.sum(axis=1) >= 1.2 - 1e-9)), rel=0.01
    )
    m = level_model(dro.LiftedSet.from_range([0], -1, 1), 0.1)
    assert (optimum(m), m.safe.evaluate().value) == (pytest.approx(1), 0)


def test_an_upper_limit_on_a_probability():
    known = dro.LiftedSet(
        dimension=1,
        support=box,
        expectations=lambda z, u: [z[0] == 0],
        regions=[(lambda z, u: box(z, u, 0.5), 0.5, 0.7)],
    )
    m = allocation(known)
    m.obj = dro.RiskObjective(cost=abs(m.z[0]), measure=dro.Expectation())
    assert optimum(m, "highs") == pytest.approx(0.75)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_mean_deviation_and_range(unit):
    """Ben-Tal and Hochman's worst case has its mass at the mean and at the two ends."""
    m = allocation(dro.LiftedSet.from_deviation([4 * unit], 1.5 * unit, unit, 10 * unit))
    m.obj = dro.RiskObjective(cost=dro.maximum(m.z[0] - 6 * unit, 2 * unit - m.z[0], 0), measure=dro.Expectation())
    assert optimum(m) / unit == pytest.approx(0.75 / 3 * 1 + 0.75 / 6 * 4, rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"support": lambda z, u: [z[0] >= np.nan]}, "in support.*NaN"),
        ({"support": lambda z, u: [z[0] >= 1, z[0] <= 0]}, "empty"),
        ({"expectations": lambda z, u: [z[0] == 2]}, "empty"),
        ({"regions": [(lambda z, u: [z[0] >= 0.5], 0.9, 1)]}, "empty"),
        (
            {"regions": [(lambda z, u: [z[0] >= 0], 0.1, 1), (lambda z, u: [z[0] ** 2 <= 0.1], 0.1, 1)]},
            "nesting.*overlap",
        ),
        ({"regions": [(lambda z, u: [z[0] >= 0], 0.1, 0.5)]}, "nesting.*strictly inside the support"),
        ({"regions": [(box, 0.7, 0.5)]}, "highest probability"),
        ({"support": lambda z, u: [*box(z, u), z[0] ** 2 >= 0.1]}, "not convex"),
        ({"expectations": lambda z, u: [abs(z[0]) >= 0.1]}, "not convex"),
        ({"support": lambda z, u: None}, "list of relations"),
    ],
)
def test_each_failed_assumption_is_named(changes, message):
    with pytest.raises(dro.DataError, match=message):
        dro.LiftedSet(**{"dimension": 1, "support": box, "expectations": lambda z, u: [z[0] == 0], **changes})


def test_a_mean_far_from_zero():
    """The worst case puts a fifth on each end and the rest on the mean."""
    ambiguity = dro.LiftedSet.from_deviation([1e6], [0.4], [1e6 - 1], [1e6 + 1])
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam([0], ambiguity=ambiguity)
    m.obj = dro.RiskObjective(cost=m.z[0] - 1e6, measure=dro.CVaR(0.5))
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(0.4, rel=1e-6)
    assert m.obj.evaluate().value == pytest.approx(0.4, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-5, 1e-2, 1, 1e6])
@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (lambda z, s: (z - 4 * s) ** 2 <= 3 * s**2, 4 + 3**0.5),
        (lambda z, s: z**2 <= 19 * s**2, 4 + 3**0.5),
        (lambda z, s: (z - 4 * s) ** 4 <= 16 * s**4, 6),
        (lambda z, s: abs(z - 4 * s) ** 3 <= 8 * s**3, 6),
    ],
)
def test_bounds_on_higher_moments_hold_in_any_unit(unit, limit, expected):
    """Half of the mass lies on each side of the mean, as far out as the moment allows."""
    lifted = dro.LiftedSet(
        dimension=1,
        support=lambda z, u: [z[0] >= 0, z[0] <= 10 * unit],
        expectations=lambda z, u: [z[0] == 4 * unit, limit(z[0], unit)],
    )
    m = allocation(lifted)
    m.obj = dro.RiskObjective(cost=m.z[0] * m.x[0], measure=dro.CVaR(0.5))
    assert pyo.SolverFactory("dro").solve(m).problem.lower_bound == pytest.approx(expected * unit, rel=1e-5)
    assert pyo.value(m.obj) == pytest.approx(expected * unit, rel=1e-5)


@pytest.mark.parametrize("auxiliary", [False, True])
def test_a_support_far_wider_than_the_moments(auxiliary):
    """The mean of the positive part is at most half that of |z|, which the points -1 and 1 attain."""
    lifted = dro.LiftedSet(
        dimension=1,
        auxiliaries=int(auxiliary),
        support=lambda z, u: [*box(z, u, 1e4), *([u[0] >= z[0] ** 2, u[0] <= 1e8] if auxiliary else [])],
        expectations=lambda z, u: [z[0] == 0, (u[0] if auxiliary else z[0] ** 4) <= 1],
    )
    m = allocation(lifted)
    m.obj = dro.RiskObjective(cost=dro.maximum(m.z[0] * m.x[0], 0), measure=dro.Expectation())
    assert optimum(m) == pytest.approx(0.5, rel=1e-4)
