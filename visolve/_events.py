"""A job's server-sent events, read from a connection that may drop and be opened again."""

from collections.abc import Iterator
from dataclasses import dataclass

import httpx

from visolve._exchange import Plan, is_event_stream
from visolve._replies import parsed
from visolve._routes import JobRoutes, Vigil, result_of
from visolve.errors import NetworkError, ServerError
from visolve.result import JobStatus, Result, SweepResult, TraceEntry

_QUIET_SECONDS = 30.0  # the server sends a comment more often than this


@dataclass(frozen=True)
class CaseDone:
    """Case `index` of a sweep's `of` cases, counted from zero, has ended with `status`."""

    index: int
    of: int
    status: str


Event = TraceEntry | CaseDone | Result | SweepResult


class EventReader:
    """Call `connect`, pass the response's bytes to `read`, and repeat until `ended`."""

    def __init__(self, job: JobRoutes, timeout: float | None) -> None:
        self.ended = False
        self._job, self._vigil = job, Vigil(job, timeout)
        self._last_id = b""
        self._was_connected = False
        self._partial_line = bytearray()
        self._fields: dict[bytes, bytes] = {}

    def connect(self) -> Plan[httpx.Response]:
        if self._was_connected:
            self._vigil.check_time("still under way")
            yield from self._vigil.pause(NetworkError("its events broke off"))
        self._was_connected, self._partial_line, self._fields = True, bytearray(), {}
        headers = {b"Last-Event-ID": self._last_id} if self._last_id else {}
        response = None
        while response is None:
            response = yield from self._vigil.look(f"{self._job.path}/events", _QUIET_SECONDS, headers=headers)
        if not is_event_stream(response):
            raise ServerError("the answer is not a stream of events")
        return response

    def read(self, chunk: bytes) -> Iterator[Event]:
        *endings, rest = chunk.split(b"\n")
        for ending in endings:
            line = bytes(self._partial_line + ending).removesuffix(b"\r")
            self._partial_line.clear()
            if line:
                name, _, value = line.partition(b":")
                self._fields[name] = value.removeprefix(b" ")  # the service puts its data on one line
            else:
                yield from self._dispatch()
        self._partial_line += rest
        # Not while the result is arriving: the job has ended in time.
        if not self.ended and self._fields.get(b"event") != b"result":
            self._vigil.check_time("still under way")

    def _dispatch(self) -> Iterator[Event]:
        fields, self._fields = self._fields, {}
        self._vigil.heard()
        self._last_id = fields.get(b"id", self._last_id)
        data = fields.get(b"data", b"")
        match fields.get(b"event"):  # a newer server's other kinds are passed over
            case b"iteration":
                yield parsed(TraceEntry, data)
            case b"case":
                yield parsed(CaseDone, data)
            case b"result":
                self.ended = True
                yield result_of(parsed(JobStatus, data))
