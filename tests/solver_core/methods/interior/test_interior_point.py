import numpy as np
import pytest

from solver_core import make_problem
from solver_core.methods.interior.curved_path import CurvedPath
from solver_core.methods.interior.interior_point import InteriorPointSettings, iterate
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.steps import Guess
from tests.support.families import compiled


def test_an_affine_step_is_the_predictor_and_corrector_of_mehrotra():
    """F = x − 1 over x ≥ 0, from x = s = 4. Newton's step towards x s = target has Δs = Δx − 1."""

    def newton(target):
        dx = (target - 12) / 8
        return np.array([dx, dx - 1])

    predictor = newton(0)
    aim = 16 * ((4 + predictor).prod() / 16) ** 4
    x, s = 4 + newton(aim - predictor.prod())
    problem, settings = make_problem(1, ([[1.0]], [-1.0]), lower=0), InteriorPointSettings(start_margin=4)
    steps = iterate(problem, Guess(np.array([4.0])), settings, 0.0)
    _, first = next(steps), next(steps)
    assert (first.w[0], first.details["mu"]) == pytest.approx((x, x * s))


def test_a_curved_step_is_solved_exactly_when_the_inexact_one_is_no_descent():
    problem = compiled({"variables": ["x", "y"], "F": ["x^3 + y - 9", "y^3 - x + 1"], "lower": 0})
    path = CurvedPath(ScaledMap(problem, np.ones(2), np.ones(2)), 0.995)
    invert = path.system.invert

    def misleading(*matrix):
        inverse = invert(*matrix)
        return lambda r, accuracy: inverse(r, accuracy) * (1 if accuracy < 1e-9 else -1e12)

    path.system.invert, here = misleading, path.start_inside(np.array([3.0, 3.0]), 1.0, 1.0)
    ahead, length = path.step(here, path.map.value(here.u), 0.0)
    assert length > 0.1 and np.linalg.norm(ahead.u - [2, 1]) < np.linalg.norm(here.u - [2, 1])
