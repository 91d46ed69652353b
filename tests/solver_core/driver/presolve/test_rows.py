import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import solve
from solver_core.driver.presolve import reduced, rows
from tests.support.families import compiled, grid, sparse

N = 100
WISH = np.linspace(-2, 2, N)


@pytest.fixture(autouse=True)
def searched_at_any_size(monkeypatch):
    monkeypatch.setattr(rows, "_SEARCHED_SIZE", 0)


def nearest_to_the_wish(**constraints):
    parameters = {"wish": WISH.tolist()}
    return compiled({"variables": N, "parameters": parameters, "minimize": "sum((x - wish)^2) / 2", **constraints})


def presolved(problem):
    result = solve(problem)
    assert result.status == "solved"
    assert all("presolved" in attempt.role for attempt in result.attempts)
    return result.solution


@pytest.mark.parametrize("unit", [1, 40])
def test_a_row_with_one_entry_becomes_a_bound_and_gets_its_multiplier_back(unit):
    problem = nearest_to_the_wish(g=[f"{unit} * x >= 0", "x >= -1", "2 * x <= 2"], upper=1.5)
    assert reduced(problem).problem.kkt.size == N
    solution = presolved(problem)
    assert solution.x == pytest.approx(WISH.clip(0, 1))
    assert solution.z == pytest.approx(np.r_[(-WISH).clip(0) / unit, 0 * WISH, (WISH - 1).clip(0) / 2], abs=1e-7)


def test_a_fixed_entry_leaves_further_rows_with_one():
    problem = nearest_to_the_wish(h=["2 * x[:30] == 1", "x[30:60] - x[:30] == 1"])
    assert reduced(problem).problem.kkt.size == 40
    solution = presolved(problem)
    assert solution.x == pytest.approx(np.r_[[0.5] * 30, [1.5] * 30, WISH[60:]])
    later = WISH[30:60] - 1.5
    assert solution.y == pytest.approx(np.r_[(WISH[:30] - 0.5 + later) / 2, later])


def test_of_repeated_rows_the_tightest_stays_and_an_opposite_one_too():
    pairs = "(x[:50] + x[50:])"
    problem = nearest_to_the_wish(g=[f"{pairs} <= 1", f"3 * {pairs} <= 1.5", f"{pairs} >= -1"])
    assert reduced(problem).problem.g.size == 100
    solution, wished = presolved(problem), WISH[:50] + WISH[50:]
    assert solution.x[:50] + solution.x[50:] == pytest.approx(wished.clip(-1, 0.5))
    assert solution.z[:100] == pytest.approx(np.r_[0 * wished, (wished - 0.5).clip(0) / 6], abs=1e-7)


@pytest.mark.parametrize(
    "constraints", [{"g": ["x >= 1", "x <= 0"]}, {"h": ["x[:50] + x[50:] == 1", "2 * x[:50] + 2 * x[50:] == 1"]}]
)
def test_a_contradiction_is_left_to_be_shown_as_posted(constraints):
    problem = nearest_to_the_wish(**constraints)
    assert reduced(problem) is None
    assert solve(problem).status == "infeasible"


def test_nonlinear_rows_stay():
    problem = nearest_to_the_wish(g=["x >= 0", "x^2 <= 1"])
    assert reduced(problem).problem.g.size == N
    assert presolved(problem).x == pytest.approx(WISH.clip(0, 1), abs=1e-7)


def test_an_obstacle_that_is_posted_as_rows_is_still_a_mesh():
    size = 64**2
    ceiling = {"A": sparse(sp.eye_array(size)), "sense": "<=", "b": [0.05] * size}
    result = solve(compiled({"F": {"M": sparse(grid(64)), "q": [-1] * size}, "g": ceiling}))
    assert [attempt.role for attempt in result.attempts] == ["multigrid, presolved"]
    assert result.solution.z == pytest.approx(1 - grid(64) @ result.solution.x, abs=1e-8)
