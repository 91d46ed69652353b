import numpy as np
import pytest

from solver_core.methods.published.trust_region import FactoredModel


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_step_on_the_boundary_is_opposite_to_the_gradient_of_the_model(unit):
    V, H = unit * np.array([[10.0, 1.0], [0.0, 0.1]]), unit * np.array([3.0, 2.0])
    d = FactoredModel(V, H, np.zeros(2, bool)).solve(0.5)
    gradient = V.T @ (H + V @ d)
    assert d == pytest.approx(-0.5 * gradient / np.linalg.norm(gradient), abs=0.02)
