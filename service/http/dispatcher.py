"""What stands behind the routes, put together for one machine or for a cluster."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from service import telemetry
from service.http.intake import Intake
from service.http.outflow import Outflow
from service.jobs.queue import JobQueue
from service.jobs.runner import Runner
from service.jobs.sqlite import SqliteStore
from service.jobs.store import Store, StoreUnavailable
from service.refusal import Refusal
from service.settings import Settings
from service.workers.interface import Lane, Order, WorkerDied, Workers, lane_of
from service.workers.pool import Pool
from visolve._engine.messages import Reply

# How long a submission waits for a worker to validate it, before the job is accepted as it is.
_VALIDATION_WAIT_SECONDS = 2.0


class Dispatcher:
    """Embedded, the pool runs everything. In a cluster it only checks, validates and renders reports."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.intake = Intake(settings)
        self.outflow = Outflow(settings)
        self._pool = Pool(settings)
        self._orders: set[Order] = set()
        self._out_of_time = False
        self._runner: Runner | None = None
        self._solvers: Workers = self._pool
        self.store: Store
        if settings.redis_url:
            from service.cluster.celery import Cluster, Messenger
            from service.cluster.redis import RedisStore

            self.store = store = RedisStore(settings)
            self.jobs = JobQueue(self.store, settings, Messenger(settings.redis_url).announce)
            self._solvers = Cluster(self.jobs, store)
        else:
            self.store = SqliteStore(settings.data_dir, settings.max_store_bytes)
            self.jobs = JobQueue(self.store, settings, self._wake_runner)
            self._runner = Runner(self.store, self._pool, settings)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            await stack.enter_async_context(self.jobs.health)
            await stack.enter_async_context(self._pool)
            if self._runner:
                await stack.enter_async_context(self._runner)
            yield

    def drain(self) -> None:
        """Begins the shutdown: waiting ends now, and solving when its time is up."""
        self.jobs.closing = True
        if self._runner:
            self._runner.drain()
        asyncio.get_running_loop().call_later(self.settings.shutdown_seconds, self._stop_orders)

    async def run(self, order: Order) -> Reply:
        self._orders.add(order)
        try:
            reply = await (self._solvers if lane_of(order.kind) == "request" else self._pool).run(order)
        except WorkerDied as death:
            raise Refusal(500, f"The request failed: {death}.") from None
        finally:
            self._orders.remove(order)
        if self._out_of_time:
            raise Refusal(503, "The server is shutting down: send the request again.")
        return reply

    async def validate(self, owner: str, body: bytes) -> None:
        """Refuses a malformed job. When no worker can say, the job is let in, and fails later if it must."""
        with suppress(WorkerDied):
            reply = await self._pool.run(Order("validate", body, owner, patience=_VALIDATION_WAIT_SECONDS))
            if 400 <= reply.status < 500:
                raise Refusal(reply.status, "", body=reply.body)

    async def check_ready(self) -> None:
        """A full store is ready: it still gives results, and only deleting them can make room."""
        if not self._pool.ready:
            raise Refusal(503, "The workers are starting.")
        await self.jobs.health.look()

    async def measure(self) -> None:
        requests = self._pool.queue_depth
        with suppress(StoreUnavailable):
            await self.jobs.health.look()
            requests += self.jobs.health.queued_requests
        telemetry.QUEUE_DEPTH.labels("requests").set(requests)
        telemetry.REQUEST_BYTES.set(self.intake.bytes_held)
        telemetry.RESPONSE_BYTES.set(self.outflow.bytes_held)

    async def _wake_runner(self, lane: Lane) -> None:
        if self._runner:
            self._runner.wake()

    def _stop_orders(self) -> None:
        self._out_of_time = True
        for order in self._orders:
            order.stopped = True
