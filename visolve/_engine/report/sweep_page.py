"""The sections of a sweep's report: each quantity against the parameter that varies."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.arrays import Array
from solver_core.labels import Group
from visolve._engine.report.charts import COLOURS, Series, line_chart
from visolve._engine.report.listing import SOLVED, group_of, named_group, warnings_by_code
from visolve._engine.report.markup import (
    Html,
    badge,
    code,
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
from visolve._engine.report.posted import Posted
from visolve._text import counted, number
from visolve.result import Result

_MOST_CHARTS = 24
_MOST_CASES = 200

_Quantities = Callable[[Result], Iterator[tuple[Group, Any]]]


@dataclass(frozen=True)
class _Abscissa:
    label: str
    values: Array


def sweep_sections(posted: Posted, results: list[Result]) -> list[Html | None]:
    across = _abscissa(posted, len(results))
    return [
        _verdict(posted, results),
        section("Warnings", warning_list(warnings_by_code(results).items())),
        section("Variables", _charts(across, results, lambda result: _named(result, result.values))),
        section("Objective and definitions", _charts(across, results, _derived)),
        section("Multipliers", _charts(across, results, _multipliers)),
        section("Cases", _cases(posted, results)),
    ]


def _verdict(posted: Posted, results: list[Result]) -> Html:
    statuses = Counter(result.status for result in results)
    solved = statuses.pop("solved", 0)
    varied = list(dict.fromkeys(name for case in posted.cases for name in case))
    sentence = f"A sweep over {', '.join(varied[:COLOURS]) or 'no parameter'}{', …' if len(varied) > COLOURS else ''}. "
    if statuses:
        others = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        sentence += f"The others ended so: {others}. The plots show solutions only."
    else:
        sentence += "Every case is within the tolerance."
    residuals = [result.diagnostics.residual or 0.0 for result in results if result.status == "solved"]
    facts = {
        "Largest residual of a solved case": number(max(residuals, default=None), 2),
        "Iterations": f"{sum(result.diagnostics.iterations for result in results):,}",
        "Solve time": f"{number(sum(result.diagnostics.seconds.solve for result in results), 3)} s",
    }
    tone = "good" if not statuses else "near" if solved else "bad"
    return verdict(f"{solved:,} of {counted(len(results), 'case')} solved", tone, sentence, facts)


def _abscissa(posted: Posted, cases: int) -> _Abscissa:
    """The one number that differs between the cases, or failing that the case's own number."""
    by_number = _Abscissa("case", np.arange(cases, dtype=float))
    found = []
    for name in {name for case in posted.cases for name in case}:
        given = [case.get(name, posted.parameters[name]) for case in posted.cases[:cases]]
        if not all(isinstance(value, np.ndarray) for value in given):
            return by_number
        entries = np.array([value.ravel() for value in given])
        group = Group(name, np.shape(posted.parameters[name]), axes=posted.axes.get(name, ()))
        found += [
            _Abscissa(group.entry(at), entries[:, at]) for at in np.flatnonzero((entries != entries[0]).any(0))[:2]
        ]
    return found[0] if len(found) == 1 and np.isfinite(found[0].values).all() else by_number


def _named(result: Result, values: Mapping[str, Any]) -> Iterator[tuple[Group, Any]]:
    return ((named_group(result, name, np.shape(value)), value) for name, value in values.items())


def _derived(result: Result) -> Iterator[tuple[Group, Any]]:
    if result.objective is not None:
        yield Group("objective"), result.objective
    yield from _named(result, result.definitions)


def _multipliers(result: Result) -> Iterator[tuple[Group, Any]]:
    return ((group_of(block, result), block.multipliers) for block in result.constraints.g + result.constraints.h)


def _charts(across: _Abscissa, results: list[Result], quantities: _Quantities) -> Html | None:
    order = np.argsort(across.values, kind="stable")
    solved = {place: results[case] for place, case in enumerate(order) if results[case].status in SOLVED}
    if not solved:
        return None
    groups = [group for group, _ in quantities(next(iter(solved.values())))]
    tables = [np.full((order.size, group.size), np.nan) for group in groups[:_MOST_CHARTS]]
    for place, result in solved.items():
        for by_case, (_, value) in zip(tables, quantities(result), strict=False):
            by_case[place] = np.asarray(value, dtype=float).ravel()
    charts = (
        line_chart(
            _lines(group, across.values[order], by_case), across.label, group.name + group.suffix, size=(466, 220)
        )
        for group, by_case in zip(groups, tables, strict=False)
    )
    return join([tag("div", *charts, class_="charts"), left_out(len(groups), len(tables), "name")]) if groups else None


def _lines(group: Group, x: Array, by_case: Array) -> list[Series]:
    if group.size <= COLOURS:
        return [Series(group.entry(at) if group.shape else "", x, by_case[:, at]) for at in range(group.size)]
    return [
        Series(f"largest of {group.size:,}", x, by_case.max(axis=1)),
        Series("mean", x, (by_case / group.size).sum(axis=1)),
        Series("smallest", x, by_case.min(axis=1)),
    ]


def _cases(posted: Posted, results: list[Result]) -> Html:
    failures_first = sorted(range(len(results)), key=lambda index: results[index].status == "solved")
    rows = []
    for index in sorted(failures_first[:_MOST_CASES]):
        result = results[index]
        status = badge(result.status, tone_of(result.status))
        effort = f"{result.diagnostics.iterations:,}", number(result.diagnostics.residual, 2)
        why = "" if result.status == "solved" else note(result.message)
        rows.append((str(index), code(posted.case_text(posted.cases[index])), status, *effort, why))
    listed = table(("Case", "Parameters", "Status", "Iterations", "Residual", ""), rows, [3, 4])
    return join([listed, left_out(len(results), len(rows), "case")])
