"""An array shown whole: a matrix as a table with its labels at the edges, and a result over time as lines."""

import re

import numpy as np

from solver_core.arrays import Array
from solver_core.labels import Axis, Group, Names, Set, label_text
from visolve._engine.report.charts import COLOURS, Series, line_chart
from visolve._engine.report.markup import Html, folded, join, note, tag
from visolve._text import clipped, number

_MOST_ROWS, _MOST_COLUMNS = 60, 12
_FEWEST_PERIODS = 6
_TIME = re.compile(
    r"(^|_)(t|time|period|year|quarter|month|week|day|date|hour|minute|step|timestamp|snapshot)s?$", re.I
)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?([T ].*)?")


def is_shown_whole(group: Group) -> bool:
    return group.size > 0 and group.rows is None and (len(group.shape) > 1 or _time_axis(group) is not None)


def whole_array(group: Group, values: Array, marks: np.ndarray, title: str) -> Html:
    values, marks = values.reshape(group.shape), marks.reshape(group.shape)
    if (time := _time_axis(group)) is None:
        return _grid(group, values, marks, len(group.shape) - 1)
    across = max((axis for axis in range(values.ndim) if axis != time), default=None)
    return join([_lines(group, values, time, title), folded("As a table", _grid(group, values, marks, across))])


def columns_by_set(names: Names) -> list[list[int]]:
    """The places of the vectors that can stand side by side in one table, since they are over one set."""
    found: dict[tuple, list[int]] = {}
    for place, group in enumerate(names.groups):
        if len(group.axes) == 1 and 0 < group.size <= _MOST_ROWS and not is_shown_whole(group):
            found.setdefault((group.axes[0].name, *group.axes[0].labels), []).append(place)
    tables = [own[at : at + _MOST_COLUMNS] for own in found.values() for at in range(0, len(own), _MOST_COLUMNS)]
    return [places for places in tables if len(places) > 1]


def side_by_side(names: Names, places: list[int], values: Array, marks: np.ndarray) -> Html:
    (axis,) = names.groups[places[0]].axes
    titles = Axis(Set("", [names.groups[place].name for place in places]))
    at = names.offsets[places] + np.arange(axis.size)[:, None]
    return _grid(Group("", at.shape, axes=(axis, titles)), values[at], marks[at], 1)


def _time_axis(group: Group) -> int | None:
    return next((place for place, axis in enumerate(group.axes) if _is_time(axis)), None)


def _is_time(axis: Axis) -> bool:
    return axis.size >= _FEWEST_PERIODS and bool(_TIME.search(axis.name) or _DATE.fullmatch(str(axis.labels[0])))


def _texts(group: Group, axes: list[int], flat: int) -> list[str]:
    """The labels, or else the positions, of one entry of the product of these axes."""
    index = np.unravel_index(flat, [group.shape[axis] for axis in axes]) if axes else ()
    return [
        label_text(group.axes[axis].labels[at]).removesuffix("T00:00:00") if group.axes else str(at)
        for axis, at in zip(axes, map(int, index), strict=True)
    ]


def _lines(group: Group, values: Array, time: int, title: str) -> Html:
    axis, others = group.axes[time], [place for place in range(values.ndim) if place != time]
    rows = np.moveaxis(values, time, -1).reshape(-1, axis.size)
    shown = np.sort(np.argsort(-np.nan_to_num(abs(rows)).max(axis=1), kind="stable")[:COLOURS])
    x = np.arange(axis.size, dtype=float)
    series = [Series(", ".join(_texts(group, others, row)), x, rows[row]) for row in shown.tolist()]
    stride = -(-axis.size // (6 if len(label_text(axis.labels[0])) > 6 else 12))
    ticks = [(float(at), clipped(_tick(_texts(group, [time], at)[0]), 16)) for at in range(0, axis.size, stride)]
    cut = note(f"The {shown.size} largest of {len(rows):,} lines.") if shown.size < len(rows) else None
    return join([line_chart(series, axis.name, title, size=(960, 210), ticks=ticks), cut])


def _tick(text: str) -> str:
    return text[:16].replace("T", " ") if _DATE.fullmatch(text) else text


def _grid(group: Group, values: Array, marks: np.ndarray, across: int | None) -> Html:
    down = [axis for axis in range(values.ndim) if axis != across]
    width = 1 if across is None else group.shape[across]
    values, marks = (
        np.moveaxis(array, across or -(across is None), -1).reshape(-1, width) for array in (values, marks)
    )
    rows, columns = range(min(len(values), _MOST_ROWS)), range(min(width, _MOST_COLUMNS))
    names = [axis.name for axis in group.axes] or [""] * len(group.shape)
    corner = [tag("th", names[axis]) for axis in down]
    headings = ["Value"] if across is None else [_texts(group, [across], column)[0] for column in columns]
    head = [tag("tr", *corner, *(tag("th", clipped(text, 40), class_="number label") for text in headings))]
    if across is not None and names[across]:
        head.insert(
            0, tag("tr", tag("th", colspan=len(down)), tag("th", names[across], colspan=len(columns), class_="over"))
        )
    body = (
        tag(
            "tr",
            *(tag("th", clipped(text, 60), class_="label", scope="row") for text in _texts(group, down, row)),
            *(_cell(values[row, column], str(marks[row, column])) for column in columns),
        )
        for row in rows
    )
    notes = []
    if len(rows) * len(columns) < values.size:
        notes.append(f"Cut to {len(rows)} × {len(columns)} of {len(values):,} × {width:,}; the rest is in the JSON.")
    if held := sorted(set(map(str, marks[: len(rows), : len(columns)].flat)) - {"", "slack", "met"}):
        notes.append(f"Coloured: {', '.join(held)}.")
    grid = tag("div", tag("table", tag("thead", *head), tag("tbody", *body)), class_="scroll")
    return join([grid, note(" ".join(notes)) if notes else None])


def _cell(value: float, mark: str) -> Html:
    tone = "" if mark in ("", "slack", "met") else " held bad" if mark in ("violated", "undefined") else " held mark"
    return tag("td", number(value), class_=f"number{tone}", **({"title": mark} if mark else {}))
