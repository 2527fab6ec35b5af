import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro.engines import Engine


def variances(mean, std, cap=np.inf, lowest=-np.inf, equal=False):
    mean, std = np.array(mean, dtype=float), np.array(std, dtype=float)
    return dro.LiftedSet(
        dimension=len(mean),
        auxiliaries=len(mean),
        support=lambda z, u: [z >= lowest, (z - mean) ** 2 <= u, u <= cap],
        expectations=lambda z, u: [z == mean, u == std**2 if equal else u <= std**2],
    )


def risk_model(known, cost, measure=None):
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(known.dimension), ambiguity=known), pyo.Var()
    m.obj = dro.RiskObjective(cost=cost(m.z, m.x), measure=measure or dro.Expectation())
    return m


def newsvendor(known):
    return risk_model(known, lambda z, x: dro.maximum(4 * (z[0] - x), x - z[0]))


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize("cap", [1e4, 1e10, np.inf])
def test_scarfs_newsvendor_with_any_cap(unit, cap):
    """The least cost is the deviation times the geometric mean of the two prices."""
    m = newsvendor(variances([5 * unit], [unit], cap * unit**2, lowest=0, equal=cap == 1e4))
    results = pyo.SolverFactory("dro").solve(m)
    assert results.solver.guarantee == "exact"
    assert (results.problem.upper_bound, m.obj.evaluate().value) == pytest.approx((2 * unit, 2 * unit), rel=1e-5)


@pytest.mark.parametrize("auxiliaries", [0, 1])
def test_a_second_moment_about_zero_with_a_large_mean(auxiliaries):
    known = dro.LiftedSet(
        dimension=1,
        auxiliaries=auxiliaries,
        support=lambda z, u: [z[0] ** 2 <= bound for bound in u],
        expectations=lambda z, u: [z[0] == 1000, (u[0] if auxiliaries else z[0] ** 2) <= 1000**2 + 1],
    )
    m = newsvendor(known)
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(2, rel=1e-5)


def test_the_number_of_solves_does_not_grow_with_the_entries(monkeypatch):
    calls, solve = [], Engine.solve
    monkeypatch.setattr(Engine, "solve", lambda *given: calls.append(1) or solve(*given))
    variances(np.arange(60) + 30, np.full(60, 5), cap=1e6, lowest=0)
    assert len(calls) == 1


def test_without_expectations_the_worst_case_is_the_worst_point():
    disc = dro.LiftedSet(dimension=2, support=lambda z, u: [(z[0] - 1) ** 2 + (z[1] + 2) ** 2 <= 4])
    m = risk_model(disc, lambda z, x: 3 * z[0] + 4 * z[1])
    assert disc.mean == pytest.approx([1, -2], abs=1e-6)
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(-5 + 2 * 5, rel=1e-6)


def test_the_mean_is_that_of_a_member():
    simplex = dro.LiftedSet(dimension=3, support=lambda z, u: [z >= 0, sum(z) <= 3])
    assert simplex.mean == pytest.approx([1, 1, 1], rel=1e-4)
    assert dro.LiftedSet(dimension=2, support=lambda z, u: [z[0] >= 2]).mean == pytest.approx([2, 0], abs=1e-6)


def test_an_entry_that_nothing_limits_must_be_hedged():
    known = dro.LiftedSet(
        dimension=2, support=lambda z, u: [z[1] >= 0, z[1] <= 1], expectations=lambda z, u: [z == 0.5]
    )
    m = risk_model(known, lambda z, x: abs((x - 3) * z[0] + z[1] - 0.5))
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(0.5, rel=1e-6)
    m.x = 3 + 1e-8
    assert m.obj.evaluate().value == pytest.approx(0.5, rel=1e-5)
    m.x = 3.001
    assert m.obj.evaluate().value == np.inf


def test_a_worst_case_that_is_only_a_limit():
    """Ever less mass, ever further out, keeps the whole mean above any level."""
    known = dro.LiftedSet(dimension=1, support=lambda z, u: [z >= 0], expectations=lambda z, u: [z == 2])
    m = risk_model(known, lambda z, x: dro.maximum(z[0] - 5, 0))
    results = pyo.SolverFactory("dro").solve(m)
    assert (results.problem.upper_bound, results.solver.guarantee) == (pytest.approx(2, rel=1e-6), "exact")
    assert m.obj.evaluate().distribution is None


def test_probabilities_on_unbounded_supports():
    """Markov's and Cantelli's inequalities are tight, and a slope that is only rounding is none."""
    known = dro.LiftedSet(
        dimension=3,
        support=lambda z, u: [z[0] >= 0],
        expectations=lambda z, u: [z[0] == 2, z[1] == 0, z[1] ** 2 <= 1],
    )
    m = risk_model(known, lambda z, x: x)
    rows = [m.z[0] <= 10, m.z[1] <= 2, m.z[1] + (m.x - 1) * m.z[2] <= 2]
    m.safe = dro.DistributionallyRobustChanceConstraint(range(3), rule=lambda m, k: rows[k], alpha=0.3)
    m.x = 1 + 1e-9
    assert [m.safe[k].evaluate().value for k in range(3)] == pytest.approx([0.2, 0.2, 0.2], rel=1e-5)
    m.x = 1.01
    assert m.safe[2].evaluate().value == pytest.approx(1, abs=1e-4)


def test_a_gap_in_duality_is_reported():
    """All the mass is in two bounded regions, but the counterpart lets some escape to infinity."""
    known = dro.LiftedSet(
        dimension=1,
        support=lambda z, u: [z >= 0],
        expectations=lambda z, u: [z <= 5],
        regions=[(lambda z, u: [z <= 1], 0.5, 1), (lambda z, u: [z >= 2, z <= 3], 0.5, 1)],
    )
    m = risk_model(known, lambda z, x: z[0])
    results = pyo.SolverFactory("dro").solve(m)
    assert results.problem.upper_bound > 2 and results.solver.guarantee == "safe"
    assert "unbounded" in known.caveat and known.caveat in results.solver.components["obj"].remark
    assert "leave a gap" in " ".join(str(dro.explain(m)).split())
    assert not m.obj.evaluate().exact and not known.support.is_exact


def test_unbounded_regions_with_mass_are_exact():
    """Nine tenths lie below 1, at 0, so the rest carries the whole mean."""
    known = dro.LiftedSet(
        dimension=1,
        support=lambda z, u: [z >= 0],
        expectations=lambda z, u: [z == 2],
        regions=[(lambda z, u: [z >= 4], 0.1, 1), (lambda z, u: [z >= 6], 0.1, 1)],
    )
    m = risk_model(known, lambda z, x: dro.maximum(z[0] - 5, 0))
    results = pyo.SolverFactory("dro").solve(m)
    assert (results.problem.upper_bound, results.solver.guarantee) == (pytest.approx(1.5, rel=1e-6), "exact")


@pytest.mark.parametrize(
    ("support", "expectations", "regions", "ranges"),
    [
        (lambda z: [z >= 0], lambda z: [z == 3, (z[0] - 3) ** 2 <= 0], [], [[3, 0], [3, np.inf]]),
        (lambda z: [z >= 0], lambda z: [z == 3, z[0] ** 2 <= 9], [], [[3, 0], [3, np.inf]]),
        (lambda z: [z >= 0], lambda z: [z == 3, abs(z[0] - 3) <= 0], [], [[3, 0], [3, np.inf]]),
        (lambda z: [z >= 0, z <= 5], lambda z: [z[0] == 5], [], [[5, 0], [5, 5]]),
        (lambda z: [z[0] + z[1] >= 0, z[0] >= z[1]], lambda z: [z[0] <= 0], [], [[0, 0], [0, 0]]),
        (lambda z: [z[0] ** 2 + z[1] ** 2 <= 25], lambda z: [z[0] == 3, z[1] == 4], [], [[3, 4], [3, 4]]),
        (lambda z: [z >= 0], lambda z: [z == 3], [(lambda z, u: [z <= 4], 1, 1)], [[0, 0], [4, 4]]),
    ],
)
def test_the_support_is_what_members_reach(support, expectations, regions, ranges):
    known = dro.LiftedSet(
        dimension=2, support=lambda z, u: support(z), expectations=lambda z, u: expectations(z), regions=regions
    )
    assert np.array(known.support.ranges) == pytest.approx(np.array(ranges), abs=1e-6)
    assert known.is_exact and known.support.is_exact
    m = risk_model(known, lambda z, x: z[0], dro.CVaR(0.01))
    assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(ranges[1][0], abs=1e-6)


def tangled():
    return dro.LiftedSet(
        dimension=3,
        auxiliaries=6,
        support=lambda z, u: [
            u[1] >= u[0] + z[1] ** 2,
            u[0] >= abs(z[0] - 1),
            z[2] == u[2] - u[3],
            u[2:4] >= 0,
            2 * u[4] == z[0] + z[2],
            u[5] <= z[0],
        ],
        expectations=lambda z, u: [z == 0.5, u[1] == 4, u[2] <= 1, u[4] == 0.5],
    )


def test_ties_and_least_values():
    known, z = pickle.loads(pickle.dumps(tangled())), np.random.default_rng(0).normal(size=(2000, 3))
    assert known.auxiliary_ties == ((0, 1), (0, 1), (2,), (2,), (0, 2), (0,))
    assert known.usable_auxiliaries == (0, 1, 2, 3, 4)
    first, parts = np.abs(z[:, 0] - 1), np.maximum([z[:, 2], -z[:, 2]], 0)
    expected = np.column_stack([first, first + z[:, 1] ** 2, *parts, (z[:, 0] + z[:, 2]) / 2])
    assert np.allclose(known.least_auxiliaries(z, range(5)), expected)
    turned = known.marginal(np.array([2, 0, 1]))
    assert turned.auxiliary_ties[0] == (1, 2)
    assert np.allclose(turned.least_auxiliaries(z[:, [2, 0, 1]], [3, 1]), expected[:, [3, 1]])
    assert known.marginal(np.array([0, 2])).usable_auxiliaries == (2, 3, 4)
    with pytest.raises(dro.UnsupportedError, match=r"u\[5\].*epigraph"):
        known.with_auxiliaries([5])


@pytest.mark.parametrize(
    "changes",
    [
        {"support": lambda z, u: [u >= 0, u[0] + u[1] >= abs(z[0])]},
        {"expectations": lambda z, u: [u[0] <= u[1]]},
        {"regions": [(lambda z, u: [u >= 1], 0.5, 1)]},
    ],
)
def test_auxiliaries_whose_least_values_could_leave_the_set_are_not_used(changes):
    given = {"support": lambda z, u: [u[0] >= z[0], u[1] >= -z[0], u >= 0]} | changes
    assert dro.LiftedSet(dimension=1, auxiliaries=2, **given).usable_auxiliaries == ()


def test_the_set_with_auxiliaries_holds_their_least_values():
    both = variances([3, 5], [2, 1], cap=100, equal=True).with_auxiliaries([1])
    assert np.array(both.support.ranges) == pytest.approx(np.array([[-7, -5, 0], [13, 15, 100]]), abs=1e-5)
    for sign, expected in ((1, 1), (-1, 0)):
        m = risk_model(both, lambda z, x, sign=sign: sign * z[2])
        assert pyo.SolverFactory("dro").solve(m).problem.upper_bound == pytest.approx(expected, abs=1e-6)
