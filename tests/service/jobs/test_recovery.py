"""What becomes of jobs when a server, a worker, Redis or the disk fails."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psutil
import pytest

from tests.benchmarks import chaos
from tests.support.servers import PATIENCE, Server, Worker, is_alive, wait_until
from tests.support.workloads import busy_child, ended, endless, has_answer, planted, submit, submit_and_see_it_iterate
from visolve import Client
from visolve.errors import TimedOutError


def wait_for_a_new_run(http, path, started):
    wait_until(lambda: http.get(path).json()["started_at"] not in (started, None))


def test_jobs_outlive_a_killed_server_and_its_workers_do_not(tmp_path):
    with Server(tmp_path) as server:
        finished = ended(server.http, submit(server.http, planted(1)))
        running, queued = submit_and_see_it_iterate(server.http, endless()), submit(server.http, planted(2))
        started, children = server.http.get(running).json()["started_at"], server.children()
        busy_child(server).suspend()
        server.kill()
        wait_until(lambda: not any(map(is_alive, children)), 30)
        server.start()
        assert server.http.get(f"/v1/jobs/{finished['id']}").json() == finished
        wait_for_a_new_run(server.http, running, started)
        server.http.delete(running)
        assert has_answer(ended(server.http, queued)["result"], 2)


def test_waiting_clients_ride_out_an_upgrade(tmp_path):
    with Server(tmp_path, SHUTDOWN_SECONDS=0.1) as server, ThreadPoolExecutor(2) as threads:
        job = Client(server.url, retries=0).submit(endless())
        stream = job.stream()
        next(stream)
        waiters = threads.submit(job.wait, PATIENCE), threads.submit(lambda: list(stream)[-1])
        started = server.http.get(path := f"/v1/jobs/{job.id}").json()["started_at"]
        assert server.terminate() == 0
        with pytest.raises(TimedOutError, match=r"out of reach after 0\.3 s"):
            job.wait(0.3)
        server.start()
        wait_for_a_new_run(server.http, path, started)
        job.cancel()
        assert [waiter.result().status for waiter in waiters] == ["cancelled"] * 2


def test_two_servers_share_a_directory_and_one_takes_over_at_sigterm(tmp_path):
    with Server(tmp_path, SHUTDOWN_SECONDS=0.2) as first:
        path = submit_and_see_it_iterate(first.http, endless())
        started, children = first.http.get(path).json()["started_at"], first.children()
        with Server(tmp_path) as second:
            assert has_answer(ended(second.http, submit(first.http, planted(2)))["result"], 2)
            assert second.http.get(path).json()["started_at"] == started
            assert first.terminate() == 0
            assert not any(map(is_alive, children))
            wait_for_a_new_run(second.http, path, started)
            assert "job requeued" not in [line["event"] for line in second.logged()]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_refuses_jobs_fails_a_large_result_and_recovers(tmp_path):
    with Server(tmp_path) as server:
        process = psutil.Process(server.process.pid)
        unlimited = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (500_000, unlimited[1]))
        large = planted(1.1, size=100_000)
        refused = server.http.post("/v1/jobs", json=large | {"start": {"x": [1.234567] * 100_000}})
        assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
        assert has_answer(server.http.post("/v1/solve", json=large).json(), 1.1)
        failed = ended(server.http, submit(server.http, large))
        assert (failed["state"], failed["error"]["status"]) == ("failed", 507)
        process.rlimit(psutil.RLIMIT_FSIZE, unlimited)
        assert has_answer(ended(server.http, submit(server.http, large))["result"], 1.1)


def test_a_cluster_survives_the_loss_of_a_worker_and_of_redis(tmp_path, new_redis):
    with ExitStack() as stack:
        redis = stack.enter_context(new_redis())
        settings = {"REDIS_URL": redis.url, "LEASE_SECONDS": 3, "SHUTDOWN_SECONDS": 0.2}
        http = stack.enter_context(Server(tmp_path, **settings)).http
        path = submit(http, endless())
        broker = stack.enter_context(pytest.importorskip("redis").Redis.from_url(redis.url))
        assert json.loads(broker.lindex("visolve", 0))["content-type"] == "application/json"
        first = stack.enter_context(Worker(tmp_path, **settings))
        started = wait_until(lambda: http.get(path).json()["started_at"])
        second = stack.enter_context(Worker(tmp_path, **settings))

        redis.kill()
        for response in (http.get("/readyz"), http.get(path), http.post("/v1/jobs", json=planted(1))):
            assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        assert http.post("/v1/solve", json=planted(1)).status_code == 503
        assert http.get("/healthz").status_code == http.get("/metrics").status_code == 200
        redis.start()
        wait_until(lambda: http.get("/readyz").is_success)
        assert has_answer(http.post("/v1/solve", json=planted(2)).json(), 2)
        wait_until(lambda: broker.llen("visolve") == 0)
        # Longer than the lease: a long solve on a live worker is left where it is.
        assert http.get(path, params={"wait": 4}).json()["started_at"] == started

        first.kill()
        wait_for_a_new_run(http, path, started)
        assert second.terminate() == 0
        assert http.get(path).json()["state"] == "queued"


@pytest.mark.parametrize("back_end", ["embedded", "cluster"])
def test_every_job_ends_right_whatever_goes_wrong(back_end, tmp_path, request):
    with ExitStack() as stack:
        redis = stack.enter_context(request.getfixturevalue("new_redis")()) if back_end == "cluster" else None
        site = chaos.Site(stack, tmp_path, redis, outage=0.4, LEASE_SECONDS=3, SHUTDOWN_SECONDS=0.2)
        outcomes, mishaps = chaos.run(site, jobs=12, rounds=1)
    assert (outcomes["right"] + outcomes["no room"], mishaps.total()) == (12, len(site.mishaps)), outcomes
    assert outcomes["right"] > outcomes["no room"]
