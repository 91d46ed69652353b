"""Entries whose bounds are equal take no part: their rows, and the slopes in them, may be undefined."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import EPSILON, Array, Mask, all_finite
from solver_core.linalg.matrix import LowRank, Matrix, entry_rows, is_finite, with_data
from solver_core.problem import Function, Problem

_CROSSING = 16 * EPSILON  # What a few operations on the data can put between two numbers that are meant to be equal.


def with_fixed_entries(problem: Problem) -> Problem:
    """The same problem, with 0 for whatever is undefined in a fixed entry. Bounds that cross by rounding meet."""
    lower, upper = problem.lower, problem.upper
    if not np.count_nonzero(lower >= upper):
        return problem
    with np.errstate(invalid="ignore"):
        fixed = (lower >= upper) & (lower - upper <= _CROSSING * np.abs(upper)) & np.isfinite(upper)
    problem = replace(problem, upper=np.where(fixed, lower, upper))
    if problem.affine:
        return problem
    in_w = np.concatenate([fixed, np.zeros(problem.kkt.size - problem.n, bool)])
    curvature = problem.curvature
    return replace(
        problem,
        F=_ignoring(problem.F, fixed, fixed),
        g=_ignoring(problem.g, np.zeros(problem.g.size, bool), fixed),
        h=_ignoring(problem.h, np.zeros(problem.h.size, bool), fixed),
        kkt=_ignoring(problem.kkt, in_w, in_w),
        curvature=lambda x, y, z: defined_part(curvature(x, y, z), fixed, fixed),
    )


def _ignoring(function: Function, rows: Mask, columns: Mask) -> Function:
    def value(point: Array) -> Array:
        found = function.value(point)
        return found if all_finite(found) else np.where(rows & ~np.isfinite(found), 0.0, found)

    return Function(value, lambda point: defined_part(function.jacobian(point), rows, columns), function.affine)


def defined_part(matrix: Matrix, rows: Mask, columns: Mask) -> Matrix:
    """With 0 for each entry that is not finite, and lies in one of these rows or one of these columns."""
    if is_finite(matrix):
        return matrix
    if isinstance(matrix, LowRank):
        inner = np.zeros(matrix.left.shape[1], bool)
        sides = defined_part(matrix.left, rows, inner), defined_part(matrix.right, inner, columns)
        return LowRank(defined_part(matrix.sparse, rows, columns), *sides)
    if isinstance(matrix, np.ndarray):
        return np.where((rows[:, None] | columns) & ~np.isfinite(matrix), 0.0, matrix)
    ignored = (rows[entry_rows(matrix)] | columns[matrix.indices]) & ~np.isfinite(matrix.data)
    return with_data(matrix, np.where(ignored, 0.0, matrix.data))


def finite_part(matrix: Matrix) -> Matrix:
    """Of a square matrix: with 0 for every entry that is not finite."""
    everywhere = np.ones(matrix.shape[0], bool)
    return defined_part(matrix, everywhere, everywhere)
