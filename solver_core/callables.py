"""A `Problem` from plain callables or matrices, for using the library without the expression compiler."""

from collections.abc import Callable
from math import nan
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from solver_core.arrays import Array
from solver_core.errors import InputError
from solver_core.fixed import with_fixed_entries
from solver_core.kkt import assemble_kkt
from solver_core.labels import Group, Labels, Names
from solver_core.linalg.matrix import SMALL, LowRank, Matrix, to_dense, transpose_times, zeros
from solver_core.problem import Function, Problem

Map: TypeAlias = Callable[[Array], ArrayLike] | tuple[Any, Any]
"""A callable; a pair (callable, its Jacobian); or a pair (M, q) for M x + q."""

_UNDEFINED = (ArithmeticError, ValueError)


def make_problem(
    n: int,
    F: Map | None = None,
    *,
    g: Map | None = None,
    h: Map | None = None,
    lower: ArrayLike = -np.inf,
    upper: ArrayLike = np.inf,
    curvature: Callable[[Array, Array, Array], Any] | None = None,
    objective: Callable[[Array], float] | None = None,
    start: ArrayLike | None = None,
) -> Problem:
    """A problem in `n` variables. With `objective`, F is its gradient and a minimum is sought.

    A Jacobian or curvature that is left out is taken by dense finite differences. The callables are tried once
    at `start` (or at 1, moved within the bounds) to learn their sizes, and must be defined there; elsewhere they
    may return NaN or raise `ArithmeticError` or `ValueError`.
    """
    low, high = (np.broadcast_to(np.asarray(bound, float), n).copy() for bound in (lower, upper))
    first = None if start is None else np.broadcast_to(np.asarray(start, float), n).copy()
    probe = np.clip(1.0, low, high) if first is None else first
    field = _function("F", (zeros(n, n), 0.0) if F is None else F, probe)
    if field.size != n:
        raise InputError("/problem/F", f"F has {field.size} rows, but x has {n} entries")
    inequalities, equalities = (
        _function(name, (zeros(0, n), 0.0) if rows is None else rows, probe) for name, rows in (("g", g), ("h", h))
    )
    bend = _curvature(inequalities, equalities, curvature, n)
    sizes = {"x": n, "g": inequalities.size, "h": equalities.size}
    problem = Problem(
        field,
        inequalities,
        equalities,
        assemble_kkt(field, inequalities, equalities, bend),
        bend,
        low,
        high,
        Labels(*(Names([Group(name, (size,))]) for name, size in sizes.items())),
        objective=objective and _guarded(objective, float, lambda: nan),
        start=first,
    )
    return with_fixed_entries(problem)


def affine_function(matrix: Matrix, offset: Array) -> Function:
    return Function(lambda x: matrix @ x + offset, lambda _: matrix, np.ones(offset.size, bool))


def _function(name: str, given: Map, probe: Array) -> Function:
    first, second = given if isinstance(given, tuple) else (given, None)
    if not callable(first):
        matrix = _as_matrix(first)
        if matrix.shape[1] != probe.size:
            raise InputError(
                f"/problem/{name}", f"{name} has {matrix.shape[1]} columns, but x has {probe.size} entries"
            )
        return affine_function(matrix, np.broadcast_to(np.asarray(second, float), matrix.shape[0]))
    with np.errstate(all="ignore"):
        size = np.size(first(probe))
    value = _guarded(first, lambda rows: np.array(rows, float).ravel(), lambda: np.full(size, nan))
    if second is None:
        return Function(value, lambda x: _differences(value, x), np.zeros(size, bool))
    return Function(value, _guarded(second, _as_matrix, lambda: _undefined(size, probe.size)), np.zeros(size, bool))


def _curvature(g: Function, h: Function, given: Callable[..., Any] | None, n: int) -> Callable[..., Matrix]:
    if given is not None:
        return _guarded(given, _as_matrix, lambda: _undefined(n, n))
    if g.affine.all() and h.affine.all():
        return lambda *_: zeros(n, n)
    return lambda x, y, z: _differences(
        lambda v: transpose_times(h.jacobian(v), y) - transpose_times(g.jacobian(v), z), x
    )


def _guarded(function: Callable[..., Any], convert: Callable[[Any], Any], undefined: Callable[[], Any]) -> Any:
    def call(*arguments: Array) -> Any:
        try:
            result = function(*arguments)
        except _UNDEFINED:
            return undefined()
        return convert(result)

    return call


def _undefined(rows: int, columns: int) -> Matrix:
    return sp.csr_array(([nan], ([0], [0])), (rows, columns))


def _as_matrix(data: Any) -> Matrix:
    if isinstance(data, LowRank):
        return data
    if not sp.issparse(data):
        return np.array(data, float, ndmin=2)
    matrix = sp.csr_array(data, dtype=float, copy=True)
    matrix.sum_duplicates()
    return to_dense(matrix) if max(matrix.shape) <= SMALL else matrix


def _differences(function: Callable[[Array], Array], x: Array) -> Array:
    """Central differences, one-sided beside the edge of the function's domain."""
    here, columns = function(x), []
    for index, width in enumerate(np.cbrt(np.finfo(float).eps) * np.maximum(np.abs(x), 1)):
        step = np.zeros(x.size)
        step[index] = width
        ahead, behind = (function(x + step) - here) / width, (here - function(x - step)) / width
        mean = (ahead + behind) / 2
        columns.append(np.where(np.isfinite(mean), mean, np.where(np.isfinite(ahead), ahead, behind)))
    return np.column_stack(columns)
