import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.symmetric import is_semidefinite, seems_semidefinite
from tests.support.families import grid, solid_stiffness


@pytest.mark.parametrize("side", [6, 18], ids=["by entries", "in blocks"])
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_definiteness_ends_at_the_least_eigenvalue(side, share):
    least = 12 * (side + 1) ** 2 * np.sin(np.pi / (2 * side + 2)) ** 2
    assert is_semidefinite(sp.csr_array(grid(side, 3) - share * least * sp.eye_array(side**3))) == (share < 1)


def test_a_large_matrix_seems_semidefinite_unless_it_plainly_curves_down():
    solid = solid_stiffness(12)
    assert seems_semidefinite(solid)
    assert not seems_semidefinite(sp.csr_array(solid - 0.3 * sp.diags_array(solid.diagonal())))
