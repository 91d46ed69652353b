"""New values for a compiled model: the cache, `with_parameters`, and derivatives in the parameters."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.errors import InputError
from solver_core.linalg.matrix import to_dense
from solver_core.model import ModelCache
from solver_core.model.parameter_group import ParameterGroup
from solver_core.model.spec import AffineBlock, Text, Variable
from tests.support.models import model_of, spec_of

X = np.array([1.0, 2.0])


def field(model):
    return model.problem.F.value(X).tolist()


def shares_structure(first, second):
    return first.problem.labels is second.problem.labels


def test_new_values_reuse_the_structure_and_leave_earlier_models_alone():
    cache = ModelCache()

    def model(a, b, lower):
        block = AffineBlock(np.array([[b, 0.0]]), np.array([b]), "/M")
        return cache.model(spec_of({"x": 2}, F=["a*x[1]", block], parameters={"a": a}, lower=np.array(lower)))

    first, second = model(1, 2.0, 0.0), model(3, 4.0, -1.0)
    assert shares_structure(first, second)
    assert (field(first), field(second)) == ([2, 4], [6, 8])
    assert second.problem.lower.tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("text", "before", "after", "expected"),
    [
        ("x[p]", [0, 1], [1, 1], [2, 2]),
        ("x[1 - p]", [0, 1], [1, 1], [1, 1]),
        ("p @ x", sp.csr_array([[1.0, 0], [0, 1]]), sp.csr_array([[0, 1.0], [1, 0]]), [2, 1]),
    ],
)
def test_new_indices_or_patterns_compile_afresh(text, before, after, expected):
    cache = ModelCache()
    first, second = (cache.model(spec_of({"x": 2}, F=text, parameters={"p": p})) for p in (before, after))
    override = after if sp.issparse(after) else np.array(after, float)
    assert field(second) == field(first.with_parameters({"p": override})) == expected


def test_the_cache_drops_the_least_recently_used():
    cache = ModelCache(capacity=2)
    models = [cache.model(spec_of("x", F=text)) for text in ("x", "2*x", "x", "3*x", "x", "2*x")]
    assert len(cache) == 2
    assert shares_structure(models[0], models[4])
    assert not shares_structure(models[1], models[5])


def test_the_cache_is_bounded_in_entries():
    cache = ModelCache(entries=1000)
    cache.model(spec_of("x", F="x"))
    cache.model(spec_of({"x": 1000}, F="exp(x)"))
    assert len(cache) == 1


def bounded_model():
    x = Variable("x", "/x", (2,), upper=Text("cap^2", "/upper"))
    parameters = {"cap": [1, 3], "S": sp.csr_array([[0, 2.0], [5, 0]]), "at": 0}
    return model_of([x], F="S @ x + cap[at]", definitions={"slack": "cap - x", "B": "S.T"}, parameters=parameters)


def test_overrides_reach_functions_bounds_and_definitions():
    model = bounded_model().with_parameters({"cap": np.array([4.0, 5]), "S": np.eye(2)})
    assert field(model) == [5, 6]
    assert model.problem.upper.tolist() == [16, 25]
    assert {name: value.tolist() for name, value in model.definitions(X).items()} == {
        "slack": [3, 3],
        "B": [[1, 0], [0, 1]],
    }


@pytest.mark.parametrize(("name", "words"), [("cpa", "not a parameter"), ("cap", "was posted as a vector of 2")])
def test_bad_overrides(name, words):
    with pytest.raises(InputError, match=words) as refusal:
        bounded_model().with_parameters({name: np.ones(3)})
    assert refusal.value.pointer == f"/{name}"


def test_parameter_derivatives_cover_bounds_and_stored_entries():
    model = bounded_model()
    kkt, lower, upper = (to_dense(part).tolist() for part in ParameterGroup(model, ["cap"]).derivatives(X))
    assert (kkt, lower, upper) == ([[1, 0], [1, 0]], [[0, 0], [0, 0]], [[2, 0], [0, 6]])
    assert to_dense(ParameterGroup(model, ["S"]).derivatives(X)[0]).tolist() == [[2, 0], [0, 1]]
    with pytest.raises(InputError, match="used as an index"):
        model.check_differentiable("at")
