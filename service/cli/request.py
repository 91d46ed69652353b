"""The request's bytes: a file or standard input, JSON or .nl, with the changes that flags ask for."""

import argparse
import itertools
import sys
from pathlib import Path
from typing import Any

import orjson

from service.cli.terminal import UsageError
from visolve._ampl.header import is_nl, read_header
from visolve._ampl.refusal import Refusal
from visolve._text import clipped


def read_request(args: argparse.Namespace) -> bytes:
    body = read_file(args.file)
    if args.file.lower().endswith(".nl") or is_nl(body):
        body = orjson.dumps(nl_request(args.file, body))
    flags = ("algorithm", "tolerance", "time_limit", "solutions", "set", "sweep")
    changes = {flag: value for flag in flags if (value := getattr(args, flag, None)) is not None}
    return _amended(body, changes) if changes else body


def read_file(file: str | Path) -> bytes:
    try:
        return sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}") from None


def nl_request(file: str, data: bytes) -> dict[str, Any]:
    from visolve._ampl.lowering import lower
    from visolve._ampl.reader import read_model

    try:
        return lower(read_model(*read_header(data), None if file == "-" else Path(file))).request
    except Refusal as refusal:
        raise UsageError(f"{file}: {refusal}") from None


def decoded(body: bytes) -> Any:
    """None if it is not JSON. Saying why is left to the solver, so that it is said in one way."""
    from solver_core.errors import InputError
    from visolve._engine.reading.decoding import decode

    try:
        return decode(body)
    except InputError:
        return None


def _amended(body: bytes, changes: dict[str, Any]) -> bytes:
    from visolve import _request, errors

    request = decoded(body)
    if not isinstance(request, dict) or not isinstance(request.get("problem"), dict):
        return body
    fixed, swept = dict(changes.pop("set", ())), dict(changes.pop("sweep", ()))
    parameters = request["problem"].get("parameters")
    known = list(parameters) if isinstance(parameters, dict) else []
    for name in fixed | swept:
        if name not in known:
            raise UsageError(f"the model has no parameter `{name}`; it has {clipped(', '.join(known), 200) or 'none'}")
    if fixed:
        changes["parameters"] = fixed
    if swept:
        changes["cases"] = [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]
    try:
        return _request.body(request, changes).content
    except errors.InvalidRequestError as error:
        raise UsageError(str(error)) from None
