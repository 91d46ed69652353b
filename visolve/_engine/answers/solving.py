"""One solve, from a compiled model to the bytes of its result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Array
from solver_core.driver.solve import solve
from solver_core.errors import LimitError
from solver_core.meter import Meter
from solver_core.model.parameter_group import ParameterGroup
from solver_core.quoting import listed
from solver_core.result import Notice, Options, Result, Status, TraceEntry
from solver_core.sensitivity import left_out, sensitivities
from visolve._engine.answers.compiled import Compiled
from visolve._engine.answers.writing import as_json, label_fields, result_fields, solution_fields
from visolve._engine.messages import Monitor, Outcome

# Past the time limit, for the sensitivities of a solution that came late. A worker may overrun by twice this.
_EXTRA_SECONDS = 1.0


class Clock(NamedTuple):
    began: float
    """The `perf_counter` reading from which the time limit counts."""
    queue_seconds: float = 0.0


class Answer(NamedTuple):
    result: Result
    body: bytes

    @property
    def outcome(self) -> Outcome:
        return self.result.algorithm, self.result.status, self.result.seconds


def solve_request(compiled: Compiled, clock: Clock, monitor: Monitor) -> Answer:
    request = compiled.request
    spent = perf_counter() - clock.began
    given = request.options
    options = Options(
        given.tolerance, given.max_iterations, request.time_limit - spent, given.trace, given.settings, given.solutions
    )

    def report(entry: TraceEntry) -> None:
        monitor.progress("iteration", as_json(replace(entry, iterate=None)))

    def offer(conclude: Callable[[Status], Result]) -> None:
        monitor.solve_started(lambda status: answer(compiled, conclude(status), clock.queue_seconds, spent).body)

    result = solve(
        compiled.model.problem,
        request.start,
        request.algorithm,
        options,
        cancelled=monitor.cancelled,
        on_step=report if monitor.wants_progress else None,
        on_start=offer,
    )
    bare = answer(compiled, result, clock.queue_seconds, spent)
    if not (request.sensitivities and _has_solution(result)):
        return bare
    monitor.solution_found(bare.body)
    meter = Meter(clock.began + request.time_limit + _EXTRA_SECONDS, monitor.cancelled)
    return answer(compiled, result, clock.queue_seconds, spent, meter)


def answer(
    compiled: Compiled,
    result: Result,
    queue_seconds: float = 0.0,
    compile_seconds: float = 0.0,
    meter: Meter | None = None,
) -> Answer:
    """Sensitivities are computed only with a `meter`, and within its limits."""
    result = replace(result, warnings=result.warnings + compiled.warnings)
    if result.solution and _has_solution(result):
        result.warnings += compiled.model.unmet_relations(result.solution.x, _accuracy(compiled, result))
    extra: dict[str, Any] = {}
    if names := compiled.request.sensitivities:
        extra["sensitivities"] = slopes = _sensitivities(compiled, result, meter)
        extra["definition_sensitivities"] = _definition_sensitivities(compiled, result, slopes)
    if compiled.request.options.solutions:
        extra["solutions"] = [_one_of_several(compiled, found) for found in result.solutions]
    if compiled.case is not None:
        extra["parameters"] = compiled.case
    extra |= label_fields(compiled.model, [*names, *(compiled.case or ())], compiled.request.spec)
    return Answer(result, as_json(result_fields(result, compiled.model, queue_seconds, compile_seconds) | extra))


def _one_of_several(compiled: Compiled, found: Result) -> dict[str, Any]:
    assert found.solution is not None
    unmet = compiled.model.unmet_relations(found.solution.x, _accuracy(compiled, found))
    return solution_fields(replace(found, warnings=found.warnings + unmet), compiled.model)


def _accuracy(compiled: Compiled, result: Result) -> float:
    return max(compiled.request.options.tolerance, result.residuals.worst if result.residuals else 0.0)


def _has_solution(result: Result) -> bool:
    return result.status in ("solved", "almost_solved")


def _sensitivities(compiled: Compiled, result: Result, meter: Meter | None) -> dict[str, Array | None]:
    """Adds its warnings and its time to the result."""
    names = list(compiled.request.sensitivities)
    if result.solution is None or not _has_solution(result):
        result.warnings.append(Notice("no_sensitivity", "No derivatives are given, since no solution was found."))
        return dict.fromkeys(names)
    if meter is None:
        result.warnings.append(left_out(names, "room"))
        return dict.fromkeys(names)
    began = perf_counter()
    slopes, notices = sensitivities(compiled.model, result.solution, names, _accuracy(compiled, result), meter)
    result.warnings += notices
    result.seconds += perf_counter() - began
    return slopes


def _definition_sensitivities(
    compiled: Compiled, result: Result, slopes: dict[str, Array | None]
) -> dict[str, dict[str, Array] | None]:
    """None where x has no derivative; and, with a warning that is added to the result, where there is no room."""
    found: dict[str, dict[str, Array] | None] = dict.fromkeys(slopes)
    known = {name: slope for name, slope in slopes.items() if slope is not None}
    if not (known and result.solution):
        return found
    model, x = compiled.model, result.solution.x
    if not (rows := sum(value.size for value in model.definitions(x).values())):
        return found | {name: {} for name in known}
    room, fitting = compiled.most_entries - sum(slope.size for slope in known.values()), {}
    for name, slope in sorted(known.items(), key=lambda item: item[1].size):
        if (room := room - rows * slope.shape[1]) >= 0:
            fitting[name] = slope
    if fitting:
        with suppress(MemoryError, LimitError):
            group = ParameterGroup(model, list(fitting))
            whole = group.of_definitions(x, np.hstack(list(fitting.values())))
            for name, columns in group.columns.items():
                found[name] = {definition: slope[:, columns] + 0.0 for definition, slope in whole.items()}
    if missing := [name for name in known if found[name] is None]:
        message = f"The definitions' derivatives in {listed(missing)} are left out: they would be too large."
        result.warnings.append(Notice("no_sensitivity", message))
    return found
