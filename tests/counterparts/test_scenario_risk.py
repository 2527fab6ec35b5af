import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, utilities
from tests.support import (
    CONCAVE,
    PHI,
    allocation,
    cost,
    draws,
    french,
    label,
    optimum,
    risk_model,
    weighted_scenarios,
    weights,
)

UTILITIES = [
    utilities.Linear(),
    utilities.Exponential(2),
    utilities.Log(),
    utilities.Power(0.4),
    utilities.PiecewiseLinear([2, 1], [-3, 0]),
]
PAIRS = list(enumerate(itertools.product(CONCAVE, [None, *PHI])))


@pytest.mark.parametrize(("seed", "pair"), PAIRS, ids=[f"{label(h)}-{label(phi)}" for _, (h, phi) in PAIRS])
@pytest.mark.slow
def test_the_methods_agree_for_every_distortion_and_divergence(seed, pair):
    (distortion, divergence), centre = pair, weighted_scenarios(seed)
    ambiguity = centre if divergence is None else dro.DivergenceBall(centre, divergence, 0.1)
    if divergence is not None and seed % 5 == 0:
        ambiguity = dro.DivergencePenalty(centre, divergence, 0.5)
    measure = dro.RDU(distortion, UTILITIES[seed % 7 % 5])
    m = risk_model(ambiguity, measure, method="cutting_plane")
    results = pyo.SolverFactory("dro").solve(m, tol=1e-8)
    best = pyo.value(m.obj)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((best, best), rel=1e-7)
    assert optimum(risk_model(ambiguity, measure, method="piecewise"), tol=1e-5) == pytest.approx(best, rel=2e-5)
    safe = risk_model(ambiguity, measure, method="piecewise")
    assert best - 1e-6 <= optimum(safe, "clarabel") <= dro.counterpart_of(safe.obj).bound.value + 1e-6 <= best + 4e-3
    exact = risk_model(ambiguity, measure, method="exact")
    if divergence is not None and isinstance(distortion, distortions.Wang | distortions.Custom):
        with pytest.raises(dro.UnsupportedError, match="conic form.*'cutting_plane'"):
            optimum(exact)
    else:
        assert optimum(exact, "clarabel") == pytest.approx(best, rel=2e-6)
        assert dro.counterpart_of(exact.obj).bound.value == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("method", ["exact", "piecewise", "cutting_plane"])
@pytest.mark.parametrize("robust", [False, True])
def test_a_risk_limit(method, robust):
    centre, measure = weighted_scenarios(1, 7), dro.RDU(distortions.Gini(0.8), utilities.Exponential(1))
    ambiguity = dro.DivergenceBall(centre, divergences.KL(), 0.2) if robust else centre

    def limited(method):
        m = allocation(ambiguity)
        m.risk = dro.Risk(cost=cost(m), measure=measure, method=method)
        m.x.set_values(dict.fromkeys(m.N, 1 / 3))
        m.cap = pyo.Constraint(expr=m.risk <= pyo.value(m.risk))
        m.obj = pyo.Objective(expr=m.x[0] + 2 * m.x[2], sense=pyo.maximize)
        return m

    m = limited(method)
    assert optimum(m, tol=1e-5) == pytest.approx(optimum(limited("exact"), "clarabel"), rel=2e-5)
    assert pyo.value(m.risk) <= m.cap.ub + 1e-7


def test_cvar_matches_cvxpy_by_every_method_and_in_any_unit():
    data, x = draws(0, 200, 6), cp.Variable(6, nonneg=True)
    expected = cp.Problem(cp.Minimize(cp.sum_largest(data @ x, 20) / 20), [cp.sum(x) == 1]).solve(solver=cp.CLARABEL)
    for method, unit in itertools.product(["exact", "cutting_plane"], [1e-4, 1, 1e6]):
        m = allocation(dro.Scenarios(data * unit))
        m.obj = dro.RiskObjective(cost=cost(m), measure=dro.CVaR(0.1), method=method)
        assert optimum(m) / unit == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("method", ["exact", "piecewise", "cutting_plane"])
@pytest.mark.parametrize(
    ("samples", "p", "divergence", "radius", "expected"),
    [
        ([[1, 2]], None, divergences.KL(), 1, 1),
        ([[1, 2], [1, 2], [1, 2]], None, divergences.Burg(), 1, 1),
        ([[0, 9], [2, 9], [50, 50]], [0.5, 0.5, 0], divergences.Variation(), 0, 1.5),
        ([[0, 9], [2, 9], [50, 50]], [0.5, 0.5, 0], divergences.KL(), 100, 2),
        ([[0, 9], [4, 9]], [1, 0], divergences.Variation(), 1, 3),
    ],
    ids=["one scenario", "duplicates", "radius 0", "huge radius", "zero probability"],
)
def test_degenerate_sets(method, samples, p, divergence, radius, expected):
    ball = dro.DivergenceBall(dro.Scenarios(samples, p), divergence, radius)
    m = risk_model(ball, dro.RDU(distortions.DualPower(2)), method=method)
    assert optimum(m, tol=1e-5) == pytest.approx(expected - 3, abs=1e-4)


@pytest.mark.parametrize("method", ["exact", "cutting_plane"])
def test_nested_maxima_squares_and_lists(method):
    data, x = draws(2, 30, 3), cp.Variable(3, nonneg=True)
    first = cp.maximum(data @ x, 0.1 + cp.maximum(data[:, 0] * x[0], 0)) + cp.abs(data[:, 1] - x[1])
    second = 3 * cp.square(data @ x - 0.2) + x[2] * data[:, 2] ** 2 + cp.exp(x[0]) - 1
    risks = [cp.sum_largest(losses, 6) / 6 for losses in (first, second)]
    expected = cp.Problem(cp.Minimize(cp.maximum(*risks)), [cp.sum(x) == 1]).solve(solver=cp.CLARABEL)
    m = allocation(dro.Scenarios(data))
    ours = [
        dro.maximum(cost(m), 0.1 - dro.minimum(-m.z[0] * m.x[0], 0)) + abs(m.z[1] - m.x[1]),
        3 * (cost(m) - 0.2) ** 2 + m.x[2] * m.z[2] ** 2 + pyo.exp(m.x[0]) - 1,
    ]
    m.obj = dro.RiskObjective(cost=ours, measure=dro.CVaR(0.2), method=method)
    assert optimum(m) == pytest.approx(expected, rel=1e-5)


def test_choquet_by_both_methods():
    cover = [{0, 1}, {1, 2}, {3}, {2, 3, 4}, {0, 4}]
    measure = dro.Choquet(lambda event: len(set().union(*(cover[i] for i in event))) / 5, utilities.Exponential(3))
    found = [
        optimum(risk_model(weighted_scenarios(4), measure, method=method)) for method in ("exact", "cutting_plane")
    ]
    assert found[0] == pytest.approx(found[1], rel=2e-6)


def test_all_subsets_are_refused_for_many_scenarios():
    m = risk_model(dro.Scenarios(draws(0, 360)), dro.RDU(distortions.Gini(0.5)), method="exact")
    with pytest.raises(dro.SizeLimitError, match=r"2\^360.*'cutting_plane'"):
        optimum(m)


@pytest.mark.parametrize(
    ("robust", "bounds", "portfolio"),
    [
        (True, (-0.08951, -0.08948), [0, 0, 0, 0.380, 0.620, 0]),
        (False, (-0.09401, -0.09398), [0, 0.0859, 0.207, 0.131, 0.576, 0]),
    ],
)
def test_table_2_of_the_paper(robust, bounds, portfolio):
    centre = dro.Scenarios(french(198402, 201401))
    ambiguity = dro.DivergenceBall(centre, divergences.ModifiedChiSquared(), confidence=0.95) if robust else centre
    for method, tol in (("cutting_plane", 1e-8), ("piecewise", 3e-4)):
        m = allocation(ambiguity)
        shape = {"distortion": distortions.DualPower(2), "utility": utilities.Exponential(10)}
        m.obj = dro.RobustRDUObjective(payoff=1 + cost(m), method=method, **shape)
        assert bounds[0] <= optimum(m, tol=tol) <= bounds[1]
        assert np.abs(weights(m) - portfolio).max() < 0.06  # the data have been revised since, and the optimum is flat
