"""A short summary of a result, as text and as a notebook table. Its size does not grow with the model's."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from visolve._labelled import flattened
from visolve._text import clipped, number, printable

ROWS = 12
COLUMNS = 4
_ENTRIES = 8


@dataclass(frozen=True)
class Summary:
    headline: str
    notes: list[str]
    header: Sequence[str]
    rows: list[Sequence[str]]
    total_rows: int

    def text(self) -> str:
        table = [[printable(cell) for cell in row] for row in self._table()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([*map(printable, [self.headline, *self.notes]), *lines, *self._left_out()])

    def html(self) -> str:
        rows = "".join(_html_row("td" if place else "th", row) for place, row in enumerate(self._table()))
        notes, rest = ("".join(f"<p>{escape(line)}</p>" for line in part) for part in (self.notes, self._left_out()))
        return f"<div><p><strong>{escape(self.headline)}</strong></p>{notes}<table>{rows}</table>{rest}</div>"

    def _table(self) -> list[list[str]]:
        return [[clipped(cell) for cell in row] for row in (self.header, *self.rows)] if self.rows else []

    def _left_out(self) -> list[str]:
        return [f"  … and {self.total_rows - len(self.rows):,} more"] if self.total_rows > len(self.rows) else []


def in_brief(value: Any) -> str:
    """A small array in full; a large one by its shape and range."""
    if not isinstance(value, list):
        return number(value)
    shape, entries = flattened(value)
    if len(entries) <= _ENTRIES:
        return f"[{', '.join(map(in_brief, value))}]"
    known = [entry for entry in entries if entry is not None]
    span = f"from {number(min(known, default=None))} to {number(max(known, default=None))}"
    return f"{' × '.join(f'{side:,}' for side in shape)} entries, {span}"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells) + "</tr>"
