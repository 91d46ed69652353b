"""Answers a request on a server. A solve goes as a job, which can be watched, and stopped with its best point."""

from contextlib import suppress

from pydantic import BaseModel

from service.cli.progress import Progress
from visolve import CaseDone, Client, Job, TraceEntry, VisolveError
from visolve._engine.messages import Kind, Reply
from visolve._engine.problem_details import problem_body
from visolve.errors import JobError

_NO_ANSWER = 503


def answer(url: str, kind: Kind, body: bytes, progress: Progress) -> Reply:
    try:
        with Client(url) as client:
            result = client.check(body) if kind == "check" else _seen_through(client.submit(body), progress)
    except VisolveError as error:
        status = error.status if error.status and error.status >= 400 else _NO_ANSWER
        faults = [fault.model_dump(exclude_none=True) for fault in error.errors]
        return Reply(status, problem_body(status, error.detail, faults))
    return Reply(200, result.model_dump_json(by_alias=True, exclude_unset=True).encode())


def _seen_through(job: Job, progress: Progress) -> BaseModel:
    try:
        result = _watched(job, progress) if progress.visible else job.wait()
    except KeyboardInterrupt:
        progress.interrupt()
        job.cancel()
        try:
            result = job.wait()
        except JobError:  # it never left the queue
            raise KeyboardInterrupt from None
    with suppress(VisolveError):  # it would expire anyway
        job.delete()
    return result


def _watched(job: Job, progress: Progress) -> BaseModel:
    for event in job.stream():
        if not isinstance(event, TraceEntry | CaseDone):
            return event
        progress.show(vars(event))
    return job.wait()
