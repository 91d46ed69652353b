"""Uploads, gzip, origins, errors, logs and metrics."""

import gzip
import socket

import orjson
import pytest

from tests.support.servers import Server, wait_until
from tests.support.workloads import has_answer, planted

LIMIT = 3_000_000
FRIEND = "https://app.example"
BODY = orjson.dumps(planted(2))
GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    settings = {"MAX_BODY_BYTES": LIMIT, "MAX_QUEUED_REQUEST_BYTES": LIMIT, "MAX_UPLOAD_SECONDS": 2}
    with Server(tmp_path_factory.mktemp("strict"), CORS_ORIGINS=FRIEND, **settings) as server:
        yield server


def begin_upload(server, promised, sent, request_id="upload"):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    head = f"POST /v1/solve HTTP/1.1\r\nHost: x\r\nX-Request-ID: {request_id}\r\nContent-Length: {promised}\r\n\r\n"
    connection.sendall(head.encode() + sent)
    return connection


def log_line(server, request_id):
    [line] = wait_until(lambda: [line for line in server.logged() if line.get("request_id") == request_id])
    return line


def assert_problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    assert response.json()["detail"]
    assert isinstance(response.json()["errors"], list)


@pytest.mark.parametrize(
    "body",
    [gzip.compress(BODY), gzip.compress(BODY[:9]) + gzip.compress(BODY[9:]), gzip.compress(BODY.rjust(LIMIT))],
    ids=["plain", "two members", "at the limit"],
)
def test_a_gzip_body_is_inflated(strict, body):
    assert has_answer(strict.http.post("/v1/solve", content=body, headers=GZIP).json(), 2)


@pytest.mark.parametrize(
    ("body", "encoding", "status"),
    [
        (BODY.rjust(LIMIT + 1), "identity", 413),
        (gzip.compress(BODY.rjust(LIMIT + 1)), "gzip", 413),
        (gzip.compress(BODY)[:-6], "gzip", 400),
        (gzip.compress(BODY) + b"and then something that is not gzip", "gzip", 400),
        (BODY, "gzip", 400),
        (b"", "gzip", 400),
        (BODY, "br", 415),
    ],
    ids=["large", "large inflated", "cut short", "trailing bytes", "not gzip", "empty", "other encoding"],
)
def test_a_body_that_cannot_be_taken_is_refused(strict, body, encoding, status):
    assert_problem(strict.http.post("/v1/solve", content=body, headers={"Content-Encoding": encoding}), status)


def test_the_limit_holds_without_a_content_length_and_before_the_body_comes(strict):
    assert_problem(strict.http.post("/v1/jobs", content=(b" " * 100_000 for _ in range(31))), 413)
    with begin_upload(strict, 10**12, b"") as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_stalled_upload_holds_its_bytes_until_it_times_out(strict):
    large = BODY.rjust(20_000)
    with begin_upload(strict, LIMIT, b" " * (LIMIT - 10_000)) as connection:
        wait_until(lambda: strict.metric("visolve_request_bytes") == LIMIT - 10_000)
        connection.sendall(b" ")
        assert_problem(strict.http.post("/v1/solve", content=large), 429)
        assert has_answer(strict.http.post("/v1/solve", content=BODY).json(), 2)
        assert connection.recv(12) == b"HTTP/1.1 408"
    assert has_answer(strict.http.post("/v1/solve", content=large).json(), 2)


def test_a_truncated_upload_is_not_solved(strict):
    solves = strict.metric("visolve_solves_total")
    begin_upload(strict, len(BODY) + 1, BODY, "truncated").close()
    assert log_line(strict, "truncated")["status"] == 499
    assert strict.metric("visolve_solves_total") == solves


@pytest.mark.parametrize(
    ("size", "accepted", "encoding"),
    [(50_000, "gzip", "gzip"), (2000, "br, gzip;q=0.5", "gzip"), (2000, "gzip;q=0", None), (3, "gzip", None)],
)
def test_a_large_response_is_gzipped_on_request(server, size, accepted, encoding):
    response = server.http.post("/v1/solve", json=planted(1.1, size), headers={"Accept-Encoding": accepted})
    assert response.headers.get("content-encoding") == encoding
    assert has_answer(response.json(), 1.1)


@pytest.mark.parametrize("origin", ["https://elsewhere.example", "null", "http://127.0.0.1:1"])
def test_a_post_from_another_origin_is_refused(server, origin):
    refused = server.http.post("/v1/solve", content=BODY, headers={"Origin": origin, "Content-Type": "text/plain"})
    assert_problem(refused, 403)
    read = server.http.get("/v1/examples", headers={"Origin": origin})
    assert not [name for name in (*refused.headers, *read.headers) if name.startswith("access-control")]


def test_our_own_page_may_post_but_not_under_a_foreign_name(server):
    for host, status in ((f"127.0.0.1:{server.port}", 200), ("localhost:8000", 200), ("rebound.example", 403)):
        response = server.http.post("/v1/solve", content=BODY, headers={"Origin": f"http://{host}", "Host": host})
        assert response.status_code == status


def test_a_configured_origin_gets_cors(strict):
    asked = strict.http.options("/v1/solve", headers={"Origin": FRIEND, "Access-Control-Request-Method": "POST"})
    for response in (asked, strict.http.post("/v1/solve", content=BODY, headers={"Origin": FRIEND})):
        assert (response.status_code, response.headers["access-control-allow-origin"]) == (200, FRIEND)


def test_unknown_routes_and_methods_get_problem_bodies(server):
    for path in ("/v1/nothing", "/v1/examples/nothing", "/v1/jobs/a:request", "/v1/jobs/%00%ff", "/docs/..%2fcore.py"):
        assert_problem(server.http.get(path), 404)
    assert_problem(wrong := server.http.get("/v1/solve"), 405)
    assert wrong.headers["allow"] == "POST"


def test_probes_answer_head(server):
    for path in ("/healthz", "/readyz", "/metrics", "/docs"):
        response = server.http.head(path)
        assert (response.status_code, response.content) == (200, b"")


def test_each_request_has_one_log_line_with_its_id_and_without_its_model(server):
    request = {"problem": {"variables": ["trade_secret"], "F": ["trade_secret + oops"]}}
    response = server.http.post("/v1/solve", json=request, headers={"X-Request-ID": 'not "an" id'})
    line = log_line(server, response.headers["x-request-id"])
    assert line["request_id"].isalnum()
    assert (line["method"], line["path"], line["status"]) == ("POST", "/v1/solve", 422)
    assert "trade_secret" not in server.log_path.read_text()


def test_metrics_count_requests_and_solves(server):
    names = (
        'visolve_requests_total{method="POST",route="/v1/solve",status="200"}',
        'visolve_requests_total{method="GET",route="/v1/jobs/{id}",status="404"}',
        'visolve_request_duration_seconds_count{route="/v1/solve"}',
        'visolve_solves_total{algorithm="semismooth",status="solved"}',
        'visolve_solve_duration_seconds_count{algorithm="semismooth"}',
    )
    before = [server.metric(name) for name in names]
    server.http.post("/v1/solve", json=planted(2) | {"algorithm": "semismooth"})
    server.http.get("/v1/jobs/unknown")
    assert [server.metric(name) for name in names] == [count + 1 for count in before]
