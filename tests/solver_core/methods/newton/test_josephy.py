from itertools import islice

import numpy as np
import pytest

from solver_core.methods.newton import josephy
from solver_core.steps import Guess
from tests.support.models import problem_of


def test_a_step_that_climbs_too_high_is_shortened():
    """From −3, Newton's step on eˣ − 1 lands at 16, and half of it at 6.5."""
    steps = list(islice(josephy.iterate(problem_of("x", F="exp(x) - 1"), Guess(np.array([-3.0]))), 8))
    assert steps[1].length < 0.5
    assert steps[-1].w == pytest.approx([0], abs=1e-6)
