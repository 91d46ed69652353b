"""Each form of a model gives the right problem, and each malformed one the right complaint."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.errors import InputError, LimitError
from solver_core.linalg.matrix import to_dense
from solver_core.model.spec import AffineBlock, ExpressionBlock, ModelLimits, Quadratic, Text, Variable
from tests.support.models import assert_jacobian, model_of, problem_of

INF = np.inf


def paired(variable, text):
    return ExpressionBlock(Text(text, "/problem/F/expr"), paired_with=Text(variable, "/problem/F/for"))


def variable(name="x", shape=(2,), **bounds):
    given = {k: Text(v, f"/own/{k}") if isinstance(v, str) else np.array(v, float) for k, v in bounds.items()}
    return Variable(name, "/own", shape, **given)


def test_blocks_for_variables_are_ordered_and_broadcast():
    F = problem_of({"s": (2, 2), "p": ()}, F=[paired("p", "sum(s)"), paired("s", "[1, 3] - p")]).F
    assert F.value(np.arange(5.0)).tolist() == [-3, -1, -3, -1, 6]


def test_maximize_negates():
    problem = problem_of("a b", maximize="a*b - a^2")
    x = np.array([1.0, 3.0])
    assert (problem.maximize, problem.objective(x), problem.F.value(x).tolist()) == (True, -2, [-1, -1])


def test_each_player_differentiates_its_own_cost():
    players = [(["q[1, :]"], "sum(q[1])*t"), (["t", "q[0]"], "t^2*q[0, 1] + q[1, 0]")]
    problem = problem_of({"q": (2, 2), "t": ()}, players=players)
    assert problem.F.value(np.array([1, 2, 3, 4, 5.0])).tolist() == [0, 25, 5, 5, 20]
    assert problem.players.owner.tolist() == [1, 1, 0, 0, 1]
    assert problem.objective is None


def test_constraints_alone_have_a_zero_field():
    kkt = problem_of("u v", h="u*v = 1", g="u <= 5").kkt
    assert kkt.value(np.array([2, 3, 10, 100.0])).tolist() == [130, 20, -5, 3]


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
@pytest.mark.parametrize("g", ["x[0] >= 1", AffineBlock(np.array([[1.0, 0]]), np.array([-1.0]), "/problem/g/A")])
def test_a_quadratic_counts_by_its_symmetric_part(kind, g):
    goal = Quadratic(kind([[2.0, 4], [0, 6]]), np.array([1.0, -1]), 7.0, "/problem/maximize")
    problem = problem_of({"x": 2}, maximize=goal, g=[g])
    assert problem.objective(np.array([1.0, 2])) == -23
    assert problem.kkt.value(np.array([1.0, 2, 3])).tolist() == [-10, -13, 0]
    assert problem.affine


@pytest.mark.parametrize("matrix", [np.ones((200, 200)), sp.eye_array(200, format="csr")])
def test_linear_data_is_used_as_it_is(matrix):
    kkt = problem_of({"x": 200}, F=[AffineBlock(matrix, np.zeros(200), "/problem/F/M")]).kkt
    assert kkt.jacobian(np.zeros(200)) is matrix


def test_linear_data_and_expressions_mix():
    block = AffineBlock(sp.csr_array([[1.0, 2, 0], [0, 0, 3]]), np.array([1.0, 1]), "/problem/F/1/M")
    F = problem_of({"x": 3}, F=["exp(x[0])", block]).F
    assert F.value(np.array([0, 1, 2.0])).tolist() == [1, 3, 7]
    assert F.affine.tolist() == [False, True, True]
    assert_jacobian(F, np.ones(3))


@pytest.mark.parametrize(
    ("fields", "affine"),
    [
        ({"minimize": "(x - c*y)^2/c + x*y"}, [True, True]),
        ({"minimize": "sum([x, y]^[2, 3])"}, [True, False]),
        ({"players": [(["x"], "x*y"), (["y"], "y*x^2")]}, [True, False]),
        ({"F": ["exp(c)*x", "sign(y)"]}, [True, False]),
        ({"F": ["x^c", "c/y"]}, [False, False]),
        ({"F": ["x", "y"], "g": ["x^2 <= 1", "y >= 0"]}, [False, True, False, True]),
    ],
)
def test_affine_rows_are_recognised(fields, affine):
    assert problem_of("x y", parameters={"c": 1}, **fields).kkt.affine.tolist() == affine


def test_an_affine_jacobian_is_computed_once():
    kkt = problem_of("x y", minimize="c*x^2 + y^2", g="x + y >= 1", parameters={"c": 3}).kkt
    assert kkt.jacobian(np.zeros(3)) is kkt.jacobian(np.ones(3))
    assert to_dense(kkt.jacobian(np.zeros(3))).tolist() == [[6, 0, -1], [0, 2, -1], [1, 1, 0]]


def test_own_bounds_win_and_others_are_inherited():
    variables = [
        variable("a", (2, 2), upper="2*cap", start=[[1], [2]]),
        variable("b", (), lower=-INF, upper="1e30"),
        variable("c", (2,), lower=[[3], [4]]),
    ]
    problem = problem_of(variables, g="b", parameters={"cap": [1, 2]}, lower=np.array(0.0), upper=np.arange(7.0))
    assert problem.lower.tolist() == [0, 0, 0, 0, -INF, 3, 4]
    assert problem.upper.tolist() == [2, 4, 2, 4, INF, 5, 6]
    np.testing.assert_array_equal(problem.start, [1, 1, 2, 2, np.nan, np.nan, np.nan])


def test_labels():
    ranged = AffineBlock(np.ones((1, 4)), np.zeros(1), "/problem/g/2/A", rows=np.array([5]), side="upper")
    named = ExpressionBlock(Text("0 <= s[0] <= 1", "/problem/g/3/expr"), name="cap")
    labels = problem_of({"s": (2, 2)}, g=["s[0, 0]", "s[1]", ranged, named], h="sum(s) = 1").labels
    assert [labels.g[row] for row in range(8)] == [
        *("g[0]", "g[1][0]", "g[1][1]", "g[2][5] (upper)"),
        *("cap[0] (lower)", "cap[1] (lower)", "cap[0] (upper)", "cap[1] (upper)"),
    ]
    assert (labels.x[2], labels.h[0]) == ("s[1, 0]", "h[0]")


@pytest.mark.parametrize(
    ("variables", "fields", "pointer", "words"),
    [
        ("x x2", {"F": "x"}, "/problem/F", "F has 1 row, but x has 2 entries"),
        ([variable(), variable()], {}, "/own", "declared twice"),
        ("x", {"parameters": {"x": 1}}, "/problem/parameters/x", "both as a variable and as a parameter"),
        ("x", {"parameters": {"a/b": 1}}, "/problem/parameters/a~1b", "cannot be a name"),
        ("x[0]", {}, "/problem/variables/0", "with a `shape`"),
        ("a\x1b", {}, "/problem/variables/0", "`a\\x1b` cannot be a name"),
        ({"x": 0}, {}, "/problem/variables/0", "no entries"),
        ("x", {"definitions": {"c": "a", "a": "b + x", "b": "2*a"}}, "/problem/definitions/a", "`a` → `b` → `a`"),
        ("x", {"definitions": {"a": "a"}}, "/problem/definitions/a", "cycle"),
        ("x", {"definitions": {"unused": "y"}}, "/problem/definitions/unused", "unknown name"),
        ("x", {"F": "1 >= x >= 0"}, "/problem/F", "one relation at most"),
        ("x", {"h": "x <= 1"}, "/problem/h", "belongs in `g`"),
        ({"x": 2}, {"minimize": "x^2"}, "/problem/minimize", "single number"),
        ("x y", {"F": [paired("x", "1")]}, "/problem/F", "no block for `y`"),
        ("x", {"F": [paired("x", "1"), paired("x", "2")]}, "/problem/F/for", "already"),
        ("flow", {"F": [paired("flwo", "1")]}, "/problem/F/for", "did you mean `flow`"),
        ("x y", {"F": [paired("x", "1"), "y"]}, "/problem/F/1", "every block"),
        ("x", {"F": [paired("x", "[1, 2]")]}, "/problem/F/expr", "`x` is a single number"),
        ({"q": 2}, {"players": [(["q[0]"], "1")]}, "/problem/players", "no player owns `q[1]`"),
        ({"q": 2}, {"players": [(["q"], "1"), (["q[1]"], "1")]}, "/problem/players/1/variables/0", "belongs to both"),
        ("q", {"players": [(["2*q"], "q")]}, "/problem/players/0/variables/0", "not a variable"),
        ("x", {"g": [AffineBlock(np.ones((1, 2)), np.ones(1), "/A")]}, "/A", "2 columns"),
        ("x", {"minimize": Quadratic(np.eye(2), None, 0.0, "/goal")}, "/goal/P", "2 by 2"),
        ("x", {"lower": np.zeros(2)}, "/problem/lower", "2 entries"),
        ([variable(upper=[1, 2, 3])], {}, "/own/upper", "a vector of 3 entries"),
        ([variable(upper="x[0]")], {}, "/own/upper", "not variables"),
        ([variable(lower="1e20")], {}, "/own/lower", "cannot be its `lower`"),
        ([variable(start="log(-1)")], {}, "/own/start", "undefined for `x[0]`"),
    ],
)
def test_malformed_models(variables, fields, pointer, words):
    with pytest.raises(InputError) as refusal:
        model_of(variables, **fields)
    assert words in refusal.value.detail
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("variables", "text"),
    [
        ({"x": (10**9, 10**9)}, "x"),
        ({"x": 10**5}, "x[:, None] * x"),
        ({"x": 10**5}, "x[:, None] @ x[None, :]"),
        ({"x": (1, 10**5)}, "x[zeros]"),
        ({"x": 10**5}, "x[zeros[:, None], None][:, 0] + x"),
        ({"x": 10**5}, "[" + ", ".join("x" * 600) + "]"),
        ({"x": 10**5}, "concatenate([" + ", ".join("x" * 600) + "])"),
    ],
    ids=range(7),
)
def test_sizes_are_refused_before_they_are_allocated(variables, text):
    with pytest.raises(LimitError):
        model_of(variables, g=text, parameters={"zeros": np.zeros(10**5)})


def test_rows_are_limited_but_not_the_arrays_that_a_sum_reduces():
    limits = ModelLimits(constraints=50)
    with pytest.raises(LimitError, match="broadcasting gives 100 rows"):
        model_of({"x": 10}, limits, g="exp(x[:, None] - x) >= 1")
    with pytest.raises(LimitError, match="g and h have 60 rows"):
        model_of({"x": 10}, limits, g=["x"] * 3, h=["x"] * 3)
    assert model_of({"x": 10}, limits, g="sum(x[:, None] - x, axis=0) >= 1").problem.g.size == 10


def test_a_derivative_counts_against_the_limit():
    with pytest.raises(LimitError, match="too large to compile"):
        model_of({"X": (30, 30)}, ModelLimits(entries=5000), F="X @ X")
