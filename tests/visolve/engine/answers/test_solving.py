import json

import pytest
from pytest import approx

from tests.support.wire import LCP, answered, refused, solved, warning_codes
from visolve._engine.messages import Monitor
from visolve.result import Result, TraceEntry

MARKET = {
    "variables": [{"name": "q", "shape": 2, "lower": 0}],
    "parameters": {"cost": [1, 9], "price": 5, "order": [0, 1]},
    "F": "cost[order] + 2 * q - price",
}
ROOT = {"variables": ["a"], "F": "a^3 - 8"}


def unknown_fields(value):
    if isinstance(value, list):
        return [name for item in value for name in unknown_fields(item)]
    if not hasattr(value, "model_extra"):
        return []
    return [*value.model_extra, *unknown_fields([item for _, item in value])]


def test_the_response_names_everything():
    result = solved(
        {
            "variables": [{"name": "s", "shape": [1, 2]}, "t"],
            "definitions": {"total": "sum(s)", "twice": "2 * s"},
            "maximize": "7 - sum((s - 3)^2) / 2 - t^2 / 2",
            "g": {"name": "cap", "A": [[0, 0, 1], [1, 0, 0]], "upper": [None, 1]},
            "h": {"name": "fixed", "expr": "t = 2"},
        }
    )
    assert result["values"] == {"s": [approx([1, 3])], "t": approx(2)}
    assert result["definitions"] == {"total": approx(4), "twice": [approx([2, 6])]}
    assert result["objective"] == approx(3)
    (cap,), (fixed,) = result["constraints"]["g"], result["constraints"]["h"]
    assert (cap["name"], cap["rows"], cap["suffix"], cap["multipliers"]) == ("cap", [1], " (upper)", approx([2]))
    assert (fixed["name"], fixed["shape"], fixed["multipliers"]) == ("fixed", [], approx([-2]))
    assert cap["values"] == fixed["values"] == approx([0], abs=1e-8)
    assert unknown_fields(Result.model_validate(result)) == []
    assert result.keys() == Result.model_fields.keys() - {
        "sensitivities",
        "definition_sensitivities",
        "parameters",
        "solutions",
    }


def test_a_solution_is_a_start_as_it_stands():
    problem = LCP | {"g": "x[0] <= 1"}
    assert solved(problem, start=solved(problem)["solution"])["diagnostics"]["iterations"] == 0


def test_a_number_that_is_not_finite_is_null():
    assert solved(ROOT | {"definitions": {"bad": "log(-a)"}})["definitions"] == {"bad": None}


def test_a_result_with_no_point():
    result = Result.model_validate(answered({"problem": LCP | {"upper": -1}}))
    assert (result.status, result.solution, result.values) == ("infeasible", None, {})
    assert result.certificate.rows
    assert unknown_fields(result) == []


def test_the_time_limit_includes_compilation():
    assert answered({"problem": ROOT, "options": {"time_limit": 1e-7}})["status"] == "time_limit"


class Watcher(Monitor):
    wants_progress = True

    def __init__(self):
        self.entries, self.budgets = [], []

    def time_budget(self, seconds):
        self.budgets.append(seconds)

    def progress(self, event, data):
        assert event == "iteration"
        self.entries.append(TraceEntry.model_validate(json.loads(data)))

    def cancelled(self):
        return len(self.entries) >= 2


def test_a_monitor_sees_the_iterations_and_can_cancel():
    watcher = Watcher()
    result = answered({"problem": ROOT, "start": {"x": 100}}, monitor=watcher, default_time_limit=500)
    assert result["status"] == "cancelled"
    assert result["values"]["a"] < 100
    assert [(entry.iteration, entry.iterate) for entry in watcher.entries] == [(0, None), (1, None)]
    assert result["trace"][0]["iterate"]["x"] == [100]
    assert 400 < watcher.budgets[0] < 500


def test_sensitivities_have_a_row_per_variable_and_a_column_per_entry():
    slopes = solved(MARKET, options={"sensitivities": ["price", "cost"]})["sensitivities"]
    assert slopes == {"price": [approx([0.5]), [0]], "cost": [approx([-0.5, 0]), [0, 0]]}


def test_no_sensitivities_without_a_solution():
    result = answered({"problem": MARKET | {"upper": -1}, "options": {"sensitivities": ["price"]}})
    assert result["sensitivities"] == {"price": None}
    assert warning_codes(result) == ["no_sensitivity"]


@pytest.mark.parametrize(("name", "cause"), [("prize", "did you mean `price`?"), ("order", "index"), (1, "name")])
def test_sensitivities_that_cannot_be_are_refused_before_solving(name, cause):
    error = refused({"problem": MARKET, "options": {"sensitivities": ["cost", name]}}, kind="validate")
    assert error["pointer"] == "/options/sensitivities/1"
    assert cause in error["detail"]


def test_sensitivities_are_limited_in_size():
    error = refused({"problem": MARKET, "options": {"sensitivities": ["cost"]}}, 413, result_entries=3)
    assert "VISOLVE_MAX_RESULT_ENTRIES" in error["detail"]
