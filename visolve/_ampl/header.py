"""The ten lines of text that begin every .nl file."""

import re
from dataclasses import dataclass

from visolve._ampl.refusal import Refusal
from visolve._text import counted

HEADER_LINES = 10
_MOST_OPTIONS = 9
_START = re.compile(rb"[gb] ?[0-9]")
_HEADER = re.compile(rb"(?:[^\n]*\n){%d}" % HEADER_LINES)
_BOM = b"\xef\xbb\xbf"


@dataclass(frozen=True, slots=True)
class Header:
    """The counts, and the first line's options, which the .sol must repeat."""

    n: int = 0
    m: int = 0
    options: tuple[int, ...] = (1, 1, 0)
    bound_tolerance: float | None = None
    objectives: int = 0
    nonzeros: int = 0
    binary_order: str = ""
    """`<` or `>` for a binary file."""
    unsupported: str = ""


def is_nl(data: bytes) -> bool:
    return bool(_START.match(data[:8].removeprefix(_BOM)))


def read_header(data: bytes) -> tuple[Header, bytes]:
    """With the segments that follow it."""
    if not is_nl(data):
        raise Refusal("this is not a .nl file, which begins with `g` or `b` and a count")
    data = data.removeprefix(_BOM)
    if not (found := _HEADER.match(data)):
        raise Refusal("the file is cut short within its header")
    first, *others = (line.partition(b"#")[0].split() for line in found[0][1:-1].split(b"\n"))
    options, tolerance = _options(first)
    sizes, _, _, _, kinds, discrete, nonzeros, _, defined = map(_counts, others, range(2, HEADER_LINES + 1))
    (n, m, objectives), body = sizes[:3], data[found.end() :]
    claims = {"variables": n, "rows": m, "objectives": objectives, "defined variables": sum(defined)}
    for what, count in claims.items():
        if count > len(body):
            detail = f"its header claims {count:,} {what}, but only {counted(len(body), 'byte')} follow"
            raise Refusal(f"the file is cut short or damaged: {detail}")
    unsupported = ""
    if integers := sum(discrete):
        cure = "visolve solves continuous models only, so fix or relax them"
        unsupported = f"the model has {counted(integers, 'integer or binary variable')}: {cure}"
    elif kinds[1]:
        unsupported = f"the model calls {counted(kinds[1], 'imported function')}, which visolve cannot run"
    elif sizes[5]:
        unsupported = f"the model has {counted(sizes[5], 'logical constraint')}, which visolve does not solve"
    order = "" if data.startswith(b"g") else ">" if kinds[2] == 2 else "<"
    return Header(n, m, options, tolerance, objectives, sum(nonzeros[:2]), order, unsupported), body


def _options(words: list[bytes]) -> tuple[tuple[int, ...], float | None]:
    try:
        count = int(words[0])
        if count > _MOST_OPTIONS:
            raise ValueError
        options = (*map(int, words[1 : count + 1]), *[0] * count)[:count]
        return options, float(words[count + 1]) if options[1:2] == (3,) else None
    except (ValueError, IndexError):
        raise Refusal("the file is damaged at line 1: it should hold a count, and that many options") from None


def _counts(words: list[bytes], line: int) -> list[int]:
    if not words or not all(word.isdigit() and len(word) < 100 for word in words):
        raise Refusal(f"the file is damaged at line {line}: the header should hold counts")
    return [*map(int, words), *[0] * 6]  # Old writers leave out the last ones.
