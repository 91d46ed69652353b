"""Each function against NumPy or SciPy, and its first and second derivatives against finite differences."""

import numpy as np
import pytest
import scipy.special

from solver_core.errors import InputError, LimitError
from solver_core.linalg.matrix import LowRank, to_dense
from tests.support.models import assert_jacobian, differences, model_of, problem_of

NUMPY = {**vars(np), "logsumexp": scipy.special.logsumexp, "xlogy": scipy.special.xlogy, "scipy": scipy}
SAME_IN_NUMPY = """
where(X > 0.5, X**2, sin(X)); where((X > 0.3) & ~(v >= 0.6) | (X == 7), X*v, exp(v)); where(v[0] != 2, X, 1)
cumsum(X); cumsum(X**2, axis=0); cumsum(X, axis=-1); diff(X); diff(X, 2); diff(X, axis=0); diff(v, n=0)
roll(X, 1); roll(X, -2, axis=1); roll(X, (1, 2), axis=(0, 1)); mean(X); mean(X, axis=0); mean(X, axis=(0, 1))
reshape(X, (-1, 2)); reshape(X, -1); reshape(X, [2, -1]); transpose(X); transpose(reshape(X, (2, 1, -1)), (2, 0, 1))
arange(2) @ X; arange(1, 2, 0.5) @ X; outer(v, X); diag(v); diag(X); diag(v, -1); diag(X, k=1)
max(X); min(X, axis=0); max(X, axis=1); min(X, axis=(1, 0)); sum(X, axis=(0,1)); prod(X[:, :3], axis=(1,))
concatenate([X, X**2], axis=1); concatenate((X, X), axis=0); concatenate([X, v], axis=None)
square(X); hypot(X, v); atan2(X, v - 2); arctan2(-v, X); asinh(X); arccosh(X + 1); atanh(X); expm1(X)
logsumexp(X); logsumexp(3*X, axis=0); xlogy(X, v); scipy.special.xlogy(2, X)
"""
OURS = {
    "ifelse(0.2 < v <= 0.7 and not v > 0.5 or v < 0.15, v^2, 1)": "where((v > .2) & (v <= .5) | (v < .15), v**2, 1)",
    "sqr(v)": "v**2",
    "shift(v, 1)": "concatenate([[0], v[:-1]])",
    "shift(X, -1, axis=0, fill=v^2)": "stack([X[1], v**2])",
    "shift(X, 1, axis=(0, 1))": "pad(X, ((1, 0), (1, 0)))[:-1, :-1]",
    "shift(v, 99, fill=2) * v": "2*v",
}
CASES = {text.strip(): text.strip() for text in SAME_IN_NUMPY.strip().replace("\n", ";").split(";")} | OURS


@pytest.mark.parametrize("size", [4, 37])
@pytest.mark.parametrize("text", CASES)
def test_values_and_derivatives(text, size):
    point = np.random.default_rng([size, *text.encode()]).uniform(0.1, 0.9, 3 * size)
    expected = eval(CASES[text], NUMPY, {"X": point[: 2 * size].reshape(2, size), "v": point[2 * size :]})
    fields = {"definitions": {"d": text}, "g": "d", "minimize": "sum(sin(d + 1))"}
    model = model_of({"X": (2, size), "v": size}, **fields)
    assert model.definitions(point)["d"].shape == np.shape(expected)
    np.testing.assert_allclose(model.definitions(point)["d"], expected, atol=1e-12)
    assert_jacobian(model.problem.g, point)
    slope = differences(lambda x: np.array([model.problem.objective(x)]), point)[0]
    np.testing.assert_allclose(model.problem.F.value(point), slope, rtol=1e-4, atol=1e-5)
    assert_jacobian(model.problem.F, point)


@pytest.mark.parametrize("size", [2, 400])
@pytest.mark.parametrize(
    "text",
    [
        "where(x > 0, x*log(x), x^2)",
        "where(a > 0, (x/a)^-0.5, x^2)",
        "where((x > 0) & (log(x) > -9), sqrt(x), x^2)",
        "where(x <= 0, x^2, where(x > 9, 1/(x - x), log(x)))",
        "where(x[0] > 0, log(sum(sqrt(x))), x^2)",
    ],
)
def test_the_branch_not_taken_may_be_undefined(text, size):
    x = np.linspace(1, 2, size)
    x[0] = -1
    problem = problem_of({"x": size}, minimize=f"sum({text})", g=text, parameters={"a": np.maximum(x, 0)})
    assert (problem.g.value(x)[0], problem.F.value(x)[0], to_dense(problem.F.jacobian(x))[0, 0]) == (1, -2, 2)
    assert np.isfinite(to_dense(problem.F.jacobian(x))).all() and problem.explain_undefined(x) is None
    assert_jacobian(problem.g, x)


def test_an_undefined_condition_or_taken_branch_is_undefined():
    g = problem_of("x", g=["where(log(x) > 0, 1, 2)", "where(x < 0, log(x), 2)"]).g
    assert np.isnan(g.value(-np.ones(1))).all()


def test_logsumexp_does_not_overflow_and_xlogy_is_flat_at_zero():
    problem = problem_of({"x": 2}, minimize="logsumexp(x) + xlogy(a, x[0] - 1000)", parameters={"a": 0})
    assert problem.F.value(np.array([1000.0, 1000.0])).tolist() == [0.5, 0.5]


def test_long_running_sums_and_lags_stay_sparse():
    n = 100_000
    x = np.random.default_rng(0).random(n)
    jacobian = problem_of({"x": n}, F="cumsum(x) + shift(x, 1)").F.jacobian(x)
    assert isinstance(jacobian, LowRank) and jacobian.sparse.nnz + jacobian.left.nnz + jacobian.right.nnz < 60 * n
    np.testing.assert_allclose(jacobian @ x, x.cumsum() + np.append(0, x[:-1]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("where(x > 0, 1)", "takes 3 arguments"),
        ("where(x = 0, 1, 2)", "write `==`"),
        ("where(x > 0, x > 1, 2)", "inside brackets"),
        ("where(x > 0 & 1, 1, 2)", "`1` is not a condition"),
        ("reshape(x, (2, 2))", "3 entries cannot have the shape [2, 2]"),
        ("sum(x, axis=(0, 0))", "one axis twice"),
        ("max(x[:0])", "no entries"),
        ("roll(x, x[0])", "depends on the variables"),
        ("shift(x, 1, fill=[1, 2])", "`fill`"),
        ("cumsum(x, by=1)", "only `axis=`"),
        ("lag(x)", "`shift(v, 1)`"),
        ("cumsun(x)", "did you mean `cumsum`?"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError) as refusal:
        problem_of({"x": 3}, g=text)
    assert words in refusal.value.detail


@pytest.mark.parametrize("name", ["len", "erfc", "sinc", "exp2", "cumprod", "tax", "argmax", "ceil", "cot", "sigmoid"])
def test_a_function_that_merely_looks_alike_is_not_suggested(name):
    with pytest.raises(InputError) as refusal:
        problem_of("x", g=f"{name}(x)")
    assert "did you mean" not in refusal.value.detail


@pytest.mark.parametrize("text", ["arange(1e15)", "diag(arange(1e5))", "outer(arange(1e5), arange(1e5))"])
def test_sizes_are_limited_before_memory_is_taken(text):
    with pytest.raises(LimitError):
        problem_of("x", g=f"x + sum({text})")
