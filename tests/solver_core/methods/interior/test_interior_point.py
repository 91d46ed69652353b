import numpy as np
import pytest

from solver_core import make_problem
from solver_core.methods.interior.interior_point import InteriorPointSettings, iterate
from solver_core.steps import Guess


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
