"""Replies and refusals as HTTP responses."""

from collections.abc import Mapping

from starlette.responses import Response

from service.refusal import Refusal
from visolve._engine.messages import Reply

JSON = "application/json"
PROBLEM = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}


def respond(reply: Reply, media_type: str = JSON, headers: Mapping[str, str] | None = None) -> Response:
    media_type = PROBLEM if reply.status >= 400 else media_type
    return Response(reply.body, reply.status, headers or _HEADERS.get(reply.status), media_type)


def refuse(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    return respond(Refusal(status, detail).reply, headers=headers)
