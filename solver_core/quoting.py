"""Users' own words within a message."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from itertools import islice

_LONGEST_QUOTE = 80
_MOST_LISTED = 12
_MOST_COMPARED = 5000  # Each comparison takes microseconds, and a model may have millions of names.


def quoted(words: str) -> str:
    """On one line, in backticks, and with nothing that could steer a terminal."""
    line, half = re.sub(r"\s+", " ", words), _LONGEST_QUOTE // 2
    if len(line) > _LONGEST_QUOTE:
        line = f"{line[:half]} … {line[-half:]}"
    return f"`{''.join(symbol if symbol.isprintable() else ascii(symbol)[1:-1] for symbol in line)}`"


def listed(names: Collection[str]) -> str:
    shown = [quoted(name) for name in islice(names, _MOST_LISTED)]
    return ", ".join(shown) + (", …" if len(names) > len(shown) else "")


def closest(name: str, known: Collection[str], cutoff: float = 0.6) -> str | None:
    folded = {other[:_LONGEST_QUOTE].lower(): other for other in islice(known, _MOST_COMPARED)}
    near = get_close_matches(name[:_LONGEST_QUOTE].lower(), folded, n=1, cutoff=cutoff)
    return folded[near[0]] if near else None


def suggestion(name: str, known: Collection[str]) -> str:
    """`: did you mean …?`, or nothing."""
    return "" if (near := closest(name, known)) is None else f": did you mean {quoted(near)}?"


def nearest(name: str, known: Collection[str]) -> str:
    """The end of a sentence about an unknown name: the suggestion, or else the choices."""
    return suggestion(name, known)[2:] or (f"the choices are {listed(known)}" if known else "there are none")
