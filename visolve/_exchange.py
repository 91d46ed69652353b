"""One request and its answer, with retries, written once for both clients.

Nothing here does I/O. A plan is a generator that yields a request to send, or seconds to sleep, and is sent back
the response or the network's error. `Client` and `AsyncClient` differ only in how they carry out those two steps.
"""

import math
import random
from collections.abc import Generator
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeAlias, TypeVar

import httpx

from visolve import errors
from visolve._replies import error_of

T = TypeVar("T")

Step: TypeAlias = httpx.Request | float
Outcome: TypeAlias = httpx.Response | httpx.RequestError | None
Plan: TypeAlias = Generator[Step, Outcome, T]

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 8.0
_LONGEST_RETRY_AFTER = 300.0

# Not a read timeout: the server may still be solving, and a second try would only wait as long again.
_WORTH_RETRYING = (httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout)


def exchange(request: httpx.Request, retries: int, proxy: str | None = None) -> Plan[httpx.Response]:
    """Sends the request until it gets a successful answer, or raises the reason why not."""
    attempt = 0
    while True:
        outcome = yield request
        if isinstance(outcome, httpx.Response) and outcome.is_success:
            return outcome
        error = _refusal(outcome, proxy) if isinstance(outcome, httpx.Response) else _no_answer(request, outcome, proxy)
        asked = getattr(error, "retry_after", None) or 0.0
        passing = isinstance(error, errors.BusyError) or error.status == 502 or isinstance(outcome, _WORTH_RETRYING)
        if not passing or attempt >= retries or asked > _LONGEST_RETRY_AFTER:
            raise error
        yield asked + backoff(attempt)
        attempt += 1


def is_outage(error: errors.VisolveError) -> bool:
    """Whether the server may merely be away: no answer, its own "not now", or a proxy's word that it is gone."""
    return isinstance(error, errors.NetworkError | errors.BusyError) or error.status in (502, 504)


def backoff(attempt: int) -> float:
    """Seconds that double with each attempt, spread out so that clients refused together do not return together."""
    return min(_FIRST_PAUSE * 2 ** min(attempt, 16), _LONGEST_PAUSE) * random.uniform(0.5, 1.0)


def is_event_stream(response: httpx.Response) -> bool:
    return response.is_success and response.headers.get("content-type", "").startswith("text/event-stream")


def _no_answer(request: httpx.Request, cause: httpx.RequestError | None, proxy: str | None) -> errors.NetworkError:
    kind = errors.TimedOutError if isinstance(cause, httpx.TimeoutException) else errors.NetworkError
    server, why = f"{request.url.scheme}://{request.url.netloc.decode()}", str(cause) or type(cause).__name__
    advice = "; is `visolve serve` running there?" if isinstance(cause, httpx.ConnectError) else ""
    error = kind(f"no answer from {server} ({why}){_through(proxy) or advice}")
    error.__cause__ = cause
    return error


def _through(proxy: str | None) -> str:
    return f", asked through the environment's proxy {proxy}; NO_PROXY can exempt the server" if proxy else ""


def _refusal(response: httpx.Response, proxy: str | None) -> errors.VisolveError:
    moved = f" to {response.headers['location']}" if response.has_redirect_location else ""
    error = error_of(response.status_code, response.content, f"{response.reason_phrase}{moved}{_through(proxy)}")
    if isinstance(error, errors.BusyError):
        error.retry_after = _retry_after(response.headers.get("retry-after", ""))
    return error


def _retry_after(header: str) -> float | None:
    """The header is a number of seconds or a date."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
        except (ValueError, TypeError):
            return None
    return max(seconds, 0.0) if math.isfinite(seconds) else None
