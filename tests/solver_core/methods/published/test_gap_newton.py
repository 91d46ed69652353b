import numpy as np
import pytest

from solver_core import make_problem
from tests.support.textbook import run, textbook


@pytest.mark.parametrize("c", [0.5, 4.0])
def test_the_merit_is_the_regularised_gap(c):
    problem = textbook("Kojima-Josephy")
    for entry in run(problem, "gap_newton", c=c).trace:
        x = entry.iterate["x"]
        F = problem.F.value(x)
        e = np.maximum(x - F / c, 0) - x
        assert entry.merit == pytest.approx(-F @ e - c / 2 * e @ e, abs=1e-12)


@pytest.mark.parametrize("name", ["Fukushima 2", "HS 43", "Ralph-Wright 3"])
def test_an_affine_map_takes_one_step_even_over_a_curved_set(name):
    result = run(textbook(name), "gap_newton", safeguards=False)
    assert (result.status, result.iterations) == ("solved", 1)


@pytest.mark.parametrize("m", [0.0, 1.0])
def test_the_trust_region_step_takes_over_where_newton_diverges(m):
    problem = make_problem(2, (np.arctan, lambda x: np.diag(1 / (1 + x**2))), lower=-30, upper=30)
    result = run(problem, "gap_newton", np.array([4.0, -3.0]), safeguards=False, m=m)
    assert result.status == "solved"
    assert (result.trace[1].step, result.trace[-1].step) == ("trust_region", "newton")
    assert result.trace[1].step_length <= result.trace[1].details["delta"] * (1 + 1e-12)


def test_the_trust_region_step_follows_the_gradient_of_the_gap_when_f_is_asymmetric():
    A = np.array([[1.0, 0.8], [-0.3, 1.0]])
    problem = make_problem(2, (lambda x: A @ np.arctan(x), lambda x: A / (1 + x**2)))
    start, first = run(problem, "gap_newton", np.array([4.0, -3.0]), safeguards=False, m=2.0).trace[:2]
    x = start.iterate["x"]

    def gap(v):
        return np.sum(problem.F.value(v) ** 2) / 2

    gradient = np.array([gap(x + move) - gap(x - move) for move in 1e-6 * np.eye(2)]) / 2e-6
    assert first.step == "trust_region"
    assert first.iterate["x"] - x == pytest.approx(-gradient / 2, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_safeguards_give_c_the_size_of_the_jacobian(unit):
    problem = make_problem(2, (unit * np.diag([2.0, 8.0]), -unit), lower=0)
    assert run(problem, "gap_newton").trace[0].details["c"] == pytest.approx(4 * unit)
