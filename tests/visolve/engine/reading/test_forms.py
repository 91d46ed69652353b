"""Each way of writing a problem, solved to an answer worked out by hand."""

import math

import pytest
from pytest import approx

from tests.support.wire import LCP, solved, x_of
from visolve.problem import SolveRequest

IDENTITY = [[1, 0], [0, 1]]
TOWARDS = {"variables": 2, "F": "x - [3, -3]"}
UPPER_TRIANGLE = {
    "dense": [[2, 1], [0, 4]],
    "coo": {"shape": [2, 2], "row": [1, 0, 0, 1], "col": [1, 1, 0, 1], "data": [1, 1, 2, 3]},
    "csr": {"format": "csr", "shape": [2, 2], "indptr": [0, 2, 3], "indices": [1, 0, 1], "data": [1, 2, 4]},
    "csc": {"format": "csc", "shape": [2, 2], "indptr": [0, 1, 3], "indices": [0, 0, 1], "data": [2, 1, 4]},
}

FORMS = [
    *(({"F": {"M": M, "q": [-4, -8]}}, [1, 2]) for M in UPPER_TRIANGLE.values()),
    *(({"variables": 2, "parameters": {"A": A}, "F": "A @ x - [4, 8]"}, [1, 2]) for A in UPPER_TRIANGLE.values()),
    ({"F": {"M": IDENTITY}, "lower": [1, None]}, [1, 0]),
    ({"F": {"M": IDENTITY, "q": -2}}, [2, 2]),
    ({"F": {"M": {"shape": [1, 1], "row": [], "col": [], "data": []}, "q": [1]}, "lower": 2}, [2]),
    ({"variables": ["a", "b", "c"], "F": [{"M": [[1, 0, 0]], "q": [-1]}, "b - 2", 1], "lower": 0}, [1, 2, 0]),
    ({"variables": ["a", "b"], "F": [{"for": "b", "expr": -1}, {"for": "a", "expr": "a - b"}], "upper": 4}, [4, 4]),
    ({"variables": ["a"], "definitions": {"gap": "a - k", "k": -2.5}, "F": "gap"}, [-2.5]),
    ({"minimize": {"P": [[2, 2], [0, 2]], "q": [-4, -5], "r": 1}}, [1, 2]),
    ({"maximize": {"q": [1, -1]}, "lower": -1, "upper": 2}, [2, -1]),
    ({"variables": 2, "minimize": {"q": 1}, "lower": 3}, [3, 3]),
    ({"minimize": {"P": IDENTITY}, "lower": 1}, [1, 1]),
    (
        {
            "variables": [{"name": "q", "shape": 2}],
            "players": [
                {"variables": ["q[0]"], "minimize": "(q[0] - 1)^2"},
                {"name": "follower", "variables": ["q[1]"], "maximize": "-(q[1] - 2 * q[0])^2"},
            ],
        },
        [1, 2],
    ),
    (TOWARDS | {"g": "1 - x"}, [1, -3]),
    (TOWARDS | {"g": [{"name": "band", "expr": "-1 <= x <= 2"}]}, [2, -1]),
    (TOWARDS | {"g": {"A": IDENTITY, "sense": "<=", "b": [1, 1]}}, [1, -3]),
    (TOWARDS | {"g": {"name": "floor", "A": IDENTITY, "sense": ">=", "b": 0}}, [3, 0]),
    (TOWARDS | {"g": {"A": IDENTITY, "lower": [None, -1], "upper": [1, "inf"]}}, [1, -1]),
    (TOWARDS | {"g": {"A": UPPER_TRIANGLE["csr"], "lower": [-1e20, 4]}}, [3, 1]),
    (TOWARDS | {"h": {"A": [[1, 1]], "b": [2]}}, [4, -2]),
    (TOWARDS | {"h": ["x[0] = 1", {"expr": "x[1]"}], "g": []}, [1, 0]),
    ({"h": {"A": IDENTITY, "b": [1, 2]}}, [1, 2]),
    (TOWARDS | {"lower": "-inf", "upper": [1e20, -4]}, [3, -4]),
    ({"variables": [{"name": "a", "lower": None}, "b"], "F": ["a + 1", "b + 1"], "lower": 0}, [-1, 0]),
    ({"variables": [{"name": "s", "shape": [2, 2], "lower": [[1], [2]]}], "F": "s"}, [1, 1, 2, 2]),
    ({"variables": [{"name": "a", "upper": "2 * cap"}], "parameters": {"cap": 2}, "F": "a - 9"}, [4]),
    ({"variables": [{"name": "a", "upper": "infinity"}], "parameters": {"infinity": 2}, "F": "a - 9"}, [2]),
    ({"variables": [{"name": "a", "start": -3}], "F": "a^2 - 4"}, [-2]),
    (LCP | {"g": {"A": [], "sense": "<=", "b": []}, "h": None, "minimize": None, "parameters": {}}, [2, 0]),
]

AS_PEOPLE_WRITE = [
    ({"F": {"M": [["2", "1"], ["1", " 2.0 "]], "q": ["−4", "+1e0"]}, "lower": "0"}, [2, 0]),
    (LCP | {"upper": math.inf}, [2, 0]),
    (LCP | {"lower": [0, -math.inf], "upper": ["Infinity", "+INF"]}, [3, -2]),
    ({"F": {"M": [[2, 1], [1, 2]], "q": [[-4], [1]]}, "lower": [[0], [0]]}, [2, 0]),
    ({"F": {"M": [[2, 1], [1, 2]], "q": [[-4, 1]]}, "lower": 0}, [2, 0]),
    ({"F": {"M": {"shape": ["1", 1.0], "row": [0.0], "col": ["0"], "data": ["2"]}, "q": [-4]}}, [2]),
    ({"variables": [" a", {"name": "b "}], "F": [{"for": " a ", "expr": "a - 1"}, {"for": "b", "expr": "b"}]}, [1, 0]),
    ({"variables": "2", "F": [["x[0] - 1"], ["x[1] - 2"]]}, [1, 2]),
    ({"variables": [{"name": "a", "shape": "2", "lower": [["1"], [2]], "upper": "9"}], "F": "a"}, [1, 2]),
    ({"variables": 2, "parameters": {"c": [[1], [2]], "k": "2"}, "F": "x - k * c"}, [2, 4]),
    ({"variables": 2, "parameters": {"c": [[1], [2]]}, "F": "x - sum(c)"}, [3, 3]),
    (TOWARDS | {"g": {"A": IDENTITY, "sense": "≤", "b": [[1], [1]]}}, [1, -3]),
]


@pytest.mark.parametrize(("problem", "x"), FORMS)
def test_each_form_is_solved_and_is_in_the_schema(problem, x):
    assert x_of(problem) == approx(x, abs=1e-7)
    SolveRequest.model_validate({"problem": problem})


@pytest.mark.parametrize(("problem", "x"), AS_PEOPLE_WRITE)
def test_input_as_people_write_it(problem, x):
    assert x_of(problem) == approx(x, abs=1e-7)


def test_options_and_starts_in_quotes_or_as_columns():
    options = {"tolerance": "1e-10", "max_iterations": "50", "time_limit": "30", "trace": None}
    assert solved(LCP, start={"x": [["2"], [0]], "y": []}, options=options)["diagnostics"]["iterations"] == 0
