"""Reads request bodies, within the limits on their size, their speed and how many the server holds at once."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

from isal import isal_zlib
from starlette.requests import ClientDisconnect, Request

from service.http.allowance import Allowance
from service.refusal import Refusal
from service.settings import Settings

_PIECE = 2**20
# An upload earns a second beyond `max_upload_seconds` for each this many bytes, so only a trickle runs out of time.
_BYTES_A_SECOND = 100_000
_GZIP = 16 + isal_zlib.MAX_WBITS


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        full = "The queue is full (VISOLVE_MAX_QUEUED_{}): try again.".format
        self._places = Allowance(settings.max_queued_requests + settings.workers, settings.key_count, full("REQUESTS"))
        self._bytes = Allowance(settings.max_queued_request_bytes, settings.key_count, full("REQUEST_BYTES"))

    @property
    def bytes_held(self) -> int:
        return self._bytes.held

    @asynccontextmanager
    async def body(self, request: Request) -> AsyncIterator[bytes]:
        """The inflated body, which counts against the queue until the block ends."""
        # BytesIO hands over its buffer without the copy that would stall every other request.
        owner, buffer, size = request.scope["owner"], io.BytesIO(), 0
        self._places.check(owner, 1)
        try:
            async for piece in self._pieces(request):
                # Charged as they arrive, so that a promise in Content-Length takes no room from others.
                self._check_size(size + len(piece))
                self._bytes.take(owner, len(piece), already=size)
                size += len(piece)
                buffer.write(piece)
            # An upload takes a place only when it is whole, so slow ones cannot fill the queue.
            with self._places.holding(owner, 1):
                yield buffer.getvalue()
        finally:
            self._bytes.give_back(owner, size)

    @contextmanager
    def place(self, owner: str, size: int) -> Iterator[None]:
        """A place in the queue, for work whose body comes from the store."""
        with self._places.holding(owner, 1), self._bytes.holding(owner, size):
            yield

    def _check_size(self, size: int) -> None:
        limits = self._settings.limits
        if size > limits.body_bytes:
            raise Refusal(413, f"The body has more bytes than {limits.stated('body_bytes')}.")

    async def _pieces(self, request: Request) -> AsyncIterator[bytes]:
        encoding = request.headers.get("content-encoding", "").strip().lower()
        if encoding not in ("", "identity", "gzip", "x-gzip"):
            raise Refusal(415, f"Content-Encoding {encoding!r} is not supported: send gzip, or the body as it is.")
        inflater = _Inflater() if "gzip" in encoding else None
        self._check_size(int(request.headers.get("content-length", 0)))
        deadline = asyncio.get_running_loop().time() + self._settings.max_upload_seconds
        received, more = 0, True
        while more:
            chunk, more = await self._receive(request, deadline + received / _BYTES_A_SECOND)
            received += len(chunk)
            self._check_size(received)
            if inflater is None:
                yield chunk
                continue
            for piece in inflater.feed(chunk):
                yield piece
                await asyncio.sleep(0)
        if inflater and not inflater.complete:
            raise Refusal(400, "The gzip body is cut short.")

    async def _receive(self, request: Request, deadline: float) -> tuple[bytes, bool]:
        stalled_at = asyncio.get_running_loop().time() + self._settings.max_upload_seconds
        try:
            async with asyncio.timeout_at(min(deadline, stalled_at)):
                message = await request.receive()
        except TimeoutError:
            raise Refusal(408, "The body arrived too slowly (VISOLVE_MAX_UPLOAD_SECONDS).") from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        return message.get("body", b""), message.get("more_body", False)


class _Inflater:
    """Gives a gzip stream's content in pieces of bounded size, however well it was compressed."""

    def __init__(self) -> None:
        self._member = isal_zlib.decompressobj(_GZIP)

    @property
    def complete(self) -> bool:
        return self._member.eof

    def feed(self, data: bytes) -> Iterator[bytes]:
        piece = b""
        while data or (len(piece) == _PIECE and not self.complete):
            if self.complete:
                self._member = isal_zlib.decompressobj(_GZIP)
            try:
                yield (piece := self._member.decompress(data, _PIECE))
            except isal_zlib.error:  # type: ignore[misc]
                raise Refusal(400, "Content-Encoding says gzip, but the body is not valid gzip.") from None
            data = self._member.unused_data if self.complete else self._member.unconsumed_tail
