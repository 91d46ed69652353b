"""What a job store does, whichever the back end.

    queued ──claim──▶ running ──finish──▶ finished, failed or cancelled
       ▲                 │
       └────requeue──────┘

A running job is held by one runner, and only that runner's writes count: one that was given up for dead and comes
back changes nothing. Every method blocks, is atomic, may be called from any thread, and may raise `StoreUnavailable`.
Only adding a job, its events or its result needs room: a full store can still claim, fail, cancel and delete.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from service.jobs.room import Room
from service.refusal import Refusal
from service.settings import SettingError, Settings, share_of
from service.workers.interface import Kind, Lane

FORMAT_VERSION = 1

State = Literal["queued", "running", "finished", "failed", "cancelled"]
Body = Literal["request", "response"]
# Why a job is requeued, when it may be the job's own doing: its worker process died, or its whole runner.
Mishap = Literal["crashes", "abandonments"]


@dataclass(frozen=True, slots=True)
class Job:
    """Times are seconds since the epoch. `owner` and `idempotency` are digests, and `digest` is the request's."""

    id: str
    owner: str
    kind: Kind
    created_at: float
    idempotency: str | None = None
    digest: str | None = None
    state: State = "queued"
    runner: str | None = None
    cancel_requested: bool = False
    crashes: int = 0
    abandonments: int = 0
    cases_done: int = 0
    cases: int = 0
    http_status: int | None = None
    started_at: float | None = None
    ended_at: float | None = None
    expires_at: float | None = None

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


class Event(NamedTuple):
    name: str
    data: bytes


class Piece(NamedTuple):
    """Part of a body, and the size of the whole."""

    data: bytes
    total: int


class Capacity(NamedTuple):
    """Of the queue. When it is full, each of `keys` owners may still fill its own share."""

    jobs: int
    bytes: int
    keys: int = 1

    @property
    def share(self) -> "Capacity":
        return Capacity(share_of(self.jobs, self.keys), share_of(self.bytes, self.keys))


class StoreUnavailable(Refusal):
    def __init__(self, reason: str) -> None:
        super().__init__(503, f"The job store is unavailable: {reason}.")


class StoreFull(StoreUnavailable):
    """The store answers, but has no room for what was written."""

    def __init__(self, reason: str) -> None:
        Refusal.__init__(self, 503, f"The job store is full: {reason}.")


class QueueFull(Refusal):
    def __init__(self) -> None:
        super().__init__(429, "The queue is full (VISOLVE_MAX_QUEUED_JOBS, VISOLVE_MAX_QUEUED_JOB_BYTES): try again.")


class NewerFormat(StoreUnavailable):
    def __init__(self, version: int) -> None:
        super().__init__(f"it has format {version}, from a newer visolve, and this one reads up to {FORMAT_VERSION}")


class Store(Protocol):
    def open(self) -> None:
        """Creates the store if there is none, and checks that it answers. Raises `NewerFormat`."""

    def close(self) -> None:
        """Only once no other call is in progress."""

    def room(self) -> Room: ...

    def add(self, job: Job, request: bytes, capacity: Capacity) -> Job:
        """Stores the job durably, or gives the earlier one of its `idempotency`. Raises `QueueFull`, `StoreFull`."""

    def get(self, job_id: str) -> Job | None:
        """None also for a job that has expired."""

    def find(self, idempotency: str) -> Job | None: ...

    def request(self, job_id: str) -> bytes | None: ...

    def response(self, job_id: str) -> bytes | None:
        """An ended job's result or error."""

    def piece(self, body: Body, job_id: str, offset: int, length: int) -> Piece | None: ...

    def events(self, job_id: str, after: int, limit: int) -> list[Event]:
        """The events that follow the first `after`."""

    def cancel(self, job_id: str, expires_at: float) -> None:
        """Ends a queued job, and marks a running one for its runner to stop."""

    def delete(self, job_id: str) -> None: ...

    def queue_depth(self, lane: Lane) -> int: ...

    def heartbeat(self, runner: str) -> dict[str, bool]:
        """Shows that the runner lives. Gives the jobs that it holds, and for each whether to stop it."""

    def claim(self, runner: str, lane: Lane) -> Job | None:
        """Gives the runner the oldest queued job of the owner who was served longest ago."""

    def record(self, runner: str, job_id: str, events: Sequence[Event], cases_done: int, cases: int) -> None: ...

    def finish(self, runner: str, job_id: str, state: State, status: int, body: bytes, expires_at: float) -> None: ...

    def requeue(self, runner: str, job_id: str, mishap: Mishap | None = None) -> None:
        """Puts the job back in its old place in the queue, and counts the mishap.

        Only crashes in a row are counted: with an abandonment between them, the machine is the likelier culprit.
        """

    def abandoned(self) -> list[tuple[str, str]]:
        """The runner and id of each running job whose runner is dead."""

    def purge(self) -> None:
        """Removes expired jobs, and gives back the space of all that are gone."""


def open_at_start(store: Store, settings: Settings) -> None:
    """Refuses to start on a store that cannot be used. Redis may come up later; a directory will not mend itself."""
    try:
        store.open()
    except StoreUnavailable as error:
        if isinstance(error, NewerFormat) or not settings.redis_url:
            where = "VISOLVE_REDIS_URL" if settings.redis_url else f"VISOLVE_DATA_DIR ({settings.data_dir})"
            raise SettingError(f"{where}: {error}") from None
