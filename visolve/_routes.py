"""Each route of the service as a plan (see `_exchange`), shared by both clients."""

import os
import time
import uuid
from collections.abc import Mapping
from math import inf
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from visolve._exchange import Plan, backoff, exchange, is_outage
from visolve._replies import parsed
from visolve._request import Request, body
from visolve._version import __version__
from visolve.errors import AuthenticationError, JobError, NotFoundError, TimedOutError, VisolveError
from visolve.result import JobStatus, Result, SweepResult

T = TypeVar("T")

_CONNECT_SECONDS = 10.0
_LONG_POLL_SECONDS = 25.0  # under the idle timeout of common proxies
_SECONDS_WITHOUT_TIME_LIMIT = 3600.0  # only the server knows its own limit, so this is merely a backstop
_LAST_LOOK_SECONDS = 2.0  # for the answer to a wait whose time is all but up
_MOST_DOUBLINGS = 3  # of the pause in an outage, so that its end is noticed within two seconds


def http_settings(address: httpx.URL, api_key: str | None) -> dict[str, Any]:
    """The arguments of an httpx client for this server."""
    headers = {"User-Agent": f"visolve/{__version__}"}
    key = (os.environ.get("VISOLVE_API_KEY", "") if api_key is None else api_key).strip()
    if not (key.isascii() and key.isprintable()):  # httpx would quote the key in its own complaint
        raise AuthenticationError("an API key is made of printable ASCII characters")
    if key:
        headers["Authorization"] = f"Bearer {key}"
    return {"base_url": address, "headers": headers}


class Routes:
    def __init__(self, http: httpx.Client | httpx.AsyncClient, timeout: float, retries: int, proxy: str | None) -> None:
        self._http, self._timeout, self._proxy = http, timeout, proxy
        self.retries = retries
        self.has_answered = False
        """Whether the address is known to be right."""

    def send(
        self, method: str, path: str, patience: float = 0.0, *, once_within: float | None = None, **arguments: Any
    ) -> Plan[httpx.Response]:
        """`patience` is how long the server may rightly work before it answers.

        With `once_within` there is no retry, and those seconds stand in for the client's timeout if they are fewer.
        """
        seconds, retries = (
            (self._timeout, self.retries) if once_within is None else (min(self._timeout, once_within), 0)
        )
        timeout = httpx.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS), read=seconds + patience, pool=None)
        request = self._http.build_request(method, path, timeout=timeout, **arguments)
        response = yield from exchange(request, retries, self._proxy)
        self.has_answered = True
        return response

    def fetch(self, kind: type[T], method: str, path: str, patience: float = 0.0, **arguments: Any) -> Plan[T]:
        response = yield from self.send(method, path, patience, **arguments)
        return parsed(kind, response.content)

    def text(self, path: str) -> Plan[str]:
        return (yield from self.send("GET", path, _SECONDS_WITHOUT_TIME_LIMIT)).text

    def post(
        self, kind: type[T], path: str, request: Request | None, fields: Mapping[str, Any], **headers: str
    ) -> Plan[T]:
        sent = body(request, fields)
        headers = {"Content-Type": "application/json", **headers}
        patience = sent.seconds or _SECONDS_WITHOUT_TIME_LIMIT
        return self.fetch(kind, "POST", path, patience, content=sent.content, headers=headers)

    def submit(self, request: Request | None, fields: Mapping[str, Any], key: str | None) -> Plan[str]:
        """Every retry carries the same key, so the server makes one job however many of them reach it."""
        headers = {"Idempotency-Key": quote(key) if key else uuid.uuid4().hex}
        return (yield from self.post(JobStatus, "/v1/jobs", request, fields, **headers)).id

    def example(self, name: str) -> Plan[dict[str, Any]]:
        return self.fetch(dict[str, Any], "GET", f"/v1/examples/{_segment(name)}")

    def ready(self) -> Plan[bool]:
        try:
            yield from self.send("GET", "/readyz", once_within=self._timeout)
        except VisolveError as error:
            if is_outage(error):
                return False
            raise
        return True


class Vigil:
    """A wait for a job, which outlasts any outage until its own time is up, but not a wrong address."""

    def __init__(self, job: "JobRoutes", timeout: float | None) -> None:
        self._job, self._timeout = job, timeout
        self._deadline = time.monotonic() + (inf if timeout is None else timeout)
        self._failures = 0

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def check_time(self, state: str, cause: Exception | None = None) -> None:
        if not self.seconds_left:
            why = f": {cause}" if cause else ""
            raise TimedOutError(f"job {self._job.id} is {state} after {self._timeout:g} s{why}") from cause

    def look(self, path: str, patience: float, **arguments: Any) -> Plan[httpx.Response | None]:
        """One try. In an outage it pauses, and gives None."""
        routes, patience = self._job.routes, min(patience, self.seconds_left)
        within = self.seconds_left - patience + _LAST_LOOK_SECONDS
        try:
            return (yield from routes.send("GET", path, patience, once_within=within, **arguments))
        except VisolveError as error:
            # At an address that has never answered, a 502 or a 503 is worth waiting on only if the wait will end.
            is_worth_waiting = routes.has_answered or (error.status is not None and self._timeout is not None)
            if not is_outage(error) or not (is_worth_waiting or self._failures < routes.retries):
                raise
            yield from self.pause(error)
        return None

    def pause(self, error: VisolveError) -> Plan[None]:
        self.check_time("out of reach", error)
        asked = getattr(error, "retry_after", None) or 0.0
        yield min(asked + backoff(min(self._failures, _MOST_DOUBLINGS)), self.seconds_left)
        self._failures += 1

    def heard(self) -> None:
        self._failures = 0


class JobRoutes:
    def __init__(self, routes: Routes, job_id: str) -> None:
        self.routes = routes
        self.id = job_id
        self.path = f"/v1/jobs/{_segment(job_id)}"

    def status(self) -> Plan[JobStatus]:
        return self.routes.fetch(JobStatus, "GET", self.path)

    def wait(self, timeout: float | None) -> Plan[Result | SweepResult]:
        vigil = Vigil(self, timeout)
        while True:
            seconds = min(vigil.seconds_left, _LONG_POLL_SECONDS)
            if response := (yield from vigil.look(self.path, seconds, params={"wait": f"{seconds:.3f}"})):
                status = parsed(JobStatus, response.content)
                if status.state in ("finished", "failed", "cancelled"):
                    return result_of(status)
                vigil.heard()
                vigil.check_time(f"still {status.state}")

    def cancel(self) -> Plan[JobStatus]:
        return self.routes.fetch(JobStatus, "POST", f"{self.path}/cancel")

    def delete(self) -> Plan[None]:
        try:
            yield from self.routes.send("DELETE", self.path)
        except NotFoundError:
            return  # which is also what a retry hears when the first try got through

    def report(self) -> Plan[str]:
        return self.routes.text(f"{self.path}/report")


def result_of(ended: JobStatus) -> Result | SweepResult:
    if ended.result is not None:
        return ended.result
    if ended.error is None:
        raise JobError(f"job {ended.id} was {ended.state} before it had a result")
    raise JobError(ended.error.detail, status=ended.error.status, errors=ended.error.errors)


def _segment(name: str) -> str:
    """One step of a path, whatever it holds."""
    return quote(name, safe="").replace(".", "%2E")
