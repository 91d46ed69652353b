import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.fill import work_within
from solver_core.linalg.patterns import Analyses
from tests.support.families import band, grid


def work(matrix, per_unknown=10_000):
    matrix = sp.csr_array(matrix)
    return work_within(matrix, Analyses(matrix), per_unknown * matrix.shape[0])


@pytest.mark.parametrize("seed", range(2))
def test_a_few_full_rows_are_eliminated_last_wherever_they_stand(seed):
    full, order = np.ones((20, 1000)), np.random.default_rng(seed).permutation(1020)
    arrow = sp.block_array([[sp.eye_array(1000), full.T], [full, sp.eye_array(20)]], format="csr")
    assert work(arrow[order][:, order]).operations == pytest.approx(1000 * 21**2 + 20**3 / 3)


def test_a_shuffled_chain_is_light_and_a_solid_is_not():
    order = np.random.default_rng(0).permutation(5000)
    assert work(band(5000, -1, 2, -1)[order][:, order]).operations == 5000
    assert work(grid(17, 3)) is None


@pytest.mark.parametrize(("side", "dimensions", "is_light"), [(120, 2, True), (24, 3, False)])
def test_flows_on_a_grid_are_as_heavy_as_the_grid_that_they_join(side, dimensions, is_light):
    """No two nodes touch until the flows between them are eliminated."""
    edges = sp.coo_array(sp.triu(grid(side, dimensions), 1))
    nodes = sp.eye_array(side**dimensions, format="csr")
    ends = nodes[edges.row] - nodes[edges.col]
    found = work(sp.block_array([[sp.eye_array(edges.nnz), ends], [-ends.T, nodes]]), 3000)
    assert (found is not None) == is_light
    assert found is None or found.operations > side**3
