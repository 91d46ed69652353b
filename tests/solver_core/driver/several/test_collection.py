"""Several solutions, against enumeration of a game's supports and against roots that are known."""

from itertools import combinations, product

import numpy as np
import pytest
from pytest import approx

import visolve
from tests.support.wire import answered, refused, solved, warning_codes
from visolve._engine.messages import Monitor


def bimatrix(A, B):
    return {
        "variables": [{"name": "r", "shape": len(A)}, {"name": "c", "shape": len(A)}],
        "parameters": {"A": A.tolist(), "B": B.tolist()},
        "lower": 0,
        "players": [
            {"variables": ["r"], "maximize": "r @ A @ c", "h": "sum(r) == 1"},
            {"variables": ["c"], "maximize": "r @ B @ c", "h": "sum(c) == 1"},
        ],
    }


def mixture(payoffs, mine, theirs):
    """The rival's mixture on `theirs` for which just `mine` are best, if there is one."""
    whole = np.zeros(len(payoffs))
    whole[theirs] = np.linalg.solve(payoffs[np.ix_(mine, theirs)], np.ones(len(mine)))
    return whole / whole.sum() if (whole >= 0).all() and (payoffs @ whole <= 1 + 1e-9).all() else None


def equilibria(A, B):
    for size in range(1, len(A) + 1):
        for rows, columns in product(map(list, combinations(range(len(A)), size)), repeat=2):
            r, c = mixture(B.T, columns, rows), mixture(A, rows, columns)
            if r is not None and c is not None:
                yield [*r, *c]


def points(result):
    return sorted(np.round([each["solution"]["x"] for each in result["solutions"]], 6).tolist())


def shortfall(result):
    (message,) = [own["message"] for own in result["diagnostics"]["warnings"] if own["code"] == "fewer_solutions"]
    return message


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("money", [1, 1e-9])
def test_every_equilibrium_of_a_bimatrix_game(seed, money):
    A, B = np.random.default_rng(seed).uniform(1, 2, (2, 4, 4)) + np.eye(4) / 2
    result = solved(bimatrix(money * A, B), options={"solutions": 30})
    assert np.array(points(result)) == approx(np.array(sorted(np.round(list(equilibria(A, B)), 6).tolist())), abs=2e-6)
    assert "there are no more" in shortfall(result)
    assert result["solutions"][0]["solution"] == result["solution"]


@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1e4, 1e-12)])
@pytest.mark.parametrize("algorithm", ["auto", "semismooth"])
def test_the_roots_of_a_polynomial_and_its_bound(unit, weight, algorithm):
    problem = {"variables": ["x"], "lower": 0, "F": f"{weight}*(1 - x/{unit})*(2 - x/{unit})*(4 - x/{unit})"}
    result = solved(problem, start={"x": 1.4 * unit}, algorithm=algorithm, options={"solutions": 4})
    assert np.ravel(points(result)) / unit == approx([0, 1, 2, 4])
    assert "fewer_solutions" not in warning_codes(result)


@pytest.mark.parametrize("F", ["(x - 1)^5", "x^3 - 3*x^2 + 3*x - 1", "(x - 1)*exp(-x^2)"])
def test_a_flat_root_counts_once_and_a_fading_tail_not_at_all(F):
    result = solved({"variables": ["x"], "F": F}, options={"solutions": 3})
    assert points(result) == [[approx(1, abs=1e-3)]]
    assert "There may be others" in shortfall(result)


def test_a_better_optimum_comes_first():
    problem = {"variables": ["x"], "minimize": "(x^2 - 1)^2 + x/2"}
    assert solved(problem, start={"x": 1})["values"]["x"] > 0
    result = solved(problem, start={"x": 1}, options={"solutions": 3})
    least, hump, other = np.sort(np.roots([4, 0, -4, 0.5]))
    assert [each["values"]["x"] for each in result["solutions"]] == approx([least, other, hump])
    assert [[own["code"] for own in each["warnings"]] for each in result["solutions"]] == [[], [], ["not_a_minimum"]]
    assert result["values"]["x"] == approx(least)


def test_a_line_of_solutions():
    request = {"problem": {"variables": ["a", "b"], "F": ["a + b - 1", "a + b - 1"]}, "options": {"solutions": 4}}
    found = answered(request)["solutions"]
    assert [sum(each["solution"]["x"]) for each in found] == approx([1] * 4)
    assert all("not_unique" in [own["code"] for own in each["warnings"]] for each in found)
    assert answered(request)["solutions"] == found


def test_a_large_monotone_problem_is_not_searched():
    problem = {"variables": 500, "lower": 0, "F": "3*x - shift(x, 1) - 1"}
    assert "strongly monotone" in shortfall(solved(problem, options={"solutions": 2}))


def test_cancelling_only_ends_the_search():
    class Impatient(Monitor):
        polls = 0

        def cancelled(self):
            self.polls += 1
            return self.polls > 60

    request = {"problem": {"variables": ["x"], "F": "sin(x)"}, "options": {"solutions": 1000}}
    result = answered(request, monitor=Impatient())
    assert result["status"] == "solved"
    assert "cancelled" in shortfall(result)


def test_none_are_listed_unless_solved():
    assert answered({"problem": {"variables": ["x"], "F": "1"}, "options": {"solutions": 2}})["solutions"] == []


def test_each_is_read_by_label():
    variables = [{"name": "x", "shape": "side"}]
    result = visolve.solve(sets={"side": ["L", "R"]}, variables=variables, F="x^2 - 1", solutions=4)
    assert sorted((round(each["x"]["L"]), round(each["x"]["R"])) for each in result.solutions) == [
        *product((-1, 1), repeat=2)
    ]


@pytest.mark.parametrize(("count", "status"), [(0, 422), (1.5, 422), (1001, 413), (200, 413)])
def test_the_count_has_limits(count, status):
    request = {"problem": {"variables": 10, "F": "x"}, "options": {"solutions": count}}
    assert refused(request, status, result_entries=2000)["pointer"] == "/options/solutions"
