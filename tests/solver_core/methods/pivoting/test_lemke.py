import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import InputError, Options, make_problem, solve
from solver_core.kkt import natural_residual
from solver_core.methods.pivoting.complementary import pivots, solve_box_lcp
from tests.support.models import problem_of
from tests.support.planted import planted, residual


def lemke(problem, **settings):
    result = solve(problem, algorithm="lemke", options=Options(settings=settings))
    assert result.status != "solved" or residual(problem, result.solution) <= 1.01e-8
    return result


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(
    "kind",
    [{}, {"rank": 3, "degenerate": 0.5}, {"rank": 0, "constraints": 8, "degenerate": 0.4}, {"orders": 8}],
    ids=str,
)
def test_one_path_solves_a_monotone_problem(seed, kind):
    assert lemke(planted(seed, 12, **kind), restarts=0).status == "solved"


@pytest.mark.parametrize("seed", range(30))
def test_ties_do_not_cycle(seed):
    """Small whole numbers make most ratio tests tie."""
    random = np.random.default_rng(seed)
    B, S = random.integers(-1, 2, (2, 10, 10))
    M, x = (B[:2].T @ B[:2] + S - S.T).astype(float), random.integers(0, 2, 10)
    upper = np.where(random.random(10) < 0.5, 1.0, np.inf)
    assert lemke(make_problem(10, (M, -M @ x), lower=0, upper=upper), restarts=0).status == "solved"


def test_a_sparse_problem_updates_its_factorisation():
    n = 400
    M = sp.diags_array([-1.0, 2.5, -1.2], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    result = lemke(make_problem(n, (M, np.sin(np.arange(n) / 9) - 0.3), lower=0, upper=3))
    assert result.status == "solved"
    assert result.evaluations["factorizations"] < result.iterations / 20


def test_a_sum_in_every_row():
    problem = problem_of({"x": 300}, F="x + sum(x)/100 - b", parameters={"b": np.linspace(-1, 2, 300)}, g="x >= 0")
    assert lemke(problem).status == "solved"


def test_the_right_active_set_costs_one_pivot():
    problem = planted(0, 15)
    M, q, (lower, upper) = problem.kkt.jacobian(None), problem.kkt.value(np.zeros(15)), problem.box
    w = solve_box_lcp(M, q, lower, upper, None, 500)
    assert abs(natural_residual(w, M @ w + q, lower, upper)).max() < 1e-12
    assert next(pivots(M, q, lower, upper, w, 0)).ending == "solution"
    assert solve_box_lcp(M, q, lower, upper, None, 1) is None


def test_a_bimatrix_game_ends_on_a_ray_and_restarts_solve_it():
    losses, zero = np.array([[1.0, 2], [3, 1.5]]), np.zeros((2, 2))
    game = make_problem(4, (np.block([[zero, losses], [losses[::-1].T, zero]]), -1.0), lower=0)
    single = lemke(game, restarts=0)
    assert single.status == "stalled"
    assert "ray" in [warning.code for warning in single.warnings]
    assert lemke(game).status == "solved"


def test_a_ray_of_a_monotone_problem_becomes_a_proof():
    result = lemke(make_problem(2, ([[1, -1], [-1, 1]], [-1, -1]), lower=0))
    assert result.status == "infeasible"
    assert "ray" not in [warning.code for warning in result.warnings]


def test_a_nonlinear_problem_is_refused():
    with pytest.raises(InputError, match="g is not affine"):
        lemke(problem_of("x", F="x", g="x^2 <= 1"))
