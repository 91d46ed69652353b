"""The body of every error response: RFC 9457 problem details."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import Any

import orjson


def problem_body(status: int, detail: str, errors: Iterable[Mapping[str, Any]] = ()) -> bytes:
    """Each error has `pointer`, `detail` and perhaps `column`. With none, the fault is the whole request's."""
    return orjson.dumps(
        {
            "type": "about:blank",
            "title": HTTPStatus(status).phrase,
            "status": status,
            "detail": detail,
            "errors": list(errors) or [{"pointer": "", "detail": detail}],
        }
    )
