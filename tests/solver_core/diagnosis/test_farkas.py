import numpy as np
import pytest

from solver_core.diagnosis import farkas
from solver_core.diagnosis.linear_programs import linear_system


@pytest.mark.parametrize("second_is_equality", [False, True])
def test_only_an_equality_may_have_a_negative_weight(monkeypatch, second_is_equality):
    """(x − 2) − (x − 1) = −1 refutes x ≥ 2 with x = 1, but not with x ≥ 1, whatever the linear program proposes."""
    monkeypatch.setattr(farkas, "cancelling_weights", lambda *_: [np.array([1.0, -1.0])])
    equal, free = np.array([False, second_is_equality]), np.array([np.inf])
    system = linear_system(np.ones((2, 1)), np.array([-2.0, -1.0]), equal, -free, free)
    assert (farkas.find_contradiction(system) is not None) == second_is_equality
