"""Fixtures for every test, and the rule that CI skips nothing."""

import os
import shutil

import pytest

from tests.support.servers import Redis, Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A real server with default settings. It is shared: a test that harms a server starts its own."""
    with Server(tmp_path_factory.mktemp("server"), workers=2) as server:
        yield server


@pytest.fixture(scope="session")
def server_url(server):
    return server.url


@pytest.fixture(scope="session")
def new_redis(tmp_path_factory):
    """Makes a Redis server, not yet started; skips the test where there can be no cluster."""
    pytest.importorskip("celery", reason='the cluster tests need the cluster extra: pip install ".[cluster]"')
    if not shutil.which("redis-server"):
        pytest.skip("the cluster tests need redis-server on the PATH")
    return lambda **options: Redis(tmp_path_factory.mktemp("redis"), **options)


def _fail_a_skip_in_ci(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI", "").lower() in ("true", "1"):
        report.outcome, report.longrepr = "failed", f"CI skips nothing. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))
