"""Middleware that gzips large responses, fast enough to pay on any network. Event streams pass as they are."""

import asyncio
import re
from typing import Any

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
        packer: Any = None

        async def send_compressed(message: Message) -> None:
            nonlocal start, packer
            if message["type"] == "http.response.start" and _is_wanted(scope, message):
                start, packer = message, isal_zlib.compressobj(1, wbits=16 + isal_zlib.MAX_WBITS)
                return
            if packer and message["type"] == "http.response.body":
                body, is_last = message.get("body", b""), not message.get("more_body")
                is_quick = len(body) <= _LARGEST_ON_THE_LOOP
                packed = packer.compress(body) if is_quick else await asyncio.to_thread(packer.compress, body)
                message["body"] = packed + packer.flush() if is_last else packed
                if start is not None:
                    _mark_compressed(start, len(message["body"]) if is_last else None)
            if start is not None:
                await send(start)
                start = None
            await send(message)

        await self._app(scope, receive, send_compressed)


def _is_wanted(scope: Scope, start: Message) -> bool:
    length = next((int(value) for name, value in start["headers"] if name == b"content-length"), 0)
    if length < _SMALLEST or start["status"] == 206 or scope["method"] == "HEAD":
        return False
    return bool(_ACCEPTS_GZIP.search(Headers(scope=scope).get("accept-encoding", "")))


def _mark_compressed(start: Message, length: int | None) -> None:
    headers = MutableHeaders(scope=start)
    headers["content-encoding"] = "gzip"
    headers.add_vary_header("Accept-Encoding")
    del headers["content-length"]
    if length is not None:
        headers["content-length"] = str(length)
