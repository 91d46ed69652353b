from dataclasses import replace

import numpy as np
import pytest

from solver_core.geometry.balls import find_balls
from solver_core.methods.published.subproblem import solve_affine
from tests.support.models import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    "row",
    [
        "sum((x - [1, 2, 3])^2) <= 4",
        "norm(x - [1, 2, 3]) <= 2",
        "7*sqrt(dot(x - [1, 2, 3], x - [1, 2, 3])) <= 14",
        "x[0]*(2 - x[0]) + x[1]*(4 - x[1]) + x[2]*(6 - x[2]) >= 10",
    ],
)
def test_a_ball_is_recognised_in_any_spelling(row):
    problem = problem_of({"x": 3}, g=row)
    v = np.array([1.0, 2, 8])
    x, z = find_balls(problem).project(v)
    np.testing.assert_allclose(x, [1, 2, 5], atol=1e-12)
    np.testing.assert_allclose(x - v, z @ problem.g.jacobian(x), atol=1e-12)


@pytest.mark.parametrize(
    "rows",
    [
        ["x^2 + 1.001*y^2 <= 1"],
        ["x^4 + y^4 <= 1"],
        ["x^2 + y^2 >= 1"],
        ["x^2 + y^2 <= -1"],
        ["x^2 <= y"],
        ["abs(x) + abs(y) <= 1"],
        ["x^2 + y^2 <= 1", "(x - 1)^2 + y^2 <= 1"],
        ["x^2 + y^2 <= 1", "x + y >= 0"],
    ],
    ids=str,
)
def test_other_sets_are_not(rows):
    assert find_balls(problem_of("x y", g=rows)) is None


@pytest.mark.parametrize("seed", range(10))
def test_the_closed_form_agrees_with_the_general_solve(seed):
    random = np.random.default_rng(seed)
    data = {"c": random.normal(size=(3, 4)), "r": random.uniform(1, 2, 3)}
    problem = problem_of({"u": (3, 4), "t": ()}, g="sum((u - c)^2, axis=1) <= r^2", parameters=data)
    centre = np.append(data["c"], 0.0)
    problem = replace(problem, lower=centre + random.uniform(-1, 0.3, 13), upper=centre + random.uniform(0.4, 2, 13))
    v = centre + 2 * random.normal(size=13)
    closed, general = find_balls(problem).project(v), solve_affine(problem, np.eye(13), -v, np.zeros(16))
    np.testing.assert_allclose(np.concatenate(closed), general, atol=1e-9)
