import numpy as np
import pytest

from solver_core import solve
from solver_core.driver.presolve import reduced
from tests.support.families import compiled

N = 90
GAIN = np.linspace(-1, 8, N)
OUTPUT = np.cbrt(GAIN.clip(0))


def model(rows, *free):
    variables = [{"name": "x", "shape": N, "lower": 0, "start": 1}, *({"name": name, "shape": N} for name in free)]
    return compiled({"variables": variables, "parameters": {"gain": GAIN.tolist()}, "F": rows})


def substituted(problem):
    result = solve(problem)
    assert result.status == "solved"
    assert all("definitions substituted" in attempt.role for attempt in result.attempts)
    return result.solution.x.reshape(-1, N)


def test_an_alias_goes_whichever_variable_its_equation_is_paired_with():
    problem = model(["slack", "(2 * slack - 2 * (x^3 - gain))[::-1]"], "slack")
    assert reduced(problem).problem.n == N
    x, slack = substituted(problem)
    assert (x, slack) == (pytest.approx(OUTPUT), pytest.approx((-GAIN).clip(0), abs=1e-8))


def test_a_variable_that_loses_its_equation_gets_the_spare_one_with_a_positive_slope():
    problem = model(["slack", "x - sinh(level)", "slack - sinh(level)^3 + gain"], "slack", "level")
    smaller = reduced(problem).problem
    assert smaller.n == 2 * N
    assert (smaller.kkt.jacobian(np.ones(2 * N)).diagonal()[N:] > 0).all()
    assert substituted(problem)[2] == pytest.approx(np.arcsinh(OUTPUT), abs=1e-6)


def test_a_variable_that_its_own_equation_defines_goes():
    x, cost = substituted(model(["cost - gain", "cost - x^3"], "cost"))
    assert (x, cost) == (pytest.approx(OUTPUT), pytest.approx(GAIN.clip(0), abs=1e-8))


def test_a_variable_that_enters_nonlinearly_stays():
    assert reduced(model(["cost^3 - gain", "cost - x"], "cost")) is None
