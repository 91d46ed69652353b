"""`visolve serve`: the application under uvicorn."""

import asyncio
import logging
import signal
import socket
from contextlib import closing

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.http.app import create_app
from service.http.dispatcher import Dispatcher
from service.http.middleware.guard import is_loopback
from service.jobs.store import open_at_start
from service.settings import SettingError, Settings
from service.telemetry import READERS_DROPPED, log

# Longer than the minute that load balancers and clients commonly keep a connection, so that they close it first.
_KEEP_ALIVE_SECONDS = 75
# After `shutdown_seconds` every solve is stopped. This is the time then left to send the answers.
_LAST_ANSWERS_SECONDS = 3


class _Server(uvicorn.Server):
    dispatcher: Dispatcher

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        log("stopping")
        self.dispatcher.drain()
        await super().shutdown(sockets)


def _impatient_protocol(seconds: float) -> type[asyncio.Protocol]:
    """Uvicorn's, but it drops a connection whose reader has taken nothing for so long."""

    class Impatient(HttpToolsProtocol):
        _stall: asyncio.TimerHandle | None = None

        def pause_writing(self) -> None:
            super().pause_writing()
            self._stall = self.loop.call_later(seconds, self._drop)

        def resume_writing(self) -> None:
            super().resume_writing()
            self._forgive()

        def connection_lost(self, exc: Exception | None) -> None:
            super().connection_lost(exc)
            self._forgive()

        def _forgive(self) -> None:
            if self._stall:
                self._stall.cancel()

        def _drop(self) -> None:
            READERS_DROPPED.inc()
            log("reader dropped", logging.WARNING, client=self.client and self.client[0])
            self.transport.abort()

    return Impatient


def run(settings: Settings, host: str, port: int) -> None:
    app = create_app(settings)
    open_at_start(app.state.dispatcher.store, settings)
    listener = _listen(host, port)
    if not settings.api_keys and not is_loopback(listener.getsockname()[0]):
        log("open without keys: anyone who reaches this address can use it; set VISOLVE_API_KEYS", logging.WARNING)
    url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    store = "redis" if settings.redis_url else settings.data_dir
    log("listening", url=url, docs=f"{url}/docs", workers=settings.workers, store=store)
    config = uvicorn.Config(
        app,
        lifespan="on",
        http=_impatient_protocol(settings.max_download_stall_seconds),
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=round(settings.shutdown_seconds) + _LAST_ANSWERS_SECONDS,
    )
    server = _Server(config)
    server.dispatcher = app.state.dispatcher
    # Uvicorn raises the signal again once it has shut down. With these in place, that leaves the exit status 0.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, server.handle_exit)
    with closing(server.dispatcher.store):
        server.run([listener])


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except OSError as error:
        raise SettingError(f"cannot listen on {host} port {port}: {error.strerror}") from None
