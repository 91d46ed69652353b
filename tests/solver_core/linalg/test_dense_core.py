import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from solver_core import make_problem, solve
from solver_core.linalg.dense_core import DenseCore
from solver_core.linalg.patterns import Layout
from tests.support.families import grid


def scenarios(rng, count=300, core=40):
    """Each scenario touches the whole core and two leaves of its own, and the core has a leaf too."""
    joined, own = rng.normal(size=(core, count)), sp.hstack([sp.eye_array(count), 2 * sp.eye_array(count)])
    upper = sp.lil_array((core + 3 * count + 1,) * 2)
    upper[:core, :core], upper[0, -1] = np.triu(rng.normal(size=(core, core)), 1), 3.0
    upper[:core, core : core + count], upper[core : core + count, core + count : -1] = joined, own
    order = rng.permutation(upper.shape[0])
    return sp.csr_array((upper + upper.T).toarray()[order][:, order])


@pytest.mark.parametrize("seed", range(3))
def test_it_solves_as_a_dense_factorisation_does(seed):
    rng = np.random.default_rng(seed)
    layout = Layout(matrix := scenarios(rng), "upper")
    data = np.zeros(layout.pattern.nnz)
    data[layout.places] = matrix.data[layout.taken]
    factor, right_side = DenseCore.find(layout).load(data), rng.normal(size=matrix.shape[0])
    for diagonal in rng.uniform(5, 50, (2, right_side.size)) * rng.choice([-1, 1], right_side.size):
        known = np.linalg.solve(matrix.toarray() + np.diag(diagonal), right_side)
        assert factor(diagonal)(right_side) == pytest.approx(known, rel=1e-7, abs=1e-10)


def test_a_mesh_has_no_core():
    assert DenseCore.find(Layout(sp.csr_array(grid(12, 3) @ grid(12, 3)).sorted_indices(), "upper")) is None


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
def test_a_median_regression_agrees_with_the_simplex_method(unit):
    rng = np.random.default_rng(0)
    data, slack = rng.normal(size=(600, 30)), sp.eye_array(600)
    observed = unit * (data @ rng.normal(size=30) + rng.standard_t(2, 600))
    rows, costs = sp.hstack([data, slack, -slack], "csr"), np.repeat([0.0, 1.0], [30, 1200])
    lower = np.where(costs, 0.0, -np.inf)
    known = linprog(costs, A_eq=rows, b_eq=observed / unit, bounds=[(bound, None) for bound in lower]).x[:30]
    result = solve(make_problem(1230, (sp.csr_array((1230, 1230)), costs), h=(rows, -observed), lower=lower))
    assert result.status == "solved" and result.solution.x[:30] == pytest.approx(unit * known, rel=1e-6, abs=1e-8)
