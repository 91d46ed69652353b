"""The OpenAPI document. Routes move bytes, so they name their bodies' models here, not in their signatures."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from service.http.responses import JSON, PROBLEM
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES, Example
from visolve.problem import SolveRequest, SweepRequest
from visolve.result import AlgorithmInfo, CheckResult, ErrorBody, ExampleInfo, JobStatus, Result, SweepResult

_MODELS = (
    SolveRequest,
    SweepRequest,
    Result,
    SweepResult,
    CheckResult,
    JobStatus,
    AlgorithmInfo,
    ExampleInfo,
    ErrorBody,
)
_REFERENCE = "#/components/schemas/{model}"

_REFUSALS = {
    400: "The body is not JSON, or not valid gzip.",
    401: "The server has keys, and the request has none of them.",
    403: "A browser posted from another origin.",
    404: "There is no such thing, or it belongs to another key.",
    408: "The body arrived too slowly.",
    409: "The job has no result.",
    413: "The request is over a stated limit.",
    415: "The body has a `Content-Encoding` other than gzip.",
    422: "The request is malformed; `errors` says where and why.",
    429: "The queue is full; `Retry-After` says when to try again.",
    500: "The worker crashed.",
    503: "The server cannot answer now; `Retry-After` says when to try again.",
}
UPLOAD_REFUSALS = (400, 401, 403, 408, 413, 415, 422, 429, 500, 503)


def schema_of(*models: type[BaseModel]) -> dict[str, Any]:
    references = [{"$ref": _REFERENCE.format(model=model.__name__)} for model in models]
    return references[0] if len(references) == 1 else {"anyOf": references}


def list_of(model: type[BaseModel]) -> dict[str, Any]:
    return {"type": "array", "items": schema_of(model)}


def takes(schema: dict[str, Any], examples: dict[str, Example]) -> dict[str, Any]:
    """For a route's `openapi_extra`."""
    menu = {name: {"summary": each.summary, "description": each.description} for name, each in examples.items()}
    return {"requestBody": {"required": True, "content": {JSON: {"schema": schema, "examples": menu}}}}


def answers(
    description: str, schema: dict[str, Any] | None, *refusals: int, status: int = 200, media_type: str = JSON
) -> dict[str, Any]:
    """For a route's keywords."""
    content = {"content": {media_type: {"schema": schema}}} if schema else {}
    error = {PROBLEM: {"schema": schema_of(ErrorBody)}}
    responses = {code: {"description": _REFUSALS[code], "content": error} for code in refusals}
    return {"status_code": status, "responses": {status: {"description": description, **content}, **responses}}


def document(app: FastAPI, *, keyed: bool) -> dict[str, Any]:
    result = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes, servers=app.servers
    )
    _, schemas = models_json_schema([(model, "validation") for model in _MODELS], ref_template=_REFERENCE)
    scheme = {
        "type": "http",
        "scheme": "bearer",
        "description": "One of the server's `VISOLVE_API_KEYS`, if it has any.",
    }
    result["components"] = {"schemas": schemas["$defs"], "securitySchemes": {"key": scheme}}
    for path, operations in result["paths"].items():
        for operation in operations.values():
            # FastAPI adds a 422 in its own format to any route with a parameter; ours are listed where they can occur.
            if JSON in operation["responses"].get("422", {}).get("content", {}):
                del operation["responses"]["422"]
            if path.startswith("/v1"):
                operation["security"] = [{"key": []}] if keyed else [{}, {"key": []}]
            # Filled in last: FastAPI drops each null from what a route declares, and here a null means "no bound".
            menu = operation["requestBody"]["content"][JSON]["examples"] if "requestBody" in operation else {}
            for name, entry in menu.items():
                entry["value"] = (EXAMPLES | SWEEP_EXAMPLES)[name].request
    return result
