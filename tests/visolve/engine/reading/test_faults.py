"""Each fault gets one error, with its pointer and its cause."""

import copy
import math
import random

import pytest

from tests.support.wire import LCP, post, refused
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES

COO = {"shape": [2, 2], "row": [0, 1], "col": [0, 1], "data": [1, 1]}
CSR = {"format": "csr", "shape": [2, 2], "indptr": [0, 1, 2], "indices": [0, 1], "data": [1, 1]}
ROW = {"A": [[1, 1]], "b": [1]}


def variable(**fields):
    return {"variables": [{"name": "a", **fields}], "F": "a"}


@pytest.mark.parametrize(
    ("body", "pointer", "cause"),
    [
        ([], "", "the request must be an object"),
        ({}, "/problem", "needs `problem`"),
        ({"problem": "x"}, "/problem", "must be an object"),
        ({"problem": LCP, "option": {}}, "/option", "did you mean `options`?"),
        ({"problem": LCP, "a/b~": 1}, "/a~1b~0", "unknown field `a/b~`"),
        ({"problem": LCP, "tolerance": 1}, "/tolerance", "it belongs in `options`"),
        ({"F": "x"}, "/F", "it belongs in `problem`"),
        ({"problem": LCP, "cases": []}, "/cases", "/v1/sweep"),
        ({"problem": LCP, "algorithm": "Lemke"}, "/algorithm", "did you mean `lemke`?"),
        ({"problem": LCP, "algorithm": 3}, "/algorithm", "one of `auto`"),
        ({"problem": LCP, "start": {"price": 1}}, "/start/price", "one flat list in `start.x`"),
        ({"problem": LCP, "start": {"zlower": 1}}, "/start/zlower", "did you mean `z_lower`?"),
        ({"problem": LCP, "start": [1, 2]}, "/start", "an object with fields such as `x`"),
        ({"problem": LCP, "start": {"x": [1, 2, 3]}}, "/start/x", "3 entries, but x has 2"),
        ({"problem": LCP, "start": {"x": [1, None]}}, "/start/x/1", "must be a number, not `null`"),
        ({"problem": LCP, "options": {"tol": 1}}, "/options/tol", "`options.tolerance`"),
        ({"problem": LCP, "options": {"tolerance": 0}}, "/options/tolerance", "above 0"),
        ({"problem": LCP, "options": {"tolerance": "0,001"}}, "/options/tolerance", "decimal comma"),
        ({"problem": LCP, "options": {"time_limit": True}}, "/options/time_limit", "not `true`"),
        ({"problem": LCP, "options": {"max_iterations": 2.5}}, "/options/max_iterations", "whole number"),
        ({"problem": LCP, "options": {"trace": "ful"}}, "/options/trace", "did you mean `full`?"),
        ({"problem": LCP, "options": {"settings": {"sigma": 1}}}, "/options/settings", "`auto` takes no settings"),
        ({"problem": LCP, "options": {"settings": [1]}}, "/options/settings", "must be an object"),
    ],
)
def test_a_fault_in_the_request(body, pointer, cause):
    error = refused(body)
    assert error["pointer"] == pointer
    assert cause in error["detail"]


@pytest.mark.parametrize(
    ("problem", "pointer", "cause"),
    [
        ({"variables": 2}, "", "needs `F`"),
        ({"variables": 2, "F": []}, "/F", "empty"),
        ({"F": "x"}, "/variables", "needs `variables`"),
        (LCP | {"minimize": "x[0]"}, "/minimize", "both `F` and `minimize`"),
        (LCP | {"minimise": "x"}, "/minimise", "did you mean `minimize`?"),
        (LCP | {"constraints": []}, "/constraints", "inequalities go in `problem.g`"),
        (LCP | {"lower": {"x": 0}}, "/lower", "by name goes in `variables`"),
        ({"M": [[1]]}, "/M", '"F": {"M"'),
        (LCP | {"start": {}}, "/start", "at the top of the request"),
        (LCP | {"variables": 3}, "/F/M", "2 columns, but x has 3"),
        (LCP | {"variables": True}, "/variables", "not `true`"),
        (LCP | {"variables": 0}, "/variables", "from 1 up"),
        (LCP | {"variables": ["a", 2]}, "/variables/1", "a name in quotes"),
        (LCP | {"variables": [{"shape": 2}]}, "/variables/0/name", "needs `name`"),
        (variable(shape=[2, -1]), "/variables/0/shape/1", "from 1 up"),
        (variable(lowr=0), "/variables/0/lowr", "did you mean `lower`?"),
        (variable(lower="inf"), "/variables/0/lower", "wrong side"),
        (variable(upper="1,5"), "/variables/0/upper", "decimal comma"),
        (variable(start=math.inf), "/variables/0/start", "finite"),
        (variable(shape=2, upper=["k", 1]) | {"parameters": {"k": 1}}, "/variables/0/upper", "quote the whole list"),
        (LCP | {"lower": [0, 1e20]}, "/lower/1", "wrong side"),
        (LCP | {"upper": -math.inf}, "/upper", "wrong side"),
        (LCP | {"upper": [1, math.nan]}, "/upper/1", "not a number"),
        (LCP | {"lower": False}, "/lower", "not `false`"),
        (LCP | {"lower": [[0, 0], [0, 0]]}, "/lower", "flat list"),
        (LCP | {"parameters": [1]}, "/parameters", "an object of names"),
        (LCP | {"parameters": {"k": math.inf}}, "/parameters/k", "finite"),
        (LCP | {"parameters": {"k": [1, 10**400]}}, "/parameters/k/1", "finite"),
        (LCP | {"parameters": {"k": ["1_000"]}}, "/parameters/k/0", "separator"),
        (LCP | {"parameters": {"k": "2 * j"}}, "/parameters/k", "not the text `2 * j`"),
        (LCP | {"parameters": {"k": [[[[[[[[[1]]]]]]]]]}}, "/parameters/k", "levels of lists"),
        (LCP | {"definitions": {"d": [1, 2]}}, "/definitions/d", "`parameters`"),
        ({"variables": 1, "F": [True]}, "/F/0", "not `true`"),
        ({"variables": 1, "F": math.nan}, "/F", "finite"),
        ({"variables": 1, "F": {"expr": "x"}}, "/F/for", "needs `for`"),
        ({"F": {"q": [1]}}, "/F/M", "needs `M`"),
        ({"F": {"M": [[1]], "q": [1, 2]}}, "/F/q", "`q` has 2 entries, but `M` has 1 row"),
        ({"minimize": {"P": [[1, 2]]}}, "/minimize/P", "square"),
        ({"minimize": {"P": [[1]], "q": [1, 2]}}, "/minimize/q", "`P` has 1 row"),
        ({"variables": 1, "players": [{"variables": ["x"]}]}, "/players/0", "exactly one of"),
        ({"variables": 1, "players": [{"variables": [], "minimize": 1}]}, "/players/0/variables", "no variables"),
        ({"variables": 1, "players": [{"variables": "x", "minimize": {}}]}, "/players/0/minimize", "an expression"),
        (LCP | {"g": ROW}, "/g/sense", '"sense": "<="'),
        (LCP | {"g": [ROW | {"sense": "<"}]}, "/g/0/sense", 'write "<="'),
        (LCP | {"g": ROW | {"sense": "=="}}, "/g/sense", "move an equation to `h`"),
        (LCP | {"g": ROW | {"lower": 0}}, "/g/b", "not both"),
        (LCP | {"g": {"A": [[1, 1]], "lower": [0, 0]}}, "/g/lower", "`A` has 1 row"),
        (LCP | {"g": {"M": [[1, 1]]}}, "/g/M", "matrix is `A`"),
        (LCP | {"g": {"name": 3, "expr": "x"}}, "/g/name", "a name in quotes"),
        (LCP | {"h": ROW | {"sense": "<="}}, "/h/sense", "remove `sense`"),
    ],
)
def test_a_fault_in_the_problem(problem, pointer, cause):
    error = refused({"problem": problem})
    assert error["pointer"] == "/problem" + pointer
    assert cause in error["detail"]


@pytest.mark.parametrize(
    ("matrix", "pointer", "cause"),
    [
        (5, "", "must be a matrix"),
        ([1, 2], "", "list of rows"),
        ([[1, 2], [3]], "/1", "`M[1]` has 1 entry, but `M[0]` has 2"),
        ([[1, 2], 3], "/1", "a list like `M[0]`"),
        ([[1, 2], [3, [4]]], "/1/1", "must be a number, not a list"),
        ([[1, 2], [True, 4]], "/1/0", "`M[1][0]` must be a number, not `true`"),
        ([[1, math.nan], [3, 4]], "/0/1", "finite"),
        (COO | {"shape": [2]}, "/shape", "[rows, columns]"),
        (COO | {"row": [0]}, "/row", "1 entry, but `data` has 2"),
        (COO | {"row": [0, -1]}, "/row/1", "from 0 up"),
        (COO | {"row": [0, 0.5]}, "/row/1", "whole number"),
        (COO | {"col": [0, 2**70]}, "/col/1", "the matrix has 2 columns"),
        (COO | {"row": [1, 2], "col": [1, 2]}, "/row/1", "one-based"),
        (COO | {"row": [0, 0], "col": [0, 0], "data": [1e308, 1e308]}, "/data", "infinity"),
        (COO | {"rows": []}, "/rows", "did you mean `row`?"),
        (CSR | {"format": None}, "/format", 'needs `"format": "csr"`'),
        (CSR | {"format": "lil"}, "/format", "`coo`, `csr`, `csc`"),
        (CSR | {"indptr": [0, 2]}, "/indptr", "needs 3"),
        (CSR | {"indptr": [1, 1, 2]}, "/indptr/0", "begin with 0"),
        (CSR | {"indptr": [0, 3, 2]}, "/indptr/2", "never decrease"),
        (CSR | {"indptr": [0, 1, 1]}, "/indptr/2", "end with 2"),
        (CSR | {"format": "csc", "indices": [0, 5]}, "/indices/1", "has 2 rows"),
    ],
)
def test_a_fault_in_a_matrix(matrix, pointer, cause):
    error = refused({"problem": {"F": {"M": matrix}}})
    assert error["pointer"] == "/problem/F/M" + pointer
    assert cause in error["detail"]


def test_a_fault_in_an_expression_has_its_column():
    error = refused({"problem": {"variables": ["price"], "F": ["1 + prcie"]}})
    assert (error["pointer"], error["column"]) == ("/problem/F/0", 5)


def test_independent_faults_are_reported_together():
    status, body = post({"problem": {"F": [None, {"M": [[1], []]}], "lower": "x"}, "options": {"trace": 1}})
    assert status == 422
    pointers = [error["pointer"] for error in body["errors"]]
    assert pointers == ["/problem/F/0", "/problem/F/1/M/1", "/problem/lower", "/options/trace"]
    assert body["detail"].endswith("(and 3 more)")


def test_an_answer_stays_short_however_many_faults_there_are():
    _, body = post({"problem": {"variables": 1, "F": [None] * 100_000, "lower": "x" * 100_000}})
    assert len(str(body)) < 5000


@pytest.mark.parametrize(
    ("problem", "limits", "pointer", "setting"),
    [
        ({"variables": 2_000_001, "F": "x"}, {}, "/variables", "VARIABLES"),
        ({"variables": 10**30, "F": "x"}, {}, "/variables", "VARIABLES"),
        (variable(shape=[10**5, 10**5]), {}, "/variables/0/shape", "VARIABLES"),
        (variable(shape=[1e300] * 8), {}, "/variables/0/shape", "VARIABLES"),
        ({"variables": ["a", {"name": "b", "shape": 2}], "F": 0}, {"variables": 2}, "/variables", "VARIABLES"),
        (LCP, {"variables": 1}, "/F/M", "VARIABLES"),
        (LCP, {"entries": 3}, "/F/M", "ENTRIES"),
        ({"F": {"M": COO | {"shape": [10**12, 10**12]}}}, {}, "/F/M/shape", "CONSTRAINTS"),
        (LCP | {"parameters": dict.fromkeys("abc", COO)}, {"entries": 5}, "/parameters/c/shape", "ENTRIES"),
        (LCP | {"h": [ROW] * 3}, {"constraints": 2}, "/h/2/A", "CONSTRAINTS"),
        (LCP | {"g": "0 <= x <= 1"}, {"constraints": 3}, "/g", "CONSTRAINTS"),
        ({"variables": 1, "F": "(((x)))"}, {"nesting": 2}, "/F", "NESTING"),
        ({"variables": 10**5, "F": "sum(x[:, None] * x, axis=1)"}, {}, "/F", "ENTRIES"),
    ],
)
def test_a_limit_is_named_with_its_setting(problem, limits, pointer, setting):
    error = refused({"problem": problem}, 413, **limits)
    assert error["pointer"] == "/problem" + pointer
    assert f"(VISOLVE_MAX_{setting})" in error["detail"]


def test_a_time_limit_over_the_servers():
    error = refused({"problem": LCP, "options": {"time_limit": 11}}, 413, time_limit=10)
    assert error["pointer"] == "/options/time_limit"


ODD_VALUES = [
    *(None, True, 0, -1, 1.5, 10**400, 1e308, math.nan, -math.inf, "", "x", "1e999", "\0"),
    *([], [[]], [None], [1, 2], [[1], [2]], ["a", 1], [[[1]]], {}, {"": 1}, COO, CSR, ROW),
]


def places_in(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(item, dict | list):
            yield from places_in(item)


@pytest.mark.parametrize("example", (EXAMPLES | SWEEP_EXAMPLES).values(), ids=lambda example: example.name)
def test_no_odd_value_anywhere_is_an_internal_error(example):
    rng = random.Random(example.name)
    for _ in range(150):
        request = copy.deepcopy(example.request)
        owner, key = rng.choice(list(places_in(request)))
        owner[key] = rng.choice(ODD_VALUES)
        assert post(request, rng.choice(["validate", "check"]))[0] in (200, 413, 422), request
