import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import Start, make_problem, solve
from tests.support.families import FAMILIES, REALISTIC, compiled, grid
from tests.support.planted import residual


def built(family, size):
    return compiled(family(size, np.random.default_rng(1)))


@pytest.mark.parametrize("name", REALISTIC)
def test_the_opening_solves_a_realistic_model(name):
    result = solve(problem := built(REALISTIC[name], 2000))
    assert residual(problem, result.solution) <= 1e-8
    assert len(result.attempts) <= 2


def first_attempt(problem, start=None):
    result = solve(problem, start)
    assert residual(problem, result.solution) <= 1e-8
    return result.attempts[0].role or result.attempts[0].algorithm


def test_a_nearly_linear_programme_begins_on_the_interior_path():
    posted = FAMILIES["shipping"](2000, np.random.default_rng(1))
    assert first_attempt(compiled(posted | {"minimize": "sum(fare * load)"})) == "interior_point"
    assert first_attempt(compiled(posted)) == "active set"


def test_among_many_constraints_only_a_given_start_begins_with_its_active_set():
    rising = {"variables": [{"name": "x", "shape": 200}], "parameters": {"data": np.sin(np.arange(200) / 9).tolist()}}
    problem = compiled(rising | {"minimize": "sum((x - data)^2)", "g": ["x[1:] - x[:-1]"]})
    assert first_attempt(problem) == "interior_point"
    found = solve(problem).solution
    assert first_attempt(problem, Start(found.x + 1e-4, None, found.z)) == "active set"


@pytest.mark.parametrize("bend", [1.0, -1.0])
def test_convexity_that_was_shown_for_the_opening_spares_only_a_true_minimum_its_check(bend):
    """From 0, where every slope is 0, the last entry belongs at ±1 if it bends down."""
    weights = np.append(np.ones(199), bend)
    posted = {"variables": [{"name": "x", "shape": 200}], "parameters": {"w": weights.tolist()}}
    result = solve(compiled(posted | {"minimize": "sum(w * x^2)", "lower": -1, "upper": 1}), Start(0.0))
    assert result.objective == pytest.approx(min(bend, 0.0), abs=1e-8)


def test_multigrid_is_for_a_mesh_and_not_for_a_random_network_with_the_same_signs():
    rng = np.random.default_rng(0)
    debts = sp.csr_array((np.full(24_000, 0.15), (np.arange(24_000) // 6, rng.integers(4000, size=24_000))))
    for matrix, first in ((sp.eye_array(4000, format="csr") - debts, "active set"), (grid(64), "multigrid")):
        size = matrix.shape[0]
        assert first_attempt(make_problem(size, (matrix, rng.normal(size=size)), lower=0)) == first
