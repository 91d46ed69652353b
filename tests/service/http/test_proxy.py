"""Behind nginx at a path prefix, and under names that are not the server's."""

import re

import httpx
import pytest

from service.http.app import create_app
from service.settings import SettingError, Settings
from tests.support.servers import Nginx, Server
from tests.support.workloads import has_answer, planted
from visolve import Client

PREFIX = "/tools/solver"
KEY = {"Authorization": "Bearer sesame"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    settings = {"PATH_PREFIX": f"{PREFIX}/", "ALLOWED_HOSTS": "Solver.example:443,*.corp.example", "API_KEYS": "sesame"}
    with Server(tmp_path_factory.mktemp("behind"), **settings) as server:
        yield server


@pytest.fixture(scope="module", params=["/", ""], ids=["stripping", "passing on"])
def outside(request, server, tmp_path_factory):
    if not Nginx.program:
        pytest.skip("this test needs nginx")
    locations = f"location / {{ return 418; }} location {PREFIX}/ {{ proxy_pass {server.url}{request.param}; }}"
    nginx = Nginx(tmp_path_factory.mktemp("nginx"), locations)
    with nginx, httpx.Client(base_url=nginx.url, follow_redirects=True, trust_env=False, timeout=60) as http:
        yield http


def test_swagger_ui_stays_inside_the_prefix(outside):
    page = outside.get(f"{PREFIX}/")
    assert page.url.path == outside.get(f"{PREFIX}/docs/").url.path == f"{PREFIX}/docs"
    links = re.findall(r"""["'](/[^"']+\.(?:js|css|json))["']""", page.text)
    assert [outside.get(link).status_code for link in links] == [200] * 3
    assert outside.get(f"{PREFIX}/openapi.json").json()["servers"] == [{"url": PREFIX}]


def test_a_job_is_where_its_location_says_and_still_needs_a_key(outside):
    location = outside.post(f"{PREFIX}/v1/jobs", json=planted(2), headers=KEY).headers["location"]
    assert has_answer(outside.get(location, params={"wait": 60}, headers=KEY).json()["result"], 2)
    assert outside.get(location).status_code == 401
    with Client(str(outside.base_url.join(PREFIX)), api_key="sesame") as client:
        assert list(client.submit(planted(2)).stream())[-1].status == "solved"


@pytest.mark.parametrize("prefix", ["/v1", "docs", "/a b", "//host/../x", "/a'</script>", "https://x/y"])
def test_a_prefix_that_cannot_work_is_refused(prefix):
    with pytest.raises(SettingError, match="VISOLVE_PATH_PREFIX"):
        create_app(Settings(path_prefix=prefix))


def test_only_listed_names_and_plain_addresses_reach_the_api(server):
    def status(host, path="/v1/examples"):
        return server.http.get(path, headers={"Host": host, **KEY}).status_code

    for host in ("solver.example", "SOLVER.example.:8000", "a.corp.example", "localhost:1", "192.0.2.1", "[::1]:80"):
        assert status(host) == 200, host
    for host in ("rebound.example", "solver.example.rebound.example", "xcorp.example", "127.0.0.1.rebound.example"):
        assert (status(host), status(host, "/healthz")) == (403, 200), host
