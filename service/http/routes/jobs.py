"""Jobs: solves and sweeps that outlive the connection, and the server."""

from asyncio import to_thread
from collections.abc import AsyncIterator
from contextlib import suppress
from time import monotonic
from typing import Annotated, get_args

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from service.http.openapi import UPLOAD_REFUSALS, answers, schema_of, takes
from service.http.outflow import pieces_of, respond_with_job
from service.http.routes.relay import dispatcher_of, run_while_connected
from service.jobs.queue import JobQueue, NoSuchJob
from service.jobs.store import Body, Job
from service.refusal import Refusal
from service.workers.channel import report_order_body
from service.workers.interface import Order
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve.problem import SolveRequest, SweepRequest
from visolve.result import JobStatus

router = APIRouter(tags=["Jobs"])

_LONGEST_WAIT_SECONDS = 60
_KEEP_ALIVE_SECONDS = 10
_LOOKUP_REFUSALS = (401, 404, 503)
_STATUS = schema_of(JobStatus)
_PAGE = {"type": "string"}
_EVENT = {"type": "object", "properties": {name: {"type": "string"} for name in ("id", "event", "data")}}
# The page holds users' text, so it may load nothing and reach nothing of ours.
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'none'; base-uri 'none'"


async def _queue(request: Request) -> JobQueue:
    return dispatcher_of(request).jobs


async def _job(request: Request, id: Annotated[str, Path(description="The job's `id`.")]) -> Job:
    return await dispatcher_of(request).jobs.get(request.scope["owner"], id)


Jobs = Annotated[JobQueue, Depends(_queue)]
OwnJob = Annotated[Job, Depends(_job)]


@router.post(
    "/v1/jobs",
    summary="Submit a solve or a sweep",
    openapi_extra=takes(schema_of(SolveRequest, SweepRequest), EXAMPLES | SWEEP_EXAMPLES),
    **answers("The job is stored. `Location` is its address.", _STATUS, *UPLOAD_REFUSALS, status=202),
)
async def submit_job(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(alias="Idempotency-Key", description="Any text of yours. A repeat with it gives the same job."),
    ] = None,
) -> Response:
    """A job that is accepted ends with a result or a stated failure, whatever dies meanwhile."""
    dispatcher, owner = dispatcher_of(request), request.scope["owner"]
    async with dispatcher.intake.body(request) as body:
        job = await dispatcher.jobs.submit(owner, body, idempotency_key, dispatcher.validate)
    return respond_with_job(await dispatcher.jobs.status(job), 202, {"Location": f"/v1/jobs/{job.id}"})


@router.get("/v1/jobs/{id}", summary="Poll a job", **answers("The job.", _STATUS, *_LOOKUP_REFUSALS, 422))
async def get_job(
    jobs: Jobs,
    job: OwnJob,
    wait: Annotated[
        float, Query(ge=0, description=f"Seconds to wait for the job to end; more counts as {_LONGEST_WAIT_SECONDS}.")
    ] = 0,
) -> Response:
    """Gives the job's state and, once it has ended, its result or its error."""
    return respond_with_job(await jobs.status(await jobs.wait(job, min(wait, _LONGEST_WAIT_SECONDS))))


@router.post("/v1/jobs/{id}/cancel", summary="Cancel a job", **answers("The job.", _STATUS, *_LOOKUP_REFUSALS, 403))
async def cancel_job(jobs: Jobs, job: OwnJob) -> Response:
    """Stops the job and keeps its best point. Safe to repeat: it leaves an ended job as it is."""
    return respond_with_job(await jobs.status(await jobs.cancel(job)))


@router.delete(
    "/v1/jobs/{id}", summary="Delete a job", **answers("The job is gone.", None, *_LOOKUP_REFUSALS, 403, status=204)
)
async def delete_job(jobs: Jobs, job: OwnJob) -> Response:
    """Stops the job if it is running, and deletes its request and result."""
    await jobs.delete(job)
    return Response(status_code=204)


@router.get(
    "/v1/jobs/{id}/events",
    summary="Follow a job live",
    **answers("Server-sent events.", _EVENT, *_LOOKUP_REFUSALS, 422, media_type="text/event-stream"),
)
async def job_events(
    jobs: Jobs,
    job: OwnJob,
    last_event_id: Annotated[
        int, Header(alias="Last-Event-ID", ge=0, le=2**31, description="Resumes after the event with this id.")
    ] = 0,
) -> Response:
    """`iteration` and `case` events as they happen, then one `result` event that holds the ended job."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(_event_stream(jobs, job, last_event_id), headers=headers, media_type="text/event-stream")


@router.get(
    "/v1/jobs/{id}/report",
    summary="Read a job's report",
    **answers("A self-contained page.", _PAGE, *_LOOKUP_REFUSALS, 409, 413, 429, 500, media_type="text/html"),
)
async def job_report(request: Request, jobs: Jobs, job: OwnJob) -> Response:
    """The verdict, the convergence plot, the solution and the constraints."""
    if job.http_status != 200:
        raise Refusal(409, f"There is no result to report: the job's state is {job.state}.")
    dispatcher = dispatcher_of(request)
    stored = [await to_thread(jobs.store.piece, body, job.id, 0, 0) for body in get_args(Body)]
    with dispatcher.intake.place(job.owner, sum(piece.total for piece in stored if piece)):
        order = Order("report", await to_thread(_report_order_body, jobs, job), job.owner)
        reply = await run_while_connected(request, order)
    return dispatcher.outflow.respond(reply, "text/html", {"Content-Security-Policy": _REPORT_POLICY})


def _report_order_body(jobs: JobQueue, job: Job) -> bytes:
    posted, result = jobs.store.request(job.id), jobs.store.response(job.id)
    if posted is None or result is None:
        raise NoSuchJob
    return report_order_body(posted, result)


async def _event_stream(jobs: JobQueue, job: Job, number: int) -> AsyncIterator[bytes]:
    """Ends with no `result` if the job is deleted, the store is away or the server stops: the client asks again."""
    sent_at = monotonic()
    with suppress(Refusal):
        async for latest, events in jobs.events(job, number):
            if events or monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                numbered = enumerate(events, number + 1)
                text = b"".join(b"id: %d\nevent: %b\ndata: %b\n\n" % (n, e.name.encode(), e.data) for n, e in numbered)
                yield text or b": keep-alive\n\n"
                number, sent_at = number + len(events), monotonic()
            job = latest
        if job.ended:
            status = await jobs.status(job)
            yield b"event: result\ndata: "
            async for piece in pieces_of(status):
                yield piece
            yield b"\n\n"
