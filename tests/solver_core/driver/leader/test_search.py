"""A leader with followers, against a grid search and against answers worked out by hand."""

import numpy as np
import pytest
from pytest import approx

from tests.benchmarks.games import regulated
from tests.support.wire import answered, refused, solved, warning_codes


def bilevel(data, unit=1.0, money=1.0, weight=1.0):
    """The follower tracks a line in x, within limits that x moves. So its response has a closed form."""
    a, b, c, p, q = data
    return {
        "variables": [{"name": "u", "lower": 0, "upper": 10 / unit}, {"name": "v", "lower": 0}],
        "definitions": {"x": f"{unit}*u", "y": f"v/{unit}"},
        "minimize": f"{money}*((x - {p})^2/5 + (y - {q})^2)",
        "followers": [{"variables": ["v"], "minimize": f"{weight}*(y - {a}*x + {b})^2", "g": f"y <= {c} - x/2"}],
    }


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("units", [(1, 1, 1), (1e4, 1e-8, 1e-6), (1e-3, 10, 1e-9)])
def test_the_leader_does_as_well_as_a_grid_search(seed, units):
    a, b, c, p, q = data = np.random.default_rng(seed).uniform([1, 1, 6, 0, 0], [3, 6, 9, 10, 7]).tolist()
    x = np.linspace(0, 10, 400_001)
    costs = (x - p) ** 2 / 5 + (np.clip(a * x - b, 0, c - x / 2) - q) ** 2
    result = answered({"problem": bilevel(data, *units)})
    assert result["status"] == "solved" or (result["status"], units[2]) == (
        "almost_solved",
        1e-9,
    )  # An adjoint of 1e10.
    assert result["definitions"]["x"] == approx(x[costs.argmin()], abs=1e-4)
    assert result["objective"] / units[1] == approx(costs.min(), rel=1e-3, abs=1e-8)
    assert "not_a_minimum" not in warning_codes(result)


def pair(objective, row, variables=("a", "b"), **more):
    """0 ≤ a ⊥ row ≥ 0."""
    declared = [{"name": "a", "lower": 0}, *variables[1:]]
    return {"variables": declared, "minimize": objective, "followers": [{"variables": ["a"], "F": row}], **more}


def test_a_corner_is_left_by_its_other_branch():
    """Seven pairs are too many to try every branch, and the start is the corner of each."""
    problem = {
        "variables": [{"name": "y", "shape": 7, "lower": 0}, {"name": "x", "shape": 7}],
        "minimize": "sum((y - 1)^2 + x^2)",
        "followers": [{"variables": ["y"], "F": "y - x"}],
    }
    result = solved(problem, start={"x": 0, "adjoint": 0})
    assert result["solution"]["x"] == approx([0.5] * 14)
    assert not any("relaxed" in attempt["role"] for attempt in result["diagnostics"]["attempts"])


def test_a_minimum_at_a_corner_has_multipliers_that_fit():
    """Scheel and Scholtes (2000): the slope in a and the adjoint add up to −2, so one of them must be 0."""
    result = solved(pair("a + b - c", "b", ("a", "b", "c"), g=["c <= 4*a", "c <= 4*b"]))
    assert result["solution"]["x"] == [0, 0, 0]
    assert sorted(result["solution"]["z"]) == approx([0.25, 0.75])
    assert result["solution"]["adjoint"][0] in (approx(0), approx(-2))


def test_a_solution_is_a_start_and_passes_a_check():
    problem = bilevel([2, 3, 8, 9, 6])
    first = solved(problem)
    again = solved(problem, start=first["solution"])
    assert (again["diagnostics"]["iterations"], again["solution"]["x"]) == (0, approx(first["solution"]["x"]))
    assert [entry["iteration"] for entry in first["trace"]] == list(range(first["diagnostics"]["iterations"] + 1))
    check = answered({"problem": problem, "start": first["solution"]}, "check")
    assert (check["class"], check["residual"]) == ("bilevel program", approx(0, abs=1e-8))
    assert [method["name"] for method in check["algorithms"] if method["applies"]] == ["auto"]
    assert answered({"problem": problem, "start": first["solution"] | {"adjoint": 0}}, "check")["residual"] > 0.01


def test_a_follower_at_its_worst_is_reported():
    problem = {"variables": ["x", "y"], "minimize": "(x - 1)^2 + y^2"}
    result = solved(problem | {"followers": [{"name": "Bo", "variables": ["y"], "maximize": "(y - x)^2"}]})
    (warning,) = result["diagnostics"]["warnings"]
    assert warning["code"] == "not_a_minimum"
    assert "Bo can do better" in warning["message"]


def test_the_leaders_rows_bind_no_follower():
    problem = {"variables": ["x", "y"], "maximize": "x", "g": "y <= 2", "upper": [9, None]}
    result = solved(problem | {"followers": [{"variables": ["y"], "minimize": "(y - x)^2"}]})
    assert result["solution"]["x"] == approx([2, 2])


@pytest.mark.parametrize(
    ("g", "status"),
    [("a >= 1", "solved"), ("b >= 1", "solved"), (["a >= 1", "b >= 1"], "infeasible"), ("a + b <= -1", "infeasible")],
)
def test_infeasible_is_said_only_of_every_branch(g, status):
    assert answered({"problem": pair("a^2 + b^2", "b", g=g)})["status"] == status


@pytest.mark.parametrize(
    ("objective", "g", "b"),
    [
        ("abs(b - 1) + 0.3*a", None, 1),
        ("max(3 - b, 2*a)", None, 1),
        ("abs(b + 2) + a", None, -2),
        ("-b", "abs(b - 1) + a <= 5", 3),
    ],
)
def test_the_leader_may_have_kinks(objective, g, b):
    assert solved(pair(objective, "a - b", g=g))["solution"]["x"] == approx([max(b, 0), b])


def test_a_least_value_that_a_jump_takes_away_is_not_solved():
    assert solved(pair("a + where(b <= 1, (b - 1)^4, 5 + b)", "b + 2"))["values"]["b"] == approx(1, abs=1e-4)
    request = {"problem": pair("a + where(b < 1, (b - 1)^4, 5 + b)", "b + 2"), "options": {"max_iterations": 500}}
    assert answered(request)["status"] != "solved"


def test_an_unbounded_branch():
    assert answered({"problem": pair("a - b", "b")})["status"] == "unbounded"


def test_a_fixed_follower_takes_no_part():
    problem = pair("(a - 3)^2 + (b - 1)^2", "b + 5")
    problem["variables"][0]["fixed"] = 2
    assert solved(problem)["solution"]["x"] == approx([2, 1])


def test_both_local_optima_with_the_best_first():
    found = solved(pair("(a - 1)^2 + (b - 2)^2", "b"), options={"solutions": 3})["solutions"]
    assert [each["solution"]["x"] for each in found] == [approx([0, 2]), approx([1, 0])]


def test_a_sparse_market():
    problem = regulated(300)
    margin, region = problem["parameters"].values()
    result = solved(problem | {"parameters": {"margin": margin.tolist(), "region": region.tolist()}})
    tax, q = (np.array(result["values"][name]) for name in ("tax", "q"))
    assert np.minimum(q, np.convolve(q, [-0.5, 2, -0.5], "same") + tax[region] - margin) == approx(0, abs=1e-8)
    assert 0 < np.count_nonzero(q) < q.size


def test_the_limits_hold_for_the_whole_series():
    result = answered({"problem": bilevel([2, 3, 8, 9, 6]), "options": {"max_iterations": 7}})
    assert (result["status"], result["diagnostics"]["iterations"]) == ("iteration_limit", 7)
    assert answered({"problem": bilevel([2, 3, 8, 9, 6]), "options": {"time_limit": 1e-9}})["status"] == "time_limit"


PAIR = pair("a^2 + b^2", "b - t", parameters={"t": 1})


def test_a_sweep():
    results = answered({"problem": PAIR, "cases": [{"t": 1}, {"t": -1}, {"t": 3}]}, "sweep")["results"]
    assert [case["values"]["b"] for case in results] == approx([1, 0, 3])


@pytest.mark.parametrize(
    ("request_", "pointer"),
    [
        ({"problem": PAIR | {"minimize": None, "F": ["a", "b"]}}, "/problem/followers"),
        ({"problem": PAIR | {"minimize": None}}, "/problem/followers"),
        ({"problem": PAIR | {"followers": []}}, "/problem/followers"),
        ({"problem": PAIR | {"followers": [{"variables": ["c"], "F": "a"}]}}, "/problem/followers/0/variables/0"),
        ({"problem": PAIR, "algorithm": "semismooth"}, "/algorithm"),
        ({"problem": PAIR, "options": {"sensitivities": ["t"]}}, "/options/sensitivities/0"),
        ({"problem": PAIR, "start": {"adjoint": [0, 0, 0]}}, "/start/adjoint"),
    ],
)
def test_what_does_not_apply_is_refused(request_, pointer):
    assert refused(request_)["pointer"] == pointer
