"""A whole request: the problem, how to solve it, and a sweep's cases."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from operator import call
from typing import Any, get_args

from solver_core.errors import InputError, LimitError
from solver_core.model.spec import Data, ModelSpec
from solver_core.quoting import nearest, quoted
from solver_core.result import Options, Start
from visolve import problem as wire
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import (
    child,
    items_of,
    read_all,
    read_choice,
    read_mapping,
    read_object,
    read_string,
    subject,
    wrong_type,
)
from visolve._engine.reading.matrices import DataReader
from visolve._engine.reading.numbers import read_integer, read_number, read_vector
from visolve._engine.reading.problem import read_problem
from visolve._engine.reading.variables import read_start_values

_ALGORITHMS = get_args(wire.SolveRequest.model_fields["algorithm"].annotation)
_TRACES = get_args(wire.Options.model_fields["trace"].annotation)


@dataclass(frozen=True, slots=True)
class Request:
    spec: ModelSpec
    start: Start | None
    algorithm: str
    options: Options
    time_limit: float
    """For reading, compiling and solving together, so the solver's own limit is not yet in `options`."""
    sensitivities: dict[str, str]
    """The parameters' names, each with its pointer."""
    cases: list[dict[str, Data]] | None


def read_request(document: Any, limits: Limits, *, sweep: bool = False) -> Request:
    """Decoded JSON as the solver's own types. Raises `InputError`, which may be a `LimitError` or `Faults`."""
    request = read_object(document, "", wire.SweepRequest if sweep else wire.SolveRequest)
    data = DataReader(limits)
    parts = [
        (read_problem, request["problem"], data),
        (_start, request.get("start"), limits),
        (_algorithm, request.get("algorithm")),
        (_options, request.get("options"), limits),
    ]
    spec, start, algorithm, (options, time_limit, wanted) = read_all(call, parts)
    if start and (values := request["start"].get("values")) is not None:
        spec = replace(spec, start_values=read_start_values(values, spec.variables, limits))
    sensitivities = {_parameter_name(read_string(name, where), where, spec.parameters): where for name, where in wanted}
    cases = _cases(request["cases"], spec.parameters, data) if sweep else None
    return Request(spec, start, algorithm, options, time_limit, sensitivities, cases)


def _start(value: Any, limits: Limits) -> Start | None:
    if value is None:
        return None
    parts = {name: part for name, part in read_object(value, "/start", wire.Start).items() if part is not None}
    if parts.pop("values", None) is not None and "x" in parts:
        raise InputError("/start/values", "the start has both `x` and `values`: give only one")
    return Start(**{name: read_vector(part, f"/start/{name}", limits) for name, part in parts.items()})


def _algorithm(value: Any) -> str:
    return "auto" if value is None else read_choice(value, "/algorithm", _ALGORITHMS)


def _options(value: Any, limits: Limits) -> tuple[Options, float, list[tuple[Any, str]]]:
    """The solver's options, the time limit, and the entries of `sensitivities`."""
    options = {} if value is None else read_object(value, "/options", wire.Options)
    given = [name for name, item in options.items() if item is not None]
    values = read_all(_option, ((name, options[name], f"/options/{name}") for name in given))
    read = dict(zip(given, values, strict=True))
    time_limit = read.pop("time_limit", min(limits.default_time_limit, limits.time_limit))
    if time_limit > limits.time_limit:
        raise LimitError("/options/time_limit", f"{time_limit:,.15g} seconds is over {limits.stated('time_limit')}")
    wanted = read.pop("sensitivities", [])
    return Options(**read), time_limit, wanted


def _option(name: str, value: Any, where: str) -> Any:
    match name:
        case "max_iterations":
            return read_integer(value, where, 0)
        case "solutions":
            if (count := read_integer(value, where, 1)) > wire.MOST_SOLUTIONS:
                raise LimitError(where, f"{count:,} solutions are over the limit of {wire.MOST_SOLUTIONS:,}")
            return count
        case "trace":
            return read_choice(value, where, _TRACES)
        case "settings":
            return read_mapping(value, where, 'an object such as {"safeguards": false}')
        case "sensitivities":
            return items_of(value, where)
    number = read_number(value, where)
    if number <= 0:
        raise InputError(where, f"{subject(where)} must be above 0, not {number:g}")
    return number


def _parameter_name(name: str, where: str, parameters: Collection[str]) -> str:
    if name not in parameters:
        hint = nearest(name, parameters) if parameters else "the problem has no `parameters`"
        raise InputError(where, f"unknown parameter {quoted(name)}: {hint}")
    return name


def _cases(value: Any, parameters: Mapping[str, Data], data: DataReader) -> list[dict[str, Data]]:
    if type(value) is not list or not value:
        raise wrong_type(value, "/cases", 'a list such as [{"tax": 1}, {"tax": 2}]')
    if len(value) > data.limits.sweep_cases:
        raise LimitError("/cases", f"{len(value):,} cases are over {data.limits.stated('sweep_cases')}")
    return read_all(_case, ((case, f"/cases/{index}", parameters, data) for index, case in enumerate(value)))


def _case(value: Any, where: str, parameters: Mapping[str, Data], data: DataReader) -> dict[str, Data]:
    if type(value) is not dict:
        raise wrong_type(value, where, 'an object of parameters and their values, such as {"tax": 2}')
    for name in value:
        _parameter_name(name, child(where, name), parameters)
    values = read_all(
        data.changed, ((name, item, child(where, name), parameters[name]) for name, item in value.items())
    )
    return dict(zip(value, values, strict=True))
