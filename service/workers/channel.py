"""How the pool and a worker process talk: frames on a socket, and a board in shared memory."""

import io
import mmap
import os
import signal
import struct
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import orjson

# A frame is this prefix, a JSON array, then a body. The prefix holds the lengths of the other two.
PREFIX = struct.Struct("=IQ")


def frame_head(fields: list[Any], body: bytes) -> bytes:
    encoded = orjson.dumps(fields)
    return PREFIX.pack(len(encoded), len(body)) + encoded


class FrameReader:
    """Finds the frames in a stream that comes in pieces. It never copies a whole body, which would stall the server."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._fields: list[Any] | None = None
        self._body, self._missing = io.BytesIO(), 0

    def feed(self, data: bytes) -> Iterator[tuple[list[Any], bytes]]:
        self._pending += data
        while fields := self._fields or self._read_head():
            taken = self._body.write(self._pending[: self._missing])
            del self._pending[:taken]
            self._missing -= taken
            if self._missing:
                return
            body, self._body, self._fields = self._body.getvalue(), io.BytesIO(), None
            yield fields, body

    def _read_head(self) -> list[Any] | None:
        if len(self._pending) >= PREFIX.size:
            fields_length, self._missing = PREFIX.unpack_from(self._pending)
            if len(self._pending) >= (end := PREFIX.size + fields_length):
                self._fields = orjson.loads(self._pending[PREFIX.size : end])
                del self._pending[:end]
        return self._fields


def report_order_body(request: bytes, response: bytes) -> bytes:
    """A NUL separates the two, since the response, being JSON in UTF-8, holds none."""
    return b"\0".join((response, request))


# The board's slots. The pool writes STOP and the worker the others.
STARTED, DEADLINE, STOP, STOP_SEEN, RESCUING, CASES, DRAFT_AT = range(7)
_BLANK = bytes(8 * 7)
# Tells a worker that is stuck to put its best point on the board, and exit.
GIVE_UP = signal.SIGUSR1


class SweepSoFar(NamedTuple):
    """What a worker that had to be ended leaves to the next. `cases` is 0 unless it is a sweep."""

    cases: int = 0
    results: Sequence[bytes] = ()
    seconds: float = 0.0


class Board:
    """What either side must be able to read while the other is busy, at the cost of no system call.

    The file behind it goes on with finished results, a line each, which so outlive the worker.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, len(_BLANK))
        self.slots = memoryview(self._memory).cast("d")

    @classmethod
    def create(cls) -> "Board":
        if hasattr(os, "memfd_create"):
            descriptor = os.memfd_create("visolve-board")
        else:
            descriptor, path = tempfile.mkstemp()
            os.unlink(path)
        os.write(descriptor, _BLANK)
        return cls(descriptor)

    def clear(self) -> None:
        if self.slots[CASES] or self.slots[DRAFT_AT]:
            os.ftruncate(self.descriptor, len(_BLANK))
        self._memory[:] = _BLANK

    def add_result(self, result: bytes, *, is_draft: bool = False) -> None:
        """A draft stands until the next result takes its place."""
        if draft_at := int(self.slots[DRAFT_AT]):
            os.ftruncate(self.descriptor, draft_at)
        end = os.fstat(self.descriptor).st_size
        self.slots[DRAFT_AT] = end if is_draft else 0
        os.pwrite(self.descriptor, result + b"\n", end)

    def results(self) -> list[bytes]:
        size = os.fstat(self.descriptor).st_size - len(_BLANK)
        return os.pread(self.descriptor, size, len(_BLANK)).split(b"\n")[:-1]

    def close(self) -> None:
        self.slots.release()
        self._memory.close()
        os.close(self.descriptor)
