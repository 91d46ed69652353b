"""Bytes to JSON data, as people's tools write it, and the cause when it cannot be read."""

import json
import re
from collections.abc import Iterator
from typing import Any

from pydantic_core import from_json

from solver_core.errors import InputError
from solver_core.quoting import quoted
from visolve._engine.reading.fields import child

_PLACE = re.compile(r"(.*) at line (\d+) column (\d+)", re.DOTALL)
_CONTEXT = 30
_UNEVEN_COMMAS = re.compile(rb"\b(\d{1,15},\d{1,15}), -?\d|\d, -?(\d{1,15},\d{1,15})")
_SEARCHED_BYTES = 1_000_000

# Each is tried on the text around the fault, in which \0 marks the place.
_CURES = [
    (r",\s*\0[\]}]", "there is a trailing comma: remove the comma before the closing bracket"),
    (r":\s*-?\d+,\0\d|\d,0\0\d", "a number has a decimal comma: write it with a point, as in 1.5"),
    (r"\0```", "it is inside a Markdown fence: remove the lines with ```"),
    (r"\0(//|/\*|#)", "JSON has no comments: remove this one"),
    (r"\0['‘’“”„]", 'JSON puts text in straight double quotes: write "…"'),
    (r"\0(True|False)|N\0one", "this is Python's spelling: write true, false or null"),
    (r"\0(inf|np\.inf)|Inf\0|I\0NF", 'write an infinity as "inf" or "-inf", in quotes'),
    (r"\0−", "a number outside quotes needs the keyboard's minus sign: write -"),
    (r"[:,\[]\s*-?\0[.+]\d|\d\.\0\D|\D0\0\d", "write a number as 0.5, 5 or 5.0: JSON has no .5, 5., +5 or 05"),
    (r"\d\s*\0[/*^]", "a number outside quotes cannot be a formula: write its value, or make it a definition"),
    (r"[{,]\s*\0\w+\s*:", "a key needs double quotes"),
    (r"\0[\xa0\u2000-\u200b\u202f\ufeff]", "there is a non-breaking or invisible space: replace it with a plain one"),
]
_REASONS = {
    "EOF": "it ends before every bracket and quote is closed; was it cut short?",
    "recursion limit": "lists and objects are nested too deeply",
    "number out of range": "a number has too many digits",
    "hex escape": "a \\u escape is half of a surrogate pair: write the character itself",
    "invalid escape": "a backslash within quotes must be doubled",
    "control character": "a string holds a control character, or lacks its closing quote",
    "trailing characters": "more text follows the end of the request",
}


class NotJSON(InputError):
    def __init__(self, detail: str) -> None:
        super().__init__("", detail)


def decode(body: bytes) -> Any:
    """Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and `Infinity` as Python writes it."""
    body = _as_utf8(body)
    try:
        # As fast as orjson, which refuses `Infinity`.
        document = from_json(body, cache_strings="keys")
    except ValueError as error:
        document = _despite(error, body)
    if _may_repeat_a_key(body, document):
        _refuse_repeats(json.loads(body, object_pairs_hook=tuple, parse_float=len, strict=False), "")
    return document


def decimal_comma_hint(body: bytes) -> str:
    """`[1,5, 2,5]` is valid JSON, and shows only as a list that is too long. This ends a sentence about one."""
    found = _UNEVEN_COMMAS.search(body, 0, _SEARCHED_BYTES)
    if found is None:
        return ""
    return f"; if {quoted((found[1] or found[2]).decode())} has a decimal comma, write it with a point"


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeDecodeError as error:
        raise _not_unicode(error) from None


def _not_unicode(error: UnicodeDecodeError) -> NotJSON:
    if error.object.startswith(b"\x1f\x8b"):
        return NotJSON("the body is compressed: inflate it, or send it with `Content-Encoding: gzip`")
    line = error.object.count(b"\n", 0, error.start) + 1
    return NotJSON(
        f"the body is not valid {error.encoding.upper()}: line {line} has the byte 0x{error.object[error.start]:02X}, "
        "perhaps from a code page such as Windows-1252; save the file as UTF-8"
    )


def _despite(error: ValueError, body: bytes) -> Any:
    """Strict JSON forbids a line break within quotes, but a pasted formula has them and they are not ambiguous."""
    try:
        text = body.decode()
    except UnicodeDecodeError as cause:
        raise _not_unicode(cause) from None
    if not text.strip():
        raise NotJSON("the body is empty: send a JSON object with a `problem`")
    if "control character" in str(error):
        try:
            return from_json(body.translate(bytes.maketrans(b"\t\r\n", b"   ")))
        except ValueError:
            pass
    raise _explained(error, body)


def _explained(error: ValueError, body: bytes) -> NotJSON:
    place = _PLACE.fullmatch(str(error))
    if place is None:
        return NotJSON(f"the body is not JSON: {error}")
    reason, line, column = place[1], int(place[2]), int(place[3])
    rest = body.split(b"\n", line - 1)[-1]
    at = max(len(body) - len(rest) + column - 1, 0)
    before = body[max(at - _CONTEXT, 0) : at].decode(errors="ignore")
    after = body[at : at + _CONTEXT].decode(errors="ignore")
    cures = [
        *(cure for words, cure in _REASONS.items() if words in reason),
        *(cure for pattern, cure in _CURES if re.search(pattern, f"{before}\0{after}")),
        reason,
    ]
    column = len(rest[:column].decode(errors="replace"))
    near = quoted(" ".join((before + after).split()))
    return NotJSON(f"the body is not JSON at line {line}, column {column}, near {near}: {cures[0]}")


def _may_repeat_a_key(body: bytes, document: Any) -> bool:
    """Every colon in the text follows a key or lies in a string, so a key that the parser dropped leaves one over."""
    if b"\\" in body and (b"\\u003a" in body or b"\\u003A" in body):
        return True
    keys, texts, pending = 0, [], [document]
    for value in pending:
        kind = type(value)
        if kind is str:
            texts.append(value)
        elif kind is dict:
            keys += len(value)
            texts += value
            pending += value.values()
        elif kind is list and value and not _looks_numeric(value):
            pending += value
    return body.count(b":") != keys + "".join(texts).count(":")


def _looks_numeric(entries: list) -> bool:
    """A wrong guess only leaves colons over, and so costs the exact search."""
    first: Any = entries
    while type(first) is list and first:
        first = first[0]
    return type(first) in (float, int, type(None))


def _refuse_repeats(value: tuple | list, where: str) -> None:
    """An object is here a tuple of its pairs."""
    pairs: Iterator[tuple[Any, Any]] = iter(value) if type(value) is tuple else enumerate(value)
    seen = set()
    for key, item in pairs:
        if type(key) is str:
            if key in seen:
                cure = "join the blocks in one list" if key in ("F", "g", "h") else "remove or rename one of them"
                raise InputError(child(where, key), f"the key {quoted(key)} is repeated, and one would be lost: {cure}")
            seen.add(key)
        if type(item) in (tuple, list):
            _refuse_repeats(item, child(where, str(key)))
