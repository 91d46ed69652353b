"""The blocks of F, g and h, and objectives."""

from typing import Any

import numpy as np

from solver_core.arrays import Array
from solver_core.errors import InputError
from solver_core.model.spec import AffineBlock, Block, Data, ExpressionBlock, Objective, Quadratic, Text
from solver_core.quoting import quoted
from visolve import problem as wire
from visolve._engine.reading.fields import read_description, read_label, read_object, read_string, subject, wrong_type
from visolve._engine.reading.matrices import DataReader
from visolve._engine.reading.numbers import as_vector, read_bounds, read_number, read_vector
from visolve._text import counted

_SIGNS = {">=": 1.0, "≥": 1.0, "<=": -1.0, "≤": -1.0}


def read_expression(value: Any, where: str, expected: str = "an expression in quotes, or a number") -> Text:
    if type(value) is str:
        return Text(value, where)
    if type(value) not in (int, float):
        raise wrong_type(value, where, expected)
    return Text(repr(read_number(value, where)), where)


def read_rows(value: Any, where: str, data: DataReader) -> list[Block]:
    """One block of F."""
    if type(value) is not dict:
        return [ExpressionBlock(read_expression(value, where, "an expression in quotes, `{M, q}` or `{for, expr}`"))]
    if "for" in value or "expr" in value:
        read_object(value, where, wire.PairedRows)
        variable = Text(read_string(value["for"], f"{where}/for"), f"{where}/for")
        return [
            ExpressionBlock(
                read_expression(value["expr"], f"{where}/expr"), None, variable, read_description(value, where)
            )
        ]
    read_object(value, where, wire.AffineMap)
    matrix = data.matrix(value["M"], f"{where}/M", "variables")
    offset = np.zeros(()) if value.get("q") is None else read_vector(value["q"], f"{where}/q", data.limits)
    offset = _one_per_row(offset, f"{where}/q", matrix, "M")
    return [AffineBlock(matrix, offset, f"{where}/M", description=read_description(value, where))]


def read_inequality(value: Any, where: str, data: DataReader) -> list[Block]:
    if not _is_linear(value):
        return [_symbolic_constraint(value, where)]
    if value.keys() & {"lower", "upper"}:
        return _range(value, where, data)
    if value.get("sense") is None and value.keys() <= {"name", "description", "A", "b", "sense"}:
        detail = 'linear rows of `g` need `"sense": "<="` or `">="` with `b`, or else `lower` or `upper`'
        raise InputError(f"{where}/sense", detail)
    read_object(value, where, wire.LinearInequality)
    return [_linear(value, where, data, _sign(value["sense"], f"{where}/sense"))]


def read_equality(value: Any, where: str, data: DataReader) -> list[Block]:
    if not _is_linear(value):
        return [_symbolic_constraint(value, where)]
    if "sense" in value:
        raise InputError(f"{where}/sense", "rows of `h` are A x = b: remove `sense`, or move an inequality to `g`")
    return [_linear(read_object(value, where, wire.LinearEquality), where, data, 1.0)]


def read_objective(value: Any, where: str, data: DataReader) -> Objective:
    maximize = where.endswith("maximize")
    if type(value) is not dict:
        return Objective(read_expression(value, where, "one expression in quotes, or `{P, q, r}`"), maximize)
    read_object(value, where, wire.Quadratic)
    P = None if value.get("P") is None else data.matrix(value["P"], f"{where}/P")
    q = None if value.get("q") is None else read_vector(value["q"], f"{where}/q", data.limits)
    r = 0.0 if value.get("r") is None else read_number(value["r"], f"{where}/r")
    if P is not None:
        if P.shape[0] != P.shape[1]:
            raise InputError(f"{where}/P", f"`P` must be square, not {P.shape[0]:,} × {P.shape[1]:,}")
        if q is not None:
            q = _one_per_row(q, f"{where}/q", P, "P")
    return Objective(Quadratic(P, q, r, where), maximize)


def _is_linear(value: Any) -> bool:
    return type(value) is dict and "expr" not in value and bool(value.keys() & {"A", "b", "sense", "lower", "upper"})


def _symbolic_constraint(value: Any, where: str) -> ExpressionBlock:
    if type(value) is not dict:
        return ExpressionBlock(read_expression(value, where, "a relation in quotes, `{name, expr}` or linear data"))
    if "M" in value:
        raise InputError(f"{where}/M", "unknown field `M`: a constraint's matrix is `A`, and its right side `b`")
    read_object(value, where, wire.NamedConstraint)
    expression = read_expression(value["expr"], f"{where}/expr")
    return ExpressionBlock(expression, read_label(value, where), description=read_description(value, where))


def _sign(sense: Any, where: str) -> float:
    sense = read_string(sense, where, '"<=" or ">="')
    if sense in _SIGNS:
        return _SIGNS[sense]
    if sense in ("=", "=="):
        raise InputError(where, "`g` holds inequalities: move an equation to `h`, as `{A, b}`")
    cure = f'write "{sense}=", since the boundary is included' if sense in ("<", ">") else 'write "<=" or ">="'
    raise InputError(where, f"`sense` cannot be {quoted(sense)}: {cure}")


def _linear(value: dict[str, Any], where: str, data: DataReader, sign: float) -> AffineBlock:
    matrix = data.matrix(value["A"], f"{where}/A", "constraints")
    b = _one_per_row(read_vector(value["b"], f"{where}/b", data.limits), f"{where}/b", matrix, "A")
    name, description = read_label(value, where), read_description(value, where)
    return AffineBlock(matrix if sign > 0 else -matrix, -sign * b, f"{where}/A", name, description=description)


def _range(value: dict[str, Any], where: str, data: DataReader) -> list[Block]:
    if mixed := sorted(value.keys() & {"b", "sense"}):
        raise InputError(f"{where}/{mixed[0]}", "give either `sense` and `b`, or `lower` and `upper`, but not both")
    read_object(value, where, wire.LinearRange)
    matrix, name = data.matrix(value["A"], f"{where}/A", "constraints"), read_label(value, where)
    description = read_description(value, where)
    blocks: list[Block] = []
    for side, sign in (("lower", 1.0), ("upper", -1.0)):
        place = f"{where}/{side}"
        bounds = as_vector(read_bounds(value.get(side), place, data.limits, side), place)
        bounds = _one_per_row(bounds, place, matrix, "A")
        rows = np.flatnonzero(np.isfinite(bounds))
        blocks.append(
            AffineBlock(sign * matrix[rows], -sign * bounds[rows], f"{where}/A", name, rows, side, description)
        )
    return blocks


def _one_per_row(vector: Array, where: str, matrix: Data, name: str) -> Array:
    rows = matrix.shape[0]
    if vector.ndim and vector.size != rows:
        detail = (
            f"{subject(where)} has {counted(vector.size, 'entry', 'entries')}, but `{name}` has {counted(rows, 'row')}"
        )
        raise InputError(where, detail)
    return vector if vector.ndim else np.full(rows, vector)
