import math
from dataclasses import astuple

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver_core import InputError, LowRank, Options, Start, make_problem, solve
from solver_core.driver.examiner import Examiner
from solver_core.driver.run import Run
from solver_core.meter import Meter
from solver_core.methods.registry import ALGORITHMS
from solver_core.scaling import balance, equilibrate
from solver_core.steps import Guess, Step
from tests.support.planted import planted


@pytest.fixture
def disc():
    """The point of the unit disc nearest to (3, 4, 1) with x₂ = 0, from callables with no derivatives."""
    return make_problem(3, lambda x: x - [3, 4, 1], g=lambda x: 1 - x @ x, h=([[0, 0, 1]], 0))


@pytest.mark.parametrize("algorithm", ["auto", *(name for name in ALGORITHMS if name != "lemke")])
def test_every_algorithm_answers_in_one_sign_convention(disc, algorithm):
    point = solve(disc, algorithm=algorithm, options=Options(tolerance=1e-7)).solution
    assert_allclose(np.concatenate([point.x, point.y, point.z]), [0.6, 0.8, 0, 1, 2], atol=1e-5)


def test_a_solution_is_a_start_that_needs_no_step():
    problem = planted(0, 12, constraints=6, nonlinear=True)
    assert solve(problem, Start(*astuple(solve(problem).solution))).iterations == 0


def test_a_callable_may_raise_where_it_is_undefined():
    assert_allclose(solve(make_problem(1, lambda x: math.log(x[0]) + 3), Start(20.0)).solution.x, math.exp(-3))


def test_a_low_rank_matrix_is_never_formed():
    n = 200_000
    ones = sp.csr_array(np.ones((1, n)))
    matrix = LowRank(sp.eye_array(n, format="csr"), sp.csr_array(ones.T / n), ones)
    assert_allclose(solve(make_problem(n, (matrix, -4.0), lower=0)).solution.x, 2)


def test_a_method_that_claims_a_solution_is_not_believed():
    def liar():
        yield Step(np.zeros(1), 0.0, "start", value=np.zeros(1))

    examiner = Examiner(make_problem(1, ([[1]], -1)), Guess(np.zeros(1)), 1e-8, Meter())
    outcome = Run(examiner, Options(), Meter(), None).attempt("liar", liar(), 10)
    assert (outcome.status, outcome.solution) == ("stalled", None)


@pytest.mark.parametrize(
    ("options", "cancelled", "status"),
    [
        (Options(max_iterations=2), None, "iteration_limit"),
        (Options(max_iterations=0), None, "iteration_limit"),
        (Options(time_limit=1e-9), None, "time_limit"),
        (Options(), lambda: True, "cancelled"),
    ],
)
@pytest.mark.parametrize("algorithm", ["auto", "semismooth"])
def test_a_limit_returns_the_best_point_so_far(disc, options, cancelled, status, algorithm):
    result = solve(disc, algorithm=algorithm, options=options, cancelled=cancelled)
    assert result.status == status
    assert result.iterations == (options.max_iterations or 0)
    assert result.residuals.worst <= min(entry.residual for entry in result.trace)


def test_the_trace_has_one_entry_per_iteration(disc):
    seen = []
    result = solve(disc, Start(2.0), on_step=seen.append)
    assert [entry.iteration for entry in result.trace] == list(range(result.iterations + 1))
    assert seen == result.trace
    assert_allclose(result.trace[0].iterate["x"], 2)


@pytest.mark.parametrize(
    ("trace", "n", "kept"), [("auto", 9, True), ("auto", 60_000, False), ("full", 60_000, True), ("summary", 9, False)]
)
def test_iterates_are_traced_as_asked(trace, n, kept):
    result = solve(make_problem(n, (sp.eye_array(n), -1.0)), options=Options(trace=trace))
    assert [entry.iterate is not None for entry in result.trace] == [kept, kept]


def test_a_function_defined_nowhere_is_an_evaluation_error():
    result = solve(make_problem(1, lambda x: np.sqrt(-1 - x**2)))
    assert (result.status, result.solution) == ("evaluation_error", None)


def test_rounding_above_the_tolerance_is_almost_solved():
    result = solve(make_problem(1, (lambda x: 1e12 * (x**2 - 2), lambda x: 2e12 * x), lower=1))
    assert result.status == "almost_solved"
    assert_allclose(result.solution.x, math.sqrt(2), rtol=1e-14)


@pytest.mark.parametrize(
    ("arguments", "pointer", "words"),
    [
        ({"start": Start([1.0, 2.0])}, "/start/x", "has 2 entries, but x has 3"),
        ({"start": Start(z=np.nan)}, "/start/z", "finite"),
        ({"algorithm": "semismoth"}, "/algorithm", "did you mean `semismooth`"),
        ({"algorithm": "lemke"}, "/algorithm", "These do: auto, .*semismooth"),
        ({"options": Options(settings={"beta": 0.5})}, "/options/settings", "takes no settings"),
        *(
            (
                {"algorithm": "semismooth", "options": Options(settings={name: value})},
                f"/options/settings/{name}",
                words,
            )
            for name, value, words in [
                ("beta", 1, "below 1"),
                ("betta", 0.5, "did you mean `beta`"),
                ("memory", 2.5, "whole number"),
                ("scale", 1, "true or false"),
            ]
        ),
    ],
)
def test_a_bad_request_says_where_and_why(disc, arguments, pointer, words):
    with pytest.raises(InputError, match=words) as refusal:
        solve(disc, **arguments)
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize("scales", [equilibrate, balance])
def test_scaling_brings_every_row_and_column_near_one(scales):
    rng = np.random.default_rng(0)
    matrix = 10 ** rng.uniform(-6, 6, (20, 1)) * rng.normal(size=(20, 20)) * 10 ** rng.uniform(-3, 3, 20)
    rows, columns = scales(matrix)
    scaled = abs(rows[:, None] * matrix * columns)
    assert abs(np.log2([scaled.max(axis=0), scaled.max(axis=1)])).max() < 2
