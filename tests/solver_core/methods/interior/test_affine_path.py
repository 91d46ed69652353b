import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import solve
from solver_core.linalg import newton
from solver_core.scaling import equilibrate
from tests.support.families import compiled, sparse


@pytest.mark.parametrize("money", [1e-2, 1.0, 1e3])
@pytest.mark.parametrize("seed", range(3))
def test_a_degenerate_linear_programme_is_finished_without_pivoting(seed, money, monkeypatch):
    """Its rows are dependent, and neither the planted solution nor its multipliers are unique."""
    rng = np.random.default_rng(seed)
    rows = sp.random_array((300, 900), density=0.006, rng=rng, format="csr") + sp.eye_array(300, 900)
    rows = sp.vstack([rows, rows[:50] + rows[50:100]], "csr")
    kind = rng.integers(3, size=900)
    x, costs = rng.random(900) * (kind == 0), money * (rows.T @ rng.normal(size=350) + rng.random(900) * (kind == 1))
    objective = {"P": sparse(sp.csr_array((900, 900))), "q": costs.tolist()}
    problem = compiled(
        {"minimize": objective, "lower": 0, "upper": 5, "h": {"A": sparse(rows), "b": (rows @ x).tolist()}}
    )
    monkeypatch.setattr(newton, "pivoted_lu", None)
    result = solve(problem, algorithm="interior_point")
    assert (result.status, result.objective) == ("solved", pytest.approx(costs @ x, rel=1e-9))
    assert result.evaluations["factorizations"] <= 40


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_a_constraint_s_odd_unit_does_not_go_to_its_variables(unit):
    def scales(weight):
        row = weight * np.array([[1.0, 0.5, 1.0, 0.5]])
        return equilibrate(np.block([[np.eye(4), row.T], [-row, np.zeros((1, 1))]]), 4)[1]

    assert scales(unit)[:4] == pytest.approx(scales(1.0)[:4], rel=0.5)
    assert 0.5 <= unit * scales(unit)[4] <= 2
