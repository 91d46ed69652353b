"""Responses as lines of text for a terminal."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from visolve._engine.report import listing
from visolve._engine.report.listing import Listing
from visolve._engine.report.players import player_rows, solution_rows
from visolve._engine.report.posted import Posted
from visolve._text import clipped, counted, number
from visolve.result import CheckResult, Notice, Result, SweepResult

_MOST_ROWS = 60
_MOST_COLUMNS = 7
_MOST_FAILURES = 10


def response_lines(request_body: bytes, response: dict[str, Any]) -> Iterator[str]:
    posted = Posted(request_body)
    if "results" in response:
        return _sweep_lines(posted, SweepResult.model_validate(response))
    return _result_lines(posted, Result.model_validate(response))


def check_lines(check: CheckResult) -> Iterator[str]:
    yield check._summary().headline
    yield from _warnings(check.warnings)
    yield from _table(("variable", "is paired with F"), [(row.name, row.text) for row in check.F or []])
    yield from _table(("inequality", "read as"), [(row.name, f"{row.text} >= 0") for row in check.g])
    yield from _table(("equation", "read as"), [(row.name, f"{row.text} == 0") for row in check.h])
    owners = [(own.name, ", ".join(own.variables), ", ".join(own.g + own.h)) for own in check.owners]
    yield from _table(("player", "chooses", "is bound by"), owners)
    if check.F and check.jacobian and len(check.F) == len(check.jacobian):
        slopes = [
            (f"F for {row.name}", column.name, slope)
            for row, line in zip(check.F, check.jacobian, strict=True)
            for column, slope in zip(check.F, line, strict=True)
            if slope != "0"
        ]
        yield from _table(("derivative of", "by", "is"), slopes)
    yield from _table(
        ("algorithm", "applies"),
        [(each.name, f"no: {each.reason}" if each.reason else "yes") for each in check.algorithms],
    )
    yield ""
    yield f"residual at the start: {'undefined' if check.residual is None else number(check.residual, 3)}"


def _result_lines(posted: Posted, result: Result) -> Iterator[str]:
    yield result._summary().headline
    if result.status != "solved":
        yield result.message
    yield from _warnings(result.diagnostics.warnings)
    if result.objective is not None:
        yield from ("", f"objective {number(result.objective, 10)}")
    variables = listing.of_variables(result, posted.tolerance)
    yield from _entries("variable" if result.status in listing.SOLVED else "best point", variables)
    yield from _entries("constraint", listing.of_constraints(result, posted.tolerance))
    yield from _entries("definition", listing.of_values(result.definitions, result))
    if result.players:
        players = player_rows(result, posted.tolerance, _MOST_ROWS)
        yield from _table(("player", "objective", "binding"), players, numeric=(1,))
        yield from _left_out(len(result.players) - len(players), "player")
    if len(result.solutions) > 1:
        compared, hidden = solution_rows(result, _MOST_COLUMNS, _MOST_ROWS)
        numbers = range(1, len(compared[0]))
        yield from _table(("solution", *map(str, numbers)), compared, numbers, len(compared))
        yield from _left_out(len(result.solutions) - len(numbers), "solution")
        yield from _left_out(hidden, "row")
    for name, slopes in (result.sensitivities or {}).items():
        if slopes:
            headings, rows = listing.steepest(name, slopes, variables.names, result)
            yield from _table(("sensitivity", *headings), rows, numeric=range(1, len(headings) + 1))


def _entries(heading: str, entries: Listing) -> Iterator[str]:
    listed, parts = entries.parts()
    rows = [(entries.names[at], number(entries.values[at]), entries.multiplier(at), entries.marks[at]) for at in listed]
    rows += [(part.title, "", "", entries.summary(part)) for part in parts]
    return _table((heading, "value", "multiplier", ""), rows, numeric=(1, 2), most=len(rows))


def _sweep_lines(posted: Posted, sweep: SweepResult) -> Iterator[str]:
    yield sweep._summary().headline
    shown = sweep.results[:_MOST_ROWS]
    solved = {index: _quantities(result) for index, result in enumerate(shown) if result.status in listing.SOLVED}
    first = next(iter(solved.values()), listing.of_values({}, sweep.results[0]))
    columns = range(min(first.values.size, _MOST_COLUMNS))
    rows = []
    for index, (case, result) in enumerate(zip(posted.cases, shown, strict=False)):
        values = [number(solved[index].values[at] if index in solved else None) for at in columns]
        rows.append((posted.case_text(case), result.status, *values))
    yield from _table(("case", "status", *(first.names[at] for at in columns)), rows, range(2, 2 + len(columns)))
    yield from _left_out(len(sweep.results) - len(rows), "case")
    yield from _left_out(first.values.size - len(columns), "column")
    failures = [
        f"{posted.case_text(case)}: {result.message}"
        for case, result in zip(posted.cases, sweep.results, strict=False)
        if result.status != "solved"
    ]
    warnings = [f"warning ({code}): {text}" for code, text in listing.warnings_by_code(sweep.results).items()]
    if failures or warnings:
        yield from ("", *failures[:_MOST_FAILURES], *warnings)


def _quantities(result: Result) -> Listing:
    """Scalars first, so that one long array does not take every column."""
    named = result.values | result.definitions
    objective = {} if result.objective is None else {"(objective)": result.objective}
    return listing.of_values(
        objective | dict(sorted(named.items(), key=lambda item: isinstance(item[1], list))), result
    )


def _warnings(warnings: Sequence[Notice]) -> Iterator[str]:
    return (f"warning ({notice.code}): {notice.message}" for notice in warnings)


def _table(
    headings: Sequence[str], rows: Sequence[Sequence[str]], numeric: Container[int] = (), most: int = _MOST_ROWS
) -> Iterator[str]:
    """After a blank line, and without its empty columns."""
    if not rows:
        return
    lines = [[*(clipped(cell, 60) for cell in row[:-1]), clipped(row[-1], 400)] for row in (headings, *rows[:most])]
    columns = [(place, column) for place, column in enumerate(zip(*lines, strict=True)) if any(column[1:])]
    padded = [
        [(cell.rjust if place in numeric else cell.ljust)(max(map(len, column))) for cell in column]
        for place, column in columns
    ]
    yield ""
    yield from ("  ".join(line).rstrip() for line in zip(*padded, strict=True))
    yield from _left_out(len(rows) - most, "row")


def _left_out(count: int, noun: str) -> Iterator[str]:
    if count > 0:
        yield f"… and {counted(count, 'more ' + noun)}: see --json"
