"""Middleware that lets in only requests with a key and for one of our names, and no post from another site's page."""

import hashlib
import hmac
import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from service.http.responses import refuse


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Guard:
    """Sets `scope["owner"]`, under which a request's jobs are kept: empty when the server has no keys."""

    def __init__(self, app: ASGIApp, keys: Sequence[str], origins: Sequence[str], hosts: Sequence[str]) -> None:
        self._app, self._origins, self._hosts = app, origins, [_name_in(host) for host in hosts]
        self._owners = [(hashlib.sha256(key.encode()).digest(), _owner_of(key)) for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and scope["path"].startswith("/v1"):
            headers = Headers(scope=scope)
            scope["owner"] = self._authenticate(headers) if self._owners else ""
            if self._hosts and not self._allows_host(headers.get("host", "")):
                app = refuse(403, "This server does not answer to that host name: VISOLVE_ALLOWED_HOSTS must list it.")
            elif scope["method"] not in ("GET", "HEAD") and not self._allows_origin(scope, headers):
                app = refuse(403, "A page from another origin may not post here, unless VISOLVE_CORS_ORIGINS lists it.")
            elif scope["owner"] is None:
                app = refuse(401, "This server needs a valid API key: send `Authorization: Bearer <key>`.")
        await app(scope, receive, send)

    def _authenticate(self, headers: Headers) -> str | None:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        # Digests have one length, and all are compared, so the time taken says nothing of any key.
        offered = hashlib.sha256(key.strip().encode("latin-1")).digest()
        matches = [owner for digest, owner in self._owners if hmac.compare_digest(digest, offered)]
        return matches[0] if matches and scheme.lower() == "bearer" else None

    def _allows_host(self, host: str) -> bool:
        """Only a name can be rebound to our address, so an address is always allowed."""
        name = _name_in(host)
        with suppress(ValueError):
            return bool(ipaddress.ip_address(name))
        return is_loopback(name) or any(fnmatchcase(name, allowed) for allowed in self._hosts)

    def _allows_origin(self, scope: Scope, headers: Headers) -> bool:
        origin = headers.get("origin")
        if origin is None or origin in self._origins or "*" in self._origins:
            return True
        host = headers.get("host", "").lower()
        if origin.lower().partition("://")[2] != host:
            return False
        # DNS rebinding makes a foreign page look like our own, under a name that is not this machine's.
        unprotected = not (self._owners or self._hosts) and is_loopback((scope.get("server") or [""])[0])
        return not unprotected or is_loopback(_name_in(host))


def _name_in(host: str) -> str:
    """Without its port, its brackets or a final dot."""
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return name.lower().removesuffix(".")


def _owner_of(key: str) -> str:
    """What the store keeps in a key's place: slow to guess from, and the same on every server, for ever."""
    return hashlib.pbkdf2_hmac("sha256", key.encode(), b"visolve job owner", 50_000).hex()
