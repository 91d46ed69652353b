"""The request that a file becomes."""

import random

import numpy as np
import pytest
from pytest import approx

from tests.support import pyomo_models
from tests.support.nl_files import NAMES, answer, model_of, nl, random_expression, solved
from visolve._ampl.lowering import lower
from visolve._ampl.refusal import Refusal


def from_pyomo(model, folder):
    path = pyomo_models.written(model, folder / "model.nl")
    return lower(model_of(path.read_bytes(), path)).request


@pytest.mark.parametrize("family", pyomo_models.FAMILIES)
def test_the_text_does_not_grow_with_the_model(family, tmp_path):
    def text(size):
        problem = from_pyomo(family(size), tmp_path)["problem"]
        return str([problem.get(key) for key in ("F", "g", "h", "minimize", "definitions")])

    assert len(text(2500)) < 1.1 * len(text(1600)) < 3000


def test_pyomo_s_auxiliaries_are_gone_and_prices_find_their_markets(tmp_path):
    _, check = answer(from_pyomo(pyomo_models.trade(4), tmp_path), "check")
    rows = {row["name"]: row["text"] for row in check["F"]}
    assert set(check["variables"]) == {"ship", "price", "output"}
    assert "price[r1]" in rows["price[r1]"].replace("'", "")


def test_multipliers_find_their_equations_with_the_signs_that_are_monotone():
    """x0 + x1 = 1 and x2 = 1 have the multipliers x4 and x3, which neither equation names."""
    pairs = "J0 2;0 1;4 -1;J1 2;1 1;4 -1;J2 2;2 1;3 1;J3 2;0 -1;1 -1;J4 1;2 1"
    data = nl(
        5, 5, "".join(f"C{row};n0;" for row in range(5)) + f"r;5 1 1;5 1 2;5 1 3;4 -1;4 1;b;2 0;2 0;2 0;3;3;{pairs}"
    )
    jacobian = np.array(answer(lower(model_of(data)).request, "check")[1]["jacobian"], float)
    assert jacobian + jacobian.T == approx(np.diag([2, 2, 2, 0, 0]))


@pytest.mark.parametrize("rows", [2, 60])
@pytest.mark.parametrize("seed", range(25))
def test_the_request_s_rows_have_the_file_s_values(rows, seed):
    draw = random.Random(seed)
    shape, x = random_expression(draw, 1, 3).split(";")[:-1], [draw.uniform(0.1, 0.9) for _ in range(9)]
    text = "".join(
        f"C{row};"
        + "".join(f"v{draw.randrange(9)};" if word == "v0" else f"{word};" for word in shape)
        + f"J{row} 1;0 2;"
        for row in range(rows)
    )
    model = model_of(nl(9, rows, text + "r;" + "2 0;" * rows + "b;" + "".join(f"4 {each};" for each in x)))
    request = lower(model).request
    request["problem"]["definitions"] = request["problem"].get("definitions", {}) | {
        f"row{place}": "-".join(block["expr"].rsplit(">=", 1))
        for place, block in enumerate(request["problem"].pop("g"))
    }
    request["problem"]["minimize"] = "0"
    status, response = answer(request)
    assert status == 200, response
    found = [own for name, own in response["definitions"].items() if name.startswith("row")]
    found, expected = np.array(found, float).ravel(), model.functions.at(np.array(x))
    both = np.isfinite(found) & np.isfinite(expected)
    assert found.size == rows
    assert found[both] == approx(expected[both], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("copies", [1, 12])
def test_any_name_stays_text(tmp_path, copies):
    names = NAMES * copies
    n, path = len(names), tmp_path / "odd.nl"
    for ending in (".col", ".row"):
        path.with_suffix(ending).write_text("".join(f"{name}\n" for name in names), encoding="utf-8")
    rows = "".join(f"C{k};o5;v{k};n3;J{k} 1;{k} 1;" for k in range(n))
    data = nl(n, n, rows + "r;" + "".join(f"4 {k**3 + k};" for k in range(n)) + "b;" + "3;" * n)
    assert solved(data, path, tolerance=1e-7).values == approx(range(n), abs=1e-6)


def test_a_message_finds_the_variable_within_a_table(tmp_path):
    n, path = 50, tmp_path / "log.nl"
    path.with_suffix(".col").write_text("".join(f"stock[t{k}]\n" for k in range(n)), encoding="utf-8")
    bounds = "".join("1 -1;" if k == 17 else "2 1;" for k in range(n))
    sol = solved(nl(n, 0, f"O0 0;o54;{n};" + "".join(f"o43;v{k};" for k in range(n)) + f"b;{bounds}", 1), path)
    assert sol.code == 503
    assert "log(stock[" in sol.verdict
    assert "[t17]" in sol.verdict


def test_the_duals_that_come_out_are_a_start_that_fits():
    """Maximise −x0² − x1² with x0 ≥ 1 and x1 = 2: the duals are −2 and −4."""
    text = "C0;n0;C1;n0;O0 1;o16;o0;o5;v0;n2;o5;v1;n2;r;0 1 5;4 2;b;3;3;J0 1;0 1;J1 1;1 1;x2;0 1;1 2;d2;0 -2;1 -4"
    assert answer(lower(model_of(nl(2, 2, text, 1))).request, "check")[1]["residual"] == 0
    assert solved(nl(2, 2, text, 1)).duals == approx([-2, -4])


def test_a_fixed_variable_needs_no_equation_and_a_constant_objective_is_none():
    sol = solved(nl(2, 1, "C0;n0;O0 0;n7;r;5 1 1;b;2 0;4 3;J0 2;0 1;1 -1", 1))
    assert (sol.values, sol.duals) == (approx([3, 3]), approx([0]))


def test_a_model_with_more_patterns_than_a_request_may_have_sets_is_written_out(monkeypatch):
    monkeypatch.setattr("visolve._ampl.lowering._MOST_SETS", 1)
    data = nl(50, 50, "".join(f"C{k};o44;v{k};" for k in range(50)) + "r;" + "4 2;" * 50 + "b;" + "3;" * 50)
    assert len(lower(model_of(data)).request["problem"]["sets"]) == 1
    assert solved(data).values == approx(np.full(50, np.log(2)))


def test_a_variable_in_two_pairs_is_refused():
    with pytest.raises(Refusal, match="complements both"):
        lower(model_of(nl(1, 2, "C0;v0;C1;v0;r;5 1 1;5 1 1;b;2 0")))
