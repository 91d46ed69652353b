import numpy as np
import pytest

from solver_core.linalg.matrix import to_dense
from solver_core.methods.parts.scaled import ScaledMap
from tests.support.textbook import textbook


@pytest.mark.parametrize("name", ["HS 73", "HS 53"])
def test_the_copy_is_the_problem_in_other_units_with_the_slopes_that_it_claims(name):
    problem = textbook(name)
    n, size = problem.n, problem.kkt.size
    scales, centre, *points = np.random.default_rng(0).uniform(0.5, 4, (4, size))
    pulls = 0.3 * (np.arange(size) < n)
    copy = ScaledMap(problem, scales, scales).as_problem(pulls, centre)
    assert scales[:n] * np.array([copy.lower, copy.upper]) == pytest.approx(np.array([problem.lower, problem.upper]))
    for u in points:
        value, (x, y, z) = copy.kkt.value(u), copy.split(u)
        assert value == pytest.approx(scales * problem.kkt.value(scales * u) + pulls * (u - centre))
        L = copy.F.value(x) + y @ to_dense(copy.h.jacobian(x)) - z @ to_dense(copy.g.jacobian(x))
        assert value == pytest.approx(np.concatenate([L, -copy.h.value(x), copy.g.value(x)]))
        slopes = [(copy.kkt.value(u + move) - copy.kkt.value(u - move)) / 2e-6 for move in 1e-6 * np.eye(size)]
        assert to_dense(copy.kkt.jacobian(u)) == pytest.approx(np.transpose(slopes), abs=1e-5)
