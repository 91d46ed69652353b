"""Workers that die, overrun or grow, and a queue that fills, as a client sees them."""

import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.workers.process import worker_environment
from tests.support.servers import Server, is_alive, wait_until
from tests.support.workloads import busy_child, ended, endless, has_answer, planted, submit, submit_and_see_it_iterate
from visolve.result import Result, SweepResult


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = {"MAX_QUEUED_REQUESTS": 1, "MAX_WORKER_MEMORY_BYTES": "3.5e8", "RESULT_TTL_SECONDS": 2}
    with Server(tmp_path_factory.mktemp("pool"), **settings) as server:
        yield server


@pytest.fixture
def post(server):
    """Posts in the background, and gives the response's future."""
    with ThreadPoolExecutor(4) as threads:
        yield lambda request, path="/v1/solve": threads.submit(server.http.post, path, json=request)


def test_a_solve_at_its_time_limit_returns_its_best_point(post):
    result = post(endless(0.5)).result().json()
    assert (result["status"], len(result["solution"]["x"])) == ("time_limit", 3)


def test_a_killed_worker_fails_its_own_request_and_no_other(server, post):
    restarts, doomed = server.metric("visolve_worker_restarts_total"), post(endless())
    victim, waiting = busy_child(server), post(planted(2))
    wait_until(lambda: server.metric('visolve_queue_depth{queue="requests"}') == 1)

    refused = server.http.post("/v1/solve", json=planted(1))
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
    assert server.http.get("/healthz").status_code == 200

    victim.kill()
    assert doomed.result().status_code == 500
    assert "signal 9" in doomed.result().json()["detail"]
    assert has_answer(waiting.result().json(), 2)
    assert server.metric("visolve_worker_restarts_total") == restarts + 1


def test_workers_that_die_idle_cost_no_request(server, post):
    for child in server.children():
        child.kill()
    assert has_answer(post(planted(2)).result().json(), 2)


def test_a_stuck_case_of_a_sweep_costs_only_that_case(server, post):
    wait_until(lambda: server.metric("visolve_workers_ready") == 2)
    request = planted(2, size=200, cases=1000)
    request["options"]["time_limit"] = 0.5
    request["problem"]["F"] += " + 0 * sum(x^2)"
    answer = post(request, "/v1/sweep")
    (stuck := busy_child(server)).suspend()
    results = SweepResult.model_validate(answer.result().json()).results
    (lost,) = (index for index, result in enumerate(results) if result.status != "solved")
    assert results[lost].status == "time_limit"
    kept = [(case["t"], result) for case, result in zip(request["cases"], results, strict=True) if result.solution]
    assert [result.solution.x[0] for _, result in kept] == pytest.approx([t for t, _ in kept], abs=1e-6)
    assert not is_alive(stuck)


def test_a_solution_outlives_sensitivities_that_take_too_much_memory(post):
    problem = {"variables": 3000, "parameters": {"t": [2] * 3000}, "F": "x + x^3 - t - t^3"}
    result = post({"problem": problem, "options": {"sensitivities": ["t"]}}).result().json()
    assert has_answer(result, 2)
    assert result["sensitivities"] == {"t": None}
    assert [warning["code"] for warning in result["diagnostics"]["warnings"]] == ["no_sensitivity"]


def test_a_stuck_solve_is_ended_at_its_time_limit(server, post):
    wait_until(lambda: server.metric("visolve_workers_ready") == 2)
    answer = post(endless(2))
    busy_child(server).suspend()
    result = Result.model_validate(answer.result().json())
    assert (result.status, result.solution) == ("time_limit", None)


def test_a_solve_cancelled_inside_a_long_factorisation_keeps_its_best_point(tmp_path):
    # Random couplings leave the factors nearly dense, so one step takes far longer than a cancel may.
    size = 12_000
    partners = {name: random.Random(name).sample(range(size), size) for name in "abc"}
    problem = {"variables": size, "parameters": partners, "F": "x + x^3 + 3*x[a] - 3*x[b] + 3*x[c] - 1"}
    with Server(tmp_path) as server:
        path = submit_and_see_it_iterate(server.http, {"problem": problem, "algorithm": "qp_free"})
        busy_child(server)
        server.http.post(f"{path}/cancel")
        result = ended(server.http, path)["result"]
        assert (result["status"], len(result["solution"]["x"])) == ("cancelled", size)
        assert wait_until(lambda: server.metric("visolve_worker_restarts_total"), 10) == 1


def test_a_problem_over_the_memory_cap_is_refused_and_the_next_is_solved(server, post):
    refused = post(planted(2, size=1_900_000)).result()
    assert refused.status_code == 413
    assert "VISOLVE_MAX_WORKER_MEMORY_BYTES" in refused.json()["detail"]
    assert has_answer(post(planted(2)).result().json(), 2)


def test_a_job_is_accepted_while_a_solve_holds_the_worker_and_its_result_expires(server, post):
    answer = post(endless())
    victim = busy_child(server)
    path = submit(server.http, planted(2))
    assert has_answer(ended(server.http, path)["result"], 2)
    assert not answer.done()
    victim.kill()
    wait_until(lambda: server.http.get(path).status_code == 404)


def test_sigterm_lets_a_short_solve_finish_and_turns_a_long_one_away(tmp_path):
    with Server(tmp_path, workers=2, SHUTDOWN_SECONDS=3) as server, ThreadPoolExecutor(2) as threads:
        wait_until(lambda: server.metric("visolve_workers_ready") == 3)
        long, short = (threads.submit(server.http.post, "/v1/solve", json=endless(limit)) for limit in (100, 1))
        wait_until(lambda: server.metric("visolve_workers_busy") == 2 or short.done())
        assert server.terminate() == 0
        assert (short.result().status_code, long.result().status_code) == (200, 503)


def test_workers_share_the_cores_unless_the_user_chose_and_get_no_secrets(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("VISOLVE_API_KEYS", "secret")
    assert worker_environment(10_000)["OPENBLAS_NUM_THREADS"] == "1"
    assert "VISOLVE_API_KEYS" not in worker_environment(1)
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    assert worker_environment(10_000)["OPENBLAS_NUM_THREADS"] == "7"
