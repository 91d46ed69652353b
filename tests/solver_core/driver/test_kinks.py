"""Answers that lie on kinks, or at the apex of a cone."""

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog

import visolve


def solved(**fields):
    result = visolve.solve(**fields)
    assert result.status == "solved", result.message
    assert not {"not_a_minimum", "not_unique"} & {warning.code for warning in result.diagnostics.warnings}
    return result


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
@pytest.mark.parametrize(
    ("goal", "constraints", "answer"),
    [
        ("abs(a - 1) + abs(b + 2) + a/2", {}, (1, -2)),
        ("max(a, -2*a, b - 1, -b - 1) + (b - 0.5)^2", {}, (0, 0.5)),
        ("where(a > 1, 3*a - 3, 1 - a) + b^2", {}, (1, 0)),
        ("-min(a, 2 - a, b, 5)", {"h": "b == 3*a - 1"}, (1, 2)),
        ("-min(a, 2 - a) + b^2", {}, (1, 0)),
        ("norm([a - 1, b - 2]) + 0.3*a", {}, (1, 2)),
        ("sqrt((a - 1)^2 + (b - 2)*(b - 2)) + 0.3*b", {}, (1, 2)),
        ("(a - 3)^2 + (b - 0.5)^2", {"g": "abs(a) + abs(b) <= 1"}, (1, 0)),
        ("(a - 0.2)^2 + (b + 1)^2", {"g": "norm([a, 2*a]) <= b"}, (0, 0)),
        ("max(abs(a - 1) - 1, 0) * 3 + (a - 3)^2 + b^2", {}, (2, 0)),
    ],
)
def test_a_minimum_on_a_convex_kink(goal, constraints, answer, unit):
    definitions = {"a": f"u / {unit}", "b": f"v / {unit}"}
    result = solved(variables=["u", "v"], definitions=definitions, minimize=goal, **constraints)
    assert (result.definitions["a"], result.definitions["b"]) == approx(answer, abs=1e-7)
    assert len(result.solution.x) == 2 and len(result.solution.z) == ("g" in constraints)
    assert all(len(entry.iterate.z) == ("g" in constraints) for entry in result.trace)


@pytest.mark.parametrize(
    ("fields", "best"),
    [
        ({"minimize": "a^2 + b^2 - abs(a - b)"}, -0.5),
        ({"minimize": "a^2 + b^2", "g": "max(a, b) >= 2"}, 4),
        ({"minimize": "a^2 + b^2 - max(a, b, -a - b)"}, -0.5),
        ({"minimize": "a^2 + b^2 - where(a > 0, a, -a)"}, -0.25),
        ({"minimize": "a^2 + b^2 - norm([a, b])"}, -0.25),
        ({"minimize": "0.3*a - max(a, 0) + b^2", "lower": 0, "upper": 2}, -1.4),
        ({"minimize": "5*abs(a - 2*b) + (a^2 + b^2) / 5 - abs(b)"}, -0.25),
    ],
)
def test_a_concave_kink_is_left(fields, best):
    result = visolve.solve(variables=["a", "b"], start=0, **fields)
    assert (result.status, result.objective) == ("solved", approx(best))


@pytest.mark.parametrize("algorithm", ["auto", "semismooth", "qp_free"])
def test_a_start_on_the_right_kink_is_solved_by_any_method(algorithm):
    result = solved(variables=["a"], minimize="abs(a - 0.1) + a/2", start=0.1, algorithm=algorithm)
    assert result.values["a"] == approx(0.1) and result.diagnostics.residual <= 1e-8


def test_a_large_fit():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 5))
    y = X @ np.arange(5) + rng.standard_t(2, len(X))
    best = -linprog(-y, A_eq=X.T, b_eq=np.zeros(5), bounds=(-1, 1)).eqlin.marginals
    result = solved(variables=5, parameters={"X": X, "y": y}, minimize="sum(abs(X @ x - y))", trace="none")
    assert result.values["x"] == approx(best, rel=1e-6)


def test_total_variation_keeps_its_sparsity():
    n = 20_000
    signal = np.repeat([0.0, 1.0], n // 2)
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    goal = "sum((x - signal)^2) / 2 + 100 * sum(abs(steps @ x))"
    result = solved(variables=n, parameters={"signal": signal, "steps": steps}, minimize=goal, trace="none")
    assert result.values["x"] == approx(np.repeat([0.01, 0.99], n // 2), rel=1e-4)


def test_an_open_contact_is_the_apex_of_its_cone():
    F = ["n + 2 + 0.4 * norm(t + [0.5, 0.1])", "t + [0.5, 0.1]"]
    result = solved(variables=["n", {"name": "t", "shape": 2}], F=F, g="norm(t) <= 0.4 * n")
    assert result.solution.x == approx([0, 0, 0], abs=1e-9)


def test_a_jump_is_not_taken_for_a_kink():
    result = visolve.solve(variables=["a"], minimize="where(a > 1, a, 3 - a)")
    assert "solved" not in result.status


def test_a_large_minimax_fit():
    rng = np.random.default_rng(0)
    X, y, ones = rng.normal(size=(600, 6)), rng.normal(size=600), np.ones((600, 1))
    best = linprog(np.eye(7)[6], np.block([[X, -ones], [-X, -ones]]), np.r_[y, -y], bounds=(None, None))
    result = solved(variables=6, parameters={"X": X, "y": y}, minimize="max(abs(X @ x - y))", trace="none")
    assert result.values["x"] == approx(best.x[:6], rel=1e-6)


def test_a_side_that_is_not_taken_does_not_hide_a_fading_row():
    assert "solved" not in visolve.solve(variables=["a"], minimize="max(exp(-a), -a)", max_iterations=500).status
