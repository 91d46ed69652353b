"""Results as strict JSON, written straight from NumPy arrays and the solver's own dataclasses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson

from solver_core.arrays import Array
from solver_core.labels import Names
from solver_core.model import Model
from solver_core.problem import Function
from solver_core.result import Result

_NO_EVALUATIONS = {"F": 0, "jacobian": 0, "factorizations": 0}


def as_json(value: Any) -> bytes:
    """orjson writes NaN and the infinities as null."""
    return orjson.dumps(value, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)


def result_fields(result: Result, model: Model, queue_seconds: float, compile_seconds: float) -> dict[str, Any]:
    """The fields of `visolve.result.Result`, but for `sensitivities`."""
    point, problem = result.solution, model.problem
    return {
        "status": result.status,
        "message": result.message,
        "algorithm": result.algorithm,
        "solution": point,
        "values": model.values(point.x) if point else {},
        "definitions": model.definitions(point.x) if point else {},
        "constraints": {
            "g": _blocks(problem.g, problem.labels.g, point.x, point.z) if point else [],
            "h": _blocks(problem.h, problem.labels.h, point.x, point.y) if point else [],
        },
        "objective": result.objective,
        "certificate": result.certificate,
        "diagnostics": {
            "residual": result.residuals and result.residuals.worst,
            "residuals": result.residuals,
            "iterations": result.iterations,
            "evaluations": result.evaluations or _NO_EVALUATIONS,
            "seconds": {"queue": queue_seconds, "compile": compile_seconds, "solve": result.seconds},
            "attempts": result.attempts,
            "warnings": result.warnings,
        },
        "trace": result.trace,
    }


def _blocks(function: Function, names: Names, x: Array, multipliers: Array) -> list[dict[str, Any]]:
    if not multipliers.size:
        return []
    values, offsets = function.value(x), names.offsets.tolist()
    return [
        {
            "name": group.name,
            "shape": group.shape,
            "rows": group.rows,
            "suffix": group.suffix,
            "values": values[begin:end],
            "multipliers": multipliers[begin:end],
        }
        for group, begin, end in zip(names.groups, offsets, offsets[1:], strict=False)
        if end > begin
    ]


def _plain(value: Any) -> Any:
    """What orjson does not write itself: an array that is strided or has no axes, and a mapping that is no dict."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(type(value))
