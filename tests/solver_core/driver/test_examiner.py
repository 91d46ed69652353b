import numpy as np
import pytest

from solver_core import make_problem
from solver_core.driver import confirmation, examiner
from solver_core.meter import Meter
from solver_core.start import read_start


@pytest.fixture
def rounded_beside(monkeypatch):
    """Whether a point of 3e11 x = 1e11, y = 1 is put down to rounding, with no Newton step and no factorisation."""
    monkeypatch.setattr(confirmation, "_newton", lambda *_: None)
    monkeypatch.setattr(examiner, "is_almost_solved", None)
    problem = make_problem(2, (np.diag([3e11, 1.0]), [-1e11, -1.0]))

    def look(y):
        judge = examiner.Examiner(problem, read_start(problem, None), 1e-8, Meter())
        assert judge.solution_near(np.array([1 / 3, y]), "test", is_last=False) is None
        return judge.rounded is not None

    return look


def test_rounding_need_only_explain_the_rows_beyond_the_tolerance(rounded_beside):
    assert rounded_beside(1 + 5e-9)


def test_a_residual_that_the_next_step_would_remove_is_not_put_down_to_rounding(rounded_beside):
    assert not rounded_beside(1 + 5e-8)
