"""Sends large responses piece by piece, so that a reader who stalls holds little, or at least is counted."""

import asyncio
from collections.abc import AsyncIterator, Mapping

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from service.http.allowance import Allowance
from service.http.responses import JSON, respond
from service.jobs.queue import Status
from service.refusal import Refusal
from service.settings import Settings
from visolve._engine.messages import Reply

_PIECE = 2**18
_FULL = "Too many large responses are waiting for their readers (VISOLVE_MAX_RESPONSE_BYTES_HELD): try again."


class Outflow:
    def __init__(self, settings: Settings) -> None:
        self._bytes = Allowance(settings.max_response_bytes_held, settings.key_count, _FULL)

    @property
    def bytes_held(self) -> int:
        return self._bytes.held

    def respond(self, reply: Reply, media_type: str = JSON, headers: Mapping[str, str] | None = None) -> Response:
        """For a reply that is only in memory. If it is large, it counts until it has been sent."""
        if len(reply.body) <= _PIECE or reply.status >= 400:
            return respond(reply, media_type, headers)
        return _Held(self._bytes, reply, media_type, headers)


def respond_with_job(status: Status, code: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    if status.rest is None:
        return Response(status.begun, code, headers, JSON)
    return _InPieces(pieces_of(status), status.size, code, JSON, headers)


async def pieces_of(status: Status) -> AsyncIterator[bytes]:
    yield status.begun
    if status.rest is not None:
        async for piece in status.rest:
            yield piece


class _InPieces(Response):
    def __init__(
        self, pieces: AsyncIterator[bytes], size: int, code: int, media_type: str, headers: Mapping[str, str] | None
    ) -> None:
        super().__init__(None, code, {**(headers or {}), "Content-Length": str(size)}, media_type)
        self._pieces = pieces

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """If the job is deleted meanwhile the body is left short, which the reader sees as a dropped connection."""
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        hang_up = asyncio.create_task(until_hang_up(receive))
        try:
            async for piece in self._pieces:
                if hang_up.done():
                    return
                await send({"type": "http.response.body", "body": piece, "more_body": True})
            await send({"type": "http.response.body"})
        except Refusal:
            return
        finally:
            hang_up.cancel()


class _Held(_InPieces):
    def __init__(self, allowance: Allowance, reply: Reply, media_type: str, headers: Mapping[str, str] | None) -> None:
        self._allowance, self._size = allowance, len(reply.body)
        super().__init__(_slices(reply.body), self._size, reply.status, media_type, headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self._allowance.holding(scope["owner"], self._size):
            await super().__call__(scope, receive, send)


async def _slices(body: bytes) -> AsyncIterator[bytes]:
    for begin in range(0, len(body), _PIECE):
        yield body[begin : begin + _PIECE]
        await asyncio.sleep(0)


async def until_hang_up(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
