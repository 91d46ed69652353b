"""The deployment files against their schemas, and their commands against our own command line."""

import argparse
import json
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from service.cli import daemons
from service.settings import GIB, Settings

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE_FILES = sorted(DEPLOY.glob("compose*.yaml"))
MANIFESTS = [found for path in sorted(DEPLOY.glob("kubernetes/*")) for found in yaml.safe_load_all(path.read_text())]
CONTAINERS = [c for m in MANIFESTS if "template" in m["spec"] for c in m["spec"]["template"]["spec"]["containers"]]
DOCKERFILE = dict(line.split(" ", 1) for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line)


def test_compose_files_follow_the_specification():
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", *COMPOSE_FILES]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert len(COMPOSE_FILES) == 2
    assert checked.returncode == 0, checked.stdout


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda m: f"{m['kind']}-{m['metadata']['name']}")
def test_manifests_follow_the_kubernetes_schemas(manifest):
    assert kubernetes_validate.validate(manifest, "1.32", strict=True)


@pytest.mark.parametrize("container", CONTAINERS, ids=lambda container: container["name"])
def test_containers_have_probes_and_limits(container):
    assert {"livenessProbe", "readinessProbe"} <= container.keys()
    assert container["resources"]["limits"].keys() == {"cpu", "memory"}


def test_compose_files_list_their_hosts():
    for path in COMPOSE_FILES:
        environment = yaml.safe_load(path.read_text())["services"]["server"]["environment"]
        assert environment["VISOLVE_ALLOWED_HOSTS"] == "${VISOLVE_ALLOWED_HOSTS:-localhost,server}"


@pytest.mark.parametrize("role", ["server", "worker"])
def test_all_that_a_pod_may_hold_fits_its_memory_limit(role, monkeypatch):
    """The sums of docs/operations.md."""
    [container] = [container for container in CONTAINERS if container["name"] == role]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable.get("value", ""))
    settings, processes = Settings.from_environment(), int(container["args"][-1]) + 1
    largest_response, itself = GIB / 2, GIB / 4
    each = settings.max_worker_memory_bytes + 2 * settings.limits.body_bytes + 3 * largest_response
    queues = 2 * (settings.max_queued_request_bytes + settings.max_response_bytes_held) + 2 * largest_response
    needed = itself + processes * each + (queues if role == "server" else 0)
    assert needed <= int(container["resources"]["limits"]["memory"].removesuffix("Gi")) * GIB < needed + 2 * GIB


def test_the_image_does_not_run_as_root():
    assert int(DOCKERFILE["USER"]) > 0


def test_every_command_is_one_of_ours():
    services = [service for path in COMPOSE_FILES for service in yaml.safe_load(path.read_text())["services"].values()]
    commands = [json.loads(DOCKERFILE["CMD"])]
    commands += [service["command"] for service in services if "build" in service]
    commands += [container["args"] for container in CONTAINERS if container["image"].startswith("visolve")]
    parser = argparse.ArgumentParser()
    daemons.add_commands(parser.add_subparsers())
    assert [parser.parse_args(command).host for command in commands] == ["0.0.0.0"] * 6


def test_every_variable_is_a_setting():
    text = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    assert {name.lower() for name in re.findall(r"VISOLVE_([A-Z_]+)", text)} <= {f.name for f in fields(Settings)}
