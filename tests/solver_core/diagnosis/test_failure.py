from dataclasses import replace

import numpy as np
import pytest

from solver_core.callables import make_problem
from solver_core.diagnosis import explain_failure
from solver_core.driver.solve import solve
from solver_core.kkt import complete
from solver_core.labels import Group, Names
from tests.support.models import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def explained(problem, *history, status="stalled", reason=None):
    history = [np.broadcast_to(np.asarray(w, float), problem.kkt.size).copy() for w in history]
    point = complete(problem, history[-1], problem.kkt.value(history[-1]))
    message, notices = explain_failure(problem, status, point, history, reason)
    return message, {notice.code: notice.message for notice in notices}


def with_variables(problem, **shapes):
    names = Names([Group(name, shape) for name, shape in shapes.items()])
    return replace(problem, labels=replace(problem.labels, x=names))


def test_the_worst_rows_are_named_in_order():
    problem = with_variables(make_problem(4, lambda x: x**2 + [0, 1, 3, 1e-9]), ship=(2, 2))
    message, notices = explained(problem, 0, reason="the line search failed")
    assert "(the line search failed)" in message
    assert "F[ship[1, 0]] (3.0e+00) and F[ship[0, 1]] (1.0e+00)." in message and not notices


@pytest.mark.parametrize(("status", "cure"), [("time_limit", "`time_limit`"), ("iteration_limit", "`max_iterations`")])
def test_a_limit_names_its_option(status, cure):
    problem = make_problem(1, lambda x: x**2 + 1)
    assert cure in explained(problem, 0, status=status)[0]
    assert "before any point" in explain_failure(problem, status, None, [], None)[0]


def test_a_violated_nonlinear_constraint():
    assert "violates g[0]" in explained(make_problem(1, ([[1]], 0), g=lambda x: -1 - x**2), 0)[0]


def test_variables_and_multipliers_that_run_off():
    assert "x[1] reached -1.0e+09" in explained(make_problem(2, lambda x: 1 + np.exp(x)), 0, [1, -1e9])[1]["diverging"]
    problem = make_problem(1, ([[1]], 0), g=lambda x: -1 - x**2)
    assert "multiplier[g[0]]" in explained(problem, 0, [0, 1e9])[1]["diverging"]


def test_an_undefined_function_is_named():
    problem = make_problem(2, lambda x: np.sqrt([1, -1] - x**2))
    result = solve(problem)
    assert result.status == "evaluation_error" and "F[x[1]] is not finite" in result.message
    assert "sqrt(-1)" in solve(replace(problem, explain_undefined=lambda _: "sqrt(-1) is undefined")).message


def test_a_kink_between_the_iterates_is_found():
    problem = make_problem(1, lambda x: np.sign(x - 0.3) + 0.5)
    problem = replace(problem, explain_kink=lambda x: "abs has a kink" if abs(x[0] - 0.3) < 1e-9 else None)
    message, notices = explained(problem, 0, 1, -1)
    assert "not smooth, as abs has a kink" in message and "t >= -e" in message and "not_smooth" in notices
    assert "not_smooth" not in explained(replace(problem, lower=np.ones(1)), 1, 2)[1]


def test_a_kink_in_a_constraint_is_quoted():
    result = solve(problem_of("x y", minimize="x + 2*y", g="abs(x) + abs(y) <= 1"), algorithm="semismooth")
    assert result.status != "solved" and "not smooth, as `abs(" in result.message


def test_a_row_whose_variable_is_forced_off_its_bound_must_be_zero():
    problem = problem_of("p q s", F=["p - 5", "q + p - 9", "1 - q"], lower=np.zeros(3))
    assert "F[p] = 0, F[q] >= 0 and F[s] >= 0 cannot hold together" in explained(problem, 0)[0]


def test_contradictory_rows_of_a_non_monotone_problem_stay_stalled():
    result = solve(make_problem(2, ([[1, 3], [-1, -2]], -1), lower=0))
    assert result.status == "stalled" and result.certificate is None
    assert "F[x[1]] >= 0 cannot hold with x[0] >= 0 and x[1] >= 0" in result.message


def reservoir(order=(0, 1, 2), signs=(1, 1, 1), discount=1.0, periods=4):
    """Release water now, or store it for later: each block of F belongs with the variable in its place."""
    unit, zero, carry = np.eye(periods), np.zeros((periods, periods)), np.eye(periods, k=-1)
    rows = [[unit, unit, zero], [-unit, zero, carry - unit], [zero, unit - discount * carry.T, zero]]
    M = np.vstack([signs[k] * np.hstack(rows[k]) for k in order])
    q = np.concatenate([signs[k] * np.full(periods, (-9.0, 1.0, 0.5)[k]) for k in order])
    return with_variables(make_problem(len(M), (M, q), lower=0), release=(periods,), worth=(periods,), stock=(periods,))


@pytest.mark.parametrize("discount", [1.0, 0.9])
def test_swapped_blocks_are_pointed_out(discount):
    assert "with worth and with stock" in explained(reservoir(order=(0, 2, 1), discount=discount), 0)[0]
    assert "paired with" not in explained(reservoir(discount=discount), 0)[0]


def test_a_wrong_sign_is_pointed_out():
    assert "paired with worth may have the wrong sign" in explained(reservoir(signs=(1, -1, 1)), 0)[0]
    assert "−F is monotone" in explained(reservoir(signs=(-1, -1, -1)), 0)[0]
