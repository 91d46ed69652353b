"""Both clients, through one suite, against a real server."""

import asyncio
import inspect
import json
import pickle
import subprocess
import sys

import httpx
import numpy as np
import pytest
import scipy.sparse
import sympy

import visolve
from tests.support.gateway import Gateway
from tests.support.servers import Server, free_port, wait_until
from tests.support.workloads import endless
from visolve import AsyncClient, AsyncJob, CaseDone, Client, Job, Result, SweepResult, TraceEntry, _exchange, errors
from visolve.problem import SolveRequest

M, Q = np.array([[2.0, 1.0], [1.0, 2.0]]), np.array([-1.0, 1.0])
LCP = {"problem": {"F": {"M": M.tolist(), "q": Q.tolist()}, "lower": 0}}
CUBE = {"problem": {"variables": ["x"], "parameters": {"a": 8, "b": 0}, "F": "(x - b)^3 - a"}, "start": {"x": 9}}


class Awaited:
    """An async client or job, driven as its sync twin is."""

    def __init__(self, target, runner):
        self._target, self._runner = target, runner

    def __getattr__(self, name):
        member = getattr(self._target, name)
        return (lambda *args, **keywords: self._finished(member(*args, **keywords))) if callable(member) else member

    def _finished(self, value):
        if inspect.iscoroutine(value):
            value = self._runner.run(value)
        if inspect.isasyncgen(value):
            return iter(lambda: self._runner.run(self._next(value)), None)
        return Awaited(value, self._runner) if isinstance(value, AsyncJob) else value

    @staticmethod
    async def _next(events):
        return await anext(events, None)


@pytest.fixture(params=["sync", "async"])
def connect(request):
    opened = []

    def connect(url, **settings):
        is_sync = request.param == "sync"
        opened.append(Client(url, **settings) if is_sync else Awaited(AsyncClient(url, **settings), runner))
        return opened[-1]

    with asyncio.Runner() as runner:
        yield connect
        for client in opened:
            client.close() if request.param == "sync" else client.aclose()


@pytest.fixture
def client(connect, server_url):
    return connect(server_url)


@pytest.fixture
def gateway(server_url):
    with Gateway(server_url) as gateway:
        yield gateway


def test_the_client_imports_nothing_heavy():
    heavy = ["numpy", "scipy", "sympy", "fastapi", "service", "solver_core"]
    code = f"import sys; from visolve import *; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_package_refuses_a_name_it_does_not_export():
    assert not hasattr(visolve, "httpx")


@pytest.mark.parametrize(("sync", "twin"), [(Client, AsyncClient), (Job, AsyncJob)])
def test_the_twins_take_the_same_arguments(sync, twin):
    def surface(kind):
        return {
            name.replace("aclose", "close"): [
                (p.name, p.kind, p.default) for p in inspect.signature(method).parameters.values()
            ]
            for name, method in vars(kind).items()
            if name == "__init__" or not name.startswith("_")
        }

    assert surface(sync) == surface(twin)


@pytest.mark.parametrize("matrix", [np.asarray, scipy.sparse.coo_array, scipy.sparse.dok_matrix, sympy.Matrix])
def test_solves_from_keywords(client, matrix):
    result = client.solve(F={"M": matrix(M), "q": Q}, lower=0, upper=np.inf)
    assert result.status == "solved"
    assert result.solution.x == pytest.approx([0.5, 0], abs=1e-7)


@pytest.mark.parametrize(
    "form", [dict, json.dumps, lambda r: json.dumps(r).encode("utf-16"), SolveRequest.model_validate]
)
def test_solves_a_whole_request(client, form):
    assert client.solve(form(LCP)).values["x"] == pytest.approx([0.5, 0], abs=1e-7)


def test_solves_a_sympy_model(client):
    x, y, radius = sympy.symbols("x y radius")
    result = client.solve(
        variables=[x, {"name": y, "lower": -sympy.oo}],
        parameters={radius: sympy.sqrt(2)},
        maximize=x + y,
        g=x**2 + y**2 <= radius**2,
        h=sympy.Eq(x, y),
        sensitivities=[radius],
    )
    assert result.values == pytest.approx({"x": 1, "y": 1})
    assert np.ravel(result.sensitivities["radius"]) == pytest.approx([0.5**0.5] * 2)


def test_a_result_is_a_start(client):
    assert client.solve(CUBE, start=client.solve(CUBE)).diagnostics.iterations == 0


def test_checks(client):
    assert client.check(CUBE).residual == pytest.approx(9**3 - 8)


def test_sweeps(client):
    sweep = client.sweep(CUBE, cases={"a": np.array([1, 27])})
    assert [result.values["x"] for result in sweep.results] == pytest.approx([1, 3])


def test_lists_what_the_server_offers(client):
    assert client.ready()
    assert "lemke" in [algorithm.name for algorithm in client.algorithms()]
    assert "problem" in client.example(client.examples()[0].name)
    with pytest.raises(errors.NotFoundError):
        client.example("../algorithms")


def test_a_refusal_carries_the_server_s_pointer(client):
    with pytest.raises(errors.InvalidRequestError, match=r"/problem/F/1, column 5: .*prcie") as caught:
        client.solve(variables=["price", "y"], F=["y", "1 - prcie"])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.status, error.pointers, error.errors[0].column) == (422, ["/problem/F/1"], 5)


def test_a_misspelt_keyword_gets_the_right_name(client):
    with pytest.raises(errors.InvalidRequestError, match="tolerance"):
        client.solve(LCP, tolerence=1e-3)


def test_a_job_is_waited_on_reported_and_deleted(client):
    job = client.job(client.submit(CUBE).id)
    assert job.wait().values["x"] == pytest.approx(2)
    assert job.status().state == "finished"
    assert "Solved" in job.report()
    job.delete()
    job.delete()
    with pytest.raises(errors.NotFoundError):
        job.status()


def test_a_sweep_streams_its_cases(client):
    *events, last = client.submit(CUBE, cases={"a": [1, 8]}).stream()
    assert [event for event in events if isinstance(event, CaseDone)][-1] == CaseDone(1, 2, "solved")
    assert isinstance(last, SweepResult)


def test_a_cancelled_job_keeps_its_best_point(client):
    job = client.submit(endless())
    events = job.stream()
    assert isinstance(next(events), TraceEntry)
    with pytest.raises(errors.TimedOutError, match="still running"):
        job.wait(timeout=0.05)
    job.cancel()
    assert list(events)[-1].status == job.wait().status == "cancelled"
    assert job.wait().solution is not None


def test_a_key_of_one_s_own_gives_the_same_job(client, tmp_path):
    key = f"für {tmp_path}"
    assert client.submit(LCP, idempotency_key=key).id == client.submit(LCP, idempotency_key=key).id
    with pytest.raises(errors.InvalidRequestError):
        client.submit(CUBE, idempotency_key=key)


@pytest.mark.parametrize("fault", [429, 502, 503, "drop", "lose", "cut"])
def test_retries(connect, gateway, fault):
    gateway.faults = [fault]
    assert connect(gateway.url).solve(LCP).status == "solved"
    assert len(gateway.requests) == 2


def test_gives_up_after_its_retries(connect, gateway):
    gateway.faults = [503, 503, 503]
    with pytest.raises(errors.BusyError, match="HTTP 503"):
        connect(gateway.url, retries=1).solve(LCP)
    assert len(gateway.requests) == 2


def test_a_lost_answer_does_not_submit_twice(connect, gateway):
    gateway.faults = ["lose"]
    job = connect(gateway.url).submit(LCP)
    assert [answer.json()["id"] for answer in gateway.answers] == [job.id, job.id]


def test_a_broken_stream_resumes_without_repeats(connect, gateway):
    job = connect(gateway.url).submit(CUBE)
    gateway.faults = ["cut"]
    *steps, result = job.stream()
    assert isinstance(result, Result)
    assert gateway.requests[-1]["Last-Event-ID"]
    assert [step.iteration for step in steps] == [entry.iteration for entry in result.trace]


@pytest.mark.parametrize("how", ["wait", "stream"])
def test_waiting_outlasts_an_outage_until_its_own_timeout(connect, gateway, monkeypatch, how):
    monkeypatch.setattr(_exchange, "_FIRST_PAUSE", 0.005)
    job = connect(gateway.url, retries=0).submit(CUBE)

    def result(**timeout):
        return job.wait(**timeout) if how == "wait" else list(job.stream(**timeout))[-1]

    gateway.faults = [502, 504, 503, "drop"] * 3
    assert result().values["x"] == pytest.approx(2)
    gateway.faults = [504] * 1000
    with pytest.raises(errors.TimedOutError, match="HTTP 504"):
        result(timeout=0.2)
    gateway.faults = [500]
    with pytest.raises(errors.ServerError):
        result()


def test_waiting_at_a_wrong_address_fails_at_once(connect, gateway):
    job = connect(f"127.0.0.1:{free_port()}", retries=1).job("abc")
    for waiting in (job.wait, lambda timeout: list(job.stream(timeout))):
        with pytest.raises(errors.NetworkError, match="visolve serve") as caught:
            waiting(60)
        assert not isinstance(caught.value, errors.TimedOutError)
    gateway.faults = [502] * 3
    with pytest.raises(errors.ServerError):
        connect(gateway.url, retries=1).job("abc").wait()


def test_the_environment_s_proxy_is_not_for_loopback_and_is_named_when_it_fails(connect, server_url, monkeypatch):
    proxy = f"127.0.0.1:{free_port()}"
    monkeypatch.setenv("http_proxy", f"http://me:secret@{proxy}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert connect(server_url).ready()
    assert connect(server_url.replace("127.0.0.1", "localhost")).ready()
    with pytest.raises(errors.NetworkError, match=f"proxy {proxy};") as caught:
        connect("http://solver.invalid", retries=0).solve(LCP)
    assert "visolve serve" not in str(caught.value)


def test_silence_times_out_and_is_not_retried(connect, gateway):
    gateway.faults = ["hang"]
    with pytest.raises(errors.TimedOutError):
        connect(gateway.url, timeout=0.3).solve(LCP, time_limit=0.01)
    assert len(wait_until(lambda: gateway.requests)) == 1


def test_says_when_nothing_is_listening(connect):
    client = connect(f"127.0.0.1:{free_port()}", retries=0)
    assert not client.ready()
    with pytest.raises(errors.NetworkError, match="visolve serve"):
        client.solve(LCP)


def test_the_transport_is_replaceable_and_sees_the_timeout(connect):
    seen = []

    def answer(request):
        seen.append(request.extensions["timeout"]["read"])
        return httpx.Response(200, text="<html>")

    client = connect("http://127.0.0.1/prefix", timeout=5, transport=httpx.MockTransport(answer))
    with pytest.raises(errors.ServerError, match="not one that visolve gives"):
        client.sweep(CUBE, cases={"a": [1, 2, 3]}, time_limit=100)
    assert seen == [305]


def test_keys_and_limits(tmp_path, monkeypatch):
    with Server(tmp_path, API_KEYS="sesame", MAX_VARIABLES=10) as server:
        with pytest.raises(errors.AuthenticationError):
            Client(server.url).solve(LCP)
        with pytest.raises(errors.TooLargeError):
            Client(server.url, api_key="sesame").solve(variables=11, F="x")
        monkeypatch.setenv("VISOLVE_API_KEY", "sesame\n")
        assert Client(server.url).solve(LCP).status == "solved"


def test_bad_settings_are_refused_without_showing_the_key():
    with pytest.raises(errors.NetworkError, match="not a server's address"):
        Client("ftp://127.0.0.1")
    with pytest.raises(errors.AuthenticationError) as caught:
        Client(api_key="ses\name")
    assert "ses" not in str(caught.value)
