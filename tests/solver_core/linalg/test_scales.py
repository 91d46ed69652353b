import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.scales import geometric_scales


@pytest.mark.parametrize("shape", [(3, 7), (7, 3)])
def test_geometric_scales_undo_the_units_of_a_rectangular_matrix(shape):
    rng = np.random.default_rng(0)
    matrix = np.outer(*(10.0 ** rng.uniform(-9, 9, size) for size in shape))
    matrix[0, 0] = 0.0
    rows, columns = geometric_scales(sp.csr_array(matrix), 60)
    assert (abs(np.log2((rows[:, None] * matrix * columns)[matrix != 0])) <= 1.001).all()


@pytest.mark.parametrize("height", [0, 2])
def test_an_empty_matrix_is_left_as_it_is(height):
    rows, columns = geometric_scales(sp.csr_array((height, 3)), 60)
    assert rows.tolist() == [1] * height and columns.tolist() == [1] * 3
