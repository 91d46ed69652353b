"""`visolve solve FILE`."""

import argparse
import os
import sys
from pathlib import Path

import orjson

from service.cli.answering import answer, refuse
from service.cli.progress import Progress
from service.cli.request import read_request
from service.cli.terminal import Exit, UsageError, say


def run(args: argparse.Namespace) -> Exit:
    body = read_request(args)
    for path in filter(None, (args.report, args.csv)):
        _check_destination(path, Path(args.file))
    if args.report and args.csv and args.report.resolve() == args.csv.resolve():
        raise UsageError(f"the report and the CSV would both be {args.csv}")
    progress = Progress(visible=sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and not args.json)
    reply = answer(args, "job", body, progress)
    if reply.status != 200:
        return refuse(body, reply)
    response = orjson.loads(reply.body)
    if not args.json:
        from service.cli.layout import response_lines

        say(*response_lines(body, response))
    if args.report:
        _write_report(args.report, body, reply.body)
    if args.csv:
        _write_csv(args.csv, response)
    if all(result["status"] == "solved" for result in response.get("results", [response])):
        return Exit.OK
    return Exit.INTERRUPTED if progress.interrupted else Exit.NOT_SOLVED


def _check_destination(report: Path, request: Path) -> None:
    """Before the solve, so that a slip costs no wait."""
    if report.is_dir() or not report.parent.is_dir():
        raise UsageError(f"cannot write {report}: it must be a file in a directory that exists")
    if report.exists() and request.exists() and report.samefile(request):
        raise UsageError(f"the output would overwrite the request {request}")


def _write_report(path: Path, request_body: bytes, response_body: bytes) -> None:
    from visolve._engine.report import render_report

    try:
        path.write_text(render_report(request_body, response_body), encoding="utf-8")
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _write_csv(path: Path, response: dict) -> None:
    from service.cli.tidy import write_csv

    try:
        write_csv(path, response)
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
