"""The one function that a worker runs: request bytes in, response bytes out."""

import gc
import logging
import re
import traceback
from time import perf_counter
from typing import Any

import numpy as np

from solver_core import model
from solver_core.driver.solve import prepare
from solver_core.errors import InputError, LimitError
from visolve._engine.answers.check import check
from visolve._engine.answers.compiled import borrowed_cache, compile_request
from visolve._engine.answers.solving import Clock, solve_request
from visolve._engine.answers.sweep import sweep
from visolve._engine.answers.writing import as_json
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve._engine.limits import Limits, variable_of
from visolve._engine.messages import Monitor, Reply, Task
from visolve._engine.problem_details import problem_body
from visolve._engine.reading.decoding import NotJSON, decimal_comma_hint, decode
from visolve._engine.reading.fields import Faults
from visolve._engine.reading.request import Request, read_request

_log = logging.getLogger("visolve.work")
_WARMING_ROUNDS = 4
_OBJECTS_BETWEEN_COLLECTIONS = 10_000
_UNWATCHED = Monitor()
# The examples are too small to reach the sparse solvers, whose first calls take several times a whole solve.
_SPARSE_PROGRAMME = {
    "variables": [{"name": "x", "shape": 200}],
    "parameters": {"data": [k % 7 + k / 10 for k in range(200)]},
    "minimize": "sum((x - data)^2)",
    "g": ["x[1:] - x[:-1]", "x"],
}
_ABOUT_SIZES = re.compile(r"\b(entries|rows|columns|shapes?|broadcast)\b")


def run(task: Task, limits: Limits, monitor: Monitor = _UNWATCHED) -> Reply:
    """Never raises: every failure is a reply."""
    try:
        with np.errstate(all="ignore"), borrowed_cache() as models:
            return _answer(task, limits, monitor, models)
    except InputError as error:
        return _refusal(error, task.body)
    except MemoryError:
        detail = "The problem needs more memory than there is; a server's worker has VISOLVE_MAX_WORKER_MEMORY_BYTES."
        return Reply(413, problem_body(413, detail))
    except Exception as error:
        # The exception's own text may quote the model, so only its type and its frames are logged.
        frames = "".join(traceback.format_tb(error.__traceback__))
        _log.error("%s in a %s task\n%s", type(error).__name__, task.kind, frames)
        return Reply(500, problem_body(500, f"The solver failed with an internal error ({type(error).__name__})."))


def warm_up() -> None:
    """Pay now for the imports and first calls that a request would otherwise wait for."""
    model.warm_up()
    # Several rounds, since Python specialises a function only once it has run a few times.
    for example in [*SWEEP_EXAMPLES.values(), *_WARMING_ROUNDS * [*EXAMPLES.values()]]:
        run(Task("job", as_json(example.request)), Limits())
    run(Task("job", as_json({"problem": _SPARSE_PROGRAMME})), Limits())
    gc.collect()
    # Spares every later collection the walk through sympy and SciPy.
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def _answer(task: Task, limits: Limits, monitor: Monitor, models: model.ModelCache) -> Reply:
    clock = Clock(perf_counter(), task.queue_seconds)
    request = _read(task, limits)
    solves = task.kind not in ("check", "validate")
    budget = request.time_limit if solves else max(request.time_limit, limits.default_time_limit)
    monitor.time_budget(clock.began + budget - perf_counter())
    compiled = compile_request(request, limits, models)
    if task.kind == "check":
        return Reply(200, check(compiled))
    if solves and request.cases is None:
        answer = solve_request(compiled, clock, monitor)
        return Reply(200, answer.body, (answer.outcome,))
    prepare(compiled.model.problem, request.start, request.algorithm, request.options)
    return sweep(compiled, clock, limits, monitor) if solves else Reply(200, b"{}")


def _read(task: Task, limits: Limits) -> Request:
    """Apart from `_answer`, so that the decoded lists are freed before the solve."""
    document = decode(task.body)
    has_cases = type(document) is dict and "cases" in document
    return read_request(document, limits, sweep=task.kind == "sweep" or (has_cases and task.kind != "solve"))


def _refusal(error: InputError, body: bytes) -> Reply:
    status = 400 if isinstance(error, NotJSON) else 413 if isinstance(error, LimitError) else 422
    errors: list[dict[str, Any]] = []
    for fault in error.errors if isinstance(error, Faults) else [error]:
        hint = decimal_comma_hint(body) if status == 422 and _ABOUT_SIZES.search(fault.detail) else ""
        if isinstance(fault, LimitError) and fault.limit:
            hint = f" ({variable_of(fault.limit)})"
        column = {} if fault.column is None else {"column": fault.column}
        errors.append({"pointer": fault.pointer, "detail": fault.detail + hint, **column})
    more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
    return Reply(status, problem_body(status, errors[0]["detail"] + more, errors))
