"""What follows a solve: one line on the terminal that is wiped when it ends, or a short log."""

import math
import shutil
import sys
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from service.cli.terminal import say
from visolve._text import number, printable

_BARS = "▁▂▃▄▅▆▇█"
_HISTORY = 30
_SECONDS_BETWEEN_FRAMES = 0.05
_LOGGED_IN_FULL = 20
_SECONDS_BETWEEN_LOG_LINES = 1.0


class Progress:
    def __init__(self, visible: bool) -> None:
        self.visible = visible
        self.interrupted = False
        self._exponents: deque[float] = deque(maxlen=_HISTORY)
        self._case = ""
        self._drawn_at = -math.inf

    def interrupt(self) -> None:
        """Only sets a flag, because a signal handler calls it."""
        self.interrupted = True

    def show(self, event: Mapping[str, Any]) -> None:
        """Takes a trace entry, or the end of a sweep's case."""
        if "index" in event:
            self._exponents.clear()
            self._case = line = f"{event['index'] + 1:,} of {event['of']:,} cases done  "
        else:
            residual = event["residual"]
            if residual is not None:
                self._exponents.append(math.log10(max(residual, 1e-16)))
            line = f"{self._case}{event['algorithm']}  iteration {event['iteration']:<4} "
            line += f"residual {number(residual, 2):<8} "
        if time.monotonic() - self._drawn_at >= _SECONDS_BETWEEN_FRAMES:
            self._drawn_at = time.monotonic()
            self._draw(line + self._sparkline())

    def wipe(self) -> None:
        if self.visible:
            self._draw("")

    def _sparkline(self) -> str:
        high = max(self._exponents, default=0.0)
        depth = max(high - min(self._exponents, default=0.0), 1.0)
        return "".join(_BARS[-1 - round((high - each) / depth * (len(_BARS) - 1))] for each in self._exponents)

    def _draw(self, line: str) -> None:
        width = shutil.get_terminal_size().columns - 1  # a line that wrapped could not be drawn over
        print(f"\r{printable(line)[:width]}\x1b[K", end="", file=sys.stderr, flush=True)


class IterationLog(Progress):
    """On standard output: the first iterations, and then one a second."""

    def __init__(self, visible: bool) -> None:
        super().__init__(visible)
        self._lines = 0

    def show(self, event: Mapping[str, Any]) -> None:
        if not self._lines:
            say("iteration  residual  algorithm")
        if self._lines < _LOGGED_IN_FULL or time.monotonic() - self._drawn_at >= _SECONDS_BETWEEN_LOG_LINES:
            self._lines, self._drawn_at = self._lines + 1, time.monotonic()
            say(f"{event['iteration']:>9}  {number(event['residual'], 2):>8}  {event['algorithm']}")
            sys.stdout.flush()

    def wipe(self) -> None:
        """A log stays."""
