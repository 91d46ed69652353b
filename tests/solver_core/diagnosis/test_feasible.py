import numpy as np
import pytest
from numpy.testing import assert_allclose

from solver_core.callables import make_problem
from solver_core.diagnosis.feasible import restore


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_a_variable_stopped_by_its_bound_leaves_the_move_to_the_others(unit):
    problem = make_problem(2, h=(np.full((1, 2), unit), 5 * unit), lower=[0, -np.inf])
    assert_allclose(restore(problem, np.zeros(2)), [0, -5])
