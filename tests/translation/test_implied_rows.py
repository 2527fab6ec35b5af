import math

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dro.conic.layout import EXPONENTIAL, NORM, POWER, ROTATED
from pyomo_dro.translation import implied_rows


def fixed(values):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(len(values)), initialize=dict(enumerate(values)))
    return m


@pytest.mark.parametrize("seed", range(5))
def test_tangents_hold_on_their_cones(seed):
    a, b = np.exp(np.random.default_rng(seed).normal(0, 2, 2)).tolist()
    edges = {
        NORM: [math.hypot(a, b), a, -b],
        ROTATED: [a, b, -math.sqrt(a * b)],
        EXPONENTIAL: [a * math.log(b / a), a, b],
        POWER: [a, b, a**0.3 * b**0.7],
    }
    for shape, point in edges.items():
        assert all(map(pyo.value, implied_rows.tangents(shape, 0.3, list(fixed(point).v.values()), count=30)))
    for shape, top in {ROTATED: a * a, EXPONENTIAL: math.exp(a), POWER: a ** (1 / 0.3)}.items():
        assert max(implied_rows.minorants(shape, 0.3, [a])) <= top


@pytest.mark.parametrize("exponent", [-3, -0.5, 0, 1, 3])
def test_the_hull_lies_just_outside_the_cone(exponent):
    m = fixed([0, 1, math.exp(exponent)])
    m.v[1].fix(), m.v[2].fix()
    m.helper = pyo.Var(range(len(implied_rows.HULL_BOUNDS)), bounds=lambda m, i: (implied_rows.HULL_BOUNDS[i], None))
    m.rows = pyo.ConstraintList()
    for row in implied_rows.exponential_hull(list(m.v.values()), list(m.helper.values())):
        m.rows.add(row)
    m.obj = pyo.Objective(expr=m.v[0], sense=pyo.maximize)
    pyo.SolverFactory("clarabel").solve(m)
    assert -2e-7 <= m.v[0].value - exponent <= 2e-7 + 1.1e-7 * exponent**4
