import numpy as np
import pytest

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.duality import support
from pyomo_dro.engines import ENGINES


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_equals_the_primal_for_every_cone(seed):
    region, direction = Program(), np.random.default_rng(seed).normal(size=6)
    u = region.variables(6, lower=[-2, -np.inf, -np.inf, 0, -3, -3], upper=3)
    region.zero(u.sum() - 1)
    region.second_order(4 + u[0], u[1:4])
    region.exponential(u[1], u[3] + 0.5, u[2] + 2)
    region.power(u[3], u[0] + 2, u[4], 0.3)
    region.semidefinite(stack([u[0] + 2, u[5], u[5], 2 - u[1]]))
    dual = Program()
    dual.objective = support(dual, region, 2 * u + 1, Affine.of(direction), u[2])
    region.objective = -(direction @ (2 * u + 1)) - u[2]
    assert ENGINES["clarabel"].solve(dual).objective == pytest.approx(
        -ENGINES["clarabel"].solve(region).objective, 1e-6
    )
