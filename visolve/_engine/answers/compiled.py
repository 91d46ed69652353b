"""A request with its model compiled, and everything refused that can be known to be wrong before solving."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from solver_core.errors import InputError, LimitError
from solver_core.model import Model, ModelCache
from solver_core.model.spec import Data, ModelLimits, ModelSpec
from solver_core.quoting import quoted
from solver_core.result import Notice
from visolve._engine.answers.columns import readings
from visolve._engine.answers.likely_mistakes import likely_mistakes
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import child, read_all
from visolve._engine.reading.request import Request

# A compiled model is for one thread at a time, so each call borrows a whole cache: the one that was last in use.
_IDLE_CACHES: deque[ModelCache] = deque(maxlen=4)


@dataclass(frozen=True, slots=True)
class Compiled:
    request: Request
    model: Model
    warnings: list[Notice]
    """About how the request was read."""
    most_entries: int
    """The limit on the numbers in one result's derivatives."""
    case: dict[str, Data] | None = None
    """In a sweep, the values that `model` has been given."""


@contextmanager
def borrowed_cache() -> Iterator[ModelCache]:
    try:
        models = _IDLE_CACHES.pop()
    except IndexError:
        models = ModelCache()
    try:
        yield models
    finally:
        _IDLE_CACHES.append(models)


def compile_request(request: Request, limits: Limits, models: ModelCache) -> Compiled:
    spec, model, warnings = _model(request.spec, _model_limits(limits), models)
    if spec is not request.spec:
        request = replace(request, spec=spec)
    if request.cases:
        cases = read_all(_fitted, ((case, f"/cases/{index}", spec) for index, case in enumerate(request.cases)))
        request = replace(request, cases=cases)
    _check_sizes(request, model, limits)
    for name, where in request.sensitivities.items():
        model.check_differentiable(name, where)
    return Compiled(
        request, model, warnings + likely_mistakes(request), limits.result_entries // max(len(request.cases or ()), 1)
    )


@cache
def _model_limits(limits: Limits) -> ModelLimits:
    return ModelLimits(limits.variables, limits.nesting, limits.entries, limits.constraints)


def _model(spec: ModelSpec, limits: ModelLimits, models: ModelCache) -> tuple[ModelSpec, Model, list[Notice]]:
    """The first reading that compiles, or else the fault of the likeliest."""
    errors = []
    for reading, warnings in readings(spec):
        try:
            return reading, models.model(reading, limits), warnings
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _fitted(case: dict[str, Data], where: str, spec: ModelSpec) -> dict[str, Data]:
    """A case's values in the posted shapes, for which a vector and a column are the same."""
    fitted = {}
    for name, values in case.items():
        shape = spec.parameters[name].shape
        if isinstance(values, np.ndarray) and (values.shape == (*shape, 1) or (*values.shape, 1) == shape) and shape:
            values = values.reshape(shape)
        if values.shape != shape:
            detail = f"{quoted(name)} is {_in_words(values.shape)} here, but {_in_words(shape)} in `parameters`"
            raise InputError(child(where, name), detail)
        fitted[name] = values
    return fitted


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"a {' × '.join(map(str, shape))} array"
    return f"a list of {shape[0]}" if shape else "a number"


def _check_sizes(request: Request, model: Model, limits: Limits) -> None:
    problem = model.problem
    slopes = problem.n * sum(request.spec.parameters[name].size for name in request.sensitivities)
    if slopes > limits.result_entries:
        detail = f"the sensitivities would have {slopes:,} entries, over {limits.stated('result_entries')}"
        raise LimitError("/options/sensitivities", f"{detail}: ask for a scalar that scales the parameter instead")
    points = problem.kkt.size * (1 + (request.options.solutions or 0))
    if request.options.solutions and points + slopes > limits.result_entries:
        detail = f"the solutions would have {points + slopes:,} entries, over {limits.stated('result_entries')}"
        raise LimitError("/options/solutions", f"{detail}: ask for fewer")
    if request.cases and (total := len(request.cases) * (points + slopes)) > limits.result_entries:
        detail = f"the results would have {total:,} entries, over {limits.stated('result_entries')}"
        raise LimitError("/cases", f"{detail}: split the sweep")
