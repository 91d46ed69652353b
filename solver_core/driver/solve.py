"""The one driver: it checks the request, runs the algorithm within the limits, and gives the verdict."""

from collections.abc import Callable
from math import inf
from time import perf_counter

import numpy as np

from solver_core.diagnosis import crossed_bounds
from solver_core.driver.examiner import Examiner
from solver_core.driver.leader.search import LeaderSearch
from solver_core.driver.run import Run
from solver_core.driver.series import Series
from solver_core.driver.several.collection import Collection, Search
from solver_core.driver.single import SingleSearch, named_tactic
from solver_core.errors import InputError
from solver_core.meter import Meter, active_meter
from solver_core.methods.parts.settings import Settings
from solver_core.methods.registry import ALGORITHMS, NOT_FOR_A_LEADER, objections
from solver_core.problem import Problem
from solver_core.quoting import nearest, quoted
from solver_core.result import Options, Result, Start, Status, TraceEntry
from solver_core.start import read_start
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
    search: Search
    if problem.leader:
        search = LeaderSearch(problem, guess, Series(problem, options, meter, on_step))
    else:
        run = Run(Examiner(problem, guess, options.tolerance, meter), options, meter, on_step)
        search = SingleSearch(run, meter, guess, named_tactic(algorithm, settings, options) if settings else None)
    whole = search if options.solutions is None else Collection(problem, search, options.solutions, meter)

    def conclude(status: Status) -> Result:
        meter.release()
        evaluations = {"F": meter.values, "jacobian": meter.jacobians, "factorizations": meter.factorizations}
        with np.errstate(all="ignore"):
            result = whole.conclusion(status)
        result.evaluations, result.seconds = evaluations, perf_counter() - began
        return result

    if on_start is not None:
        on_start(conclude)
    token = active_meter.set(meter)
    try:
        with np.errstate(all="ignore"):
            return conclude(whole.run())
    finally:
        active_meter.reset(token)


def prepare(problem: Problem, start: Start | None, algorithm: str, options: Options) -> tuple[Guess, Settings | None]:
    """Everything that `solve` checks before it begins."""
    if not options.tolerance > 0:
        raise InputError("/options/tolerance", "the tolerance must be positive")
    if options.solutions is not None and options.solutions < 1:
        raise InputError("/options/solutions", "at least one solution must be asked for")
    guess = read_start(problem, start)
    if algorithm == "auto":
        if options.settings:
            raise InputError("/options/settings", "`auto` takes no settings: name an algorithm to set its constants")
        return guess, None
    if algorithm not in ALGORITHMS:
        raise InputError(
            "/algorithm", f"unknown algorithm {quoted(algorithm)}: {nearest(algorithm, ['auto', *ALGORITHMS])}"
        )
    if problem.leader:
        raise InputError("/algorithm", f"`{algorithm}` does not apply: {NOT_FOR_A_LEADER}")
    settings = ALGORITHMS[algorithm].settings.read(options.settings or {})
    with np.errstate(all="ignore"):
        if crossed_bounds(problem) is None and (reason := ALGORITHMS[algorithm].objection(problem, settings)):
            others = ["auto", *(name for name, why in objections(problem).items() if not why and name != algorithm)]
            raise InputError("/algorithm", f"`{algorithm}` does not apply: {reason}. These do: {', '.join(others)}")
    return guess, settings
