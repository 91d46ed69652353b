import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.expressions.graph import Kernel
from solver_core.expressions.operations import GUARD
from solver_core.linalg.matrix import to_dense
from solver_core.model import ModelCache
from solver_core.model.parameter_group import ParameterGroup
from tests.support.models import assert_jacobian, model_of, spec_of


def derivatives(problem, x):
    return problem.objective(x), problem.F.value(x), to_dense(problem.F.jacobian(x))


@pytest.mark.parametrize("size", [3, 2000])
@pytest.mark.parametrize(
    "text",
    [
        "sum(a * log(x))",
        "a @ x^-0.5",
        "sum(a / x)",
        "sum(a * x * log(x))",
        "sum(x[0] * a * x^-2 * sqrt(x))",
        "sum(sqrt(a * x))",
        "sum((a*x + a^2*x[0]) * log(x))",
        "sum(a * (x/a)^0.5)",
        "sum(a * log(a)) * x[0]^2",
        "sum(a * x^-0.5)^-2",
        "sum((1 - (1 - a)) * exp(1/x))",
    ],
)
def test_an_entry_with_a_zero_factor_is_as_if_left_out(text, size):
    a, x = np.linspace(1, 2, size), np.linspace(2, 3, size)
    a[1] = x[1] = 0
    kept = a != 0
    value, slope, bend = derivatives(model_of({"x": size}, minimize=text, parameters={"a": a}).problem, x)
    wanted = derivatives(model_of({"x": size - 1}, minimize=text, parameters={"a": a[kept]}).problem, x[kept])
    assert value == pytest.approx(wanted[0])
    np.testing.assert_allclose(slope[kept], wanted[1])
    np.testing.assert_allclose(bend[kept][:, kept], wanted[2], atol=1e-12)
    assert not (slope[1] or bend[1].any() or bend[:, 1].any())


def test_a_literal_zero():
    problem = model_of({"x": 2}, minimize="sum([0, 2] * log(x)) + 0/x[0] + 0*x[1]*sqrt(x[0] - 1)").problem
    value, slope, bend = derivatives(problem, np.array([0.0, 1.0]))
    assert (value, slope.tolist(), bend.tolist()) == (0, [0, 2], [[0, 0], [0, -2]])


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_a_zero_column_of_a_large_matrix(kind):
    matrix, x = kind(np.random.default_rng(0).uniform(1, 2, (40, 40))), np.arange(40.0)
    matrix[:, 0] = 0
    F = model_of({"x": 40}, F="A @ log(x)", parameters={"A": matrix}).problem.F
    np.testing.assert_allclose(F.value(x), matrix[:, 1:] @ np.log(x[1:]))
    np.testing.assert_allclose(to_dense(F.jacobian(x)), to_dense(matrix) / np.maximum(x, 1))


def test_a_zero_that_arrives_moves_and_leaves_with_new_data():
    cache = ModelCache()
    first = cache.model(spec_of({"x": 2}, F="a * b * log(x)", parameters={"a": [1, 1], "b": 1}))
    for a, b in [([0, 1], 1), ([1, 0], 1), ([0, 0], 0), ([1, 1], 0), ([2, 3], 1)]:
        data = {"a": np.array(a, float), "b": np.array(b, float)}
        x = np.e * (data["a"] * b != 0)
        for model in (cache.model(spec_of({"x": 2}, F="a * b * log(x)", parameters=data)), first.with_parameters(data)):
            np.testing.assert_allclose(model.problem.F.value(x), data["a"] * b)
            assert_jacobian(model.problem.F, x)


def test_the_slope_in_a_factor_that_is_zero_is_the_other_factor():
    model = model_of({"x": 2}, minimize="sum(a * log(x))", parameters={"a": [0, 0]})
    slopes = to_dense(ParameterGroup(model, ["a"]).derivatives(np.array([4.0, 0.0]))[0])
    assert slopes[0, 0] == 0.25 and not np.isfinite(slopes[1, 1])


@pytest.mark.parametrize(("text", "a"), [("a * log(x)", [1, 2]), ("a * x^2 + log(x) + a * exp(x)", [0, 1])])
def test_no_guard_without_need(text, a):
    steps = model_of({"x": 2}, F=text, parameters={"a": a})._structure.graph.steps
    assert not any(isinstance(step, Kernel) and step.operation is GUARD for step in steps)


@pytest.mark.parametrize("text", ["x*log(x)", "2*log(x)*x", "x*(log(x/a) - 1)", "a*x*log2(x)"])
def test_entropy_is_zero_at_zero_and_undefined_below(text):
    F = model_of("x", F=text, parameters={"a": 3}).problem.F
    assert F.value(np.zeros(1)) == 0 and np.isnan(F.value(-np.ones(1)))
    assert_jacobian(F, np.array([0.7]))


def test_a_variable_that_is_zero_hides_nothing():
    F = model_of("x y", F=["x / y", "x * y^-1"]).problem.F
    assert np.isnan(F.value(np.zeros(2))).all()
