from itertools import islice

import numpy as np
import pytest

from solver_core.methods.interior import barrier
from solver_core.steps import Guess
from tests.support.models import problem_of


def barrier_steps(problem, *x):
    with np.errstate(all="ignore"):
        steps = list(islice(barrier.iterate(problem, Guess(np.array(x))), 25))
    return [step for step in steps if step.kind == "barrier"]


@pytest.mark.parametrize("unit", [1e-2, 1e2])
def test_the_objective_falls_where_full_newton_steps_diverge(unit):
    steps = barrier_steps(problem_of("x", minimize=f"{unit}*sqrt(1 + x^2)"), 3.0)
    assert steps[0].length < 1
    assert (np.diff([unit * 10**0.5, *(step.details["objective"] for step in steps)]) <= 1e-12 * unit).all()
    assert steps[-1].w == pytest.approx([0], abs=1e-6)


def test_it_heads_for_a_minimum_from_beside_a_maximum():
    assert barrier_steps(problem_of("x", minimize="x^4 - 2*x^2"), 0.1)[-1].w == pytest.approx([1])


def test_the_filter_remembers_a_point_and_refuses_those_that_it_dominates():
    problem = problem_of("x y", minimize="x^2 + y^2", h="x + y == 2")
    first, second = (barrier._Barrier(problem, np.array([5.0, 4.0, 0.0]), 0.1) for _ in range(2))
    assert first.search(*first.newton()) == 1
    assert first.filter == [pytest.approx((7, 41), rel=1e-4)]
    second.filter.append((0.0, 1.0))  # No point on the way has a lower violation or objective.
    assert second.search(*second.newton()) is None
