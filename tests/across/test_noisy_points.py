"""`evaluate()` against the definitions, at points whose zeros are a solver's noise."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from benchmarks.reliability.build import build
from benchmarks.reliability.drawing.families import draw_spec
from benchmarks.reliability.oracle import definitions, primal
from benchmarks.reliability.spec import Independent
from tests.support import Chance, draws

NOISES = [0, 1e-9, 1e-11, 1e-14, 1e-17, 1e-22]


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(30001399, id="outcomes that differ by noise"),
        pytest.param(31000867, id="a worst case in tiny units that stalls when scaled"),
        *range(12),
    ],
)
def test_a_risk_is_that_of_the_clean_point(seed):
    spec, rng = draw_spec(seed), np.random.default_rng(seed)
    m, lower, upper = build(spec), np.maximum(spec.lower, -3), np.minimum(spec.upper, 3)
    x = lower + rng.random(spec.size) * (upper - lower)
    x[zeros := rng.random(spec.size) < 0.5] = 0
    for i, part in enumerate(spec.components):
        block, values = m.component(f"part{i}"), []
        (component,) = (getattr(block, name) for name in ("chance", "risk", "obj") if hasattr(block, name))
        for noise in NOISES:
            point = (x + zeros * noise * rng.normal(size=spec.size)) * spec.units
            m.x.set_values(dict(enumerate(point.tolist())), skip_validation=True)
            values.append(component.evaluate().value / (1 if part.role == "chance" else part.value_unit))
        # The oracle has no probabilities, and on independent entries only the methods' bounds.
        known = part.role != "chance" and not isinstance(part.ambiguity, Independent)
        assert values == pytest.approx([definitions.risk(part, x) if known else values[0]] * len(values), 2e-5, 2e-5)


@pytest.mark.parametrize("noise", NOISES)
def test_a_row_whose_slopes_are_noise_adds_nothing_to_a_joint_probability(noise):
    m, mean, variance = pyo.ConcreteModel(), np.array([1.0, 0.6, 1.3]), np.array([0.3, 0.2, 0.4])
    m.x = pyo.Var(range(3), initialize=dict(enumerate([2 * noise, -4 * noise, -3 * noise])))
    m.z = dro.RandomParam(range(3), ambiguity=dro.MarginalMomentSet(mean, mean, mean**2 + variance))
    m.safe = Chance(expr=[m.z @ m.x <= 1e-3, 1e-4 * (m.z[0] + m.z[2]) + m.x[1] * m.z[1] <= 1e-3], alpha=0.1)
    deviation, margin = np.sqrt(variance[[0, 2]]).sum(), 10 - mean[[0, 2]].sum()
    assert m.safe.evaluate().value == pytest.approx(1 / (1 + (margin / deviation) ** 2), rel=1e-4)  # Cantelli


@pytest.mark.parametrize("noise", NOISES)
def test_such_a_row_does_not_stall_the_search_for_the_worst_case(noise):
    spec = draw_spec(33003196)  # two rows on marginal moments, of which the first is certain at 0
    m, part = build(spec), spec.components[0]
    lines = definitions.lines_at(part, np.zeros(spec.size))
    lines[:, -1] -= part.limit
    point = noise * np.random.default_rng(0).normal(size=spec.size) * spec.units
    m.x.set_values(dict(enumerate(point.tolist())), skip_validation=True)
    assert m.part0.chance.evaluate().value == pytest.approx(primal.worst_violation(part.ambiguity, lines), rel=1e-5)


@pytest.mark.parametrize("support", [{}, {"lower": -50, "upper": 50}])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_samples_do_not_move_along_an_entry_whose_slope_is_noise(norm, support):
    samples, radius = draws(5, 20, 2), 0.02
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.z = dro.RandomParam(range(2), ambiguity=dro.WassersteinBall(samples, radius, norm, **support))
    m.safe = Chance(expr=m.z @ m.x <= 7, alpha=0.1)
    for slope in np.linspace(0.5, 0.99, 15) * 7 / samples[:, 0].max():
        distances = np.sort(7 / slope - samples[:, 0])
        moved = np.interp(radius * len(samples), np.cumsum(np.append(0, distances)), np.linspace(0, 1, 21))
        for noise in NOISES:
            m.x.set_values({0: float(slope), 1: noise})
            assert m.safe.evaluate().value == pytest.approx(moved, rel=1e-4)
