import numpy as np
import pytest

from pyomo_dro.conic import Affine, Cone, ConeRows
from pyomo_dro.conic.tangents import dual_cuts, separating_cuts, signs


@pytest.mark.parametrize("cone", [Cone.SECOND_ORDER, Cone.EXPONENTIAL, Cone.POWER, Cone.SEMIDEFINITE])
def test_cuts_keep_the_cone_and_separate_the_rest(cone):
    block = ConeRows(cone, Affine.variables(range(3)), 3, exponent=0.3)
    points = np.random.default_rng(0).normal(0, 2, (300, 3))
    inside = np.array([block.contains(point, np.zeros(1)) for point in points])
    assert 10 < inside.sum() < 290
    for point in points[~inside]:
        cuts, violation = separating_cuts(block, point)
        assert signs(block).rows.at(point).min() < 0 or (violation > 0 and cuts.at(point).min() < 0)
        for rows in (cuts, dual_cuts(block, point), signs(block).rows):
            assert (rows.matrix(3) @ points[inside].T >= -1e-12).all()
    assert all(separating_cuts(block, point)[1] <= 1e-12 for point in points[inside])
