"""The cluster's workers, reached through Celery and the Redis job store.

Celery hands each piece of work to one worker, but is not trusted to keep it. Its Redis transport redelivers an
unacknowledged message after one fixed visibility timeout, so a short timeout would run long solves twice and a long
one would leave a dead worker's job waiting. A message therefore only says "take the next job in this lane", and is
acknowledged on receipt. The job stays in the store, held by a lease that its runner keeps renewing.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any

from celery import Celery
from celery.exceptions import MaxRetriesExceededError

from service.cluster.address import Address
from service.cluster.redis import RedisStore
from service.jobs.queue import JobQueue, NoSuchJob
from service.jobs.store import Job, StoreFull, StoreUnavailable
from service.refusal import Refusal
from service.workers.interface import Lane, Order
from service.workers.stand_in import stand_in
from visolve._engine.messages import Reply

_TASK = "visolve.take"
# A worker with no room passes the message on. When all are full it lapses: each looks in the store as it comes free.
_MOST_PASSES = 3
_MESSAGE_SECONDS = 60
# How long a request waits for a cluster that has no workers at all.
_NO_WORKERS_SECONDS = 10
# A worker shows that it lives at least twice a second. When none has for this long, at two looks running, none does.
_SILENT_SECONDS, _SECONDS_BETWEEN_LOOKS = 3.0, 1.0
# No key's digest begins so, and so no route finds a request's record.
_OWNER_OF_REQUESTS = "request"
_SMALL_REPLY = 2**18


class Messenger:
    def __init__(self, redis_url: str) -> None:
        self._app = Celery("visolve", set_as_current=False)
        self._app.conf.update(
            task_serializer="json",
            accept_content=["json"],
            task_default_queue="visolve",
            task_ignore_result=True,
            task_publish_retry=False,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            **Address(redis_url).celery_settings(),
        )

    async def announce(self, lane: Lane) -> None:
        # The job is already stored, and a runner finds it within a beat if this message is lost.
        with suppress(Exception):
            await asyncio.to_thread(self._app.send_task, _TASK, (lane,), expires=_MESSAGE_SECONDS)

    def listen(self, take: Callable[[Lane], bool]) -> None:
        """Starts a Celery worker in a thread, which calls `take` for each message. False means "no room here"."""

        @self._app.task(name=_TASK, bind=True, max_retries=_MOST_PASSES)
        def offer(task: Any, lane: Lane) -> None:
            if not take(lane):
                with suppress(MaxRetriesExceededError):
                    task.retry(countdown=0, throw=False)

        def work() -> None:
            self._app.set_current()
            self._app.WorkController(
                pool="solo", without_heartbeat=True, without_mingle=True, without_gossip=True
            ).start()

        threading.Thread(target=work, name="celery", daemon=True).start()


class Cluster:
    """Runs an order as a job that lasts only as long as its request."""

    def __init__(self, jobs: JobQueue, store: RedisStore) -> None:
        self._jobs, self._store = jobs, store
        # A large reply is counted only once it has been read, so they are read one at a time.
        self._reading = asyncio.Lock()

    async def run(self, order: Order) -> Reply:
        job = await self._jobs.add(_OWNER_OF_REQUESTS + order.owner, order.kind, order.body)
        try:
            return await self._reply(job, order)
        except NoSuchJob:
            raise StoreUnavailable("Redis has lost the request") from None
        finally:
            with suppress(StoreUnavailable):
                await self._jobs.delete(job)

    async def _reply(self, job: Job, order: Order) -> Reply:
        looked_at, was_deserted, has_started = monotonic(), False, False
        async for latest in self._jobs.watch(job):
            waited = monotonic() - order.queued_at
            if order.stopped:
                return stand_in("cancelled", waited)
            has_started = has_started or latest.state == "running"
            if not latest.ended and monotonic() > looked_at + _SECONDS_BETWEEN_LOOKS:
                is_deserted = not await asyncio.to_thread(self._store.living_runners, _SILENT_SECONDS)
                if is_deserted and was_deserted and (has_started or waited > _NO_WORKERS_SECONDS):
                    raise Refusal(503, "The cluster has no workers: start `visolve worker`.")
                looked_at, was_deserted = monotonic(), is_deserted
        if latest.http_status == 507:
            raise StoreFull("Redis had no room for the result")
        body = await self._response(job)
        if body is None or latest.http_status is None:
            raise NoSuchJob
        return Reply(latest.http_status, body)

    async def _response(self, job: Job) -> bytes | None:
        piece = await asyncio.to_thread(self._store.piece, "response", job.id, 0, _SMALL_REPLY)
        if piece and len(piece.data) == piece.total:
            return piece.data
        async with self._reading:
            return await asyncio.to_thread(self._store.response, job.id)
