"""The store's contract, for both back ends."""

import secrets
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from time import time

import orjson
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


def redis_store(url, **settings):
    from service.cluster.redis import RedisStore

    return RedisStore(Settings(redis_url=url, lease_seconds=0.2, **settings))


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


def add(store, body=b"{}", capacity=ROOMY, created_at=None, kind="job", owner="owner", **fields):
    return store.add(Job(secrets.token_hex(16), owner, kind, created_at or time(), **fields), body, capacity).id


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


def test_owners_are_served_in_turn(store):
    many = [add(store, owner="many", created_at=number + 1) for number in range(4)]
    store.delete(store.claim("me", "job").id)
    few = [add(store, owner="few") for _ in range(2)]
    assert [store.claim("me", "job").id for _ in range(5)] == [few[0], many[1], few[1], many[2], many[3]]


@pytest.mark.parametrize("capacity", [Capacity(4, 10_000, keys=2), Capacity(100, 400, keys=2)])
def test_an_owner_has_its_share_of_a_full_queue(store, capacity):
    for owner, fitting in (("first", 4), ("second", 2)):
        for _ in range(fitting):
            add(store, b"x" * 100, capacity, owner=owner)
        with pytest.raises(QueueFull):
            add(store, b"x" * 100, capacity, owner=owner)


def test_a_body_is_read_in_pieces(store):
    job = add(store, b"0123456789")
    pieces = [store.piece("request", job, offset, length) for offset, length in ((0, 0), (0, 4), (8, 4))]
    assert (pieces, store.piece("response", job, 0, 4)) == ([(b"", 10), (b"0123", 10), (b"89", 10)], None)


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


def test_a_file_of_format_1_learns_to_shrink(tmp_path):
    file = tmp_path / "jobs.sqlite3"
    with closing(sqlite3.connect(file)) as database:
        database.executescript(Path(__file__).with_name("format_1.sql").read_text())
    with closing(SqliteStore(tmp_path)) as store:
        for _ in range(2):
            large = add(store, bytes(6_000_000), Capacity(10, 10**8))
            assert file.stat().st_size > 6_000_000
            store.delete(large)
            wait_until(lambda: store.purge() or file.stat().st_size < 2**20 + 100_000, 20)
        check_format_1(store)
    with closing(sqlite3.connect(file)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)


def test_redis_serves_in_turn_beside_a_release_that_keeps_no_turns(raw_redis, redis_url):
    with closing(redis_store(redis_url)) as store:
        taken, second, third = (add(store, owner="many", created_at=number) for number in (1, 2, 3))
        # As an earlier release would: it claims one job and adds another, in the lane's queue alone.
        raw_redis.zrem("visolve:queued:job", taken)
        raw_redis.set("visolve:job:late", orjson.dumps(Job("late", "other", "job", 4.0)))
        raw_redis.zadd("visolve:queued:job", {"late": 4})
        assert [job.id for job in iter(lambda: store.claim("me", "job"), None)] == [second, "late", third]
        assert raw_redis.keys("visolve:queued:*") == raw_redis.keys("visolve:turns:*") == []


@pytest.mark.parametrize("back_end", ["sqlite", "redis cap", "redis maxmemory"])
def test_a_store_that_is_nearly_full_refuses_jobs_and_does_not_fail_them(back_end, tmp_path, request):
    limit, result = 12_000_000, bytes(1_500_000)
    if back_end == "sqlite":
        store = SqliteStore(tmp_path, limit)
    else:
        raw_redis, url = request.getfixturevalue("raw_redis"), request.getfixturevalue("redis_url")
        store = redis_store(url, max_store_bytes=limit if back_end == "redis cap" else 0)
        raw_redis.config_set("maxmemory", limit if back_end == "redis maxmemory" else 0)
        request.addfinalizer(lambda: raw_redis.config_set("maxmemory", 0))
    with closing(store):
        store.open()
        done = []
        while len(done) < 20:
            try:
                done.append(add(store))
            except StoreFull:
                break
            store.finish("me", store.claim("me", "job").id, "finished", 200, result, LATER)
        assert 3 <= len(done) < limit / len(result)
        for job in done:
            store.delete(job)
        wait_until(lambda: store.room().admits(0), 10)
        add(store)
        with pytest.raises(StoreFull):
            store.finish("me", store.claim("me", "job").id, "finished", 200, bytes(limit), LATER)
        # One result that could never fit must not close the store.
        wait_until(lambda: store.room().admits(0), 10)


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
            store.cancel(job, LATER)
            for write in (lambda: add(store), lambda: store.finish("me", job, "finished", 200, b"result", LATER)):
                with pytest.raises(StoreFull):
                    write()
            store.finish("me", job, "failed", 507, b"no room", LATER)
            assert (store.get(job).state, store.queue_depth("job")) == ("failed", 0)
        finally:
            raw_redis.config_set("maxmemory", 0)
