import numpy as np
import pytest

from solver_core import Options, Start, make_problem, solve
from solver_core.methods.parts.ncp import BoxFunction, fischer_burmeister
from tests.support.models import problem_of
from tests.support.planted import planted, residual

pytestmark = pytest.mark.filterwarnings("error")
METHODS = ["semismooth", "interior_point"]


@pytest.mark.parametrize("algorithm", METHODS)
@pytest.mark.parametrize("kind", [{}, {"nonlinear": True}, {"constraints": 8}, {"orders": 8}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_it_solves_a_monotone_problem_alone(algorithm, kind, seed):
    problem = planted(seed, 20, **kind)
    result = solve(problem, algorithm=algorithm)
    assert residual(problem, result.solution) <= 1e-8
    assert [attempt.algorithm for attempt in result.attempts] == [algorithm]


@pytest.mark.parametrize("algorithm", METHODS)
def test_an_undefined_trial_point_is_a_rejected_step(algorithm):
    result = solve(problem_of("x", F="log(x) + 3"), Start(20.0), algorithm)
    assert result.solution.x == pytest.approx(np.exp(-3))


@pytest.mark.parametrize("algorithm", METHODS)
def test_it_survives_a_singular_matrix_and_fixed_variables(algorithm):
    problem = make_problem(3, (np.ones((3, 3)), -5.0), lower=[-np.inf, -np.inf, 1], upper=[np.inf, np.inf, 1])
    x = solve(problem, algorithm=algorithm).solution.x
    assert (x.sum(), x[2]) == (pytest.approx(5), 1)


def test_the_interior_path_ends_exactly_on_a_degenerate_bound():
    result = solve(make_problem(2, (np.eye(2), [0.0, -1.0]), lower=0), algorithm="interior_point")
    assert result.trace[-1].step == "active_set"
    assert result.solution.x == pytest.approx([0, 1], abs=1e-12)


def test_semismooth_iterates_stay_within_the_bounds_and_descend_without_memory():
    problem = planted(3, 20)
    trace = solve(problem, algorithm="semismooth", options=Options(settings={"memory": 1})).trace
    assert all(((problem.lower <= e.iterate["x"]) & (e.iterate["x"] <= problem.upper)).all() for e in trace)
    assert (np.diff([entry.merit for entry in trace]) < 0).all()


def test_fischer_burmeister_does_not_cancel():
    assert fischer_burmeister(np.array([1e12]), np.array([1e-9])) == pytest.approx(-1e-9, rel=1e-12, abs=0)


def test_the_box_function_has_the_slopes_that_it_claims():
    rng = np.random.default_rng(0)
    box = BoxFunction(rng.choice([-1, -np.inf], 40), rng.choice([1, np.inf], 40))
    w, v = rng.normal(size=(2, 40))
    in_w, in_v = box.slopes(w, v)
    assert in_w == pytest.approx((box.value(w + 1e-6, v) - box.value(w - 1e-6, v)) / 2e-6, abs=1e-6)
    assert in_v == pytest.approx((box.value(w, v + 1e-6) - box.value(w, v - 1e-6)) / 2e-6, abs=1e-6)
