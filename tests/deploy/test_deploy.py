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
from service.settings import Settings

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
