import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.driver.solve import solve
from solver_core.model.spec import Text, Variable
from solver_core.result import Options, Start
from solver_core.sensitivity import sensitivities
from tests.support.models import model_of


def slope(model, name, start=None, tolerance=1e-8):
    """The derivative, or the warning that stands in for it."""
    result = solve(model.problem, start, options=Options(tolerance=tolerance))
    assert result.status == "solved"
    found, notices = sensitivities(model, result.solution, [name], tolerance)
    assert [notice.code for notice in notices] == ["no_sensitivity"] * (found[name] is None)
    return notices[0].message if notices else found[name]


def assert_matches_solves(model, parameters, name, width=1e-5):
    def x_at(values):
        result = solve(model.with_parameters({name: values}).problem, options=Options(tolerance=1e-11))
        assert result.status in ("solved", "almost_solved")
        return result.solution.x

    posted = np.array(parameters[name], float)
    steps = width * np.eye(posted.size).reshape(posted.size, *posted.shape)
    expected = np.column_stack([(x_at(np.array(posted + s)) - x_at(np.array(posted - s))) / (2 * width) for s in steps])
    np.testing.assert_allclose(slope(model, name), expected, rtol=1e-4, atol=2e-5)


def bounded(name, shape=(), **bounds):
    return Variable(name, "", shape, **{side: Text(text, "") for side, text in bounds.items()})


@pytest.mark.parametrize("name", ["cost", "tax", "cap", "floor", "limit", "ratio"])
def test_parameters_in_every_part_of_a_model(name):
    parameters = {"cost": [1, 2, 3, 2.5, 30], "tax": 0.5, "cap": 1.5, "floor": 0.1, "limit": 1.2, "ratio": 1.3}
    model = model_of(
        [bounded("q", (5,), lower="floor", upper="cap")],
        F="cost + tax * q^2 - 20 + sum(q) + q",
        g="q[1]^2 + q[2]^2 <= limit^2",
        h="q[3] == ratio * q[2]",
        parameters=parameters,
    )
    assert np.abs(slope(model, name)).max() > 0.01
    assert_matches_solves(model, parameters, name)


@pytest.mark.parametrize("seed", range(6))
def test_random_monotone_problems(seed):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(6, 6))
    parameters = {"M": B @ B.T + B - B.T + np.eye(6), "q": 3 * rng.normal(size=6), "A": rng.random((2, 6))}
    model = model_of({"x": 6}, F="M @ x + q + 0.1 * x^3", g="A @ x >= 1", lower=np.zeros(6), parameters=parameters)
    for name in ("q", "A"):
        assert_matches_solves(model, parameters, name)


def test_a_loose_tolerance_does_not_blur_the_derivative():
    model = model_of("x", F="x^3 - a", parameters={"a": 8})
    assert slope(model, "a", Start(x=2.0005), tolerance=1e-2) == pytest.approx(1 / 12, rel=1e-6)


def test_scales_twelve_orders_apart():
    model = model_of("x y", F=["1e6 * (x + 1e-6 * y - a)", "1e-6 * (x - 1e-6 * y)"], parameters={"a": 2})
    np.testing.assert_allclose(slope(model, "a"), [[0.5], [5e5]])


def test_a_weak_constraint_is_a_kink_only_for_a_parameter_that_moves_it():
    model = model_of("x y", F=["x - a", "y - b"], lower=np.zeros(2), parameters={"a": 0, "b": 1})
    start = Start(x=np.array([0.0, 1.0]))
    assert "kink" in slope(model, "a", start) and "x" in slope(model, "a", start)
    assert slope(model, "b", start).tolist() == [[0], [1]]


def test_a_kink_is_seen_from_a_point_that_is_merely_near_it():
    model = model_of("x", F="1e-5 * (x - a)", lower=np.zeros(1), parameters={"a": 0})
    assert "kink" in slope(model, "a", Start(x=1e-4))


@pytest.mark.parametrize(("F", "a"), [("2*x + abs(x) - a", 0), ("x - max(a, 1)", 1)])
def test_a_kink_in_a_function(F, a):
    assert "kink" in slope(model_of("x", F=F, parameters={"a": a}), "a")
    assert slope(model_of("x", F=F, parameters={"a": a + 3}), "a").shape == (1, 1)


@pytest.mark.parametrize("start", [0.0, 1e-3, 1.0])
@pytest.mark.parametrize("F", ["x^3 - a", "x^2 - a"])
def test_a_singular_point(F, start):
    assert isinstance(slope(model_of("x", F=F, parameters={"a": 0}), "a", Start(x=start)), str)


def test_a_solution_that_is_not_isolated():
    assert "x and y can move" in slope(model_of("x y", F=["x + y - a", "x + y - a"], parameters={"a": 1}), "a")


def test_the_end_of_a_segment_of_solutions():
    model = model_of("x y", minimize="-x", g=["x <= a", "y >= 0", "x + y <= 5"], parameters={"a": 1})
    assert "y can move" in slope(model, "a", Start(x=np.array([1.0, 0.0]), z=np.array([1.0, 0.0, 0.0])))
    model = model_of("x y", F=["y", "-x"], lower=np.zeros(2), parameters={"a": 1})
    assert "y can move" in slope(model, "a", Start(x=0.0))


def test_a_fixed_variable_follows_its_bounds_only_together():
    assert slope(model_of([bounded("x", lower="a", upper="a")], F="x", parameters={"a": 2}), "a") == 1
    assert "apart" in slope(model_of([bounded("x", lower="2", upper="a")], F="x", parameters={"a": 2}), "a")


def ring(nodes):
    """Two ways round a ring from node 0 to node 1. The conservation rows sum to zero."""
    unit = sp.eye_array(nodes, format="csr")
    incidence = unit - unit[np.roll(np.arange(nodes), 1)]
    parameters = {"N": incidence, "net": np.eye(1, nodes)[0] - np.eye(1, nodes, 1)[0], "demand": 2, "toll": 0.5}
    fields = {"F": "flow + 0.1 * flow^3 + toll", "h": "N @ flow == demand * net"}
    return model_of({"flow": nodes}, parameters=parameters, **fields), parameters


@pytest.mark.parametrize("nodes", [4, 300])
def test_dependent_rows_leave_the_derivative_of_x(nodes):
    model, parameters = ring(nodes)
    for name in ("demand", "toll"):
        assert_matches_solves(model, parameters, name)
    assert "contradict" in slope(model, "net")


def test_rows_that_are_dependent_only_at_this_value():
    model = model_of("x y", F=["x", "y + 1"], h=["x + y == 1", "x + a*y == 1"], parameters={"a": 1})
    assert isinstance(slope(model, "a"), str)


def test_tangent_constraints_whose_multipliers_matter():
    model = model_of("x y", F=["x - a", "-1"], g=["y <= 1", "x^2 + y^2 <= 1"], parameters={"a": 0})
    assert isinstance(slope(model, "a", Start(x=np.array([0.0, 1.0]), z=np.array([0.5, 0.25]))), str)


def test_a_large_model_with_a_shared_sum():
    parameters = {"cost": np.linspace(1, 30, 3000), "tax": 0.5}
    fields = {"F": "cost + tax + q - 20 + sum(q) / 3000", "lower": np.zeros(3000)}
    assert_matches_solves(model_of({"q": 3000}, parameters=parameters, **fields), parameters, "tax", 1e-6)


def test_a_derivative_too_large_to_hold():
    model = model_of({"x": 4000}, F="x - a", parameters={"a": np.ones(4000)})
    assert "entries" in slope(model, "a")
