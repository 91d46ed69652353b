"""No reader, and no key, can take the whole of a server."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import orjson
import psutil
import pytest

from tests.support.servers import Server, wait_until
from tests.support.workloads import busy_child, ended, endless, has_answer, planted, submit

MB = 1_000_000
OTHER = {"Authorization": "Bearer other"}
LARGE = planted(1.1, size=300_000)
"""Its result has some 14 MB, more than a socket's buffers take."""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = {"MAX_DOWNLOAD_STALL_SECONDS": 2, "MAX_QUEUED_REQUESTS": 3}
    with Server(tmp_path_factory.mktemp("sharing"), API_KEYS="greedy,other", **settings) as server:
        server.http.headers["Authorization"] = "Bearer greedy"
        yield server


def ask_and_do_not_read(stack, server, line, body=b""):
    connection = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=60))
    head = f"{line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer greedy\r\nContent-Length: {len(body)}\r\n\r\n"
    connection.sendall(head.encode() + body)
    return connection


def test_readers_that_stall_hold_no_copy_of_a_result_and_are_dropped(server):
    ended(server.http, path := submit(server.http, LARGE))
    process = psutil.Process(server.process.pid)
    before = process.memory_info().rss
    with ExitStack() as stack:
        readers = [ask_and_do_not_read(stack, server, f"GET {path}{end}") for end in ("", "/events") * 15]
        for reader in readers:
            assert reader.recv(12) == b"HTTP/1.1 200"
        wait_until(lambda: server.metric("visolve_readers_dropped_total") or process.memory_info().rss > 2 * before)
        assert process.memory_info().rss < before + 80 * MB
        wait_until(lambda: server.metric("visolve_readers_dropped_total") == 30, 30)
    assert has_answer(server.http.get(path).json()["result"], 1.1)


def test_responses_that_are_only_in_memory_are_counted(tmp_path):
    modest = planted(1.1, size=20_000)
    with Server(tmp_path, API_KEYS="greedy,other", MAX_RESPONSE_BYTES_HELD=4 * MB) as server, ExitStack() as stack:
        server.http.headers["Authorization"] = "Bearer greedy"
        reader = ask_and_do_not_read(stack, server, "POST /v1/solve", orjson.dumps(LARGE))
        assert reader.recv(12) == b"HTTP/1.1 200"
        assert server.metric("visolve_response_bytes") > 10 * MB
        refused = server.http.post("/v1/solve", json=modest)
        assert (refused.status_code, "VISOLVE_MAX_RESPONSE_BYTES_HELD" in refused.text) == (429, True)
        assert has_answer(server.http.post("/v1/solve", json=planted(2)).json(), 2)
        assert has_answer(server.http.post("/v1/solve", json=modest, headers=OTHER).json(), 1.1)
        reader.close()
        wait_until(lambda: server.metric("visolve_response_bytes") == 0, 20)
        assert has_answer(server.http.post("/v1/solve", json=modest).json(), 1.1)


def test_a_key_that_fills_the_queue_neither_shuts_out_nor_delays_another(server):
    with ExitStack() as stack, ThreadPoolExecutor(1) as threads:
        holder = ask_and_do_not_read(stack, server, "POST /v1/solve", orjson.dumps(endless()))
        busy_child(server)
        for _ in range(3):
            ask_and_do_not_read(stack, server, "POST /v1/solve", orjson.dumps(endless()))
        wait_until(lambda: server.metric('visolve_queue_depth{queue="requests"}') == 3)
        assert server.http.post("/v1/solve", json=planted(1)).status_code == 429
        other = threads.submit(server.http.post, "/v1/solve", json=planted(2), headers=OTHER, timeout=30)
        wait_until(lambda: server.metric('visolve_queue_depth{queue="requests"}') == 4 or other.done())
        holder.close()
        assert has_answer(other.result().json(), 2)
