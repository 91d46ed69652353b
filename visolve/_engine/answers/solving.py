"""One solve, from a compiled model to the bytes of its result."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from solver_core.arrays import Array
from solver_core.driver.solve import solve
from solver_core.meter import Meter
from solver_core.result import Notice, Options, Result, Status, TraceEntry
from solver_core.sensitivity import left_out, sensitivities
from visolve._engine.answers.compiled import Compiled
from visolve._engine.answers.writing import as_json, result_fields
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
    options = Options(given.tolerance, given.max_iterations, request.time_limit - spent, given.trace, given.settings)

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
    extra = {"sensitivities": _sensitivities(compiled, result, meter)} if compiled.request.sensitivities else {}
    return Answer(result, as_json(result_fields(result, compiled.model, queue_seconds, compile_seconds) | extra))


def _has_solution(result: Result) -> bool:
    return result.status in ("solved", "almost_solved")


def _sensitivities(compiled: Compiled, result: Result, meter: Meter | None) -> dict[str, Array | None]:
    """Adds its warnings and its time to the result."""
    names = list(compiled.request.sensitivities)
    if result.solution is None or result.residuals is None or not _has_solution(result):
        result.warnings.append(Notice("no_sensitivity", "No derivatives are given, since no solution was found."))
        return dict.fromkeys(names)
    if meter is None:
        result.warnings.append(left_out(names, "room"))
        return dict.fromkeys(names)
    began = perf_counter()
    tolerance = max(compiled.request.options.tolerance, result.residuals.worst)
    slopes, notices = sensitivities(compiled.model, result.solution, names, tolerance, meter)
    result.warnings += notices
    result.seconds += perf_counter() - began
    return slopes
