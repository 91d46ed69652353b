"""The bytes of a reply as a result or an error, whether a server or this process gave them."""

from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from visolve import errors
from visolve.result import ErrorBody

T = TypeVar("T")

_ERRORS: dict[int, type[errors.VisolveError]] = {
    400: errors.InvalidRequestError,
    401: errors.AuthenticationError,
    403: errors.AuthenticationError,
    404: errors.NotFoundError,
    409: errors.InvalidRequestError,
    413: errors.TooLargeError,
    422: errors.InvalidRequestError,
    429: errors.BusyError,
    503: errors.BusyError,
}


def error_of(status: int, content: bytes, phrase: str = "") -> errors.VisolveError:
    kind = _ERRORS.get(status, errors.ServerError)
    try:
        body = ErrorBody.model_validate_json(content)
    except ValidationError:  # a proxy's own page, say
        return kind(f"HTTP {status} {phrase}", status=status)
    return kind(body.detail, status=status, errors=body.errors)


def parsed(kind: type[T], body: bytes) -> T:
    try:
        return _adapter(kind).validate_json(body)  # type: ignore[arg-type]
    except ValidationError as error:
        raise errors.ServerError(f"the answer is not one that visolve gives: it begins {body[:80]!r}") from error


@cache
def _adapter(kind: Any) -> TypeAdapter:
    return TypeAdapter(kind)
