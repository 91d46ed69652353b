import pytest
from pytest import approx

from tests.support.wire import LCP, answered, refused, solved
from visolve.result import CheckResult

TANK = {
    "variables": ["a", "b"],
    "minimize": "a^2 * b",
    "g": {"name": "cap", "expr": "a <= 3"},
    "h": "b = 2",
    "lower": 1,
}
CUBIC = {"variables": 2, "F": "x^3 - 1"}
GAME = {"variables": ["a"], "players": [{"variables": ["a"], "minimize": "a^2"}]}


def check(problem, **request):
    return CheckResult.model_validate(answered({"problem": problem, **request}, "check"))


def test_the_rows_and_the_derived_jacobian():
    read = check(TANK)
    assert read.sizes.model_dump() == {
        "variables": 2,
        "inequalities": 1,
        "equalities": 1,
        "lower_bounds": 2,
        "upper_bounds": 0,
    }
    assert [(row.name, row.text) for row in (*read.F, *read.g)] == [("a", "2*a*b"), ("b", "a^2"), ("cap", "3 - a >= 0")]
    assert read.jacobian == [["2*b", "2*a"], ["2*a", "0"]]
    assert read.model_extra == {}


def test_a_large_model_is_described_by_block():
    read = check({"variables": 100_000, "F": "x^3 - 1", "g": "x <= 2"})
    assert (read.by_row, read.jacobian, len(read.F), len(read.g)) == (False, None, 1, 1)


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (LCP, "linear complementarity problem"),
        (LCP | {"upper": 1}, "mixed linear complementarity problem"),
        (LCP | {"g": "x <= 1"}, "affine variational inequality"),
        (CUBIC, "system of nonlinear equations"),
        (CUBIC | {"lower": 0}, "nonlinear complementarity problem"),
        (CUBIC | {"h": "sum(x)"}, "variational inequality"),
        ({"minimize": {"q": [1, 1]}, "lower": 0}, "linear program"),
        ({"variables": 2, "minimize": "(x[0] - x[1])^2"}, "quadratic program"),
        (TANK, "nonlinear program"),
        (GAME, "Nash equilibrium problem"),
        (GAME | {"g": "a"}, "generalised Nash equilibrium problem"),
        ({"variables": 1, "g": "x"}, "feasibility problem"),
    ],
)
def test_the_class(problem, name):
    assert check(problem).problem_class == name


def test_the_residuals_are_those_of_the_start_as_given():
    read = check(TANK, start={"x": [7, 2], "z_lower": 0})
    assert read.start.x == [7, 2]
    assert (read.residuals.stationarity, read.residuals.feasibility, read.residual) == (49, 4, 49)
    assert check(TANK, start=solved(TANK)["solution"]).residual == approx(0, abs=1e-8)


def test_an_algorithm_that_does_not_apply_is_reported_and_not_refused():
    methods = {method.name: method for method in check(TANK, algorithm="lemke").algorithms}
    assert (methods["auto"].applies, methods["semismooth"].applies, methods["lemke"].applies) == (True, True, False)
    assert methods["lemke"].reason


@pytest.mark.parametrize("algorithm", ["auto", "semismooth"])
def test_bad_settings_are_refused_as_in_a_solve(algorithm):
    request = {"problem": TANK, "algorithm": algorithm, "options": {"settings": {"nothing": 1}}}
    assert refused(request, kind="check")["pointer"].startswith("/options/settings")


def test_warnings_before_any_solve():
    undefined = check({"variables": ["a"], "F": "log(a)"}, start={"x": -1})
    assert (undefined.residual, undefined.warnings[0].code) == (None, "undefined_at_start")
    assert "log(a)" in undefined.warnings[0].message
    assert check(LCP | {"upper": -1}).warnings[0].code == "crossed_bounds"
    assert "spare" in check({"variables": ["a", "spare"], "minimize": "a^2"}).warnings[0].message
