import numpy as np
import pytest

from pyomo_dro.conic.planes import planes_through


@pytest.mark.parametrize("noise", [0.0, 3e-15, 1e-300])
def test_a_tangent_keeps_its_slope_in_a_variable_that_is_zero_but_for_rounding(noise):
    """Without that slope the cut would lie above a cost that falls with the variable, and hide the optimum."""
    tangent = planes_through(np.array([40.0, noise]), np.array([10.0]), np.array([[-1.0, -1.0]]))
    assert tangent.at(np.array([40.0, 4.0])) == pytest.approx([6.0])


def test_only_a_slope_that_is_rounding_in_any_units_is_dropped():
    tangent = planes_through(np.array([1.0, 1.0, 1e13]), np.array([0.0]), np.array([[2.0, 1e-16, 1e-13]]))
    assert tangent.columns.tolist() == [0, 2]
