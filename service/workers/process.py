"""The pool's handle on one worker process."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Any, cast

import orjson
import psutil

from service.settings import Settings, available_cores
from service.workers.channel import CASES, GIVE_UP, Board, FrameReader, SweepSoFar, frame_head
from service.workers.interface import Order

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def worker_environment(workers: int) -> dict[str, str]:
    """Shares the cores among the workers unless the user chose a thread count, and keeps secrets from them."""
    environment = {k: v for k, v in os.environ.items() if k not in ("VISOLVE_API_KEYS", "VISOLVE_REDIS_URL")}
    threads = environment.get("OMP_NUM_THREADS") or str(max(1, available_cores() // workers))
    return dict.fromkeys(_THREAD_VARIABLES, threads) | environment


class WorkerProcess(asyncio.Protocol):
    """Calls `on_frame` for each frame that the process sends."""

    def __init__(self, settings: Settings, on_frame: Callable[["WorkerProcess", list[Any], bytes], None]) -> None:
        self._on_frame = on_frame
        self._frames = FrameReader()
        self._disconnected = asyncio.Event()
        self._transport: asyncio.Transport | None = None
        self.warm_memory = 0
        self.board = Board.create()
        self._socket, theirs = socket.socketpair()
        descriptors = (theirs.fileno(), self.board.descriptor)
        arguments = [str(os.getpid()), *map(str, descriptors), orjson.dumps(settings.limits).decode()]
        with theirs:
            self._process = subprocess.Popen(
                # -P: the working directory may hold a `service` package of the user's own.
                [sys.executable, "-P", "-m", "service.workers.child", *arguments],
                env=worker_environment(settings.workers) | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
            )
        self.pid = self._process.pid

    async def live(self) -> str:
        """Serves the process until it ends, and says how it did."""
        try:
            await asyncio.get_running_loop().create_unix_connection(lambda: self, sock=self._socket)
            await self._disconnected.wait()
        finally:
            self.kill()
        while (code := self._process.poll()) is None:
            await asyncio.sleep(0.005)
        return f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"

    def send(self, order: Order, sweep: SweepSoFar) -> None:
        assert self._transport is not None
        self.board.clear()
        self.board.slots[CASES] = sweep.cases
        for result in sweep.results:
            self.board.add_result(result)
        fields = [order.kind, monotonic() - order.queued_at, order.on_progress is not None, sweep.seconds]
        if not self._transport.is_closing():
            self._transport.writelines((frame_head(fields, order.body), order.body))

    def memory(self) -> int:
        """Resident bytes. Address space would be the wrong measure: SuperLU reserves far more than it touches."""
        with suppress(psutil.Error):
            return psutil.Process(self.pid).memory_info().rss
        return 0

    def give_up(self) -> None:
        self._process.send_signal(GIVE_UP)

    def kill(self) -> None:
        self._process.kill()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._disconnected.set()

    def data_received(self, data: bytes) -> None:
        for fields, body in self._frames.feed(data):
            self._on_frame(self, fields, body)
