"""The reply for work that gave none of its own: it was stopped before it began, or its worker had to be killed."""

from collections.abc import Sequence

import orjson

from visolve._engine.messages import Reply

_MESSAGES = {
    "time_limit": "The time limit passed during a step that could not be interrupted, so no point is known: "
    "raise options.time_limit.",
    "cancelled": "The solve was cancelled before it could return a point.",
}


def stand_in(
    status: str, queue_seconds: float, seconds: float = 0, cases: int = 0, done: Sequence[bytes] = ()
) -> Reply:
    """The results `done`, then one with no point for each that is missing. `cases` is 0 unless it is a sweep."""
    missing = result_without_point(status, queue_seconds, 0.0 if cases else seconds)
    results = [*done, *[missing] * (max(cases, 1) - len(done))]
    body = b'{"results":[%b]}' % b",".join(results) if cases else results[0]
    return Reply(200, body, (("auto", status, seconds),))


def result_without_point(status: str, queue_seconds: float, seconds: float) -> bytes:
    return orjson.dumps(
        {
            "status": status,
            "message": _MESSAGES[status],
            "algorithm": "auto",
            "solution": None,
            "values": {},
            "definitions": {},
            "objective": None,
            "certificate": None,
            "diagnostics": {
                "residual": None,
                "residuals": None,
                "iterations": 0,
                "evaluations": {"F": 0, "jacobian": 0, "factorizations": 0},
                "seconds": {"queue": queue_seconds, "compile": 0.0, "solve": seconds},
                "attempts": [],
                "warnings": [],
            },
            "trace": [],
        }
    )
