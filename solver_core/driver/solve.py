"""The one driver: it checks the request, runs the algorithm within the limits, and gives the verdict."""

from collections.abc import Callable
from functools import partial
from math import inf
from time import perf_counter

import numpy as np

from solver_core.diagnosis import crossed_bounds
from solver_core.driver.auto import auto
from solver_core.driver.examiner import Examiner
from solver_core.driver.run import Run
from solver_core.driver.verdict import Finding, judge, look_for_proof
from solver_core.errors import InputError
from solver_core.meter import Interrupted, Meter, active_meter
from solver_core.methods.parts.settings import Settings
from solver_core.methods.registry import ALGORITHMS, objections
from solver_core.problem import Problem
from solver_core.quoting import nearest, quoted
from solver_core.result import Options, Result, Start, Status, TraceEntry
from solver_core.start import initial_w, read_start
from solver_core.steps import Guess


def solve(
    problem: Problem,
    start: Start | None = None,
    algorithm: str = "auto",
    options: Options | None = None,
    *,
    cancelled: Callable[[], bool] | None = None,
    on_step: Callable[[TraceEntry], None] | None = None,
    on_start: Callable[[Callable[[Status], Result]], None] | None = None,
) -> Result:
    """Look for a KKT point. Every numerical outcome is a `Result`; only a malformed request raises `InputError`.

    `cancelled` is polled often, and `on_step` sees each trace entry as it is made. `on_start` is given a function
    that makes the result of the best point so far, for another thread to call if this one is stuck in a long step.
    """
    began = perf_counter()
    options = options or Options()
    guess, settings = prepare(problem, start, algorithm, options)
    meter = Meter(inf if options.time_limit is None else began + options.time_limit, cancelled)
    run = Run(Examiner(problem, guess, options.tolerance, meter), options, meter, on_step)

    def conclude(finding: Finding) -> Result:
        meter.release()
        evaluations = {"F": meter.values, "jacobian": meter.jacobians, "factorizations": meter.factorizations}
        result = judge(run, finding, algorithm)
        result.evaluations, result.seconds = evaluations, perf_counter() - began
        return result

    if on_start is not None:
        on_start(partial(_conclude_elsewhere, conclude))
    token = active_meter.set(meter)
    try:
        with np.errstate(all="ignore"):
            return conclude(_search(run, meter, guess, algorithm, settings, options))
    finally:
        active_meter.reset(token)


def _conclude_elsewhere(conclude: Callable[[Finding], Result], status: Status) -> Result:
    with np.errstate(all="ignore"):
        return conclude(Finding(status))


def prepare(problem: Problem, start: Start | None, algorithm: str, options: Options) -> tuple[Guess, Settings | None]:
    """Everything that `solve` checks before it begins."""
    if not options.tolerance > 0:
        raise InputError("/options/tolerance", "the tolerance must be positive")
    guess = read_start(problem, start)
    if algorithm == "auto":
        if options.settings:
            raise InputError("/options/settings", "`auto` takes no settings: name an algorithm to set its constants")
        return guess, None
    if algorithm not in ALGORITHMS:
        raise InputError(
            "/algorithm", f"unknown algorithm {quoted(algorithm)}: {nearest(algorithm, ['auto', *ALGORITHMS])}"
        )
    settings = ALGORITHMS[algorithm].settings.read(options.settings or {})
    with np.errstate(all="ignore"):
        if crossed_bounds(problem) is None and (reason := ALGORITHMS[algorithm].objection(problem, settings)):
            others = ["auto", *(name for name, why in objections(problem).items() if not why and name != algorithm)]
            raise InputError("/algorithm", f"`{algorithm}` does not apply: {reason}. These do: {', '.join(others)}")
    return guess, settings


def _search(
    run: Run, meter: Meter, guess: Guess, algorithm: str, settings: Settings | None, options: Options
) -> Finding:
    if proof := crossed_bounds(run.problem):
        return Finding("infeasible", proof=proof)
    try:
        if settings is None:
            return auto(run, guess)
        method = ALGORITHMS[algorithm]
        limit = method.max_iterations if options.max_iterations is None else options.max_iterations
        outcome = run.attempt(algorithm, method.iterate(run.problem, guess, settings, run.tolerance), limit)
        solution = outcome.solution or run.last_look(polish=outcome.status == "stalled" or bool(run.problem.lifting))
        if solution is not None:
            return Finding("solved", solution)
        return look_for_proof(run) or Finding(outcome.status, stop=outcome.stop)
    except Interrupted as interruption:
        if run.first is None:
            meter.release()
            run.settle_for(initial_w(run.problem, guess), algorithm)
        return Finding(interruption.status)
