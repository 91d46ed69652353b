import pytest
from pytest import approx

from tests.support.wire import answered, solved, warning_codes

COLUMN = {"variables": 2, "parameters": {"c": [[1], [3]]}}


@pytest.mark.parametrize(
    "model",
    [
        {"F": "x - c"},
        {"minimize": "sum((x - c)^2)"},
        {"F": "x - 9", "g": "x <= c"},
        {"minimize": "x @ x / 2 - c.T @ x"},
        {"F": "x - c + 0 * sum(x[:, None], axis=1)"},
    ],
)
def test_a_column_among_vectors_is_a_vector_and_the_user_is_told(model):
    result = solved(COLUMN | model)
    assert result["solution"]["x"] == approx([1, 3])
    assert warning_codes(result) == ["column_as_vector"]


@pytest.mark.parametrize(
    ("model", "x"),
    [
        ({"variables": [{"name": "s", "shape": [2, 2]}], "F": "s - c"}, [1, 1, 3, 3]),
        ({"minimize": "sum((x[None, :] - c)^2)"}, [2, 2]),
        ({"variables": 1, "minimize": "sum((c @ x - [2, 6])^2)"}, [2]),
    ],
)
def test_a_column_among_tables_is_a_matrix(model, x):
    result = solved(COLUMN | model)
    assert result["solution"]["x"] == approx(x)
    assert warning_codes(result) == []


def test_a_case_may_be_flat_or_a_column():
    request = {"problem": COLUMN | {"F": "x - c"}, "cases": [{"c": [5, 6]}, {"c": [[7], [8]]}]}
    assert [case["values"]["x"] for case in answered(request, "sweep")["results"]] == [approx([5, 6]), approx([7, 8])]
