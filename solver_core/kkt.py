"""The KKT conditions: their map, assembled from F, g and h, and the residual that decides `solved`."""

from collections.abc import Callable
from functools import cache
from math import inf
from typing import Any

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.labels import Labels
from solver_core.linalg.matrix import Matrix, add, block, scale, take, transpose, transpose_times
from solver_core.problem import Function, Problem
from solver_core.result import Point, Residuals


def assemble_kkt(F: Function, g: Function, h: Function, curvature: Callable[[Array, Array, Array], Matrix]) -> Function:
    """`Problem.kkt` from its parts. When they are all affine its matrix is built once, on first use."""
    n, p, m = F.size, h.size, g.size
    if p + m == 0:
        return F
    flat = bool(g.affine.all() and h.affine.all())
    affine = np.concatenate([F.affine & flat, h.affine, g.affine])

    def value(w: Array) -> Array:
        x, y, z = w[:n], w[n : n + p], w[n + p :]
        stationarity = F.value(x) + transpose_times(h.jacobian(x), y) - transpose_times(g.jacobian(x), z)
        return np.concatenate([stationarity, -h.value(x), g.value(x)])

    def jacobian(w: Array) -> Matrix:
        x, y, z = w[:n], w[n : n + p], w[n + p :]
        J, A, G = F.jacobian(x), h.jacobian(x), g.jacobian(x)
        top = [J if flat else add(J, curvature(x, y, z)), transpose(A), -transpose(G)]
        return block([top, [-A, None, None], [G, None, None]])

    if not affine.all():
        return Function(value, jacobian, affine)
    matrix, offset = cache(lambda: jacobian(np.zeros(affine.size))), cache(lambda: value(np.zeros(affine.size)))
    return Function(lambda w: matrix() @ w + offset(), lambda _: matrix(), affine)


def problem_of_kkt(kkt: Function, labels: Labels, **fields: Any) -> Problem:
    """The problem whose F, g and h are read off this map with no multipliers. The labels give their sizes."""
    n, end = int(labels.x.offsets[-1]), int(labels.x.offsets[-1] + labels.h.offsets[-1])
    no_multipliers, in_x = np.zeros(kkt.size - n), slice(n)

    def part(rows: slice, sign: float) -> Function:
        return Function(
            lambda x: sign * kkt.value(np.append(x, no_multipliers))[rows],
            lambda x: scale(take(kkt.jacobian(np.append(x, no_multipliers)), rows, in_x), None, np.full(n, sign)),
            kkt.affine[rows],
        )

    F, h, g = part(in_x, 1.0), part(slice(n, end), -1.0), part(slice(end, kkt.size), 1.0)

    def curvature(x: Array, y: Array, z: Array) -> Matrix:
        return add(take(kkt.jacobian(np.concatenate([x, y, z])), in_x, in_x), -F.jacobian(x))

    return Problem(F, g, h, kkt, curvature, labels=labels, **fields)


def natural_residual(w: Array, value: Array, lower: Array, upper: Array) -> Array:
    """w − clip(w − value), written so that a large w does not round a small value away."""
    return np.maximum(np.minimum(value, w - lower), w - upper)


def complete(problem: Problem, w: Array, value: Array) -> Point:
    """The point w, with the multipliers of the bounds that make its residual smallest."""
    x, y, z = problem.split(w)
    left = value[: x.size]
    z_lower, z_upper = np.maximum(left, 0.0), np.maximum(-left, 0.0)
    z_lower[z_lower <= x - problem.lower] = 0.0
    z_upper[z_upper <= problem.upper - x] = 0.0
    return Point(x, y, z, z_lower, z_upper)


def join(point: Point) -> Array:
    return np.concatenate([point.x, point.y, point.z])


def residuals_at(problem: Problem, point: Point, value: Array | None = None) -> Residuals:
    """The three parts of the residual, infinite where a function is undefined. `value` is that of `problem.kkt`."""
    left, minus_h, g = problem.split(problem.kkt.value(join(point)) if value is None else value)
    slacks = np.concatenate([g, point.x - problem.lower, problem.upper - point.x])
    multipliers = np.concatenate([point.z, point.z_lower, point.z_upper])
    parts = (
        largest(left - point.z_lower + point.z_upper),
        largest(np.concatenate([minus_h, np.minimum(slacks, 0), 0 * g])),  # 0 * g is NaN where g is infinite
        largest(np.minimum(np.maximum(slacks, 0), multipliers)),
    )
    return Residuals(*(part if part < inf else inf for part in parts))
