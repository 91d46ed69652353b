"""Warm worker processes on this machine, and the queue before them.

There is one process more than `settings.workers`. It takes over at once from one that dies, and since no lane may
use more than `settings.workers`, it is what a solve finds free behind any backlog of jobs.
"""

import asyncio
import logging
from collections import Counter
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any, Self

from service import telemetry
from service.refusal import Refusal
from service.settings import Settings
from service.telemetry import log
from service.workers.channel import CASES, DEADLINE, DRAFT_AT, RESCUING, STARTED, STOP, STOP_SEEN, Board, SweepSoFar
from service.workers.interface import LANES, Lane, Order, WorkerDied, lane_of
from service.workers.process import WorkerProcess
from service.workers.stand_in import result_without_point, stand_in
from service.workers.turns import Turns
from visolve._engine.messages import Reply

_WATCH_SECONDS = 0.05
# A worker is told to give up if it has not noticed a stop after this long,
_NOTICE_SECONDS = 0.5
# or has noticed, but not written its best point after this long,
_WIND_UP_SECONDS = 10.0
# or is this far, plus this share of its time, past its time limit,
_OVERRUN_SECONDS, _OVERRUN_SHARE = 2.0, 0.1
# or has run for this long without learning its time limit.
_READING_SECONDS = 120.0
# It is then killed after this long, unless it has begun to rescue its best point, for which it may wind up again.
_GIVE_UP_SECONDS = 0.2
# How long a request waits when no worker is warm.
_START_SECONDS = 120.0


@dataclass(eq=False, slots=True)
class _Run:
    order: Order
    lane: Lane
    answer: "asyncio.Future[Reply]"
    started_at: float = inf
    stopped_at: float = inf
    given_up_at: float = inf
    killed_for: str | None = None
    sweep: SweepSoFar = field(default_factory=SweepSoFar)


class Pool:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._waiting: dict[Lane, Turns[_Run]] = {lane: Turns() for lane in LANES}
        self._running: dict[WorkerProcess, _Run] = {}
        self._load: Counter[Lane] = Counter()
        # A stack: the worker used last has the warmest model cache.
        self._idle: list[WorkerProcess] = []
        self._processes: set[WorkerProcess] = set()
        self._closing = False

    async def __aenter__(self) -> Self:
        self._keepers = [asyncio.create_task(self._keep_one_alive()) for _ in range(self._settings.workers + 1)]
        self._watchdog = asyncio.create_task(self._watch())
        telemetry.WORKERS_READY.set_function(lambda: len(self._idle) + len(self._running))
        telemetry.WORKERS_BUSY.set_function(lambda: len(self._running))
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._closing = True
        self._watchdog.cancel()
        for process in self._processes:
            process.kill()
        await asyncio.gather(*self._keepers)

    @property
    def ready(self) -> bool:
        return bool(self._idle or self._running)

    @property
    def queue_depth(self) -> int:
        return sum(map(len, self._waiting.values()))

    async def run(self, order: Order) -> Reply:
        run = _Run(order, lane_of(order.kind), asyncio.get_running_loop().create_future())
        self._waiting[run.lane].add(order.owner, run)
        self._dispatch()
        try:
            return await run.answer
        except asyncio.CancelledError:
            order.stopped = True
            raise

    def _dispatch(self) -> None:
        while self._idle:
            lanes = [lane for lane in LANES if self._waiting[lane] and self._load[lane] < self._settings.workers]
            if not lanes:
                return
            # A lane with nothing running goes first, so that two busy lanes cannot shut out the third.
            lane = min(lanes, key=lambda lane: (self._load[lane] > 0, self._waiting[lane].peek().order.queued_at))
            run, process = self._waiting[lane].pop(), self._idle.pop()
            run.started_at = monotonic()
            self._running[process] = run
            self._load[lane] += 1
            process.send(run.order, run.sweep)

    def _on_frame(self, process: WorkerProcess, fields: list[Any], body: bytes) -> None:
        match fields:
            case ["reply", status, outcomes]:
                run = self._release(process)
                _answer(run, Reply(status, body, outcomes))
                if run.killed_for or (monotonic() - run.started_at > _WATCH_SECONDS and self._is_bloated(process)):
                    process.kill()
                else:
                    self._idle.append(process)
            case ["progress", event]:
                if on_progress := self._running[process].order.on_progress:
                    on_progress(event, body)
            case ["ready"]:
                process.warm_memory = process.memory()
                self._idle.insert(0, process)
        self._dispatch()

    def _release(self, process: WorkerProcess) -> _Run:
        run = self._running.pop(process)
        self._load[run.lane] -= 1
        return run

    def _is_bloated(self, process: WorkerProcess) -> bool:
        """Whether what earlier work left behind takes half the room that the next request is due."""
        return process.memory() > (process.warm_memory + self._settings.max_worker_memory_bytes) / 2

    async def _keep_one_alive(self) -> None:
        while not self._closing:
            try:
                process = WorkerProcess(self._settings, self._on_frame)
            except OSError as error:
                log("worker not started", logging.ERROR, reason=str(error))
                await asyncio.sleep(1)
                continue
            self._processes.add(process)
            ending = await process.live()
            self._processes.remove(process)
            killed_for = self._bury(process, ending)
            process.board.close()
            if not self._closing:
                telemetry.WORKER_RESTARTS.inc()
                log("worker replaced", logging.WARNING, pid=process.pid, ending=ending, killed_for=killed_for)
                if not process.warm_memory:
                    await asyncio.sleep(0.5)

    def _bury(self, process: WorkerProcess, ending: str) -> str | None:
        """Settles what a dead worker was running, and says why the pool killed it, if it did."""
        if process in self._idle:
            self._idle.remove(process)
        if process not in self._running:
            return None
        run, board = self._release(process), process.board
        if board.slots[DRAFT_AT] and board.slots[STARTED]:
            # However the worker ended, it left a solution without its extras, or its best point.
            self._cut_short(run, board, "cancelled" if run.order.stopped else "time_limit")
        elif run.killed_for == "memory":
            cap = self._settings.max_worker_memory_bytes
            detail = (
                f"The problem needs more than a worker's {cap:,} bytes of memory (VISOLVE_MAX_WORKER_MEMORY_BYTES)."
            )
            _answer(run, Refusal(413, detail).reply)
        elif run.killed_for and run.order.kind in ("check", "report"):
            _answer(run, Refusal(413, "The problem is too large to be described within the time limit.").reply)
        elif run.killed_for:
            self._cut_short(run, board, run.killed_for)
        elif not board.slots[STARTED]:
            # It died idle, and the order reached it before the news reached the pool.
            self._waiting[run.lane].add(run.order.owner, run, first=True)
        elif not run.answer.done():
            run.answer.set_exception(WorkerDied(f"its worker process {ending}"))
        self._dispatch()
        return run.killed_for

    def _cut_short(self, run: _Run, board: Board, status: str) -> None:
        """Answers with what the worker left. A sweep that was only stuck goes on from its next case, on another."""
        waited, seconds = run.started_at - run.order.queued_at, monotonic() - run.started_at
        cases, results = int(board.slots[CASES]), board.results()
        if cases and status == "time_limit":
            if not board.slots[DRAFT_AT] and len(results) < cases:
                results.append(result_without_point(status, 0.0, 0.0))
            sweep = SweepSoFar(cases, results, run.sweep.seconds + seconds)
            if len(results) < cases and sweep.seconds < self._settings.limits.sweep_seconds:
                rest = _Run(run.order, run.lane, run.answer, sweep=sweep)
                self._waiting[run.lane].add(run.order.owner, rest, first=True)
                return
        _answer(run, stand_in(status, waited, seconds, cases, results))

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            self._look_over(monotonic())

    def _look_over(self, now: float) -> None:
        for queue in self._waiting.values():
            for run in list(queue):
                if reply := self._reply_without_running(run, now - run.order.queued_at):
                    queue.remove(run.order.owner, run)
                    _answer(run, reply)
        for process, run in self._running.items():
            if run.order.stopped and run.stopped_at == inf:
                run.stopped_at, process.board.slots[STOP] = now, 1
            if not run.killed_for and (overrun := _overrun(process.board, run, now)):
                run.killed_for, run.given_up_at = overrun, now
                process.give_up()
            if process.memory() > self._settings.max_worker_memory_bytes:
                run.killed_for = run.killed_for or "memory"
                process.kill()
            elif now > run.given_up_at + (_WIND_UP_SECONDS if process.board.slots[RESCUING] else _GIVE_UP_SECONDS):
                process.kill()

    def _reply_without_running(self, run: _Run, waited: float) -> Reply | None:
        if run.order.stopped or (self.ready and waited > run.order.patience):
            return stand_in("cancelled", waited, run.sweep.seconds, run.sweep.cases, run.sweep.results)
        if not self.ready and waited - run.sweep.seconds > _START_SECONDS and run.lane != "job":
            return Refusal(503, "No worker process has started; the server's log says why.").reply
        return None


def _overrun(board: Board, run: _Run, now: float) -> str | None:
    """The status with which a run is to be ended by force, if it is."""
    if now > run.stopped_at + (_WIND_UP_SECONDS if board.slots[STOP_SEEN] else _NOTICE_SECONDS):
        return "cancelled"
    deadline = board.slots[DEADLINE] or run.started_at + _READING_SECONDS
    return "time_limit" if now > deadline + _OVERRUN_SECONDS + _OVERRUN_SHARE * (deadline - run.started_at) else None


def _answer(run: _Run, reply: Reply) -> None:
    if not run.answer.done():
        run.answer.set_result(reply)
    # Counted after the waiting route has had its turn, to keep this off a small solve's round trip.
    if run.lane != "inspection":
        run.answer.get_loop().call_soon(_count, reply)


def _count(reply: Reply) -> None:
    for algorithm, status, seconds in reply.outcomes:
        telemetry.SOLVES.labels(algorithm, status).inc()
        telemetry.SOLVE_SECONDS.labels(algorithm).observe(seconds)
