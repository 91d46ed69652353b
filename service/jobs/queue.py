"""Jobs as the routes see them: by owner, without blocking, and with waiting."""

import asyncio
import hashlib
import secrets
from asyncio import to_thread
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import UTC, datetime
from time import monotonic, time
from typing import NamedTuple

import orjson

from service.jobs.health import StoreHealth
from service.jobs.store import Capacity, Event, Job, Store, StoreFull
from service.refusal import Refusal
from service.settings import Settings
from service.workers.interface import Kind, Lane, lane_of

_CANCEL_WAIT_SECONDS = 2.0
_EVENTS_A_READ = 1000
# A result is read in pieces of this size; a huge one in larger pieces, since SQLite walks to each from the start.
_PIECE_BYTES, _MOST_PIECES = 2**18, 128


class NoSuchJob(Refusal):
    def __init__(self) -> None:
        super().__init__(404, "There is no such job. It may have been deleted, or have expired.")


class Status(NamedTuple):
    """A job as JSON, `size` bytes in all: `begun`, and then the `rest`, unless that was the whole."""

    size: int
    begun: bytes
    rest: AsyncIterator[bytes] | None = None


class JobQueue:
    """`announce` tells the runners that a lane has changed. It only saves them time: they also look by themselves."""

    def __init__(self, store: Store, settings: Settings, announce: Callable[[Lane], Awaitable[None]]) -> None:
        self.store, self._settings, self._announce = store, settings, announce
        self.health = StoreHealth(store)
        self.closing = False

    async def submit(
        self, owner: str, body: bytes, key: str | None, validate: Callable[[str, bytes], Awaitable[None]]
    ) -> Job:
        """A request repeated with its `Idempotency-Key` gives the first one's job, and is not validated again."""
        idempotency = digest = job = None
        if key:
            idempotency, digest = _digest(f"{owner} {key}".encode()), await to_thread(_digest, body)
            job = await to_thread(self.store.find, idempotency)
        if job is None:
            await validate(owner, body)
            job = await self.add(owner, "job", body, idempotency, digest)
        if job.digest != digest:
            raise Refusal(422, "This Idempotency-Key was already used with another body: send a new key.")
        return job

    async def add(
        self, owner: str, kind: Kind, body: bytes, idempotency: str | None = None, digest: str | None = None
    ) -> Job:
        settings = self._settings
        capacity = Capacity(settings.max_queued_jobs, settings.max_queued_job_bytes, settings.key_count)
        job = Job(secrets.token_hex(16), owner, kind, time(), idempotency, digest)
        try:
            job = await to_thread(self.store.add, job, body, capacity)
        except StoreFull:
            self.health.job_refused(len(body))
            raise
        self.health.job_accepted()
        await self._announce(lane_of(kind))
        return job

    async def get(self, owner: str, job_id: str) -> Job:
        job = await to_thread(self.store.get, job_id) if job_id.isalnum() else None
        if job is None or job.owner != owner:
            raise NoSuchJob
        return job

    async def watch(self, job: Job) -> AsyncIterator[Job]:
        """The job now and again, until it has ended. Looks come quickly at first, since most solves are short."""
        began = monotonic()
        yield job
        while not job.ended:
            await asyncio.sleep(min(0.002 + (monotonic() - began) / 5, 0.2))
            yield (job := await self.get(job.owner, job.id))

    async def wait(self, job: Job, seconds: float) -> Job:
        deadline = monotonic() + seconds
        async for latest in self.watch(job):
            if monotonic() >= deadline or self.closing:
                return latest
        return latest

    async def events(self, job: Job, after: int) -> AsyncIterator[tuple[Job, list[Event]]]:
        """The job with its next events, maybe none, until it has ended and all are given."""
        async for latest in self.watch(job):
            events = None
            while events is None or len(events) == _EVENTS_A_READ:
                events = await to_thread(self.store.events, job.id, after, _EVENTS_A_READ)
                after += len(events)
                yield latest, events
            if self.closing:
                return

    async def cancel(self, job: Job) -> Job:
        if job.ended:
            return job
        await to_thread(self.store.cancel, job.id, time() + self._settings.result_ttl_seconds)
        await self._announce(lane_of(job.kind))
        return await self.wait(job, _CANCEL_WAIT_SECONDS)

    async def delete(self, job: Job) -> None:
        """A runner stops a job that it finds gone."""
        await to_thread(self.store.delete, job.id)

    async def status(self, job: Job) -> Status:
        """Its result goes in as it was stored, unparsed. A large one is read only as fast as it is sent."""
        head = orjson.dumps(
            {
                "id": job.id,
                "state": job.state,
                "progress": {"done": job.cases_done, "total": job.cases} if job.cases else None,
                "created_at": _timestamp(job.created_at),
                "started_at": _timestamp(job.started_at),
                "ended_at": _timestamp(job.ended_at),
                "expires_at": _timestamp(job.expires_at),
            },
            option=orjson.OPT_UTC_Z,
        )
        first = await to_thread(self.store.piece, "response", job.id, 0, _PIECE_BYTES) if job.http_status else None
        if job.http_status and first is None:
            raise NoSuchJob
        data, total = first or (b"null", 4)
        before, after = (b"", b',"result":null}') if job.state == "failed" else (b'null,"result":', b"}")
        opening = b'%b,"error":%b' % (head[:-1], before)
        size = len(opening) + total + len(after)
        if len(data) == total:
            return Status(size, opening + data + after)
        return Status(size, opening + data, self._rest(job, len(data), total, after))

    async def _rest(self, job: Job, offset: int, total: int, after: bytes) -> AsyncIterator[bytes]:
        length = max(_PIECE_BYTES, total // _MOST_PIECES)
        for begin in range(offset, total, length):
            if (piece := await to_thread(self.store.piece, "response", job.id, begin, length)) is None:
                raise NoSuchJob
            yield piece.data
        yield after


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _timestamp(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
