"""Each route of the service as a plan (see `_exchange`), shared by both clients."""

import os
import time
import uuid
from collections.abc import Mapping
from typing import Any, TypeVar
from urllib.parse import quote

import httpx

from visolve._exchange import Plan, exchange
from visolve._replies import parsed
from visolve._request import Request, body
from visolve._version import __version__
from visolve.errors import AuthenticationError, BusyError, JobError, NetworkError, NotFoundError, TimedOutError
from visolve.result import JobStatus, Result, SweepResult

T = TypeVar("T")

DEFAULT_URL = "http://127.0.0.1:8000"

_CONNECT_SECONDS = 10.0
_LONG_POLL_SECONDS = 25.0  # under the idle timeout of common proxies
_SECONDS_WITHOUT_TIME_LIMIT = 3600.0  # only the server knows its own limit, so this is merely a backstop


def http_settings(url: str, api_key: str | None) -> dict[str, Any]:
    """The arguments of an httpx client for this server."""
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise NetworkError(f"{url!r} is not a server's address, such as {DEFAULT_URL}")
    headers = {"User-Agent": f"visolve/{__version__}"}
    key = (os.environ.get("VISOLVE_API_KEY", "") if api_key is None else api_key).strip()
    if not (key.isascii() and key.isprintable()):  # httpx would quote the key in its own complaint
        raise AuthenticationError("an API key is made of printable ASCII characters")
    if key:
        headers["Authorization"] = f"Bearer {key}"
    return {"base_url": address, "headers": headers}


class Routes:
    def __init__(self, http: httpx.Client | httpx.AsyncClient, timeout: float, retries: int) -> None:
        self._http = http
        self._timeout = timeout
        self.retries = retries

    def send(self, method: str, path: str, patience: float = 0.0, **arguments: Any) -> Plan[httpx.Response]:
        """`patience` is how long the server may rightly work before it answers."""
        connect = min(self._timeout, _CONNECT_SECONDS)
        timeout = httpx.Timeout(self._timeout, connect=connect, read=self._timeout + patience, pool=None)
        return exchange(self._http.build_request(method, path, timeout=timeout, **arguments), self.retries)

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
            yield from Routes(self._http, self._timeout, retries=0).send("GET", "/readyz")
        except (BusyError, NetworkError):
            return False
        return True


class JobRoutes:
    def __init__(self, routes: Routes, job_id: str) -> None:
        self.routes = routes
        self.id = job_id
        self.path = f"/v1/jobs/{_segment(job_id)}"

    def status(self, wait: float = 0.0) -> Plan[JobStatus]:
        return self.routes.fetch(JobStatus, "GET", self.path, wait, params={"wait": f"{wait:.3f}"} if wait else None)

    def wait(self, timeout: float | None) -> Plan[Result | SweepResult]:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            status = yield from self.status(min(max(deadline - time.monotonic(), 0.0), _LONG_POLL_SECONDS))
            if status.state in ("finished", "failed", "cancelled"):
                return result_of(status)
            if time.monotonic() >= deadline:
                raise TimedOutError(f"job {self.id} is still {status.state} after {timeout:g} s")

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
