"""`visolve worker`: a pool of worker processes that solves for a cluster."""

import asyncio
import signal
from contextlib import closing

from prometheus_client import start_http_server

from service.cluster.celery import Messenger
from service.cluster.redis import RedisStore
from service.jobs.health import StoreHealth
from service.jobs.runner import Runner
from service.jobs.store import open_at_start
from service.settings import SettingError, Settings
from service.telemetry import log
from service.workers.interface import Lane
from service.workers.pool import Pool


def run(settings: Settings, host: str, metrics_port: int | None) -> None:
    with closing(RedisStore(settings)) as store:
        open_at_start(store, settings)
        if metrics_port is not None:
            try:
                start_http_server(metrics_port, host)
            except OSError as error:
                raise SettingError(f"cannot listen on {host} port {metrics_port}: {error.strerror}") from None
        asyncio.run(_work(settings, store))


async def _work(settings: Settings, store: RedisStore) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stopping.set)
    async with StoreHealth(store), Pool(settings) as pool, Runner(store, pool, settings, ("request", "job")) as runner:

        def take(lane: Lane) -> bool:
            if stopping.is_set():
                return False
            has_room = runner.has_room(lane)
            loop.call_soon_threadsafe(runner.wake)
            return has_room

        Messenger(settings.redis_url).listen(take)
        log("working", workers=settings.workers)
        await stopping.wait()
        log("stopping")
