"""A cluster whose Redis is emptied, hangs or may evict, and whose last worker dies."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.servers import Server, Worker, start_together, wait_until
from tests.support.workloads import endless


@pytest.fixture(scope="module")
def site(tmp_path_factory, new_redis):
    directory = tmp_path_factory.mktemp("outages")
    with ExitStack() as stack:
        redis = stack.enter_context(new_redis(maxmemory="100mb", maxmemory_policy="allkeys-lru"))
        # So long a lease that nothing here can be waiting for it.
        settings = {"REDIS_URL": redis.url, "LEASE_SECONDS": 600}
        server, worker = start_together(stack, [Server(directory, **settings), Worker(directory, **settings)])
        raw = stack.enter_context(pytest.importorskip("redis").Redis.from_url(redis.url))
        yield SimpleNamespace(redis=redis, raw=raw, server=server, worker=worker)


def solve_through(site, mishap):
    wait_until(lambda: site.worker.metric("visolve_workers_busy") == 0)
    with ThreadPoolExecutor(1) as threads:
        answer = threads.submit(site.server.http.post, "/v1/solve", json=endless(), timeout=60)
        wait_until(lambda: site.worker.metric("visolve_workers_busy") == 1)
        mishap()
        return answer.result()


def test_an_evicting_policy_is_announced_and_measured(site):
    for program in (site.server, site.worker):
        assert wait_until(lambda: program.metric("visolve_store_evicts"), 20) == 1  # noqa: B023
        [warning] = [line for line in program.logged() if "evict" in line["event"]]
        assert (warning["level"], warning["policy"]) == ("error", "allkeys-lru")
    site.raw.config_set("maxmemory-policy", "noeviction")
    wait_until(lambda: site.server.metric("visolve_store_evicts") == 0, 20)


def test_a_redis_that_keeps_its_memory_to_itself_still_serves(site):
    site.raw.execute_command("ACL", "SETUSER", "default", "-info", "-config")
    try:
        assert site.server.http.get("/readyz").status_code == 200
        assert site.server.http.post("/v1/solve", json=endless(0.01)).status_code == 200
    finally:
        site.raw.execute_command("ACL", "SETUSER", "default", "+@all")


def test_probes_do_not_wait_for_a_redis_that_hangs(site):
    with site.redis.frozen(), ThreadPoolExecutor(2) as threads:
        # Well short of the 10 s that a call to Redis may take.
        ready, metrics = threads.map(lambda path: site.server.http.get(path, timeout=6), ["/readyz", "/metrics"])
    assert (ready.status_code, "\nvisolve_store_up 0.0\n" in metrics.text) == (503, True)
    wait_until(lambda: site.server.http.get("/readyz").is_success)


def test_a_solve_gets_a_503_when_redis_is_emptied(site):
    response = solve_through(site, site.raw.flushall)
    assert (response.status_code, "lost the request" in response.text) == (503, True)


def test_a_solve_gets_a_503_when_the_last_worker_dies(site):
    response = solve_through(site, site.worker.kill)
    assert (response.status_code, "no workers" in response.text) == (503, True)
