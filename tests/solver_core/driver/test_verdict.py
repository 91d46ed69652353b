"""`solved` means near a true solution, in any units."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

import visolve
from solver_core import Options, Start, make_problem, solve
from solver_core.methods.registry import ALGORITHMS
from tests.support.misleading import FAMILIES
from visolve.errors import InvalidRequestError


def codes(result):
    return {warning.code for warning in result.diagnostics.warnings}


def solved(**fields):
    result = visolve.solve(**fields)
    assert result.status == "solved" and "not_a_minimum" not in codes(result), result.message
    return result


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_the_true_answer_is_found(family, seed):
    problem, known = family(np.random.default_rng([seed, 4]))
    values = solved(**problem).values
    for name, value in known.items():
        np.testing.assert_allclose(values[name], value, rtol=1e-5)


def planted(rng, kind):
    """A strongly monotone problem around a known x, with each row, variable and objective in units of its own."""
    n = int(rng.integers(2, 8))
    B = rng.normal(size=(n, n))
    M = B @ B.T + np.eye(n) + (kind == "F") * (B - B.T)
    at_bound = rng.random(n) < 0.4
    at_bound[0] = False
    x, push = rng.uniform(0.5, 2, n) * ~at_bound, rng.uniform(0.5, 2, n) * at_bound
    cubic, normal, z = rng.integers(2), rng.uniform(0.5, 2, n), (kind != "F") * rng.uniform(0.5, 2)
    unit, rows, (money, weight) = (10.0 ** rng.uniform(-6, 6, size) for size in (n, n, 2))
    data = {"M": M, "q": push + z * normal - M @ x - cubic * x**3, "unit": unit}
    problem = {"variables": [{"name": "u", "shape": n}], "lower": 0, "definitions": {"x": "unit * u"}}
    if kind == "F":
        return problem | {"parameters": data | {"rows": rows}, "F": f"rows * (M @ x + {cubic} * x^3 + q)"}, x
    return problem | {
        "parameters": data | {"normal": normal},
        "minimize": f"{money} * (x @ M @ x / 2 + {cubic} * sum(x^4) / 4 + q @ x)",
        kind: f"{weight} * (normal @ x - {normal @ x})",
    }, x


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("kind", ["F", "g", "h"])
def test_values_do_not_depend_on_units_over_twelve_orders_of_magnitude(kind, seed):
    problem, x = planted(np.random.default_rng(seed), kind)
    result = visolve.solve(**problem)
    assert result.status in ("solved", "almost_solved"), result.message
    np.testing.assert_allclose(result.definitions["x"], x, rtol=1e-5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_named_method_is_misled_by_units(algorithm):
    for seed in range(4):
        problem, x = planted(np.random.default_rng(seed), "F")
        try:
            result = visolve.solve(**problem, algorithm=algorithm, max_iterations=60)
        except InvalidRequestError:
            continue
        assert "solved" not in result.status or result.definitions["x"] == approx(x, rel=1e-5)
    faint = make_problem(2, (1e-10 * np.array([[3, 1], [1, 2]]), [-11e-10, -7e-10]), lower=0)
    result = solve(faint, None, algorithm)
    assert result.status != "solved" or result.solution.x == approx([3, 2])


def test_a_model_takes_about_the_same_steps_in_any_unit():
    def steps(unit):
        problem = {"variables": [{"name": "made", "shape": 3, "lower": 0}], "definitions": {"q": f"made / {unit}"}}
        result = solved(**problem, F=f"([10, 14, 90] + q^2 / 50 - (80 - sum(q) - q)) / {unit}")
        assert result.definitions["q"][2] == 0
        return result.diagnostics.iterations

    assert max(map(steps, (1e-4, 1e3, 1e6))) <= 2 * steps(1) + 2


def test_a_sweep_s_warm_start_is_not_taken_for_the_next_answer():
    sweep = visolve.sweep(variables=["x"], parameters={"t": 1}, F="1e-12 * (x - t)", cases={"t": [1, 2, 3]})
    assert [case.values["x"] for case in sweep.results] == approx([1, 2, 3])


@pytest.mark.parametrize(
    ("F", "start", "root"),
    [
        ("x^3", 1, 0),
        ("x^9", 1, 0),
        ("1 - cos(x)", 1, 0),
        ("(x - 1)^3", 2, 1),
        ("x^2 - 2*x + 1", 3, 1),
        ("x^3 - 3*x^2 + 3*x - 1", 2, 1),
        ("x^2 - 1e-30", 1, 1e-15),
        ("log(x) - 40", 1, np.exp(40)),
        ("1/sqrt(x)^4 - 1e-20", 1, 1e10),
        ("x * exp(-x)", 3, 0),
        ("max(x - 5, 0)", 3, 3),
        ("min(x, 5) - 5", 7, 7),
    ],
)
def test_roots_that_are_multiple_tiny_huge_or_not_isolated_stay_solved(F, start, root):
    assert solved(variables=["x"], F=F, start=start).values["x"] == approx(root, rel=1e-4, abs=0)


@pytest.mark.parametrize("start", [1, 30, 2000])
@pytest.mark.parametrize(
    "F",
    ["exp(-x)", "tanh(x) - 1", "1/(1 + exp(-x)) - 1", "1/x", "exp(-x^2)", "1e20 * exp(-x)", "atan(x) - pi/2 - 1e-15"],
)
def test_a_row_that_only_fades_has_no_root(F, start):
    result = visolve.solve(variables=["x"], F=F, start=start, max_iterations=1500)
    assert "solved" not in result.status


def test_a_fading_row_is_named_with_where_it_faded():
    result = visolve.solve(variables=["sold", "price"], lower=0, F=["sold", "sold - 50 * exp(-price)"])
    assert result.status == "stalled" and "diverging" in codes(result)
    assert "F[price] faded at price = " in result.message


def test_an_underflow_is_seen_through_plain_callables():
    problem = make_problem(1, (lambda x: np.exp(-x), lambda x: -np.exp(-x)))
    assert solve(problem, Start(x=900.0), "semismooth").status == "stalled"
    flat = make_problem(1, (lambda x: np.minimum(x - 5, 0), lambda x: 1.0 * (x < 5)))
    assert solve(flat, Start(x=900.0), "semismooth").status == "solved"


def test_an_entry_is_not_on_a_bound_where_the_model_is_undefined():
    result = visolve.solve(variables=["p"], lower=0, F="1 + 1/p")
    assert result.status == "stalled" and "false_bound" in codes(result)


def test_a_concave_cost_may_be_least_where_it_is_infinitely_steep():
    assert solved(variables=["q"], lower=0, upper=3, minimize="sqrt(q)").values["q"] == approx(0, abs=1e-50)


@pytest.mark.parametrize("weight", [1, 1e-9, 1e-14])
def test_rows_that_contradict_each_other_are_never_solved(weight):
    rows = {"M": weight * np.array([[1, -1], [-1, 1]]), "q": [-weight, -weight]}
    for start in (1, 1e9, 1e13, 1e18):
        assert "solved" not in visolve.solve(F=rows, lower=0, start=start).status


def test_rounding_among_large_terms_hides_nothing():
    result = visolve.solve(variables=["x", "y"], F=["(x + 1e17 * y) - 1e17", "y - 1"], start=[5, 1])
    assert result.status != "solved" or result.values["x"] == 0
    linear = make_problem(2, ([[1, 1e17], [0, 1]], [-1e17, -1]))
    result = solve(linear, Start(x=np.array([5.0, 1])))
    assert result.status != "solved" or result.solution.x[0] == 0


@pytest.mark.parametrize("seed", range(10))
def test_a_solved_residual_holds_in_exact_arithmetic(seed):
    rng = np.random.default_rng(seed)
    M = (rng.normal(size=(4, 4)) + 4 * np.eye(4)) * 10 ** rng.uniform(6, 9)
    q = M @ rng.normal(size=4)
    for F in ({"M": M, "q": q}, "M @ x + q"):
        result = visolve.solve(variables=4, parameters={"M": M, "q": q}, F=F)
        x = [Fraction(entry) for entry in result.solution.x]
        exact = max(
            abs(sum(map(Fraction.__mul__, x, map(Fraction, row))) + Fraction(b)) for row, b in zip(M, q, strict=True)
        )
        assert (
            result.diagnostics.residual == approx(float(exact), rel=1e-6) or exact < 1e-8 > result.diagnostics.residual
        )
        assert result.status == ("solved" if exact <= 1e-8 else "almost_solved")


def test_a_row_that_cannot_be_checked_strictly_is_named():
    result = solved(variables=["x"], F="1e12 * (exp(x) - exp(3))", start=3)
    assert "rounding" in codes(result) and "F[x]" in result.diagnostics.warnings[-1].message


def test_the_far_end_of_a_decay_need_not_have_every_digit():
    side = 70
    line = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    M, source = sp.csr_array(sp.kronsum(line, line)), np.eye(1, side**2)[0]
    result = solve(make_problem(side**2, (M, -source), lower=0), options=Options(trace="none"))
    assert result.status == "solved"
    assert result.solution.x == approx(sp.linalg.spsolve(sp.csc_array(M), source), abs=1e-7)


def test_a_free_scale_is_held_and_named():
    problem, _ = FAMILIES[1](np.random.default_rng(0))
    result = solved(**problem)
    assert 1e-3 < result.values["wage"] < 1e3
    (message,) = [warning.message for warning in result.diagnostics.warnings if warning.code == "no_numeraire"]
    assert "price, wage, rent and income" in message


def test_fixed_entries_take_no_part():
    variables = [{"name": "q", "shape": 2, "lower": 0, "upper": [None, 0]}]
    result = solved(variables=variables, F="2 - 8 / sqrt(q)")
    assert result.values["q"] == approx([16, 0]) and result.solution.z_upper == [0, 0]
    closed = make_problem(2, (lambda q: 2 - 8 / np.sqrt(q), lambda q: np.diag(4 * q**-1.5)), lower=0, upper=[99, 0])
    assert solve(closed).solution.x == approx([16, 0])


def test_bounds_that_cross_by_rounding_are_equal():
    assert solved(variables=["q"], F="q - 5", lower=0.1 + 0.2, upper=0.3).values["q"] == approx(0.3)
    assert visolve.solve(variables=["q"], F="q - 5", lower=0.3 + 1e-12, upper=0.3).status == "infeasible"


def test_underflow_is_no_evidence_of_an_unbounded_objective():
    assert (
        visolve.solve(variables=["x"], minimize="log(exp(x)) + 2 * sqrt(1 + x^2) + sign(x + 0.6)").status != "unbounded"
    )
    assert visolve.solve(variables=["x"], minimize="-x", g="exp(-x) <= 0").status != "unbounded"
    assert visolve.solve(variables=["x"], minimize="-exp(x)").status == "unbounded"


def test_a_player_s_better_reply_is_followed():
    players = [
        {"variables": ["a"], "maximize": "a^2 - 3*a + 0.1*a*b"},
        {"variables": ["b"], "maximize": "b * (9 - a - b)"},
    ]
    assert solved(variables=["a", "b"], lower=0, upper=5, players=players).values == approx({"a": 5, "b": 2})


@pytest.mark.parametrize("money", [1e-9, 1, 1e6])
def test_a_point_that_a_player_would_leave_says_who(money):
    players = [
        {"name": "Hider", "variables": ["a"], "maximize": f"{money} * (a - b)^2"},
        {"name": "Seeker", "variables": ["b"], "minimize": f"{money} * (a - b)^2"},
    ]
    result = visolve.solve(variables=["a", "b"], lower=0, upper=1, players=players)
    (message,) = [warning.message for warning in result.diagnostics.warnings if warning.code == "not_a_minimum"]
    assert "Hider" in message and "Seeker" not in message


def test_noise_is_measured_against_the_data_and_not_against_an_unknown_that_ran_off():
    variables = [{"name": "x", "lower": 0}, {"name": "y", "lower": 0}, "t"]
    for start in (None, [0, 1e-12, 1e5]):
        assert (
            "solved"
            not in visolve.solve(variables=variables, F=["t", "x + y - 1e-12", "-x - 1e-12"], start=start).status
        )
    result = solved(variables=["a", "b"], lower=0, minimize="a + b", h=["a == 0.3 - 0.1 - 0.2", "b == 5"])
    assert result.values == approx({"a": 0, "b": 5})


def test_units_that_were_read_at_a_wild_start_do_not_cut_the_search_short():
    problem = {"variables": 3, "lower": 0, "definitions": {"d": "x - [1, 2, -1]"}, "F": "2 * d * exp(sum(d^2))"}
    assert solved(**problem, start=[9, 12, 10]).values["x"] == approx([1, 2, 0])


def test_a_loose_tolerance_saves_steps_but_admits_no_tail():
    loose, tight = (solved(variables=["x"], F="(x - 2)^3", start=5, tolerance=tolerance) for tolerance in (1e-2, 1e-8))
    assert loose.diagnostics.iterations < tight.diagnostics.iterations and loose.values["x"] == approx(2, abs=1e-2)
    assert "solved" not in visolve.solve(variables=["x"], F="exp(-x)", tolerance=1e-2, max_iterations=500).status


@pytest.mark.parametrize(("cost", "slope"), [(16.5, 0.77), (123.0, 0.1), (150.0, 0.1), (1.5, 9.0)])
def test_a_price_is_found_though_the_model_s_own_units_lie_in_its_tail(cost, slope):
    """With demand e^(2 − slope · margin), the best margin m has slope · m = 1 + e^(2 − slope · m), so slope · m = 2."""
    result = solved(
        variables=[{"name": "p", "lower": 0}],
        definitions={"weight": f"exp({2 + slope * cost} - {slope} * p)"},
        players=[{"variables": ["p"], "maximize": f"(p - {cost}) * weight / (1 + weight)"}],
    )
    assert result.values["p"] == approx(cost + 2 / slope)
