"""Results as strict JSON, written straight from NumPy arrays and the solver's own dataclasses."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import orjson
import scipy.sparse as sp

from solver_core.arrays import Array, Indices
from solver_core.labels import Names
from solver_core.model import Model
from solver_core.model.spec import ModelSpec
from solver_core.problem import Function, Problem
from solver_core.result import Point, Result

_NO_EVALUATIONS = {"F": 0, "jacobian": 0, "factorizations": 0}


def as_json(value: Any) -> bytes:
    """orjson writes NaN and the infinities as null."""
    return orjson.dumps(value, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)


def result_fields(result: Result, model: Model, queue_seconds: float, compile_seconds: float) -> dict[str, Any]:
    """The fields of `visolve.result.Result`, but for its labels, its derivatives and a case's `parameters`."""
    point, problem = result.solution, model.problem
    of_h, of_g = _row_owners(problem)
    return {
        "status": result.status,
        "message": result.message,
        "algorithm": result.algorithm,
        "solution": point,
        "values": model.values(point.x) if point else {},
        "definitions": model.definitions(point.x) if point else {},
        "marginals": model.values(point.z_lower - point.z_upper) if point else {},
        "constraints": {
            "g": _blocks(problem.g, problem.labels.g, point.x, point.z, of_g) if point else [],
            "h": _blocks(problem.h, problem.labels.h, point.x, point.y, of_h) if point else [],
        },
        "objective": result.objective,
        "players": _players(model, point),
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


def solution_fields(found: Result, model: Model) -> dict[str, Any]:
    """The fields of `visolve.result.FoundSolution`."""
    assert found.solution is not None and found.residuals is not None
    return {
        "solution": found.solution,
        "values": model.values(found.solution.x),
        "definitions": model.definitions(found.solution.x),
        "objective": found.objective,
        "players": _players(model, found.solution),
        "residual": found.residuals.worst,
        "warnings": found.warnings,
    }


def label_fields(model: Model, parameters: Iterable[str], spec: ModelSpec) -> dict[str, Any]:
    """`axes`, `labels` and `links`: for the variables, the definitions, the constraints, and these parameters."""
    wanted, rows = set(parameters), model.problem.labels
    named = {name: axes for name, axes in model.axes.items() if name not in spec.parameters or name in wanted}
    blocks = [group for group in (*rows.g.groups, *rows.h.groups) if group.axes] if spec.sets else []
    used = {axis.key: axis for axes in (*named.values(), *(group.axes for group in blocks)) for axis in axes}
    if blocks:
        taken = {*spec.parameters, *spec.definitions, *(variable.name for variable in spec.variables)}
        named |= {group.name: group.axes for group in blocks if group.name not in taken}
    return {
        "axes": {name: [axis.key for axis in axes] for name, axes in named.items()},
        "labels": {key: axis.labels for key, axis in used.items()},
        "links": {key: axis.set.levels for key, axis in used.items() if axis.set.levels},
    }


def _players(model: Model, point: Point | None) -> list[dict[str, Any]]:
    if not (point and (players := model.problem.players)):
        return []
    payoffs = model.payoffs(point.x).tolist()
    return [{"name": name, "objective": payoff} for name, payoff in zip(players.names, payoffs, strict=False)]


def _row_owners(problem: Problem) -> tuple[Indices | None, Indices | None]:
    """For h and for g: each row's place in `players`, or −1 for one of the problem's own."""
    if (players := problem.players) is None:
        return None, None
    owners = players.row_owner
    owners = np.where(owners == len(players.names) - 1, -1, owners) if problem.leader else owners
    return owners[: problem.h.size], owners[problem.h.size :]


def _blocks(
    function: Function, names: Names, x: Array, multipliers: Array, owners: Indices | None
) -> list[dict[str, Any]]:
    if not multipliers.size:
        return []
    values, offsets = function.value(x), names.offsets.tolist()
    return [
        {
            "name": group.name,
            "shape": group.shape,
            "axes": [axis.key for axis in group.axes],
            "rows": group.rows,
            "suffix": group.suffix,
            "values": values[begin:end],
            "multipliers": multipliers[begin:end],
            **({} if owners is None or owners[begin] < 0 else {"players": owners[begin:end]}),
        }
        for group, begin, end in zip(names.groups, offsets, offsets[1:], strict=False)
        if end > begin
    ]


def _plain(value: Any) -> Any:
    """What orjson does not write itself: a strided, sparse or 0-d array, and a mapping that is no dict."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    if isinstance(value, sp.csr_array):
        return {"format": "csr", **{part: getattr(value, part) for part in ("shape", "indptr", "indices", "data")}}
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(type(value))
