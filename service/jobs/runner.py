"""Takes jobs from the store, runs them on the local pool, and stores how they ended."""

import asyncio
import logging
import secrets
from asyncio import to_thread
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic, time
from typing import Self

import orjson

from service.jobs.store import Event, Job, State, Store, StoreFull, StoreUnavailable
from service.refusal import Refusal
from service.settings import Settings
from service.telemetry import log
from service.workers.interface import Lane, Order, WorkerDied, lane_of
from service.workers.pool import Pool
from visolve._engine.messages import Reply

_BUSY_BEAT_SECONDS, _IDLE_BEAT_SECONDS, _HOUSEKEEPING_SECONDS = 0.1, 0.5, 1.0
_MOST_CRASHES, _MOST_ABANDONMENTS = 2, 10
# Past this many events in one run, only the latest iteration of each beat is kept.
_UNTHINNED_EVENTS = 10_000
# How long a result waits for room in a full store before its job fails.
_FULL_STORE_SECONDS = 3.0
# A request's server deletes its record on reading it. This is for when that server has died.
_REQUEST_TTL_SECONDS = 300.0


@dataclass(eq=False)
class _Attempt:
    job: Job
    order: Order
    cancelled: bool = False
    events: list[Event] = field(default_factory=list)
    events_seen: int = 0
    cases_done: int = 0
    cases: int = 0
    recording: asyncio.Lock = field(default_factory=asyncio.Lock)

    def on_progress(self, name: str, data: bytes) -> None:
        self.events_seen += 1
        if name == "case":
            case = orjson.loads(data)
            self.cases_done, self.cases = case["index"] + 1, case["of"]
        elif self.events_seen > _UNTHINNED_EVENTS and self.events and self.events[-1].name == name:
            self.events.pop()
        self.events.append(Event(name, data))


class Runner:
    def __init__(self, store: Store, pool: Pool, settings: Settings, lanes: tuple[Lane, ...] = ("job",)) -> None:
        self._store, self._pool, self._settings, self._lanes = store, pool, settings, lanes
        self._id = secrets.token_hex(8)
        self._attempts: dict[str, _Attempt] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._woken = asyncio.Event()
        self._leave_at: float | None = None

    async def __aenter__(self) -> Self:
        self._tending = asyncio.create_task(self._tend())
        return self

    async def __aexit__(self, *exception: object) -> None:
        """Gives the running jobs their time to finish, and requeues the rest."""
        self.drain()
        await self._tending
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with suppress(StoreUnavailable):
            await self._beat()

    def drain(self) -> None:
        """From now on takes no more jobs."""
        self._leave_at = self._leave_at or monotonic() + self._settings.shutdown_seconds
        self.wake()

    def wake(self) -> None:
        """Says that the store has changed. Without it the runner notices at its next beat."""
        self._woken.set()

    def has_room(self, lane: Lane) -> bool:
        lanes = [lane_of(attempt.job.kind) for attempt in list(self._attempts.values())]
        workers = self._settings.workers
        return self._leave_at is None and self._pool.ready and len(lanes) <= workers > lanes.count(lane)

    async def _tend(self) -> None:
        """The only caller of `_beat` and `_claim`, so neither sees the other half done."""
        housekeeping_at, failing = 0.0, False
        while self._leave_at is None or (self._attempts and monotonic() < self._leave_at):
            self._woken.clear()
            try:
                await self._beat()
                if monotonic() >= housekeeping_at:
                    await self._keep_house()
                    housekeeping_at = monotonic() + _HOUSEKEEPING_SECONDS
                await self._claim()
                failing = False
            except Exception as error:
                # After an outage every runner looks dead, until it has had time for a beat.
                housekeeping_at = monotonic() + 5 * _HOUSEKEEPING_SECONDS
                if not failing:
                    log("runner failing", logging.ERROR, reason=str(error), traceback=not isinstance(error, Refusal))
                failing = True
            with suppress(TimeoutError):
                async with asyncio.timeout(_IDLE_BEAT_SECONDS if self._is_idle() else _BUSY_BEAT_SECONDS):
                    await self._woken.wait()

    def _is_idle(self) -> bool:
        return self._pool.ready and not self._attempts

    async def _beat(self) -> None:
        """Brings what runs here into line with what the store says this runner holds."""
        attempts = dict(self._attempts)
        held = await to_thread(self._store.heartbeat, self._id)
        for job_id, attempt in attempts.items():
            # One that is not held was deleted, or given to another runner.
            if held.get(job_id, True):
                attempt.cancelled = attempt.order.stopped = True
        for job_id in held.keys() - attempts.keys():
            await to_thread(self._store.requeue, self._id, job_id)
        for attempt in attempts.values():
            await self._record(attempt)

    async def _keep_house(self) -> None:
        for runner, job_id in await to_thread(self._store.abandoned):
            await to_thread(self._store.requeue, runner, job_id, "abandonments")
            log("job requeued", logging.WARNING, job=job_id, reason="the process that held it is gone")
        await to_thread(self._store.purge)

    async def _claim(self) -> None:
        for lane in self._lanes:
            while self.has_room(lane) and (job := await to_thread(self._store.claim, self._id, lane)):
                # A job that this runner lost and now wins back is still winding up here.
                if job.id in self._attempts:
                    await to_thread(self._store.requeue, self._id, job.id)
                    return
                order = Order(job.kind, b"", job.owner, queued_at=monotonic() - max(time() - job.created_at, 0))
                attempt = self._attempts[job.id] = _Attempt(job, order, cancelled=bool(job.cancel_requested))
                task = asyncio.create_task(self._attempt(attempt))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)

    async def _attempt(self, attempt: _Attempt) -> None:
        """If this ends with the job still held, the next beat requeues it."""
        try:
            with suppress(StoreUnavailable):
                if reply := await self._run(attempt):
                    await self._record(attempt)
                    await self._finish(attempt, reply)
        finally:
            del self._attempts[attempt.job.id]
            self.wake()

    async def _run(self, attempt: _Attempt) -> Reply | None:
        """Gives None when there is nothing to store: the job was deleted, or is to run again."""
        job, order = attempt.job, attempt.order
        if job.abandonments >= _MOST_ABANDONMENTS:
            return Refusal(500, f"The job was given up: the process that held it died {job.abandonments} times.").reply
        body = await to_thread(self._store.request, job.id)
        if body is None:
            return None
        order.body = body
        order.stopped = attempt.cancelled
        order.on_progress = attempt.on_progress if job.kind == "job" else None
        try:
            return await self._pool.run(order)
        except WorkerDied as death:
            if job.crashes + 1 >= _MOST_CRASHES:
                return Refusal(500, f"The job crashed its worker twice: the second time, {death}.").reply
            await to_thread(self._store.requeue, self._id, job.id, "crashes")
            log("job requeued", logging.WARNING, job=job.id, reason=str(death))
            return None

    async def _record(self, attempt: _Attempt) -> None:
        """Events are a courtesy: a store that cannot take them must not cost the job."""
        async with attempt.recording:
            events, attempt.events = attempt.events, []
            if events:
                with suppress(StoreUnavailable):
                    progress = attempt.cases_done, attempt.cases
                    await to_thread(self._store.record, self._id, attempt.job.id, events, *progress)

    async def _finish(self, attempt: _Attempt, reply: Reply) -> None:
        """Holds on to the reply for as long as the store is away."""
        job, patience = attempt.job, monotonic() + _FULL_STORE_SECONDS
        lifetime = self._settings.result_ttl_seconds if job.kind == "job" else _REQUEST_TTL_SECONDS
        state = _state_after(attempt, reply)
        while True:
            try:
                await to_thread(
                    self._store.finish, self._id, job.id, state, reply.status, reply.body, time() + lifetime
                )
                log("job ended", job=job.id, state=state)
                return
            except StoreUnavailable as error:
                if isinstance(error, StoreFull) and monotonic() > patience:
                    state, reply = "failed", Refusal(507, f"The result could not be stored. {error.detail}").reply
                await asyncio.sleep(_IDLE_BEAT_SECONDS)


def _state_after(attempt: _Attempt, reply: Reply) -> State:
    if reply.status >= 400:
        return "failed"
    # Work that ended by itself before the cancel reached it has simply finished.
    complete = sum(status != "cancelled" for _, status, _ in reply.outcomes) >= max(attempt.cases, 1)
    return "cancelled" if attempt.cancelled and not complete else "finished"
