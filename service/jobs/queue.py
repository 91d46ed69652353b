"""Jobs as the routes see them: by owner, without blocking, and with waiting."""

import asyncio
import hashlib
import secrets
from asyncio import to_thread
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import UTC, datetime
from time import monotonic, time

import orjson

from service.jobs.store import Capacity, Event, Job, Store
from service.refusal import Refusal
from service.settings import Settings
from service.workers.interface import Kind, Lane, lane_of

_CANCEL_WAIT_SECONDS = 2.0
_EVENTS_A_READ = 1000


class JobQueue:
    """`announce` tells the runners that a lane has changed. It only saves them time: they also look by themselves."""

    def __init__(self, store: Store, settings: Settings, announce: Callable[[Lane], Awaitable[None]]) -> None:
        self.store, self._settings, self._announce = store, settings, announce
        self.closing = False

    async def submit(
        self, owner: str, body: bytes, key: str | None, validate: Callable[[bytes], Awaitable[None]]
    ) -> Job:
        """A request repeated with its `Idempotency-Key` gives the first one's job, and is not validated again."""
        idempotency = digest = job = None
        if key:
            idempotency, digest = _digest(f"{owner} {key}".encode()), await to_thread(_digest, body)
            job = await to_thread(self.store.find, idempotency)
        if job is None:
            await validate(body)
            job = await self.add(owner, "job", body, idempotency, digest)
        if job.digest != digest:
            raise Refusal(422, "This Idempotency-Key was already used with another body: send a new key.")
        return job

    async def add(
        self, owner: str, kind: Kind, body: bytes, idempotency: str | None = None, digest: str | None = None
    ) -> Job:
        capacity = Capacity(self._settings.max_queued_jobs, self._settings.max_queued_job_bytes)
        job = Job(secrets.token_hex(16), owner, kind, time(), idempotency, digest)
        job = await to_thread(self.store.add, job, body, capacity)
        await self._announce(lane_of(kind))
        return job

    async def get(self, owner: str, job_id: str) -> Job:
        job = await to_thread(self.store.get, job_id) if job_id.isalnum() else None
        if job is None or job.owner != owner:
            raise Refusal(404, "There is no such job. It may have been deleted, or have expired.")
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

    async def status(self, job: Job) -> bytes:
        """The job as JSON. Its result goes in as it was stored, unparsed."""
        return await to_thread(self._status, job) if job.ended else self._status(job)

    def _status(self, job: Job) -> bytes:
        response = self.store.response(job.id) if job.ended else None
        result, error = (None, response) if job.state == "failed" else (response, None)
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
        return b"".join((head[:-1], b',"error":', error or b"null", b',"result":', result or b"null", b"}"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _timestamp(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
