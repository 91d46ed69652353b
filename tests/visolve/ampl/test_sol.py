"""The recheck of the file's own rows, and the text of a .sol."""

import numpy as np
import pytest

from tests.support.nl_files import answer, model_of, nl, solved
from visolve._ampl import recheck
from visolve._ampl.header import Header
from visolve._ampl.lowering import lower
from visolve._ampl.sol import Sol, sol_of


@pytest.mark.parametrize(
    ("row", "x", "fault"),
    [
        ("4 1", 1, None),
        ("4 1", 1.001, "`c[0]` is off by 0.001"),
        ("0 1 2", 0.5, "`c[0]` is off by 0.5"),
        ("3", -1, "`v[0]` is outside its bounds by 1"),
        ("5 1 1", 0, None),
        ("5 1 1", 2, "`c[0]` is off by 2"),
        ("4 1e15", 1e15 + 0.125, None),
        ("4 1e15", 1e15 + 1e6, "`c[0]` is off by 1e+06"),
    ],
)
def test_the_recheck_allows_rounding_and_no_more(row, x, fault):
    assert recheck.fault(model_of(nl(1, 1, f"C0;v0;r;{row};b;2 0")), np.array([x], float), 1e-8) == fault


def test_a_wrong_point_gets_no_success_code_whatever_the_response_says():
    model = model_of(nl(1, 1, "C0;o39;v0;r;4 2;b;3;x1;0 1"))
    lowered = lower(model)
    _, response = answer(lowered.request)
    assert sol_of(model, lowered, response, 1e-8).code == 0
    response["solution"]["x"] = [-4]
    sol = sol_of(model, lowered, response, 1e-8)
    assert (sol.code, "`c[0]` is undefined" in sol.verdict) == (411, True)


def test_the_far_end_of_a_decay_may_be_noise_but_a_tiny_model_may_not():
    model, rows = model_of(nl(2, 2, "C0;n0;C1;n0;r;4 0;3;b;3;3;J0 1;0 1;J1 2;0 1;1 1")), np.array([0])
    assert recheck.fault_in_tiny_units(model, np.array([1e-20, 1]), rows, 1e-8) is None
    assert recheck.fault_in_tiny_units(model, np.array([1e-20, 1e-20]), rows, 1e-8) == "`c[0]` is off by 1e-20"


@pytest.mark.parametrize(("flag", "warns"), [(1, True), (3, False)])
def test_a_bound_that_the_pair_does_not_state_is_pointed_out(flag, warns):
    sol = solved(nl(1, 1, f"C0;n-5;r;5 {flag} 1;b;0 0 2;J0 1;0 1"))
    assert (sol.code, sol.values.tolist(), "a bound of its own" in "".join(sol.notes)) == (0, [2], warns)


def test_the_text_repeats_the_options_and_keeps_the_message_on_its_lines():
    sol = Sol(0, "a: b\n\nOptions", [], np.array([1.5, -0.0]), np.array([2.0]), {"rc": np.array([0.0, 3.0])})
    message, rest = sol.text(Header(2, 1, (1, 3, 0), 1e-6)).split("\n\n")
    assert message.endswith("a - b  Options")
    assert (
        rest.replace("\n", ";")
        == "Options;5;1;3;0;1;1;2;2;1e-06;2.0;1.5;0.0;objno 0 0;suffix 4 2 3 0 0;rc;0 0.0;1 3.0;"
    )
