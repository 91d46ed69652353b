"""What a text means, and what is said when it means nothing."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.errors import InputError, LimitError
from tests.support.models import model_of, problem_of

VARIABLES = {"x": 3, "price": (), "λ": ()}
PARAMETERS = {"A": [[1, 2, 3], [4, 5, 6]], "S": sp.csr_array(np.eye(3)), "to": [1, 2, 3], "half": 0.5}
POINT = np.array([1.0, 2.0, 3.0, 5.0, 7.0])


def rows(text):
    return problem_of(VARIABLES, g=text, parameters=PARAMETERS).g.value(POINT).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-price^2", [-25]),
        ("2^3^2", [512]),
        ("2**-1*3", [1.5]),
        ("1/2*4", [2]),
        ("- - price", [5]),
        ("1/9^9^9", [0]),
        (".5e1 + 5.", [10]),
        ("x[-1] + x[::2]", [4, 6]),
        ("x[to - 1][[2, 0]]", [3, 1]),
        ("x[4*half]", [3]),
        ("A[..., None].T[0, 1]", [2, 5]),
        ("sum(A * x, axis=-1)", [14, 32]),
        ("[A, 2*A] @ x", [14, 32, 28, 64]),
        ("dot(2, x)", [2, 4, 6]),
        ("(-2*S.T @ S/4) @ x", [-0.5, -1, -1.5]),
        ("concatenate((price, x[:1]))", [5, 1]),
        ("max(x, 2, λ - 6.5)", [2, 2, 3]),
        ("max(0,5*x)", [5, 10, 15]),
        ("sum(x[:0]) + prod(x[:0])", [1]),
        ("x[:2] <= price", [4, 3]),
        ("1 <= x[:2] <= λ", [0, 1, 6, 5]),
        ("λ >= price >= 1", [2, 4]),
    ],
)
def test_meaning(text, expected):
    assert rows(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pasted", "clean"),
    [
        ("2 × price − 3·λ ÷ 4", "2*price - 3*λ/4"),
        ("1e−3*price", "1e-3*price"),
        ("0 ≤ x ≤ 4", "0 <= x <= 4"),
        ("price ≥ 1", "price >= 1"),
        ("−price² + λ⁻¹ + (x + 1)¹⁰ + x[0]³", "-price^2 + λ^-1 + (x + 1)^10 + x[0]^3"),
        ("price\u00a0+\u202fλ\u200b", "price + λ"),
        ("price +\r\n\tλ + \\\n 1", "price + λ + 1"),
        ("np.exp(x) + math.sqrt(λ) + numpy.sum(x, axis=0)", "exp(x) + sqrt(λ) + sum(x)"),
        ("np.linalg.norm(x)*np.pi + math.e*π", "norm(x)*pi + exp(1)*pi"),
        ("x[:, np.newaxis] * x", "x[:, None] * x"),
    ],
)
def test_pasted_mathematics_reads_as_clean_text(pasted, clean):
    assert rows(pasted) == rows(clean)


def test_a_declared_name_wins_unless_it_is_called():
    names = "lambda in pi exp sum np T axis None x₁"
    problem = problem_of(names, g=["lambda + in + pi", "exp(exp) + sum", "np.T + T + axis + None + x₁", "np.pi"])
    assert problem.g.value(np.arange(10.0)) == pytest.approx([3, math.exp(3) + 4, 35, math.pi])


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("", 1, "empty"),
        ("price +", 8, "ends after `+`"),
        ("(price + 1", 1, "never closed"),
        ("price + 1)", 10, "closes nothing"),
        ("3 + 2price", 6, "write `2*price`"),
        ("(x + 1)(x - 1)", 8, "operator is missing"),
        ("1 000*x", 3, "without spaces"),
        ("2*x(1)", 3, "`x[i]` for an entry, where i counts from 0"),
        ("1 + x[3]", 5, "looks one-based"),
        ("x[to]", 1, "looks one-based"),
        ("x[7]", 1, "index 7 is out of range for 3 entries"),
        ("x1 + 1", 1, "`x[i]`"),
        ("x < 1", 3, "write `<=`"),
        ("x => 1", 4, "write `>=`"),
        ("x != 1", 3, "cannot be a constraint"),
        ("0,5*x", 2, "write `0.5`"),
        ("x - 1,000", 6, "`1000` if it separates thousands"),
        ("exp(0,5*x)", 6, "decimal comma"),
        ("max(x, 0,5)", 9, "decimal comma"),
        ("x + 1,", 6, "trailing comma"),
        ("[1, 2, ] * price", 6, "trailing comma"),
        ("x²^3", 3, "ambiguous"),
        ("x² − prcie", 6, "unknown name `prcie`: did you mean `price`?"),
        ("x ≤\n np.exb(x)", 6, "did you mean `exp`?"),
        ("e^x", 1, "write `exp(x)`"),
        ("np.where(x, x, 0)", 10, "not a condition"),
        ("sum(x[i] for i in x)", 10, "on whole arrays"),
        ("|x|", 1, "abs(x)"),
        ("x.sum()", 2, "`sum(x)`"),
        ("x .* x", 3, "already works entry by entry"),
        ("x \x00", 3, "U+0000"),
        ("1e999*x", 1, "too large"),
        ("maximum(x)", 1, "two or more"),
        ("sum(A, 1)", 1, "axis=0"),
        ("sum(x, axis=1)", 1, "no axis 1"),
        ("norm(x, ord=1)", 9, "only `axis=`"),
        ("price + x + x[:2]", 13, "`x` is a vector of 3 entries and `x[:2]` is a vector of 2 entries"),
        ("x @ A", 1, "the right is of shape [2, 3]"),
        ("[x, price]", 5, "one shape"),
        ("x[0, 1]", 1, "cannot take 2 indices"),
        ("x[half]", 3, "whole number"),
        ("x[price]", 3, "depends on the variables"),
        ("x[::0]", 3, "cannot be 0"),
        ("S * x", 1, "sparse matrix"),
        ("x + None", 5, "only within an index"),
        ("(x <= 1) * 2", 4, "inside brackets"),
        ("0 <= x >= 1", 8, "one way"),
        ("x == 1", 3, "belongs in `h`"),
        ("__import__('os')", 1, "unknown function"),
        ("A' @ x", 2, "transpose"),
    ],
)
def test_mistakes_are_named_where_they_stand(text, column, words):
    with pytest.raises(InputError) as refusal:
        rows(text)
    assert words in refusal.value.detail
    assert (refusal.value.pointer, refusal.value.column) == ("/problem/g", column)


@pytest.mark.parametrize(
    "text", ["(" * 101 + "x" + ")" * 101, "x" + "^1" * 5000, "exp(" * 9999, "[" * 17 + "1" + "]" * 17]
)
def test_nesting_is_limited(text):
    with pytest.raises(LimitError):
        rows(text)


def test_length_is_not_nesting():
    assert rows("sin(" * 100 + "0" + ")" * 100) == [0]
    assert rows("-" * 5001 + "price" + " + x[0]" * 5000 + "*x[0]" * 1500) == [4995]


def test_a_mistake_in_one_of_many_alike_rows_points_to_that_row():
    for wrong, column in [("2*x[9] + y", 3), ("2*x[1] + z", 10), ("1e999*x[1] + y", 1)]:
        with pytest.raises(InputError) as refusal:
            model_of({"x": 5, "y": ()}, g=[*(f"{i}*x[{i}] + y" for i in range(5)), wrong])
        assert (refusal.value.pointer, refusal.value.column) == ("/problem/g/5", column)


@pytest.mark.parametrize(
    "template",
    [
        "{k}*x[{i}]^{k} - {name}/{k}",
        "x * {k}",
        "x[{i}:] + {name}",
        "sum(x * {k})",
        "sum({name}) + {k}",
        "sum(x[{i}])",
        "sum(x)*{name} + A[{i}, {k}]",
        "A[{i}] @ x",
        "x[to[{i}] - 1] + x[[0, 1]]",
        "[{name}, {k}]",
        "{i} <= max({name}, x[{i}]) <= 9",
        "A @ x",
    ],
)
def test_alike_rows_mean_what_each_means_alone(template):
    texts = [template.format(i=i, k=k, name=name) for i, k, name in [(0, 1, "price"), (1, 2, "half"), (0, 2, "λ")]]
    assert rows(texts) == pytest.approx([value for text in texts for value in rows(text)])
