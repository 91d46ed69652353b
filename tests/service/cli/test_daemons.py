"""Starting up: settings, refusals and warnings. And the load benchmark in small."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import httpx
import psutil
import pytest

from service.http.middleware.guard import is_loopback
from service.settings import SettingError, Settings
from tests.benchmarks import load
from tests.support.servers import Server, wait_until
from tests.support.workloads import has_answer, planted
from visolve._engine.limits import Limits, variable_of


def test_settings_come_from_the_environment(monkeypatch):
    given = {"API_KEYS": " a, b,", "MAX_QUEUED_JOB_BYTES": "2e9", "RESULT_TTL_SECONDS": "0.5", "REDIS_URL": ""}
    for name, value in given.items():
        monkeypatch.setenv(f"VISOLVE_{name}", value)
    settings = Settings.from_environment()
    assert (settings.api_keys, settings.max_queued_job_bytes) == (("a", "b"), 2_000_000_000)
    assert (settings.result_ttl_seconds, settings.redis_url) == (0.5, "")


@pytest.mark.parametrize(
    ("name", "value"),
    [("MAX_QUEUED_JOBS", v) for v in ("many", "0", "1.5", "inf")] + [("API_KEYS", ","), ("MAX_BODY_BYTES", "big")],
)
def test_a_senseless_setting_is_refused_by_name(monkeypatch, name, value):
    monkeypatch.setenv(f"VISOLVE_{name}", value)
    with pytest.raises(SettingError, match=f"VISOLVE_{name}"):
        Settings.from_environment()


def test_every_setting_is_documented():
    documented = set(re.findall(r"VISOLVE_\w+", (Path(__file__).parents[3] / "docs" / "operations.md").read_text()))
    own = {f"VISOLVE_{setting.name.upper()}" for setting in fields(Settings) if setting.type is not Limits}
    assert own | {variable_of(limit.name) for limit in fields(Limits)} == documented


def test_what_cannot_start_says_why_in_one_line(tmp_path, server):
    (tmp_path / "file").touch()
    for arguments, directory, reason in (
        (["worker"], tmp_path, "set VISOLVE_REDIS_URL"),
        (["serve", "--port", "0"], tmp_path / "file" / "data", "VISOLVE_DATA_DIR"),
        (["serve", "--port", str(server.port)], tmp_path, "already in use"),
    ):
        environment = os.environ | {"VISOLVE_DATA_DIR": str(directory), "VISOLVE_REDIS_URL": ""}
        command = [sys.executable, "-m", "service", *arguments]
        refused = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
        assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
        assert reason in refused.stderr


def test_the_server_binds_to_loopback_and_never_loads_the_compiler(server):
    listening = [c.laddr.ip for c in psutil.Process(server.process.pid).net_connections() if c.status == "LISTEN"]
    assert listening == ["127.0.0.1"]
    assert list(map(is_loopback, ["::1", "[::1]", "0.0.0.0", "::", "localhost.example"])) == [True] * 2 + [False] * 3
    check = "import sys, service.http.listener; sys.exit(bool({'sympy', 'scipy', 'solver_core'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_a_request_before_the_workers_are_warm_waits(tmp_path):
    server = Server(tmp_path)

    def post():
        with suppress(httpx.ConnectError):
            return server.http.post("/v1/solve", json=planted(2))

    server.launch()
    try:
        assert has_answer(wait_until(post).json(), 2)
    finally:
        server.kill()


def test_a_mixed_load_gets_only_right_answers(server):
    outcomes, _ = load.run(server.port, requests=300, clients=20)
    assert outcomes == {"right": 300}
