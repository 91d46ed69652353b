import json

import pytest
from pytest import approx

from tests.support.wire import answered, refused
from visolve._engine.messages import Monitor
from visolve.result import SweepResult

PROBLEM = {
    "variables": [{"name": "a", "lower": 0, "upper": "sqrt(room)"}],
    "parameters": {"level": 8, "parts": [0, 0], "room": 100},
    "F": "a^3 - level - sum(parts)",
    "g": "a >= 1",
}


def sweep(cases, monitor=None, options=None, **limits):
    body = answered({"problem": PROBLEM, "cases": cases, "options": options}, "sweep", monitor, **limits)
    return SweepResult.model_validate(body).results


def test_each_case_overrides_the_posted_values_on_its_own():
    results = sweep([{"level": 27}, {"parts": [[50], ["6"]]}, {}])
    assert [result.values["a"] for result in results] == approx([3, 4, 2])


def test_a_failed_case_spoils_neither_the_rest_nor_their_start():
    results = sweep([{}, {"room": 0.25}, {"room": -1}, {}])
    assert [result.status for result in results] == ["solved", "infeasible", "evaluation_error", "solved"]
    assert "sqrt(room)" in results[2].message
    assert results[0].diagnostics.iterations > results[3].diagnostics.iterations == 0


def test_each_case_has_its_sensitivities():
    results = sweep([{}, {"level": 27}], options={"sensitivities": ["level"]})
    assert [result.sensitivities["level"][0][0] for result in results] == approx([1 / 12, 1 / 27])


def test_dense_and_sparse_values_replace_one_another():
    sparse = {"shape": [2, 2], "row": [0, 1], "col": [0, 1], "data": [2, 2]}
    for posted, case, x in ((sparse, [[1, 1], [0, 1]], [0, 4]), ([[1, 1], [0, 1]], sparse, [2, 2])):
        problem = {"variables": 2, "parameters": {"A": posted}, "F": "A @ x - 4"}
        (result,) = answered({"problem": problem, "cases": [{"A": case}]}, "job")["results"]
        assert result["solution"]["x"] == approx(x, abs=1e-8)


class Watcher(Monitor):
    wants_progress = True

    def __init__(self):
        self.events, self.finished = [], []

    def sweep_started(self, cases):
        self.cases = cases

    def case_finished(self, result):
        self.finished.append(json.loads(result))

    def progress(self, event, data):
        if event == "case":
            self.events.append(json.loads(data))

    def cancelled(self):
        return len(self.finished) >= 2


def test_cancelling_keeps_what_is_done():
    watcher = Watcher()
    results = sweep([{"level": 27}, {}, {}, {}], watcher)
    assert [result.status for result in results] == ["solved", "solved", "cancelled", "cancelled"]
    assert watcher.cases == 4
    assert watcher.finished[0]["values"] == results[0].values
    assert watcher.events == [{"index": index, "of": 4, "status": "solved"} for index in (0, 1)]


def test_cases_past_the_total_time_say_so():
    results = sweep([{}, {}], sweep_seconds=1e-9)
    assert [result.status for result in results] == ["time_limit"] * 2
    assert "VISOLVE_MAX_SWEEP_SECONDS" in results[1].message


def test_a_long_sweep_drops_the_iterates_of_later_cases():
    problem = {"variables": 5000, "parameters": {"k": 1}, "F": "x - k / 3"}
    results = answered({"problem": problem, "cases": [{"k": k} for k in range(1, 15)]}, "sweep")["results"]
    assert results[0]["trace"][0]["iterate"] is not None
    assert results[-1]["trace"][0]["iterate"] is None


@pytest.mark.parametrize("kind", ["sweep", "job", "validate", "check"])
@pytest.mark.parametrize(
    ("cases", "pointer", "cause"),
    [
        ([], "/cases", "must be a list"),
        ([{}, 3], "/cases/1", "must be an object"),
        ([{"levle": 1}], "/cases/0/levle", "did you mean `level`?"),
        ([{}, {"level": [1]}], "/cases/1/level", "a list of 1 here, but a number in `parameters`"),
        ([{"parts": [1, "nan"]}], "/cases/0/parts/1", "finite"),
    ],
)
def test_a_malformed_case_refuses_the_request(cases, pointer, cause, kind):
    error = refused({"problem": PROBLEM, "cases": cases}, kind=kind)
    assert error["pointer"] == pointer
    assert cause in error["detail"]


def test_what_is_wrong_for_every_case_refuses_the_request():
    assert refused({"problem": PROBLEM}, kind="sweep")["pointer"] == "/cases"
    assert refused({"problem": PROBLEM, "cases": [{}], "algorithm": "lemke"}, kind="sweep")["pointer"] == "/algorithm"


@pytest.mark.parametrize("limit", ["sweep_cases", "result_entries"])
def test_the_size_of_a_sweep_is_limited(limit):
    error = refused({"problem": PROBLEM, "cases": [{}] * 3}, 413, "sweep", **{limit: 2})
    assert error["pointer"] == "/cases"
    assert limit.upper() in error["detail"]
