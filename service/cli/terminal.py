"""What the commands share: exit statuses, and the only ways to write to the terminal."""

import sys
from enum import IntEnum

from visolve._text import printable


class Exit(IntEnum):
    OK = 0
    NOT_SOLVED = 1
    BAD_INPUT = 2
    FAILURE = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class UsageError(Exception):
    """A file, a flag or a setting is wrong."""


def say(*lines: str) -> None:
    """With `complain` and JSON, the only way out to the terminal, so no user's text can carry control characters."""
    print(*map(printable, lines), sep="\n")


def complain(message: str, *context: str) -> None:
    print(*map(printable, (f"visolve: {message}", *context)), sep="\n", file=sys.stderr)
