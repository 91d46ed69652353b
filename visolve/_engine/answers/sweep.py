"""One compiled model, solved for each case in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import perf_counter

import numpy as np
import orjson

from solver_core.errors import InputError
from solver_core.model.spec import Data
from solver_core.problem import Problem
from solver_core.result import Point, Result, Start, Status
from visolve._engine.answers.compiled import Compiled
from visolve._engine.answers.solving import Answer, Clock, answer, solve_request
from visolve._engine.answers.writing import as_json
from visolve._engine.limits import Limits
from visolve._engine.messages import Monitor, Reply

# With `"trace": "auto"`, later cases go without iterates once the response has grown to this.
_FULL_TRACE_BYTES = 2_000_000


def sweep(compiled: Compiled, clock: Clock, limits: Limits, monitor: Monitor) -> Reply:
    cases = compiled.request.cases or []
    monitor.sweep_started(len(cases))
    bodies, outcomes = list(monitor.earlier_results), []
    for index, case in enumerate(_answers(compiled, cases[len(bodies) :], clock, limits, monitor), len(bodies)):
        bodies.append(case.body)
        outcomes.append(case.outcome)
        monitor.case_finished(case.body)
        if monitor.wants_progress:
            monitor.progress("case", as_json({"index": index, "of": len(cases), "status": case.result.status}))
    if left := cases[len(bodies) :]:
        out_of_time = f"This case was not tried: the sweep's seconds passed {limits.stated('sweep_seconds')}."
        bodies += [
            _untried(compiled, case, "cancelled", "This case was not tried: the sweep was cancelled.").body
            if monitor.cancelled()
            else _untried(compiled, case, "time_limit", out_of_time).body
            for case in left
        ]
    return Reply(200, b'{"results":[%b]}' % b",".join(bodies), tuple(outcomes))


def _answers(
    compiled: Compiled, cases: list[dict[str, Data]], clock: Clock, limits: Limits, monitor: Monitor
) -> Iterator[Answer]:
    """Ends early if the sweep is cancelled or runs out of time."""
    request, deadline = compiled.request, clock.began + limits.sweep_seconds - monitor.earlier_seconds
    last_solution, written = _last_solution(monitor.earlier_results), sum(map(len, monitor.earlier_results))
    if monitor.earlier_results:
        clock = Clock(perf_counter())  # The first case has already paid for compiling.
    for case in cases:
        if monitor.cancelled() or perf_counter() >= deadline:
            return
        time_limit = min(request.time_limit, deadline - clock.began)
        monitor.time_budget(clock.began + time_limit - perf_counter())
        if written > _FULL_TRACE_BYTES and request.options.trace == "auto":
            request = replace(request, options=replace(request.options, trace="summary"))
        try:
            model = compiled.model.with_parameters(case)
            start = request.start if last_solution is None else _warm_start(last_solution, model.problem)
            this = replace(
                compiled, request=replace(request, start=start, time_limit=time_limit), model=model, case=case
            )
            found = solve_request(this, clock, monitor)
        except InputError as error:
            # Well-formed values can still leave a bound undefined, or an index out of range.
            found = _untried(compiled, case, "evaluation_error", f"With this case's values, {error.detail}.")
        if found.result.status in ("solved", "almost_solved"):
            last_solution = found.result.solution
        written += len(found.body)
        yield found
        clock = Clock(perf_counter())


def _last_solution(results: Sequence[bytes]) -> Point | None:
    for result in map(orjson.loads, reversed(results)):
        if result["status"] in ("solved", "almost_solved"):
            return Point(**{name: np.array(result["solution"][name], float) for name in Point.__match_args__})
    return None


def _warm_start(point: Point, problem: Problem) -> Start:
    """A parameter that ends a slice can change the number of constraints."""
    if (point.y.size, point.z.size) != (problem.h.size, problem.g.size):
        return Start(point.x)
    return Start(point.x, point.y, point.z, point.z_lower, point.z_upper)


def _untried(compiled: Compiled, case: dict[str, Data], status: Status, message: str) -> Answer:
    return answer(replace(compiled, case=case), Result(status, message, compiled.request.algorithm, None, None))
