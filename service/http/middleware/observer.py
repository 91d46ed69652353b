"""The outermost middleware: each request's id, log line and metrics, and a problem+json body for our own faults."""

import logging
import re
import secrets
from time import perf_counter

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import telemetry
from service.http.responses import refuse
from service.telemetry import log

_CLIENT_HUNG_UP = 499
_REQUEST_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)
_METHODS = ("GET", "HEAD", "POST", "DELETE", "OPTIONS")


class Observer:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = perf_counter(), None
        request_id = Headers(scope=scope).get("x-request-id", "")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = secrets.token_hex(8)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode())]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            pass
        except Exception:
            log("internal error", logging.ERROR, traceback=True, request_id=request_id)
            if status is None:
                await refuse(500, f"The server failed. Its log has request {request_id}.")(scope, receive, send_with_id)
        finally:
            _record(scope, request_id, status or _CLIENT_HUNG_UP, perf_counter() - began)


def _record(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    # Labels come from a fixed set, or a client could grow the metrics without bound.
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in _METHODS else "other"
    telemetry.REQUESTS.labels(method, route, status).inc()
    telemetry.REQUEST_SECONDS.labels(route).observe(seconds)
    log(
        "request",
        request_id=request_id,
        method=scope["method"],
        path=scope["path"][:200],
        status=status,
        seconds=round(seconds, 6),
        client=(scope.get("client") or [None])[0],
    )
