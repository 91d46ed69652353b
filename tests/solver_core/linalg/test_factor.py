import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver_core.linalg.factor import MinimumNorm, shortest_solution


@pytest.mark.parametrize("blocks", [2, 200])
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_minimum_norm_of_repeated_rows_in_any_units(blocks, unit):
    solver = MinimumNorm(sp.block_diag([sp.csr_array([[3.0, 4, 0], [3 * unit, 4 * unit, 0]])] * blocks, "csr"))
    assert_allclose(solver.solve(np.tile([25, 25 * unit], blocks)), np.tile([3, 4, 0], blocks), atol=1e-6)
    assert_allclose(solver.null_part(np.tile([7.0, 1, 2], blocks)), np.tile([4, -3, 2], blocks), atol=1e-6)


def test_minimum_norm_leaves_no_bias_in_a_weak_direction():
    matrix = sp.block_diag([sp.csr_array([[1, 1], [1, 1 + 1e-7]])] * 200, "csr")
    known = np.tile([1.0, -1.0], 200)
    assert_allclose(MinimumNorm(matrix).solve(matrix @ known), known, rtol=1e-6)


def test_the_shortest_solution_of_dependent_rows_in_different_units():
    matrix = np.array([[1.0, 1.0, 0.0], [2e-9, 2e-9, 0.0], [0.0, 0.0, 1e15]])
    assert shortest_solution(matrix, np.array([4.0, 8e-9, 3e15])) == pytest.approx([2, 2, 3])
