"""Middleware that gzips large responses, fast enough to pay on any network. Streams pass as they are."""

import asyncio
import re

from isal import isal_zlib
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_SMALLEST = 16_384
_LARGEST_ON_THE_LOOP = 262_144
_ACCEPTS_GZIP = re.compile(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)


class Compression:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start: Message | None = None

        async def send_compressed(message: Message) -> None:
            nonlocal start
            if message["type"] == "http.response.start" and _is_wanted(scope, message):
                start = message
                return
            if start is not None:
                if message["type"] == "http.response.body" and not message.get("more_body"):
                    await _compress(start, message)
                await send(start)
                start = None
            await send(message)

        await self._app(scope, receive, send_compressed)


def _is_wanted(scope: Scope, start: Message) -> bool:
    length = next((int(value) for name, value in start["headers"] if name == b"content-length"), 0)
    if length < _SMALLEST or start["status"] == 206 or scope["method"] == "HEAD":
        return False
    return bool(_ACCEPTS_GZIP.search(Headers(scope=scope).get("accept-encoding", "")))


async def _compress(start: Message, message: Message) -> None:
    body = message["body"]
    message["body"] = _gzip(body) if len(body) <= _LARGEST_ON_THE_LOOP else await asyncio.to_thread(_gzip, body)
    headers = MutableHeaders(scope=start)
    headers.update({"content-encoding": "gzip", "content-length": str(len(message["body"]))})
    headers.add_vary_header("Accept-Encoding")


def _gzip(body: bytes) -> bytes:
    return isal_zlib.compress(body, 1, 16 + isal_zlib.MAX_WBITS)
