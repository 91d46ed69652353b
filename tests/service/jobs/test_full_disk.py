"""A real server whose disk fills: a small file system where one can be mounted, and the store's own cap elsewhere."""

from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.servers import Server, on_small_disk, wait_until
from tests.support.workloads import ended, endless, fill_store, has_answer, planted, submit, submit_and_see_it_iterate

MB = 1_000_000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    directory = tmp_path_factory.mktemp("full")
    mounting = on_small_disk(directory / "data", 32 * MB)
    server = Server(directory, **({} if mounting else {"MAX_STORE_BYTES": 24 * MB}))
    server.command, server.has_own_disk = [*(mounting or ()), *server.command], bool(mounting)
    with server:
        if mounting:
            server.data_dir = Path(f"/proc/{server.process.pid}/root{server.data_dir}")
        yield server


def stored_bytes(server):
    return sum(file.stat().st_size for file in server.data_dir.glob("jobs.sqlite3*"))


def test_a_full_store_says_so_and_gives_its_room_back(server):
    paths, refusal = fill_store(server.http.post, 2 * MB)
    assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "1")
    assert "full" in refusal.json()["detail"]
    assert stored_bytes(server) > 16 * MB
    assert server.metric("visolve_store_full") == 1
    assert any(line["event"].startswith("store full") for line in server.logged())
    assert all(has_answer(ended(server.http, path)["result"], 1) for path in paths)

    assert {server.http.delete(path).status_code for path in paths} == {204}
    wait_until(lambda: stored_bytes(server) < 2 * MB, 30)
    assert server.metric("visolve_store_full") == 0
    assert has_answer(ended(server.http, submit(server.http, planted(2)))["result"], 2)


def test_jobs_end_and_are_deleted_when_another_program_has_filled_the_disk(server):
    ended(server.http, large := submit(server.http, planted(1.1, size=150_000)))
    running, queued = submit_and_see_it_iterate(server.http, endless()), submit(server.http, planted(1))
    intruder = server.data_dir / "intruder"
    with suppress(OSError), intruder.open("wb", buffering=0) as file:
        for _ in range(10_000 if server.has_own_disk else 0):
            file.write(bytes(4096))
    paths, refusal = fill_store(server.http.post, MB)
    assert refusal.status_code == 503

    assert server.http.post(f"{running}/cancel").status_code == 200
    for path in (running, queued):
        job = ended(server.http, path)
        assert job["result"] or job["error"]["status"] == 507
    assert {server.http.delete(path).status_code for path in (large, running, queued, *paths)} == {204}
    wait_until(lambda: stored_bytes(server) < 2 * MB, 30)
    intruder.unlink()
    assert has_answer(ended(server.http, submit(server.http, planted(2)))["result"], 2)
    wait_until((server.data_dir / "reserve").exists, 30)
