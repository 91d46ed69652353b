"""The sections of one solve's report."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, pairwise

import numpy as np

from solver_core.labels import Names
from visolve._engine.report import listing
from visolve._engine.report.arrays import columns_by_set, is_shown_whole, side_by_side, whole_array
from visolve._engine.report.charts import COLOURS, Series, line_chart
from visolve._engine.report.listing import Listing, Part
from visolve._engine.report.markup import (
    Html,
    badge,
    code,
    folded,
    join,
    left_out,
    note,
    section,
    table,
    tag,
    tone_of,
    verdict,
    warning_list,
)
from visolve._engine.report.players import player_rows, solution_rows
from visolve._engine.report.posted import Posted
from visolve._text import clipped, counted, number
from visolve.result import Attempt, Result, TraceEntry

_MOST_ROWS = 100
_MOST_ARRAYS = 24
_MOST_SOLUTIONS = 12
_TONES = {**dict.fromkeys(listing.WRONG, "bad"), "slack": "plain", "met": "plain"}


def solve_sections(posted: Posted, result: Result) -> list[Html | None]:
    variables = listing.of_variables(result, posted.tolerance)
    return [
        _verdict(result, variables.values.size),
        section("Warnings", warning_list((notice.code, notice.message) for notice in result.diagnostics.warnings)),
        section(f"{len(result.solutions):,} solutions", _solutions(result)),
        section("The conflict", _certificate(result)),
        section("Convergence", _convergence(result, posted.tolerance), _attempts(result.diagnostics.attempts)),
        section(
            "Solution" if result.status in listing.SOLVED else "Best point found",
            _entries(variables, "Variable", {}, posted.descriptions),
        ),
        section("Players", _players(posted, result)),
        section("Constraints", _constraints(posted, result)),
        section("Definitions", _entries(listing.of_values(result.definitions, result), "Definition", {}, {})),
        section("Sensitivities", *_sensitivities(result, variables.names)),
    ]


def _verdict(result: Result, variables: int) -> Html:
    diagnostics = result.diagnostics
    facts = {
        "Objective": "" if result.objective is None else number(result.objective, 8),
        "Residual": "" if diagnostics.residual is None else number(diagnostics.residual, 2),
        "Algorithm": result.algorithm,
        "Iterations": f"{diagnostics.iterations:,}",
        "Solve time": f"{number(diagnostics.seconds.solve, 2 if diagnostics.seconds.solve < 10 else 4)} s",
        "Variables": f"{variables:,}" if variables else "",
    }
    headline = result.status.replace("_", " ").capitalize()
    return verdict(headline, tone_of(result.status), result.message, facts)


def _certificate(result: Result) -> Html | None:
    if (proof := result.certificate) is None:
        return None
    rows = [(code(row), number(weight)) for row, weight in zip(proof.rows[:_MOST_ROWS], proof.weights, strict=False)]
    explanation = note("Added up with these weights, these rows are a contradiction: at least one has to give.")
    return join([explanation, table(("Row", "Weight"), rows, [1]), left_out(len(proof.rows), len(rows), "row")])


def _convergence(result: Result, tolerance: float) -> Html | None:
    residuals = np.array([entry.residual for entry in result.trace], dtype=float)
    # A residual of exactly zero has no logarithm, so it is drawn at the foot of the plot.
    floor = residuals[residuals > 0].min(initial=tolerance) / 100
    exponents = np.log10(np.maximum(residuals, max(floor, 1e-300)))
    iterations = np.array([entry.iteration for entry in result.trace], dtype=float)
    series = [
        Series(label, iterations[span], exponents[span])
        for label, span in _spans(result.diagnostics.attempts, result.trace)
    ]
    return line_chart(series, "iteration", "Residual", powers_of_ten=True, level=(np.log10(tolerance), "tolerance"))


def _spans(attempts: list[Attempt], trace: list[TraceEntry]) -> list[tuple[str, slice]]:
    """Each attempt's stretch of the trace, which begins where the last one ended."""
    totals = np.cumsum([0, *(attempt.iterations for attempt in attempts)])
    ends = np.searchsorted([entry.iteration for entry in trace], totals)
    spans = [(attempt, slice(a, b + 1)) for attempt, (a, b) in zip(attempts, pairwise(ends), strict=True) if b > a]
    few = len(spans) <= COLOURS
    return [(_title(attempt) if few else attempt.algorithm, span) for attempt, span in spans] or [("", slice(None))]


def _title(attempt: Attempt) -> str:
    return f"{attempt.algorithm} ({attempt.role})" if attempt.role else attempt.algorithm


def _attempts(attempts: list[Attempt]) -> Html | None:
    if len(attempts) < 2:
        return None
    rows = [(_title(each), f"{each.iterations:,}", badge(each.status, tone_of(each.status))) for each in attempts]
    return folded(counted(len(rows), "attempt"), table(("Attempt", "Iterations", "Ended"), rows, [1]))


def _constraints(posted: Posted, result: Result) -> Html | None:
    shown = _entries(listing.of_constraints(result, posted.tolerance), "Constraint", posted.constraint_texts, {})
    return shown and join([shown, note("A value is the room left in an inequality, or the error in an equation.")])


def _players(posted: Posted, result: Result) -> Html | None:
    if not result.players:
        return None
    rows = [
        (clipped(name), cost, rows and code(rows, 400))
        for name, cost, rows in player_rows(result, posted.tolerance, _MOST_ROWS)
    ]
    shown = table(("Player", "Objective", "Its own constraints that bind"), rows, [1])
    return join([shown, left_out(len(result.players), len(rows), "player")])


def _solutions(result: Result) -> Html | None:
    if (total := len(result.solutions)) < 2:
        return None
    rows, hidden = solution_rows(result, _MOST_SOLUTIONS, _MOST_ROWS)
    numbers = range(1, len(rows[0]))
    shown = table(("Solution", *map(str, numbers)), [(code(row[0]), *row[1:]) for row in rows], numbers)
    more = left_out(total, len(numbers), "solution"), left_out(hidden, 0, "row")
    return join([shown, *more, note("The rest of this report is about the first.")])


def _entries(entries: Listing, heading: str, texts: Mapping[str, str], about: Mapping[str, str]) -> Html | None:
    """`texts` are expressions and `about` descriptions, each by name."""
    apart = list(islice((at for at, group in enumerate(entries.names.groups) if is_shown_whole(group)), _MOST_ARRAYS))
    tables = columns_by_set(entries.names)[:_MOST_ARRAYS] if heading == "Definition" else []
    listed, parts = entries.parts([*apart, *(place for places in tables for place in places)])
    beside = (side_by_side(entries.names, places, entries.values, entries.marks) for places in tables)
    arrays = (_array(entries, place, texts, about) for place in apart)
    summaries = (_part(entries, part, heading, texts, about) for part in parts)
    return join([_table(entries, listed, heading, texts, about), *beside, *arrays, *summaries])


def _title_of(title: str, name: str, texts: Mapping[str, str], about: Mapping[str, str]) -> Html:
    written = tag("p", code(texts[name])) if name in texts else None
    return join([tag("h3", code(title)), note(clipped(about[name], 600)) if name in about else None, written])


def _array(entries: Listing, place: int, texts: Mapping[str, str], about: Mapping[str, str]) -> Html:
    group, own = entries.names.groups[place], np.arange(*entries.names.offsets[place : place + 2])
    part = Part(group.name + group.suffix, own)
    shown = [whole_array(group, entries.values[own], entries.marks[own], entries.summary(part))]
    if entries.multipliers is not None and (prices := np.nan_to_num(entries.multipliers[own])).any():
        shown.append(folded("Multipliers", whole_array(group, prices, np.full(own.size, ""), "Multipliers")))
    return join([_title_of(part.title, group.name, texts, about), *shown])


def _table(
    entries: Listing, indices: Iterable[int], heading: str, texts: Mapping[str, str], about: Mapping[str, str]
) -> Html | None:
    rows = []
    previous = None
    for index in indices:
        group = entries.names.groups[int(np.searchsorted(entries.names.offsets, index, side="right")) - 1]
        text, words = (named.get(group.name, "") if group is not previous else "" for named in (texts, about))
        mark = str(entries.marks[index])
        marked = mark and badge(mark, _TONES.get(mark, "mark"))
        numbers = number(entries.values[index]), entries.multiplier(index)
        rows.append((code(entries.names[index]), text and code(text), *numbers, marked, clipped(words, 600)))
        previous = group
    return table((heading, "As written", "Value", "Multiplier", "", "Description"), rows, [2, 3])


def _part(entries: Listing, part: Part, heading: str, texts: Mapping[str, str], about: Mapping[str, str]) -> Html:
    values = entries.values[part.indices]
    chart = line_chart(
        [Series("", np.arange(values.size, dtype=float), values)], "entry", entries.summary(part), size=(960, 190)
    )
    if values.size <= _MOST_ROWS:
        caption, shown = "Every entry", part.indices
    else:
        caption, shown = f"The {_MOST_ROWS} that stand out most", entries.standing_out(part)[:_MOST_ROWS]
    rows = folded(caption, _table(entries, shown, heading, {}, {}))
    return join([_title_of(part.title, part.title, texts, about), chart or note(entries.summary(part)), rows])


def _sensitivities(result: Result, variables: Names) -> Iterator[Html | None]:
    for name, slopes in islice((result.sensitivities or {}).items(), _MOST_ROWS):
        if not slopes:
            yield tag("p", code(name), " has no derivative here.")
            continue
        headings, rows = listing.steepest(name, slopes, variables, result)
        yield table(("Variable", *headings), [(code(row[0]), *row[1:]) for row in rows], range(1, len(headings) + 1))
        yield left_out(len(slopes) * len(slopes[0]), len(rows) * len(headings), "smaller slope")
