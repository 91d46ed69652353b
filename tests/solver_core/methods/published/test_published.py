"""What holds for all five published methods."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import InputError, Options, Start, make_problem, solve
from solver_core.methods.registry import ALGORITHMS
from tests.support.models import problem_of
from tests.support.planted import planted, residual
from tests.support.textbook import NAMES, run, textbook

each_method = pytest.mark.parametrize("method", ["qp_free", "continuation", "projection", "broyden", "gap_newton"])


def assert_solves(problem, result):
    assert result.status == "solved", result.message
    assert residual(problem, result.solution) <= 1.01e-8


@each_method
@pytest.mark.parametrize("name", NAMES)
def test_every_textbook_problem_is_solved(method, name):
    assert_solves(textbook(name), run(textbook(name), method))


@each_method
@pytest.mark.parametrize("seed", range(4))
def test_degenerate_problems_with_dependent_equalities(method, seed):
    problem = planted(seed, 10, degenerate=0.3, constraints=4, nonlinear=seed % 2)
    assert_solves(problem, solve(problem, algorithm=method))


@each_method
def test_a_solution_is_a_start_that_needs_no_step(method):
    problem = textbook("HS 76")
    point = solve(problem, algorithm="lemke").solution
    again = solve(problem, Start(point.x, point.y, point.z, point.z_lower, point.z_upper), method)
    assert (again.status, again.iterations) == ("solved", 0)


@each_method
def test_a_large_sparse_problem_stays_sparse(method):
    n = 20_000
    chain = sp.diags_array([-1.0, 4.0, -2.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    F = (lambda x: chain @ x + x**3 - 2, lambda x: chain + sp.diags_array(3 * x**2))
    problem = make_problem(n, F, lower=np.where(np.arange(n) % 500, -np.inf, 1.5))
    assert_solves(problem, solve(problem, algorithm=method))


@each_method
def test_fixed_variables_and_no_constraints(method):
    for problem in (
        make_problem(2, ([[2, 1], [0, 1]], [-1, 3]), lower=[1, -9], upper=[1, 9]),
        problem_of("x", F="x^3 - 8"),
    ):
        assert_solves(problem, solve(problem, algorithm=method))


@each_method
def test_safeguards_leave_a_local_minimum_of_the_merit_function(method):
    """Billups's problem has a near-solution at 0, and its only solution at 1 + √1.01."""
    problem = make_problem(1, lambda x: (x - 1) ** 2 - 1.01, lower=0)
    assert run(problem, method, 0.0, safeguards=False).status != "solved"
    result = run(problem, method, 0.0)
    assert result.solution.x == pytest.approx([1 + 1.01**0.5])
    assert {entry.algorithm for entry in result.trace} == {method}


@each_method
def test_safeguards_move_a_start_at_which_the_functions_are_undefined(method):
    problem = textbook("Mathiesen (b)")
    assert run(problem, method, 0.0, safeguards=False).status == "evaluation_error"
    assert_solves(problem, run(problem, method, 0.0))


@each_method
def test_an_empty_set_is_proved_empty(method):
    assert (
        solve(problem_of("x y", F=["x", "y"], g=["x + y >= 2", "x + y <= 1"]), algorithm=method).status == "infeasible"
    )


@each_method
def test_extreme_settings_give_a_status(method):
    for name, rule in ALGORITHMS[method].settings.schema()["properties"].items():
        if rule["type"] != "number" or name in ("rho_1", "rho_2", "delta_min", "delta_max"):
            continue
        for value in (1e-300, 0.99 * rule.get("exclusiveMaximum", 1e300)):
            if value > rule.get("exclusiveMinimum", 0):
                options = Options(max_iterations=5, settings={name: value})
                result = solve(textbook("HS 35"), Start(x=2.0), method, options)
                assert result.status in ("solved", "iteration_limit", "stalled", "evaluation_error"), (name, value)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("qp_free", {"gamma": 1}),
        ("continuation", {"mu_0": 0}),
        ("projection", {"rho_1": 0.9}),
        ("projection", {"delta_max": 1e-6}),
        ("broyden", {"epsilon": 0.2}),
        ("broyden", {"initial_matrix": "zero"}),
        ("gap_newton", {"m": -1}),
    ],
)
def test_a_setting_out_of_range_is_refused_by_name(method, settings):
    with pytest.raises(InputError) as refusal:
        run(textbook("HS 35"), method, **settings)
    assert refusal.value.pointer == f"/options/settings/{next(iter(settings))}"


@pytest.mark.parametrize("method", ["qp_free", "projection", "gap_newton"])
def test_the_tail_is_quadratic(method):
    result = run(textbook("TFI 1 in a ball"), method, np.array([1.0, 2.5, 1.2, 2.2, 1.5]), safeguards=False)
    errors = [entry.residual for entry in result.trace]
    tail = [(before, after) for before, after in itertools.pairwise(errors) if 1e-6 < before < 0.5]
    assert result.status == "solved"
    assert tail
    assert all(after <= 5 * before**2 + 1e-6 * before for before, after in tail)
