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


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("coupling", [5.9, 6.1])
@pytest.mark.parametrize("is_one_sided", [False, True])
def test_a_few_curved_entries_among_many_flat_ones(coupling, is_one_sided, unit):
    """4a² + 2·coupling·ab + 9b² is convex up to a coupling of 6."""
    matrix = sp.lil_array((500, 500))
    matrix[7, 7], matrix[400, 400] = 4, 9
    matrix[7, 400], matrix[400, 7] = (2 * coupling, 0) if is_one_sided else (coupling, coupling)
    assert is_semidefinite(unit * matrix.tocsr()) == (coupling < 6)


def test_a_product_with_a_flat_entry_is_not_convex():
    assert not is_semidefinite(sp.csr_array(([1.0, 1.0], ([3, 3], [3, 200])), (500, 500)))
