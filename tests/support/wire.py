"""Requests answered as a worker answers them, in this process."""

import json

from visolve._engine.limits import Limits
from visolve._engine.messages import Monitor, Task
from visolve._engine.responder import run

LCP = {"F": {"M": [[2, 1], [1, 2]], "q": [-4, 1]}, "lower": 0}
"""Its solution is (2, 0)."""


def post(request, kind="solve", monitor=None, **limits):
    """The status and the body, which must be strict JSON. A request is bytes, or anything that JSON can hold."""
    body = request if isinstance(request, bytes) else json.dumps(request).encode()
    reply = run(Task(kind, body), Limits(**limits), monitor or Monitor())
    return reply.status, json.loads(reply.body, parse_constant=_not_json)


def answered(request, kind="solve", monitor=None, **limits):
    status, body = post(request, kind, monitor, **limits)
    assert status == 200, body
    return body


def solved(problem, **request):
    result = answered({"problem": problem, **request})
    assert result["status"] == "solved", result["message"]
    return result


def x_of(problem, **request):
    return solved(problem, **request)["solution"]["x"]


def refused(request, status=422, kind="solve", **limits):
    """The only error."""
    got, body = post(request, kind, **limits)
    assert (got, body.get("status")) == (status, status), body
    (error,) = body["errors"]
    return error


def warning_codes(result):
    return [warning["code"] for warning in result["diagnostics"]["warnings"]]


def _not_json(word):
    raise AssertionError(f"{word} is not JSON")
