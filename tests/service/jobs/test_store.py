"""The store's contract, for both back ends."""

import secrets
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from time import time

import pytest

from service.jobs.sqlite import SqliteStore
from service.jobs.store import FORMAT_VERSION, Capacity, Event, Job, NewerFormat, QueueFull, StoreFull
from service.settings import Settings
from tests.support.servers import wait_until

ROOMY = Capacity(100, 10_000)
LATER = time() + 3600


@pytest.fixture(scope="module")
def redis_url(new_redis):
    with new_redis() as redis:
        yield redis.url


@pytest.fixture
def raw_redis(redis_url):
    import redis

    with redis.Redis.from_url(redis_url) as client:
        client.flushall()
        yield client


def redis_store(url):
    from service.cluster.redis import RedisStore

    return RedisStore(Settings(redis_url=url, lease_seconds=0.2))


@pytest.fixture(params=["sqlite", "redis"])
def new_store(request, tmp_path):
    """Each store that it makes is another process's view of the same jobs."""
    if request.param == "sqlite":
        return lambda: SqliteStore(tmp_path)
    request.getfixturevalue("raw_redis")
    return lambda: redis_store(request.getfixturevalue("redis_url"))


@pytest.fixture
def store(new_store):
    with closing(new_store()) as store:
        store.open()
        yield store


def add(store, body=b"{}", capacity=ROOMY, created_at=None, kind="job", **fields):
    return store.add(Job(secrets.token_hex(16), "owner", kind, created_at or time(), **fields), body, capacity).id


def test_a_job_goes_from_queued_to_finished(store):
    job = add(store, b"\xff\x00 request")
    assert (store.get(job).state, store.queue_depth("job")) == ("queued", 1)
    assert store.claim("me", "job").id == job
    assert store.heartbeat("me") == {job: False}
    store.record("me", job, [Event("iteration", b'{"a": 1}'), Event("case", b"{}")], 1, 2)
    store.finish("me", job, "finished", 200, b"response", LATER)
    ended = store.get(job)
    assert (ended.state, ended.http_status, ended.cases_done, ended.cases) == ("finished", 200, 1, 2)
    assert (store.request(job), store.response(job)) == (b"\xff\x00 request", b"response")
    assert [store.events(job, after, 1) for after in range(3)] == [[("iteration", b'{"a": 1}')], [("case", b"{}")], []]
    assert (store.heartbeat("me"), store.queue_depth("job")) == ({}, 0)


def test_jobs_are_claimed_oldest_first_and_a_requeued_one_keeps_its_place(store):
    second, first, request = add(store, created_at=2), add(store, created_at=1), add(store, kind="solve")
    assert store.claim("me", "job").id == first
    store.requeue("me", first, "crashes")
    claimed = [store.claim("me", "job") for _ in range(2)]
    assert [(job.id, job.crashes) for job in claimed] == [(first, 1), (second, 0)]
    assert store.claim("me", "job") is None
    assert store.claim("me", "request").id == request


def test_only_crashes_in_a_row_are_counted(store):
    job = add(store)
    for mishap in ("crashes", "abandonments", "crashes", None):
        store.requeue("me", store.claim("me", "job").id, mishap)
    assert (store.get(job).crashes, store.get(job).abandonments) == (1, 1)


def test_no_job_is_claimed_twice(store, new_store):
    jobs = [add(store) for _ in range(40)]

    def claim_all(runner, view):
        with closing(view):
            return [job.id for job in iter(lambda: view.claim(runner, "job"), None)]

    with ThreadPoolExecutor(4) as pool:
        claimed = list(pool.map(claim_all, "abcd", [new_store() for _ in range(4)]))
    assert sorted(job for share in claimed for job in share) == sorted(jobs)


def test_a_runner_that_lost_a_job_changes_nothing(store):
    job = add(store)
    store.claim("old", "job")
    store.requeue("old", job, "abandonments")
    store.claim("new", "job")
    store.record("old", job, [Event("iteration", b"{}")], 0, 0)
    store.finish("old", job, "failed", 500, b"stale", LATER)
    store.requeue("old", job)
    assert (store.get(job).runner, store.response(job), store.events(job, 0, 10)) == ("new", None, [])


def test_only_a_dead_runner_s_jobs_are_abandoned(store, new_store):
    lost, kept = add(store, created_at=1), add(store, created_at=2)
    with closing(new_store()) as doomed:
        doomed.heartbeat("dead")
        doomed.claim("dead", "job")
    with closing(new_store()) as living:
        living.heartbeat("alive")
        living.claim("alive", "job")
        wait_until(lambda: living.heartbeat("alive") == {kept: False} and store.abandoned() == [("dead", lost)], 10)


def test_the_queue_is_bounded_in_count_and_in_bytes(store):
    first = add(store, b"x" * 100, Capacity(2, 10))
    for capacity in (Capacity(1, 1000), Capacity(10, 150)):
        with pytest.raises(QueueFull):
            add(store, b"x" * 100, capacity)
    add(store)
    store.cancel(first, LATER)
    assert store.get(add(store, b"x" * 100, Capacity(2, 150))).state == "queued"


def test_an_idempotency_key_lasts_as_long_as_its_job(store):
    first = add(store, idempotency="key")
    assert add(store, idempotency="key", capacity=Capacity(1, 1)) == first
    store.cancel(first, time() - 1)
    assert store.get(first) is None
    second = add(store, idempotency="key")
    store.delete(second)
    assert len({first, second, add(store, idempotency="key")}) == 3


def test_an_expired_job_leaves_nothing(store):
    job = add(store)
    store.claim("me", "job")
    store.record("me", job, [Event("iteration", b"{}")], 0, 0)
    store.finish("me", job, "finished", 200, b"response", time() - 1)
    store.purge()
    assert (store.get(job), store.request(job), store.response(job), store.events(job, 0, 1)) == (None, None, None, [])


def test_sqlite_opens_format_1(tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
    with closing(SqliteStore(tmp_path)) as store:
        check_format_1(store)


def test_redis_opens_format_1(raw_redis, redis_url):
    for line in Path(__file__).with_name("format_1.redis").read_text().splitlines():
        raw_redis.execute_command(*line.split("\t"))
    with closing(redis_store(redis_url)) as store:
        check_format_1(store)


def check_format_1(store):
    """The two files were dumped from stores that format 1 wrote. They must never change."""
    store.open()
    done = store.find("key")
    assert (done.id, done.owner, done.state, done.cases) == ("done", "owner", "finished", 2)
    assert (store.response("done"), store.events("done", 0, 10)) == (b'{"results":[]}', [("case", b'{"index":1}')])
    assert store.abandoned() == [("gone", "held")]
    assert store.request(store.claim("me", "job").id) == b'{"problem":"waiting"}'


def test_sqlite_refuses_a_newer_format(tmp_path):
    with closing(sqlite3.connect(tmp_path / "jobs.sqlite3")) as database:
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    with closing(SqliteStore(tmp_path)) as store, pytest.raises(NewerFormat, match="from a newer visolve"):
        store.open()


def test_redis_refuses_a_newer_format(raw_redis, redis_url):
    raw_redis.set("visolve:format", FORMAT_VERSION + 1)
    with closing(redis_store(redis_url)) as store, pytest.raises(NewerFormat, match="from a newer visolve"):
        add(store)


def test_a_full_redis_refuses_data_but_lets_a_job_fail(raw_redis, redis_url):
    with closing(redis_store(redis_url)) as store:
        job = add(store)
        raw_redis.config_set("maxmemory", 1)
        try:
            assert (store.claim("me", "job").id, store.heartbeat("me")) == (job, {job: False})
            for write in (lambda: add(store), lambda: store.finish("me", job, "finished", 200, b"result", LATER)):
                with pytest.raises(StoreFull):
                    write()
            store.finish("me", job, "failed", 507, b"no room", LATER)
            assert (store.get(job).state, store.queue_depth("job")) == ("failed", 0)
        finally:
            raw_redis.config_set("maxmemory", 0)
