"""A worker process, started by the pool: it warms up, then answers one order after another."""

import ctypes
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import orjson

from service.telemetry import configure_logging
from service.workers.channel import (
    CASES,
    DEADLINE,
    GIVE_UP,
    PREFIX,
    RESCUING,
    STARTED,
    STOP,
    STOP_SEEN,
    Board,
    frame_head,
)
from visolve._engine.limits import Limits
from visolve._engine.messages import Monitor, Reply, Task

_PR_SET_PDEATHSIG = 1
_SMALL_BODY = 65_536


class _Link(Monitor):
    """This end of the channel, which is also what a running task reports to."""

    def __init__(self, connection: socket.socket, board: Board) -> None:
        self._connection, self._board, self._slots = connection, board, board.slots
        self._incoming = connection.makefile("rb", _SMALL_BODY)
        self._conclude: Callable[[str], bytes] | None = None

    def receive(self) -> tuple[Any, bytes, float] | None:
        """The next order's kind, body and time in the queue, or None when the pool has gone."""
        self._conclude = None
        if len(prefix := self._incoming.read(PREFIX.size)) < PREFIX.size:
            return None
        self._slots[STARTED] = 1
        fields_length, body_length = PREFIX.unpack(prefix)
        fields = orjson.loads(self._incoming.read(fields_length))
        kind, queue_seconds, self.wants_progress, self.earlier_seconds = fields
        self.earlier_results = self._board.results() if self._slots[CASES] else ()
        return kind, self._incoming.read(body_length), queue_seconds

    def send(self, fields: list[Any], body: bytes = b"") -> None:
        head = frame_head(fields, body)
        for part in (head + body,) if len(body) < _SMALL_BODY else (head, body):
            self._connection.sendall(part)

    def cancelled(self) -> bool:
        if self._slots[STOP]:
            self._slots[STOP_SEEN] = 1
            return True
        return False

    def time_budget(self, seconds: float) -> None:
        self._slots[DEADLINE] = monotonic() + seconds

    def progress(self, event: str, data: bytes) -> None:
        self.send(["progress", event], data)

    def sweep_started(self, cases: int) -> None:
        self._slots[CASES] = cases

    def case_finished(self, result: bytes) -> None:
        self._conclude = None
        self._board.add_result(result)

    def solve_started(self, conclude: Callable[[str], bytes]) -> None:
        self._conclude = conclude

    def solution_found(self, result: bytes) -> None:
        self._conclude = None
        self._board.add_result(result, is_draft=True)

    def rescue(self) -> None:
        if self._conclude is not None:
            self._slots[RESCUING] = 1
            self._board.add_result(self._conclude("cancelled" if self._slots[STOP] else "time_limit"), is_draft=True)


def _give_up_when_told(link: _Link) -> None:
    """A factorisation cannot be interrupted, but lets another thread run, which can still save the best point."""
    told, tell = os.pipe()
    os.set_blocking(tell, False)
    signal.set_wakeup_fd(tell)
    # Should the solve come back to Python, it must not touch what the rescue is reading.
    signal.signal(GIVE_UP, lambda *_: threading.Event().wait())

    def wait() -> None:
        os.read(told, 1)
        try:
            link.rescue()
        finally:
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _serve(link: _Link, limits: Limits) -> None:
    # Imported here, so that the process is already tied to its parent during the slow part of its start.
    from visolve._engine import responder

    def answer(kind: Any, body: bytes, queue_seconds: float) -> None:
        reply = _report(body) if kind == "report" else responder.run(Task(kind, body, queue_seconds), limits, link)
        link.send(["reply", reply.status, reply.outcomes], reply.body)

    responder.warm_up()
    _give_up_when_told(link)
    link.send(["ready"])
    while order := link.receive():
        answer(*order)
        del order


def _report(body: bytes) -> Reply:
    from visolve._engine.report import render_report

    response, _, request = body.partition(b"\0")
    return Reply(200, render_report(request, response).encode())


def _end_with(parent: int) -> None:
    """See to it that this process ends when its parent does, even by SIGKILL and in the middle of a solve."""

    def watch() -> None:
        while os.getppid() == parent:
            sleep(0.5)
        os._exit(1)

    if sys.platform == "linux" and ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL) == 0:
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=watch, daemon=True).start()


def main(parent: str, connection: str, board: str, limits: str) -> None:
    # Ctrl-C and service managers signal the whole process group, but the pool decides when a solve ends.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    _end_with(int(parent))
    configure_logging()
    # When the machine runs out of memory, the kernel should take a worker and not the server.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    with suppress(ConnectionError):
        _serve(_Link(socket.socket(fileno=int(connection)), Board(int(board))), Limits(**orjson.loads(limits)))


if __name__ == "__main__":
    main(*sys.argv[1:])
