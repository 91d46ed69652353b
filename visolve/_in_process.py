"""`solve`, `check` and `sweep` with no server: the engine that a server's workers run, called directly."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from visolve._engine.limits import UNLIMITED, Limits
from visolve._engine.messages import Kind, Monitor, Reply, Task
from visolve._installed import SOLVER, require
from visolve._replies import error_of, parsed
from visolve._request import Request, body
from visolve.errors import TooLargeError
from visolve.result import CheckResult, Result, SweepResult

T = TypeVar("T")

# Windows delivers Ctrl-C only between waits.
_WAIT_SECONDS = 0.1


def solve(request: Request | None = None, /, **fields: Any) -> Result:
    """Solves a problem in this process. It takes what `Client.solve` takes, and gives the same results and errors.

    >>> result = solve(variables=["x"], F="x^3 - 8", lower=0)
    """
    return _answer(Result, "solve", request, fields)


def check(request: Request | None = None, /, **fields: Any) -> CheckResult:
    """How a problem is read, without solving it. Takes what `solve` takes."""
    return _answer(CheckResult, "check", request, fields)


def sweep(request: Request | None = None, /, **fields: Any) -> SweepResult:
    """Solves once for each of `cases`: `[{"tax": 0}, {"tax": 1}]`, or in columns, `{"tax": [0, 1]}`."""
    return _answer(SweepResult, "sweep", request, fields)


def _answer(result: type[T], kind: Kind, request: Request | None, fields: dict[str, Any]) -> T:
    reply = _Call(Task(kind, body(request, fields).content)).reply()
    if reply.status != 200:
        raise error_of(reply.status, reply.body)
    return parsed(result, reply.body)


@cache
def _engine() -> Callable[[Task, Limits, Monitor], Reply]:
    require(SOLVER, "solving in this process")
    from visolve._engine.responder import run

    return run


class _Call(Monitor):
    """Runs on a thread of its own, since Python would hold Ctrl-C back until a factorisation had ended."""

    def __init__(self, task: Task) -> None:
        self._task, self._limits = task, Limits.from_environment(defaults=UNLIMITED)
        self._is_abandoned = False
        if len(task.body) > self._limits.body_bytes:
            raise TooLargeError(f"The request's bytes are over {self._limits.stated('body_bytes')}.", status=413)

    def cancelled(self) -> bool:
        return self._is_abandoned

    def reply(self) -> Reply:
        run = _engine()
        replies: list[Reply] = []
        done = threading.Event()

        def work() -> None:
            try:
                replies.append(run(self._task, self._limits, self))
            finally:
                done.set()

        try:
            threading.Thread(target=work, name="visolve", daemon=True).start()
            while not done.wait(_WAIT_SECONDS):
                pass
        finally:
            self._is_abandoned = True
            done.wait(_WAIT_SECONDS)
        return replies[0]
