from tests.support.wire import solved, warning_codes


def test_a_misspelt_parameter():
    result = solved({"variables": 1, "parameters": {"tax": 1, "taxx": 2}, "F": "x - tax"})
    assert result["diagnostics"]["warnings"] == [
        {"code": "unused_parameter", "message": "No expression uses `taxx`: was `taxx` meant to be `tax`?"}
    ]


def test_a_parameter_is_used_wherever_it_stands():
    problem = {
        "variables": [{"name": "q", "shape": 1, "upper": "cap", "start": "guess"}],
        "parameters": {"cap": 9, "guess": 1, "first": 0, "a": 2, "β": 1, "floor": 0, "scale": 1},
        "definitions": {"target": "a² * β"},
        "players": [{"variables": ["q[first]"], "minimize": "scale * sum((q - target)^2)"}],
        "g": "q >= floor",
    }
    assert warning_codes(solved(problem)) == []


def test_a_start_that_looks_as_if_it_named_the_variables():
    problem = {"variables": ["x", "y"], "F": ["x - 1", "y - 2"]}
    result = solved(problem, start={"x": 1, "y": 2})
    assert warning_codes(result) == ["start_by_name"]
    assert warning_codes(solved(problem, start=result["solution"])) == []
