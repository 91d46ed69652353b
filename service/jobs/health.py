"""Watches the store: whether it answers, has room and keeps what it is given, for probes, metrics and the log."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import nan
from typing import Self

from service import telemetry
from service.jobs.store import Store, StoreFull, StoreUnavailable
from service.telemetry import log

_ANSWER_SECONDS = 1.5  # A probe commonly waits for 2.
_SECONDS_BETWEEN_LOOKS = 2.0
_EVICTS = "Redis may evict accepted jobs: set its maxmemory-policy to noeviction"


class StoreHealth:
    def __init__(self, store: Store) -> None:
        self._store = store
        # Its own thread, since calls to a store that hangs may hold all the shared ones.
        self._thread = ThreadPoolExecutor(1, "store-health")
        self._looking: asyncio.Future[None] | None = None
        self._refused_bytes = self.queued_requests = 0
        self._is_up, self._is_full = True, False
        self._eviction_policy: str | None = None

    async def __aenter__(self) -> Self:
        self._watching = asyncio.create_task(self._watch())
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._watching.cancel()
        await asyncio.to_thread(self._thread.shutdown)

    async def look(self) -> None:
        """Brings the metrics up to date, or raises `StoreUnavailable`, within `_ANSWER_SECONDS`."""
        if self._looking is None or self._looking.done():
            self._looking = asyncio.get_running_loop().run_in_executor(self._thread, self._measure)
            self._looking.add_done_callback(lambda done: done.cancelled() or done.exception())
        looking = self._looking
        try:
            if not (await asyncio.wait([looking], timeout=_ANSWER_SECONDS))[0]:
                raise StoreUnavailable(f"it gave no answer in {_ANSWER_SECONDS} s")
            looking.result()
        except StoreUnavailable as error:
            telemetry.QUEUE_DEPTH.labels("jobs").set(nan)
            self._set_up(False, error.detail)
            raise
        self._set_up(True)

    def job_accepted(self) -> None:
        self._refused_bytes = 0

    def job_refused(self, request_bytes: int) -> None:
        """For want of room. The store counts as full until that job would fit, or another has."""
        self._refused_bytes = request_bytes
        self._set_full(True)

    async def _watch(self) -> None:
        while True:
            with suppress(StoreUnavailable):
                await self.look()
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)

    def _measure(self) -> None:
        with suppress(StoreFull):
            self._store.open()
        room = self._store.room()
        self.queued_requests = self._store.queue_depth("request")
        telemetry.QUEUE_DEPTH.labels("jobs").set(self._store.queue_depth("job"))
        telemetry.STORE_BYTES.labels("used").set(room.used)
        telemetry.STORE_BYTES.labels("free").set(room.free)
        telemetry.STORE_EVICTS.set(room.eviction_policy is not None)
        self._set_full(not room.admits(self._refused_bytes))
        if room.eviction_policy not in (None, self._eviction_policy):
            log(_EVICTS, logging.ERROR, policy=room.eviction_policy)
        self._eviction_policy = room.eviction_policy

    def _set_up(self, is_up: bool, reason: str = "") -> None:
        telemetry.STORE_UP.set(is_up)
        if is_up and not self._is_up:
            log("store available")
        elif self._is_up and not is_up:
            log("store unavailable", logging.ERROR, reason=reason)
        self._is_up = is_up

    def _set_full(self, is_full: bool) -> None:
        telemetry.STORE_FULL.set(is_full)
        if is_full and not self._is_full:
            log("store full: new jobs are refused until others are deleted or expire", logging.ERROR)
        elif self._is_full and not is_full:
            log("store has room")
        self._is_full = is_full
