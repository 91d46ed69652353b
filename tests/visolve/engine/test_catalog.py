from visolve._engine.catalog import algorithms
from visolve.problem import SolveRequest
from visolve.result import AlgorithmInfo


def test_the_catalog_lists_exactly_what_a_request_may_name():
    listed = [AlgorithmInfo.model_validate(entry) for entry in algorithms()]
    accepted = SolveRequest.model_json_schema()["properties"]["algorithm"]["enum"]
    assert sorted(method.name for method in listed) == sorted(accepted)
    assert all(method.source and method.settings["type"] == "object" and not method.model_extra for method in listed)
