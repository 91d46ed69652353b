import numpy as np
import pytest

from solver_core.linalg.krylov import minimal_residual, until
from solver_core.linalg.multigrid import VCycle, coarsen
from tests.support.families import grid


@pytest.mark.parametrize("side", [40, 120])
def test_multigrid_needs_few_cycles_on_any_part_of_any_grid(side):
    matrix = grid(side)
    free = np.flatnonzero(np.sin(np.arange(side**2) / side**2 * 20) > -0.5)
    part = matrix[free][:, free]
    cycle = VCycle(coarsen(matrix), part, free)
    solution, left = minimal_residual(part.__matmul__, np.ones(free.size), cycle, until(1e-8, 20))
    assert left <= 1e-8
    np.testing.assert_allclose(part @ solution, 1, atol=1e-5)
