"""A solution is kept whatever becomes of its sensitivities, and a sweep can be taken over."""

import json

from pytest import approx

from solver_core import sensitivity
from tests.support.wire import answered, warning_codes
from visolve._engine.messages import Monitor


def many_parameters(count):
    """x³ + x = Σ i·pᵢ = 10 at x = 2, where dx/dpᵢ is i / 13."""
    parameters = {f"p{i}": 10.0 * (i == 1) for i in range(count)}
    row = "x^3 + x - " + " - ".join(f"{i}*{name}" for i, name in enumerate(parameters))
    problem = {"variables": ["x"], "parameters": parameters, "F": row}
    return {"problem": problem, "options": {"sensitivities": list(parameters)}}


def test_thousands_of_parameters_share_their_solves(monkeypatch):
    solves, solve = [], sensitivity._Linearised._solve
    monkeypatch.setattr(sensitivity._Linearised, "_solve", lambda *given: solves.append(1) or solve(*given))
    result = answered(many_parameters(3000))
    assert [slope[0][0] for slope in result["sensitivities"].values()] == approx([i / 13 for i in range(3000)])
    assert len(solves) < 10


def test_a_parameter_with_no_derivative_spoils_none_beside_it():
    problem = {
        "variables": ["x", {"name": "y", "lower": "floor_", "upper": 1}, {"name": "z", "lower": 0}],
        "parameters": {"a": 1, "kinked": 0, "steep": 0, "floor_": 1, "weak": 0, "b": [1, 2]},
        "F": ["x - 2*a - abs(kinked) - sqrt(steep) - b[0] * b[1]", "y", "z - weak"],
    }
    result = answered({"problem": problem, "options": {"sensitivities": list(problem["parameters"])}})
    given = {name: slope[0] for name, slope in result["sensitivities"].items() if slope}
    assert given == {"a": approx([2]), "b": approx([2, 1])}
    reasons = [each["message"] for each in result["diagnostics"]["warnings"] if each["code"] == "no_sensitivity"]
    for reason, words in zip(reasons, ["at its kink", "not finite", "moves them apart", "would bind"], strict=True):
        assert words in reason


def test_a_solution_is_kept_when_its_sensitivities_are_interrupted():
    class CancelledOnceSolved(Monitor):
        draft = None

        def solution_found(self, result):
            self.draft = json.loads(result)

        def cancelled(self):
            return self.draft is not None

    monitor = CancelledOnceSolved()
    for result in answered(many_parameters(5), monitor=monitor), monitor.draft:
        assert (result["status"], result["solution"]["x"]) == ("solved", approx([2]))
        assert (set(result["sensitivities"].values()), warning_codes(result)) == ({None}, ["no_sensitivity"])
        assert "p0, p1, p2 and 2 more" in result["diagnostics"]["warnings"][0]["message"]


def test_a_sweep_that_is_taken_over_stays_on_its_branch():
    problem = {"variables": ["x"], "parameters": {"t": 1}, "F": "x^2 - t"}
    monitor = Monitor()
    monitor.earlier_results = [json.dumps(answered({"problem": problem, "start": {"x": -2}})).encode()]
    request = {"problem": problem, "start": {"x": 2}, "cases": [{"t": 1}, {"t": 4}]}
    assert [result["values"]["x"] for result in answered(request, "sweep", monitor)["results"]] == approx([-1, -2])
