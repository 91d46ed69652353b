from itertools import islice

import numpy as np
import pytest

from solver_core.methods.newton.semismooth import iterate_regardless
from solver_core.steps import Guess
from tests.support.models import problem_of


def test_steps_without_a_search_cross_a_ridge_and_at_most_double():
    """From x = 0.7, |x³ − 3x + 3| falls to a local minimum at 1. Its only root lies beyond the maximum at −1."""
    steps = list(islice(iterate_regardless(problem_of("x", F="x^3 - 3 * x + 3"), Guess(np.array([0.7]))), 100))
    path = np.array([step.w[0] for step in steps])
    assert path[-1] == pytest.approx(np.roots([1, 0, -3, 3]).real.min())
    assert (np.abs(np.diff(path)) <= (1 + np.abs(path[:-1])) * (1 + 1e-12)).all()
