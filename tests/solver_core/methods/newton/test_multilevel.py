import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import solve
from solver_core.linalg import multigrid
from solver_core.linalg.mesh import Mesh
from tests.support.families import compiled, grid, solid_stiffness, sparse

SIDE, SIZE = 64, 64**2
CEILING = 0.05


def membrane(units=1.0, matrix=None, **more):
    """−Δu = 1 under a ceiling, where u is `units` times x."""
    units = np.broadcast_to(units, SIZE)
    matrix = sp.diags_array(units) @ (grid(SIDE) if matrix is None else matrix) @ sp.diags_array(units)
    return {"F": {"M": sparse(matrix), "q": (-units).tolist()}, "upper": (CEILING / units).tolist(), **more}


def by_multigrid(posted):
    result = solve(compiled(posted))
    assert (result.status, [attempt.role for attempt in result.attempts]) == ("solved", ["multigrid"])
    assert result.iterations <= 10
    return result.solution


@pytest.fixture(scope="module")
def plain():
    return by_multigrid(membrane()).x


@pytest.mark.parametrize(
    "units", [np.random.default_rng(0).choice([1, 2, 1e3], SIZE), np.repeat([1.0, 100], SIZE // 2)]
)
def test_a_change_of_units_changes_neither_the_method_nor_the_answer(plain, units):
    assert units * by_multigrid(membrane(units)).x == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize("share", [2.0, 0.8], ids=["slack", "binding"])
def test_a_constraint_is_a_border(plain, share):
    solution = by_multigrid(membrane(g=f"sum(x) / {SIZE} <= {share * plain.mean()}"))
    assert solution.x.mean() == pytest.approx(min(share, 1) * plain.mean())
    assert (solution.z[0] > 0) == (share < 1)


def test_a_few_rough_rows_are_borne():
    odd = sp.coo_array(([2e3, 2e3], ([5, 3000], [3000, 5])), (SIZE, SIZE))
    x = by_multigrid(membrane(matrix=grid(SIDE) + odd)).x
    assert np.maximum((grid(SIDE) + odd) @ x - 1, x - CEILING) == pytest.approx(0, abs=1e-8)


def test_a_solid_is_no_diffusion():
    assert Mesh.find(solid_stiffness(6)) is None


def test_without_pyamg_the_answer_is_the_same(plain, monkeypatch):
    monkeypatch.setattr(multigrid, "AVAILABLE", False)
    result = solve(compiled(membrane()))
    assert result.attempts[0].role != "multigrid"
    assert result.solution.x == pytest.approx(plain, abs=1e-8)
