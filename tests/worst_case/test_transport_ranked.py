"""Smooth distortions beside a support, against the primal worst cases of chords below h and of tangents above it."""

import math

import numpy as np
import pytest

import pyomo_dro as dro
from pyomo_dro.measures.bands import chords, tangents
from tests.support import allocation, cost, draws, solve, weights
from tests.transport import distorted_mean, is_member, worst_risk

DATA, H = draws(3, 4, 2), dro.distortions.DualPower(3)
KNOTS = np.array([0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.25, 0.3, 0.45, 0.5, 0.55, 0.75, 1])


def model(ball, has_maximum=False, **keywords):
    m = allocation(ball)
    loss = dro.maximum(cost(m), 0.1 - m.z[0] * m.x[1]) if has_maximum else cost(m)
    m.obj = dro.RiskObjective(cost=loss, measure=dro.RDU(H), **keywords)
    return m


def bracket(ball, slopes, levels):
    lines = chords(H, KNOTS), tangents(H, KNOTS, 3)
    return [worst_risk(ball, slopes, levels, np.column_stack([line.x, line.y])) for line in lines]


@pytest.mark.parametrize(("norm", "unit"), [(1, 1), (2, 1e-4), (math.inf, 1e6)])
def test_a_distant_support_needs_no_polyline(norm, unit):
    ball, plain = (dro.WassersteinBall(DATA * u, 0.01 * u, norm, -4 * u, 4 * u) for u in (unit, 1))
    results, found = solve(m := model(ball)), m.obj.evaluate()
    assert results.solver.termination_condition == "optimal" and results.solver.history[0].note == "cuts"
    assert len(results.solver.history) <= 2
    low, high = bracket(plain, [weights(m)], [0])
    assert low - 1e-6 <= results.problem.upper_bound / unit <= high + 1e-4 and high - low < 2e-3
    points, probabilities = found.distribution.points / unit, found.distribution.probabilities
    attained = distorted_mean(points @ weights(m), probabilities, H)
    assert results.problem.lower_bound / unit <= attained + 1e-7
    assert found.value / unit == pytest.approx(attained, abs=1e-4)
    # The program for the distance cannot resolve the least masses, so they join the largest.
    kept = np.where(probabilities > 1e-6, probabilities, 0)
    kept[kept.argmax()] += 1 - kept.sum()
    assert is_member(plain, (points, kept))


@pytest.mark.parametrize("order", [1, 2])
def test_the_first_bounds_hold_for_a_maximum(order):
    m = model(ball := dro.WassersteinBall(DATA, 0.1, 2, upper=DATA.max(axis=0) + 0.1, order=order), True)
    m.x[0].fix(0.6)
    first = solve(m, callback=lambda record: True).solver.history[0]
    low, high = bracket(ball, np.array([[0.6, 0.4], [-0.4, 0]]), [0, 0.1])
    assert first.note == "cuts" and low - 0.05 <= first.lower_bound <= high and low <= first.upper_bound


def test_beyond_the_size_of_the_polylines_the_first_bounds_stand():
    ball = dro.WassersteinBall(DATA, 0.1, upper=DATA.max(axis=0) + 0.1)
    first, whole = solve(model(ball, options={"max_variables": 10})), solve(model(ball))
    assert first.solver.termination_condition == "maxIterations" and "max_variables" in first.solver.message
    assert whole.solver.termination_condition == "optimal"
    assert first.problem.lower_bound <= whole.problem.upper_bound <= first.problem.upper_bound + 1e-4
