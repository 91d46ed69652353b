"""The answers here were worked out by hand, and are those that the descriptions give."""

import numpy as np
import pytest
from pytest import approx

from tests.support.wire import answered, solved, warning_codes
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve.problem import SolveRequest, SweepRequest

SOLUTIONS = {
    "lcp": {"x": [2, 0, 1]},
    "sparse_lcp": {"x": [10 / 3, 2 / 3, 0, 0, 0, 2 / 3, 10 / 3]},
    "ball": {"x": [1, 2, 2], "z": [1]},
    "cournot": {"x": [20, 25, 15]},
    "spatial_market": {"x": [40, 20, 0, 0, 30, 30, 10, 12, 12, 15, 14]},
    "traffic": {"x": [4, 2, 2, 4, 2], "y": [92, 52, 40]},
    "minimize": {"x": [4, 4, 2], "z": [1]},
    "tax_sensitivity": {"x": [148 / 3, 124 / 3, 164 / 3]},
    "shared_river": {"x": [6, 3, 11], "z": [6]},
    "regulator": {"x": [40, 55 / 3, 25 / 3]},
    "three_equilibria": {},
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_solves_to_its_answer_with_no_warning(name):
    SolveRequest.model_validate(EXAMPLES[name].request)
    result = solved(**EXAMPLES[name].request)
    for part, values in SOLUTIONS[name].items():
        assert result["solution"][part] == approx(values, abs=1e-6)
    assert warning_codes(result) == []


def test_the_three_equilibria():
    found = solved(**EXAMPLES["three_equilibria"].request)["solutions"]
    assert sorted(each["solution"]["x"] for each in found) == [approx(x) for x in ([0, 0], [0.6, 0.4], [1, 1])]


def test_closing_the_shortcut_speeds_every_trip():
    request = EXAMPLES["traffic"].request | {"cases": [{}, {"capacity": [10, 10, 10, 10, 0]}]}
    assert [case["definitions"]["trip_minutes"] for case in answered(request, "sweep")["results"]] == approx([92, 83])


def test_the_sensitivity_to_the_tax():
    slopes = solved(**EXAMPLES["tax_sensitivity"].request)["sensitivities"]["tax"]
    assert np.ravel(slopes) == approx(np.array([-16, 2, 7]) / 15)


def test_the_tax_closes_the_coal_plant():
    request = SWEEP_EXAMPLES["tax_sweep"].request
    SweepRequest.model_validate(request)
    coal = [case["values"]["output"][0] for case in answered(request, "sweep")["results"]]
    assert coal == approx([max(60 - 16 / 15 * case["tax"], 0) for case in request["cases"]], abs=1e-7)
