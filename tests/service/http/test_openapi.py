"""The OpenAPI document, Swagger UI's files, and the server against the document."""

import json
import re
import subprocess
import sys
from pathlib import Path

from service.http.app import create_app
from service.settings import Settings
from visolve._engine.examples import EXAMPLES

COMMITTED = Path(__file__).parents[3] / "openapi" / "openapi.json"
DOCUMENT = create_app(Settings()).openapi()


def test_the_committed_document_is_current():
    assert json.loads(COMMITTED.read_text()) == DOCUMENT, (
        "run: python -m service.http.export_openapi > openapi/openapi.json"
    )


def test_every_reference_resolves_and_every_field_is_described():
    schemas = DOCUMENT["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(DOCUMENT))) == schemas.keys()
    fields = {(name, key): f for name, schema in schemas.items() for key, f in schema.get("properties", {}).items()}
    # Pydantic leaves out a field's description when the model that it refers to has the same one.
    models = {name: schemas.get(field.get("$ref", "").rpartition("/")[2], {}) for name, field in fields.items()}
    assert [name for name, field in fields.items() if "description" not in field | models[name]] == []


def test_every_example_in_a_menu_runs(server):
    for path in ("/v1/solve", "/v1/sweep"):
        menu = DOCUMENT["paths"][path]["post"]["requestBody"]["content"]["application/json"]["examples"]
        for name, example in menu.items():
            answer = server.http.post(path, json=example["value"]).json()
            assert {result["status"] for result in answer.get("results", [answer])} == {"solved"}, name
            assert path == "/v1/sweep" or server.http.get(f"/v1/examples/{name}").json() == example["value"]
    assert [example["name"] for example in server.http.get("/v1/examples").json()] == list(EXAMPLES)


def test_the_algorithms_are_listed(server):
    assert {"auto", "semismooth", "lemke"} <= {entry["name"] for entry in server.http.get("/v1/algorithms").json()}


def test_swagger_ui_needs_no_other_host(server):
    page = server.http.get("/", follow_redirects=True)
    assert page.url.path == "/docs"
    assert "//" not in page.text
    script, style = (re.search(rf'"(/[^"]+\.{suffix})"', page.text)[1] for suffix in ("js", "css"))
    assert "SwaggerUIBundle" in server.http.get(script).text
    assert server.http.get(style).headers["content-type"].startswith("text/css")


def test_schemathesis_finds_no_fault(server, tmp_path):
    """The full run is in docs/operations.md."""
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = ["--url", server.url, "--checks", checks, "--phases", "examples,fuzzing", "--seed", "1", "-n", "10"]
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", *options]
    finished = subprocess.run(
        [*command, "--suppress-health-check", "all"], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout
