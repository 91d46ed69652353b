import numpy as np
import pytest

from solver_core.linalg.krylov import conjugate_gradients, minimal_residual, until
from tests.support.families import band, grid


@pytest.mark.parametrize("limit", [7, 400], ids=["cut short", "restarted"])
def test_gmres_reports_what_it_leaves(limit):
    matrix, b = band(300, -1, 2.05, -0.9), np.arange(300.0)
    solution, left = minimal_residual(matrix.__matmul__, b, np.asarray, until(1e-9, limit))
    assert np.linalg.norm(matrix @ solution - b) / np.linalg.norm(b) == pytest.approx(left, rel=1e-3)
    assert (left <= 1e-9) == (limit == 400)


def test_conjugate_gradients_end_in_as_many_steps_as_there_are_eigenvalues():
    diagonal = np.tile([1.0, 10.0, -3.0], 50)
    solution, _ = conjugate_gradients(diagonal.__mul__, np.ones(150), until(0, 3))
    np.testing.assert_allclose(solution, 1 / diagonal)


def test_a_zero_right_side_gives_zero():
    apply, zero = grid(5).__matmul__, np.zeros(25)
    for solution, left in (
        conjugate_gradients(apply, zero, until(0, 9)),
        minimal_residual(apply, zero, abs, until(0, 9)),
    ):
        assert not left and not solution.any()
