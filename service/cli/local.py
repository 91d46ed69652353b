"""Answers a request in this process, exactly as a server's worker would."""

import json
import signal

from service.cli.progress import Progress
from service.cli.terminal import UsageError
from visolve._engine import responder
from visolve._engine.limits import Limits
from visolve._engine.messages import Kind, Monitor, Reply, Task


def answer(kind: Kind, body: bytes, progress: Progress, defaults: Limits | None) -> Reply:
    try:
        limits = Limits.from_environment(defaults=defaults)
    except ValueError as error:
        raise UsageError(str(error)) from None
    if kind == "check":
        return responder.run(Task(kind, body), limits)

    def stop(*_: object) -> None:
        progress.interrupt()
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    previous = signal.signal(signal.SIGINT, stop)
    try:
        return responder.run(Task(kind, body), limits, _Watcher(progress))
    finally:
        signal.signal(signal.SIGINT, previous)


class _Watcher(Monitor):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.wants_progress = progress.visible

    def cancelled(self) -> bool:
        return self._progress.interrupted

    def progress(self, event: str, data: bytes) -> None:
        self._progress.show(json.loads(data))
