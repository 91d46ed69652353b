"""Middleware for a server that a proxy shows under a path prefix, whether or not the proxy strips it."""

import re
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.settings import SettingError

# Under one of these, a path that has lost its prefix could not be told from one that has not.
_OWN = re.compile(r"/(v1(/(solve|check|sweep|jobs|algorithms|examples)(/.*)?)?|docs|healthz|readyz|metrics)")


def read_prefix(text: str) -> str:
    """Empty, or with a slash before it and none after."""
    prefix = f"/{text.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", prefix, re.ASCII) or _OWN.fullmatch(prefix):
        raise SettingError(f"VISOLVE_PATH_PREFIX must be a path such as /visolve, and none of our own, not {text!r}")
    return prefix


class Prefix:
    """All that is inside it sees, and writes in `Location`, paths without the prefix."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, self._outside(value) if name == b"location" else value) for name, value in message["headers"]
                ]
            await send(message)

        if scope["type"] == "http" and f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope["path"] = scope["path"].removeprefix(self._prefix) or "/"
        await self._app(scope, receive, send_with_prefix)

    def _outside(self, location: bytes) -> bytes:
        """Without a host, which may be one that only the proxy can reach."""
        return self._prefix.encode() + urlsplit(location)._replace(scheme=b"", netloc=b"").geturl()
