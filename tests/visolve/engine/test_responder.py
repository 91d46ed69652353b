import json

from tests.support.wire import LCP, post, refused
from visolve._engine import responder
from visolve._engine.limits import Limits
from visolve._engine.messages import Task


def failing_with(error):
    def fail(*_):
        raise error

    return fail


def test_a_reply_says_what_was_solved_and_how_long_it_waited():
    body = json.dumps({"problem": LCP, "algorithm": "lemke"}).encode()
    reply = responder.run(Task("job", body, queue_seconds=1.5), Limits())
    seconds = json.loads(reply.body)["diagnostics"]["seconds"]
    assert reply.outcomes == (("lemke", "solved", seconds["solve"]),)
    assert seconds["queue"] == 1.5


def test_validation_refuses_what_a_solve_would():
    assert post({"problem": LCP}, "validate") == (200, {})
    assert refused({"problem": LCP, "start": {"z": [1]}}, kind="validate")["pointer"] == "/start/z"


def test_running_out_of_memory_names_the_cap(monkeypatch):
    monkeypatch.setattr(responder, "solve_request", failing_with(MemoryError()))
    assert "VISOLVE_MAX_WORKER_MEMORY_BYTES" in refused({"problem": LCP}, 413)["detail"]


def test_an_internal_error_is_logged_without_the_model(monkeypatch, caplog):
    monkeypatch.setattr(responder, "solve_request", failing_with(KeyError("secret_price")))
    assert "secret_price" not in refused({"problem": LCP}, 500)["detail"]
    assert "KeyError" in caplog.text
    assert "responder.py" in caplog.text
    assert "secret_price" not in caplog.text
