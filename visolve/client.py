"""`Client` and `AsyncClient`, and their jobs. The twins hold only the I/O; every decision is in `_routes`."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import aclosing, closing, suppress
from typing import Any, Self, TypeVar

import httpx

from visolve._address import DEFAULT_URL, is_this_machine, proxy_for, read_address
from visolve._events import Event, EventReader
from visolve._exchange import Outcome, Plan, Step, is_event_stream
from visolve._request import Request
from visolve._routes import JobRoutes, Routes, http_settings
from visolve.result import AlgorithmInfo, CheckResult, ExampleInfo, JobStatus, Result, SweepResult

T = TypeVar("T")


class Client:
    """A connection to a visolve server. It may be shared between threads.

    >>> result = Client("http://127.0.0.1:8000").solve(F={"M": [[2, 1], [1, 2]], "q": [-1, 1]}, lower=0)

    `api_key` defaults to the environment's VISOLVE_API_KEY. `timeout` is the seconds allowed for an answer on top of
    the request's own time limit. `retries` is how many more times a request is sent after a 429, a 502, a 503 or a
    dropped connection. `transport` replaces httpx's own, for a proxy, a private certificate or a test.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 120.0,
        retries: int = 4,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        address = read_address(url)
        if transport is None and is_this_machine(address):
            transport = httpx.HTTPTransport()  # Given a transport, httpx takes no proxy from the environment.
        self._http = httpx.Client(**http_settings(address, api_key), transport=transport)
        self._routes = Routes(self._http, timeout, retries, None if transport else proxy_for(address))

    def solve(self, request: Request | None = None, /, **fields: Any) -> Result:
        """Solves a problem, given as a whole request, as keywords, or as a request that keywords amend.

        A keyword is a field of the problem (`variables`, `F`, `g`, `lower`, …), of the options (`tolerance`,
        `time_limit`, …), `start` or `algorithm`. NumPy, SciPy and sympy values go in as they are.
        """
        return self._run(self._routes.post(Result, "/v1/solve", request, fields))

    def check(self, request: Request | None = None, /, **fields: Any) -> CheckResult:
        """How the server reads a problem, without solving it. Takes what `solve` takes."""
        return self._run(self._routes.post(CheckResult, "/v1/check", request, fields))

    def sweep(self, request: Request | None = None, /, **fields: Any) -> SweepResult:
        """Solves once for each of `cases`: `[{"tax": 0}, {"tax": 1}]`, or in columns, `{"tax": [0, 1]}`."""
        return self._run(self._routes.post(SweepResult, "/v1/sweep", request, fields))

    def submit(self, request: Request | None = None, /, *, idempotency_key: str | None = None, **fields: Any) -> "Job":
        """Starts a solve or a sweep as a job. Submitting again with the same `idempotency_key` gives the same job."""
        return self.job(self._run(self._routes.submit(request, fields, idempotency_key)))

    def job(self, job_id: str) -> "Job":
        """A job that was submitted earlier, perhaps by another process."""
        return Job(self, job_id)

    def algorithms(self) -> list[AlgorithmInfo]:
        """The server's algorithms, with their sources and settings."""
        return self._run(self._routes.fetch(list[AlgorithmInfo], "GET", "/v1/algorithms"))

    def examples(self) -> list[ExampleInfo]:
        """The server's examples."""
        return self._run(self._routes.fetch(list[ExampleInfo], "GET", "/v1/examples"))

    def example(self, name: str) -> dict[str, Any]:
        """One example's request, ready to send."""
        return self._run(self._routes.example(name))

    def ready(self) -> bool:
        """Whether the server is up and can take work now."""
        return self._run(self._routes.ready())

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, plan: Plan[T]) -> T:
        outcome: Outcome = None
        try:
            while True:
                outcome = self._take(plan.send(outcome))
        except StopIteration as end:
            return end.value

    def _take(self, step: Step) -> Outcome:
        if not isinstance(step, httpx.Request):
            time.sleep(step)
            return None
        try:
            response = self._http.send(step, stream=True)
            if not is_event_stream(response):
                with closing(response):
                    response.read()
        except httpx.RequestError as error:
            return error
        return response


class _JobHandle:
    def __init__(self, client: "Client | AsyncClient", job_id: str) -> None:
        self.id = job_id
        self._routes = JobRoutes(client._routes, job_id)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"


class Job(_JobHandle):
    """A solve or a sweep that runs on the server whether or not anyone waits. Made by `Client.submit`."""

    def __init__(self, client: Client, job_id: str) -> None:
        super().__init__(client, job_id)
        self._run = client._run

    def status(self) -> JobStatus:
        """The job's state now, with its progress and any result."""
        return self._run(self._routes.status())

    def wait(self, timeout: float | None = None) -> Result | SweepResult:
        """The result. Raises `JobError` if the job ends without one, and `TimedOutError` after `timeout` seconds.

        Until then it waits through any outage of the server, as `stream` does.
        """
        return self._run(self._routes.wait(timeout))

    def stream(self, timeout: float | None = None) -> Iterator[Event]:
        """Each `TraceEntry` of a solve, or `CaseDone` of a sweep, as it happens, and last what `wait` returns."""
        reader = EventReader(self._routes, timeout)
        while not reader.ended:
            with closing(self._run(reader.connect())) as response, suppress(httpx.RequestError):
                for chunk in response.iter_bytes():
                    yield from reader.read(chunk)

    def cancel(self) -> JobStatus:
        """Stops the job. If it had started, `wait` then gives its best point."""
        return self._run(self._routes.cancel())

    def delete(self) -> None:
        """Stops the job and removes it from the server, if it is still there."""
        self._run(self._routes.delete())

    def report(self) -> str:
        """The result as a self-contained HTML page."""
        return self._run(self._routes.report())


class AsyncClient:
    """`Client` for asyncio: the same arguments and methods, awaited."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        api_key: str | None = None,
        timeout: float = 120.0,
        retries: int = 4,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        address = read_address(url)
        if transport is None and is_this_machine(address):
            transport = httpx.AsyncHTTPTransport()  # Given a transport, httpx takes no proxy from the environment.
        self._http = httpx.AsyncClient(**http_settings(address, api_key), transport=transport)
        self._routes = Routes(self._http, timeout, retries, None if transport else proxy_for(address))

    async def solve(self, request: Request | None = None, /, **fields: Any) -> Result:
        return await self._run(self._routes.post(Result, "/v1/solve", request, fields))

    async def check(self, request: Request | None = None, /, **fields: Any) -> CheckResult:
        return await self._run(self._routes.post(CheckResult, "/v1/check", request, fields))

    async def sweep(self, request: Request | None = None, /, **fields: Any) -> SweepResult:
        return await self._run(self._routes.post(SweepResult, "/v1/sweep", request, fields))

    async def submit(
        self, request: Request | None = None, /, *, idempotency_key: str | None = None, **fields: Any
    ) -> "AsyncJob":
        return self.job(await self._run(self._routes.submit(request, fields, idempotency_key)))

    def job(self, job_id: str) -> "AsyncJob":
        return AsyncJob(self, job_id)

    async def algorithms(self) -> list[AlgorithmInfo]:
        return await self._run(self._routes.fetch(list[AlgorithmInfo], "GET", "/v1/algorithms"))

    async def examples(self) -> list[ExampleInfo]:
        return await self._run(self._routes.fetch(list[ExampleInfo], "GET", "/v1/examples"))

    async def example(self, name: str) -> dict[str, Any]:
        return await self._run(self._routes.example(name))

    async def ready(self) -> bool:
        return await self._run(self._routes.ready())

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _run(self, plan: Plan[T]) -> T:
        outcome: Outcome = None
        try:
            while True:
                outcome = await self._take(plan.send(outcome))
        except StopIteration as end:
            return end.value

    async def _take(self, step: Step) -> Outcome:
        if not isinstance(step, httpx.Request):
            await asyncio.sleep(step)
            return None
        try:
            response = await self._http.send(step, stream=True)
            if not is_event_stream(response):
                async with aclosing(response):
                    await response.aread()
        except httpx.RequestError as error:
            return error
        return response


class AsyncJob(_JobHandle):
    """`Job` for asyncio. Made by `AsyncClient.submit`."""

    def __init__(self, client: AsyncClient, job_id: str) -> None:
        super().__init__(client, job_id)
        self._run = client._run

    async def status(self) -> JobStatus:
        return await self._run(self._routes.status())

    async def wait(self, timeout: float | None = None) -> Result | SweepResult:
        return await self._run(self._routes.wait(timeout))

    async def stream(self, timeout: float | None = None) -> AsyncIterator[Event]:
        reader = EventReader(self._routes, timeout)
        while not reader.ended:
            async with aclosing(await self._run(reader.connect())) as response:
                with suppress(httpx.RequestError):
                    async for chunk in response.aiter_bytes():
                        for event in reader.read(chunk):
                            yield event

    async def cancel(self) -> JobStatus:
        return await self._run(self._routes.cancel())

    async def delete(self) -> None:
        await self._run(self._routes.delete())

    async def report(self) -> str:
        return await self._run(self._routes.report())
