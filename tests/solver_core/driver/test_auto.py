import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver_core import Start, make_problem, solve
from tests.support.families import FAMILIES, compiled
from tests.support.models import problem_of
from tests.support.planted import planted, residual

CLASSES = {
    "degenerate": {"degenerate": 0.6},
    "rank-deficient": {"rank": 3, "degenerate": 0.5},
    "twelve orders": {"orders": 12},
    "dependent constraints": {"constraints": 16, "rank": 3, "degenerate": 0.5},
    "constraints over twelve orders": {"constraints": 16, "orders": 12},
    "linear programme": {"constraints": 30, "rank": 0, "degenerate": 0.5, "orders": 6},
    "nonlinear, rank-deficient": {"nonlinear": True, "rank": 3, "degenerate": 0.5},
    "nonlinear, twelve orders": {"nonlinear": True, "orders": 12, "constraints": 10},
}


def assert_solved(problem, result):
    assert result.status == "solved", result.message
    assert residual(problem, result.solution) <= 2e-8


@pytest.mark.parametrize("name", CLASSES)
@pytest.mark.parametrize("seed", range(8))
def test_a_planted_solution_is_found(name, seed):
    problem = planted(seed, 10 + 4 * seed, **CLASSES[name])
    assert_solved(problem, solve(problem))


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_small_problem_need_not_be_monotone(seed, nonlinear):
    problem = planted(seed, 7, monotone=False, nonlinear=nonlinear)
    assert_solved(problem, solve(problem))


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_contradiction_is_infeasible(seed):
    rng = np.random.default_rng(seed)
    rows, weights = rng.normal(size=(12, 20)), rng.uniform(0.5, 2, 3)
    offset = rng.uniform(0.1, 1, 12)
    rows[3], offset[3] = -weights @ rows[:3], -weights @ offset[:3] - 0.5
    result = solve(make_problem(20, (np.eye(20), 1.0), g=(rows, offset)))
    assert result.status == "infeasible"
    assert sorted(result.certificate.rows) == ["g[0]", "g[1]", "g[2]", "g[3]"]


@pytest.mark.parametrize("name", FAMILIES)
def test_a_large_problem_takes_few_factorisations(name):
    problem = compiled(FAMILIES[name](5000, np.random.default_rng(0)))
    result = solve(problem)
    assert_solved(problem, result)
    assert result.evaluations["factorizations"] <= 40
    assert (result.attempts[-1].role == "multigrid") == (name in ("torsion", "absorption"))


def test_the_same_problem_gives_the_same_answer_through_restarts():
    problem = problem_of("x y", F=["x^2 + y^2 + 1", "sin(x) - y"])
    first, second = solve(problem), solve(problem)
    assert first.status == "stalled"
    assert "restart" in {attempt.role for attempt in first.attempts}
    assert first.attempts == second.attempts
    assert (first.solution.x == second.solution.x).all()


def test_it_leaves_a_local_minimum_of_the_merit_function():
    """Billups's example: from 0, every descent method stays at 0."""
    result = solve(problem_of("x", F="(x - 1)^2 - 1.01", lower=np.array(0.0)), Start(0.0))
    assert_allclose(result.solution.x, 1 + np.sqrt(1.01))
    assert len(result.attempts) > 1
    assert result.iterations == sum(attempt.iterations for attempt in result.attempts) == result.trace[-1].iteration


@pytest.mark.parametrize(("F", "start", "root"), [("log(x - 1000) - 1", None, 1000 + np.e), ("sqrt(x) - 2", -7.0, 4)])
def test_a_start_outside_the_domain_is_moved_into_it(F, start, root):
    assert_allclose(solve(problem_of("x", F=F), Start(start)).solution.x, root)


def test_a_true_root_is_preferred_to_a_row_that_fades_at_infinity():
    result = solve(problem_of("x", F="x * exp(-x)"), Start(2.0))
    assert_allclose(result.solution.x, 0, atol=1e-8)


def test_a_convex_fit_with_huge_multipliers_is_solved():
    n = 3000
    data = np.sin(4 * np.pi * np.arange(n) / n) + 0.1 * np.sin(np.arange(n))
    bends = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    problem = make_problem(n, (sp.eye_array(n), -data), g=(bends, 0.0))
    result = solve(problem)
    assert_solved(problem, result)
    assert result.solution.z.max() > 1e4


@pytest.mark.parametrize(
    ("fields", "start", "best"),
    [
        ({"minimize": "x^2 + (y^2 - 1)^2"}, 0.0, 0),
        ({"minimize": "-x^2 - y^2", "g": ["-1 <= x <= 1", "-2 <= y <= 2"]}, 0.0, -5),
        ({"minimize": "x + y", "h": "x^2 + y^2 == 2"}, 1.0, -2),
        ({"maximize": "x * y", "h": "x^2 + y^2 == 2"}, [1.0, -1.0], 1),
        ({"minimize": "x^3 - 3 * x + y^2"}, [-1.0, 0.0], -2),
        ({"minimize": "100 * (y - x^2)^2 + (1 - x)^2"}, [-1.2, 1.0], 0),
    ],
)
def test_an_optimisation_ends_at_an_optimum_even_from_a_saddle(fields, start, best):
    result = solve(problem_of("x y", **fields), Start(start))
    assert result.status == "solved"
    assert result.objective == pytest.approx(best, abs=1e-7)
    assert "not_a_minimum" not in {warning.code for warning in result.warnings}


@pytest.mark.parametrize("start", np.linspace(-6, 6, 25))
def test_a_minimum_is_never_worse_than_a_feasible_start(start):
    problem = problem_of("x", minimize="sin(3 * x) + x^2 / 10")
    assert solve(problem, Start(start)).objective <= problem.objective(np.array([start])) + 1e-9


@pytest.mark.parametrize("goal", ["x + y", "x^3 + y^2", "y^2 - x^2", "y^2 - log(x)"])
def test_an_objective_without_a_bound_is_unbounded(goal):
    assert solve(problem_of("x y", minimize=goal)).status == "unbounded"


def test_the_barrier_method_restores_feasibility():
    """Wächter and Biegler's example, on which line-search barrier methods jam."""
    problem = problem_of("x a b", minimize="x", h=["x^2 - a == 1", "x - b == 0.5"], lower=np.array([-np.inf, 0, 0]))
    result = solve(problem, Start([-2.0, 3.0, 1.0]))
    assert_allclose(result.solution.x, [1, 0, 0.5], atol=1e-7)
    assert "restoration" in {entry.step for entry in result.trace}
