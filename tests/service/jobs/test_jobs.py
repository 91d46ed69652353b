"""One suite for the job routes, against both back ends. In the cluster, one server takes a job and another is asked."""

import re
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import orjson
import pytest

from tests.support.servers import Server, Worker, is_alive, start_together, wait_until
from tests.support.workloads import (
    busy_child,
    ended,
    endless,
    events,
    has_answer,
    planted,
    submit,
    submit_and_see_it_iterate,
)
from visolve.result import JobStatus

KEY, OTHER_KEY = "first-secret", "second-secret"
STRANGER = {"Authorization": f"Bearer {OTHER_KEY}"}
QUEUE = 3


@pytest.fixture(scope="module", params=["embedded", "cluster"])
def site(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp(request.param)
    settings = {"API_KEYS": f"{KEY}, {OTHER_KEY}", "MAX_QUEUED_JOBS": QUEUE}
    with ExitStack() as stack:
        if request.param == "embedded":
            front = back = solver = stack.enter_context(Server(directory, **settings))
            stored = directory
        else:
            redis = stack.enter_context(request.getfixturevalue("new_redis")())
            programs = [kind(directory, REDIS_URL=redis.url, **settings) for kind in (Server, Server, Worker)]
            front, back, solver = start_together(stack, programs)
            stored = redis.log_path.parent
        for server in (front, back):
            server.http.headers["Authorization"] = f"Bearer {KEY}"
        yield SimpleNamespace(
            server=front, front=front.http, back=back.http, solver=solver, written={directory, stored}
        )


@pytest.fixture
def running(site):
    """A job that holds the only worker until it is stopped."""
    path = submit_and_see_it_iterate(site.front, endless())
    yield path
    site.front.delete(path)
    wait_until(lambda: site.solver.metric("visolve_workers_busy") == 0, 30)


def test_a_job_ends_with_its_result(site):
    accepted = site.front.post("/v1/jobs", json=planted(2))
    assert accepted.status_code == 202
    assert re.fullmatch("[0-9a-f]{32}", accepted.json()["id"])
    assert accepted.headers["location"] == f"/v1/jobs/{accepted.json()['id']}"
    job = ended(site.back, accepted.headers["location"])
    assert (JobStatus.model_validate(job).state, job["error"]) == ("finished", None)
    assert has_answer(job["result"], 2)


def test_a_sweep_reports_its_progress(site):
    path = submit(site.front, planted(2, cases=4))
    job = ended(site.back, path)
    assert job["progress"] == {"done": 4, "total": 4}
    assert has_answer(job["result"], 2)
    assert [data["index"] for name, data, _ in events(site.back, path) if name == "case"] == [0, 1, 2, 3]


def test_the_waiting_routes_answer_alike(site):
    assert has_answer(site.front.post("/v1/solve", json=planted(2)).json(), 2)
    assert has_answer(site.front.post("/v1/sweep", json=planted(2, cases=2)).json(), 2)
    assert site.front.post("/v1/check", json=planted(2)).status_code == 200
    refused = site.front.post("/v1/solve", json=planted(2, cases=2))
    assert (refused.status_code, refused.headers["content-type"]) == (422, "application/problem+json")


def test_a_malformed_job_is_refused_at_once(site):
    assert site.front.post("/v1/jobs", content=b"{").status_code == 400
    refused = site.front.post("/v1/jobs", json={"problem": {"variables": ["x"], "F": ["y"]}})
    assert (refused.status_code, refused.json()["errors"][0]["pointer"]) == (422, "/problem/F/0")


def test_an_idempotency_key_gives_one_job_for_one_body_and_one_owner(site):
    headers = {"Idempotency-Key": "'; DROP TABLE jobs; --"}
    path = submit(site.front, planted(1), headers=headers)
    assert submit(site.back, planted(1), headers=headers) == path
    assert site.back.post("/v1/jobs", json=planted(2), headers=headers).status_code == 422
    assert submit(site.back, planted(1), headers=headers | STRANGER) != path
    ended(site.front, path)


def test_a_late_subscriber_gets_the_iterations_and_the_result_and_can_resume(site):
    path = submit(site.front, planted(3))
    job = ended(site.front, path)
    *iterations, last = events(site.back, path)
    assert [(name, int(number)) for name, _, number in iterations] == [
        ("iteration", n + 1) for n in range(len(iterations))
    ]
    assert iterations[0][1]["iteration"] == 0
    assert last[:2] == ("result", job)
    assert list(events(site.back, path, headers={"Last-Event-ID": "1"})) == [*iterations[1:], last]


def test_a_long_poll_that_runs_out_gives_the_job_as_it_is(site, running):
    assert site.back.get(running, params={"wait": 0.1}).json()["state"] == "running"
    for wait in ("-1", "soon", "nan"):
        assert site.back.get(running, params={"wait": wait}).status_code == 422


def test_cancel_keeps_the_best_point_and_is_safe_to_repeat(site, running):
    assert site.back.post(f"{running}/cancel").status_code == 200
    job = ended(site.front, running)
    assert (job["state"], job["result"]["status"]) == ("cancelled", "cancelled")
    assert len(job["result"]["solution"]["x"]) == 3
    assert site.back.post(f"{running}/cancel").json() == job


def test_a_cancelled_sweep_keeps_its_finished_cases(site):
    path = submit(site.front, endless(0.05) | {"cases": [{}] * 2000})
    wait_until(lambda: site.back.get(path).json()["progress"])
    site.back.post(f"{path}/cancel")
    job = ended(site.front, path)
    statuses = [result["status"] for result in job["result"]["results"]]
    assert (job["state"], len(statuses), statuses[0], statuses[-1]) == ("cancelled", 2000, "time_limit", "cancelled")


def test_cancel_stops_a_solve_that_cannot_be_interrupted(site, running):
    stuck = busy_child(site.solver)
    stuck.suspend()
    site.back.post(f"{running}/cancel")
    assert JobStatus.model_validate(ended(site.front, running)).result.status == "cancelled"
    assert not is_alive(stuck)


def test_cancel_ends_a_queued_job_and_leaves_a_finished_one(site):
    finished = submit(site.front, planted(1))
    job = ended(site.front, finished)
    assert site.back.post(f"{finished}/cancel").json() == job
    first, second = submit_and_see_it_iterate(site.front, endless()), submit(site.front, endless())
    cancelled = site.back.post(f"{second}/cancel").json()
    site.back.delete(first)
    assert (cancelled["state"], cancelled["result"], cancelled["started_at"]) == ("cancelled", None, None)


def test_delete_stops_the_job_and_forgets_it(site, running):
    assert site.back.delete(running).status_code == 204
    assert site.front.get(running).status_code == site.front.delete(running).status_code == 404
    assert has_answer(ended(site.front, submit(site.front, planted(1)))["result"], 1)


def test_a_full_backlog_refuses_jobs_but_not_solves(site, running):
    backlog = [submit(site.front, endless()) for _ in range(QUEUE)]
    refused, solved = site.back.post("/v1/jobs", json=planted(1)), site.front.post("/v1/solve", json=planted(2))
    depth = site.server.metric('visolve_queue_depth{queue="jobs"}')
    for path in backlog:
        site.front.delete(path)
    assert (refused.status_code, refused.headers["retry-after"], depth) == (429, "1", QUEUE)
    assert has_answer(solved.json(), 2)


def test_a_key_that_fills_the_queue_neither_shuts_out_nor_delays_another(site, running):
    backlog = [submit(site.front, endless()) for _ in range(QUEUE)]
    first = submit(site.back, planted(2), headers=STRANGER)
    site.front.delete(running)
    job = site.back.get(first, params={"wait": 60}, headers=STRANGER).json()
    for path in backlog:
        site.front.delete(path)
    assert has_answer(job["result"], 2)


def test_a_large_result_comes_whole_by_every_route(site):
    request, headers = planted(1.1, size=40_000), {"Idempotency-Key": "large"}
    job = ended(site.back, path := submit(site.front, request, headers=headers))
    assert has_answer(job["result"], 1.1)
    plain = site.back.get(path, headers={"Accept-Encoding": "identity"})
    assert int(plain.headers["content-length"]) > 1_000_000
    again = site.back.post("/v1/jobs", json=request, headers=headers)
    assert job == plain.json() == again.json() == list(events(site.back, path))[-1][1]
    assert has_answer(site.front.post("/v1/solve", json=request).json(), 1.1)


def test_a_job_runs_again_when_its_worker_is_killed_but_not_a_third_time(site, running):
    started = site.front.get(running).json()["started_at"]
    busy_child(site.solver).kill()
    wait_until(lambda: site.front.get(running).json()["started_at"] not in (started, None))
    busy_child(site.solver).kill()
    job = ended(site.back, running)
    assert (job["state"], job["result"], job["error"]["status"]) == ("failed", None, 500)
    assert "twice" in job["error"]["detail"]
    assert "signal 9" in job["error"]["detail"]


def test_a_solve_stops_when_its_client_hangs_up(site):
    body = orjson.dumps(endless())
    head = f"POST /v1/solve HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {KEY}\r\nContent-Length: {len(body)}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", site.server.port)) as connection:
        connection.sendall(head.encode() + body)
        busy_child(site.solver)
    wait_until(lambda: site.solver.metric("visolve_workers_busy") == 0, 30)


def test_the_report_is_a_page_that_may_load_nothing(site, running):
    assert site.back.get(f"{running}/report").status_code == 409
    site.back.delete(running)
    ended(site.front, path := submit(site.front, planted(2)))
    report = site.back.get(f"{path}/report")
    assert report.headers["content-type"].startswith("text/html")
    assert "default-src 'none'" in report.headers["content-security-policy"]
    assert "solved" in report.text.lower()


def test_another_key_s_job_is_not_found_by_any_route(site, running):
    for method, suffix in (("GET", ""), ("GET", "/events"), ("GET", "/report"), ("POST", "/cancel"), ("DELETE", "")):
        theirs = site.back.request(method, running + suffix, headers=STRANGER)
        missing = site.back.request(method, f"/v1/jobs/{'0' * 32}{suffix}")
        assert (theirs.status_code, theirs.json()) == (404, missing.json())
    assert site.front.get(running).json()["state"] == "running"


def test_every_v1_route_needs_a_key_and_no_other_does(site):
    with httpx.Client(base_url=site.server.url, trust_env=False) as anyone:
        for path, operations in anyone.get("/openapi.json").json()["paths"].items():
            for method, operation in operations.items():
                guarded = path.startswith("/v1")
                assert operation.get("security") == ([{"key": []}] if guarded else None)
                for offer in ("", "Bearer", f"Bearer {KEY}x", f"Basic {KEY}", KEY, b"Bearer \xff"):
                    response = anyone.request(method, path, headers={"Authorization": offer})
                    assert response.status_code == (401 if guarded else 200)
                    assert response.headers.get("www-authenticate") == ("Bearer" if guarded else None)


def test_keys_are_neither_logged_nor_stored(site):
    ended(site.front, submit(site.front, planted(1), params={"key": KEY}))
    written = b"".join(path.read_bytes() for place in site.written for path in place.rglob("*") if path.is_file())
    assert b"x + x^3" in written
    assert KEY.encode() not in written
