"""What the commands that solve or check share: getting the answer from here or from a server, and showing a refusal."""

import argparse
import re
import sys
import unicodedata
from typing import TYPE_CHECKING, Any

from service.cli.progress import Progress
from service.cli.request import decoded
from service.cli.terminal import Exit, complain
from visolve._engine.limits import Limits
from visolve._engine.messages import Kind, Reply
from visolve._text import printable

if TYPE_CHECKING:
    from visolve.result import ErrorDetail

_BAD_INPUT = (400, 413, 422)
_CONTEXT = 50

# JSON escapes the controls below the space, but not DEL and U+0080 to U+009F, which terminals also obey.
_UNESCAPED_CONTROLS = re.compile(rb"\x7f|\xc2[\x80-\x9f]")


def answer(args: argparse.Namespace, kind: Kind, body: bytes, progress: Progress) -> Reply:
    """With `--json`, this also prints it."""
    reply = reply_from(args.url, kind, body, progress)
    if args.json:
        sys.stdout.buffer.write(_UNESCAPED_CONTROLS.sub(lambda found: b"\\u%04x" % found[0][-1], reply.body) + b"\n")
    return reply


def reply_from(url: str | None, kind: Kind, body: bytes, progress: Progress, defaults: Limits | None = None) -> Reply:
    """`defaults` are this process's limits, where the environment sets none."""
    try:
        if url is None:
            from service.cli import local

            return local.answer(kind, body, progress, defaults)
        from service.cli import remote

        return remote.answer(url, kind, body, progress)
    finally:
        progress.wipe()


def refuse(body: bytes, reply: Reply) -> Exit:
    from visolve.result import ErrorBody

    refusal = ErrorBody.model_validate_json(reply.body)
    request = decoded(body) if any(error.column for error in refusal.errors) else None
    for error in refusal.errors:
        complain(f"{error.pointer}: {error.detail}" if error.pointer else error.detail, *_excerpt(request, error))
    if reply.status == 401:
        complain("set VISOLVE_API_KEY to one of the server's keys")
    return Exit.BAD_INPUT if reply.status in _BAD_INPUT else Exit.FAILURE


def _excerpt(request: Any, error: "ErrorDetail") -> list[str]:
    """The expression around the fault, and a caret under it."""
    text = _pointed_at(request, error.pointer)
    if error.column is None or not isinstance(text, str):
        return []
    at = error.column - 1
    before = "    " + printable(("…" if at > _CONTEXT else "") + text[max(at - _CONTEXT, 0) : at])
    after = text[at : at + _CONTEXT] + ("…" if len(text) > at + _CONTEXT else "")
    return [before + after, " " * sum(map(_width, before)) + "^"]


def _pointed_at(value: Any, pointer: str) -> Any:
    try:
        for step in pointer.split("/")[1:]:
            value = value[int(step) if isinstance(value, list) else step.replace("~1", "/").replace("~0", "~")]
    except (LookupError, TypeError, ValueError):
        return None
    return value


def _width(character: str) -> int:
    return 0 if unicodedata.combining(character) else 2 if unicodedata.east_asian_width(character) in "WF" else 1
