"""Probes and metrics. They need no key."""

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from service.http.openapi import answers
from service.http.responses import JSON
from service.http.routes.relay import dispatcher_of

router = APIRouter(tags=["Operations"])

_OK = b'{"status":"ok"}'
_OK_SCHEMA = {"type": "object", "properties": {"status": {"const": "ok", "description": "Always `ok`."}}}


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="Is the server alive?", **answers("It is.", _OK_SCHEMA))
async def healthz() -> Response:
    """Answers at once, whatever is being solved."""
    return Response(_OK, media_type=JSON)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", summary="Can the server take work?", **answers("It can.", _OK_SCHEMA, 503))
async def readyz(request: Request) -> Response:
    """Fails until a worker is warm, and while the job store does not answer."""
    await dispatcher_of(request).check_ready()
    return Response(_OK, media_type=JSON)


@router.head("/metrics", include_in_schema=False)
@router.get(
    "/metrics", summary="Prometheus metrics", **answers("The metrics.", {"type": "string"}, media_type="text/plain")
)
async def metrics(request: Request) -> Response:
    """Requests, queue depth, solves by algorithm and status, durations and worker restarts."""
    await dispatcher_of(request).measure()
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
