"""What passes between the server and a worker: request bytes one way, response bytes the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Kind: TypeAlias = Literal["solve", "check", "sweep", "job", "validate"]
Outcome: TypeAlias = tuple[str, str, float]
"""One solve's algorithm, status and seconds."""


@dataclass(frozen=True, slots=True)
class Task:
    """A "job" is a sweep if its body has `cases`, else a solve. "validate" only reads and compiles a job's body."""

    kind: Kind
    body: bytes
    queue_seconds: float = 0.0


@dataclass(frozen=True, slots=True)
class Reply:
    """An HTTP status and a JSON body, which is problem+json from 400 up."""

    status: int
    body: bytes
    outcomes: tuple[Outcome, ...] = ()


class Monitor:
    """How whoever runs a task watches it and stops it. This one does neither."""

    wants_progress: bool = False
    earlier_results: Sequence[bytes] = ()
    """Of a sweep that another worker began: it goes on after these cases, which took `earlier_seconds`."""
    earlier_seconds: float = 0.0

    def cancelled(self) -> bool:
        """Polled very often."""
        return False

    def time_budget(self, seconds: float) -> None:
        """The task should end, or call this again, within so many seconds from now."""

    def progress(self, event: str, data: bytes) -> None:
        """An "iteration" or a finished "case", as JSON. Called only if `wants_progress`."""

    def solve_started(self, conclude: Callable[[Any], bytes]) -> None:
        """`conclude(status)` writes the result of the best point so far, should the solve have to be given up."""

    def solution_found(self, result: bytes) -> None:
        """The result without its extras, which is the answer should they never be finished."""

    def sweep_started(self, cases: int) -> None:
        """Called before the first case of a sweep."""

    def case_finished(self, result: bytes) -> None:
        """Called with each case's result, so that it outlives a worker that has to be killed."""
