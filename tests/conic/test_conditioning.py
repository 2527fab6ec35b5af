import numpy as np
import pytest

from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.conic.layout import NORM, ROTATED, Layout
from pyomo_dro.conic.sizes import typical_sizes


def test_the_factors_of_a_rotated_cone_come_back():
    program = Program()
    x = program.variables(4)
    program.rotated(x[0] + 3, 1e-9 * x[1], x[2:])
    program.second_order(x[0] + x[1], stack([x[1] * 2, x[3]]))
    layout = Layout(program)
    assert layout.shapes.tolist() == [ROTATED, NORM]
    assert layout.matrix[:2].toarray().tolist() == [[2, 0, 0, 0], [0, 2e-9, 0, 0]]


@pytest.mark.parametrize("count", [3, 300])
@pytest.mark.parametrize("budget", [1e-5, 1, 1e9])
def test_a_budget_sets_the_sizes_whatever_the_bounds(budget, count):
    program = Program()
    x, excess = program.variables(3, lower=0, upper=1e12), program.variables(count, lower=0)
    program.zero(x.sum() - budget)
    program.nonnegative(excess - x.mapped(np.random.default_rng(0).uniform(50, 200, (count, 3))))
    ratios = typical_sizes(Layout(program)).variables / budget / np.append([1] * 3, [100] * count)
    assert ratios.min() > 1 / 4 and ratios.max() < 4


@pytest.mark.parametrize("size", [1e-6, 1, 1e8])
@pytest.mark.parametrize("kind", ["rotated", "power", "exponential"])
@pytest.mark.parametrize("plain", [True, False])
def test_a_point_on_a_cone_stays_on_it(kind, size, plain):
    point = {"rotated": [size**2, 1, size], "power": [size**4, 1, size], "exponential": [np.log(size), 1, size]}[kind]
    program = Program()
    x = program.variables(3, lower=point, upper=point)
    getattr(program, kind)(x[0], 1.0 if plain else x[1], x[2], *[0.25] * (kind == "power"))
    scaled = Conditioning(program, np.ones(3, dtype=bool))
    a, b, c = (scaled.matrix @ point + scaled.constant) / scaled.links
    edge = {
        "rotated": lambda: (a * b) ** 0.5,
        "power": lambda: a**0.25 * b**0.75,
        "exponential": lambda: b * np.exp(a / b),
    }
    assert edge[kind]() == pytest.approx(c) and 1e-3 < c < 1e3
