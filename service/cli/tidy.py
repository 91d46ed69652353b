"""A result or a sweep as tidy CSV: one row for each number, and one column for each set."""

import csv
from collections.abc import Iterator
from itertools import product, repeat
from pathlib import Path
from typing import Any

from visolve._labelled import Labelling, flattened
from visolve.result import Result, SweepResult

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_Row = dict[tuple[int, str], Any]
"""By column, which is its place among the groups of columns and its heading."""
_CASE, _STATUS, _NAME, _LABELS, _NUMBERS = range(5)


def write_csv(path: Path, response: dict[str, Any]) -> None:
    if "results" in response:
        results = SweepResult.model_validate(response).results
        rows = [_case(index, result) | row for index, result in enumerate(results) for row in _rows(result)]
    else:
        rows = list(_rows(Result.model_validate(response)))
    columns = sorted(dict.fromkeys(column for row in rows for column in row), key=lambda column: column[0])
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, _headings(columns)))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _case(index: int, result: Result) -> _Row:
    return {(_CASE, "case"): index, **{(_CASE, name): value for name, value in result._case().items()}}


def _rows(result: Result) -> Iterator[_Row]:
    labelling, status = Labelling(result.labels, result.links), {(_STATUS, "status"): result.status}
    arrays: list[tuple[str, str, Any, Any, list[str]]] = []
    if result.objective is not None:
        arrays.append(("objective", "objective", result.objective, None, []))
    arrays += [("player", player.name, player.objective, None, []) for player in result.players]
    for kind, named in (("variable", result.values), ("definition", result.definitions)):
        arrays += [
            (kind, name, own, result.marginals.get(name), result.axes.get(name, [])) for name, own in named.items()
        ]
    if not arrays:
        yield status
    for kind, name, values, marginals, axes in arrays:
        shape, flat = flattened(values) if isinstance(values, list) else ([], [values])
        prices = flattened(marginals)[1] if isinstance(marginals, list) else repeat(marginals)
        yield from _entries(status, kind, name, _places(labelling, axes, shape), flat, prices)
    for block in result.constraints.g + result.constraints.h:
        places = _places(labelling, block.axes, block.shape)
        if block.rows is not None:
            places = ({(_LABELS, "position"): row} for row in block.rows)
        yield from _entries(status, "constraint", block.name + block.suffix, places, block.values, block.multipliers)


def _entries(status: _Row, kind: str, name: str, places: Iterator[_Row], values: Any, prices: Any) -> Iterator[_Row]:
    head = {**status, (_NAME, "kind"): kind, (_NAME, "name"): name}
    for place, value, price in zip(places, values, prices, strict=False):
        yield {**head, **place, (_NUMBERS, "value"): value, (_NUMBERS, "marginal"): price}


def _places(labelling: Labelling, axes: list[str], shape: list[int]) -> Iterator[_Row]:
    if not axes:
        return ({(_LABELS, "position"): " ".join(map(str, at))} if at else {} for at in product(*map(range, shape)))
    columns = [labelling.columns(key) for key in axes]
    names = [name for own in columns for name in own]
    # A table's link and another axis may lead to one set.
    headings = [(_LABELS, name + "_" * names[:place].count(name)) for place, name in enumerate(names)]
    members = product(*(zip(*own.values(), strict=True) for own in columns))
    return (dict(zip(headings, sum(member, ()), strict=True)) for member in members)


def _headings(columns: list[tuple[int, str]]) -> list[str]:
    """A set or a parameter that is called `name` or `value` gives way to the fixed column."""
    taken, headings = {name for group, name in columns if group not in (_CASE, _LABELS)}, []
    for group, name in columns:
        while group in (_CASE, _LABELS) and name in taken:
            name += "_"
        taken.add(name)
        headings.append(name)
    return headings


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins as a formula does, but not after an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_SIGNS) else value
