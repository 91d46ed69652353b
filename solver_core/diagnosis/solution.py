"""What there is to say about a point that solves the problem, or nearly does."""

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.diagnosis.active import active_set
from solver_core.diagnosis.homogeneity import numeraire_notice, scale_free_entries
from solver_core.diagnosis.regularity import regularity_notices
from solver_core.kkt import natural_residual
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import scale, take
from solver_core.problem import Problem
from solver_core.result import Notice

_RELATIVE = 1e-8  # The default tolerance, here relative to a row's terms. The status's message quotes it.
_LEAST_SLACK = 1e-12  # However tight the tolerance, a slack below this is rounding.
_SHORT_STEP = 1e-3  # Of each entry. Over a longer one, the linearisation says little.
_STEP_ERROR, _DATA_ERROR = 1e-6, 1e-13  # What rounding may leave: of the residual, and of the rows' data.
_NEAR = 1e3  # Further out, a nonlinear row's slopes are no measure of its data.


def solution_warnings(problem: Problem, w: Array, tolerance: float, value: Array) -> list[Notice]:
    """Whether the solution is degenerate or not isolated. `value` is that of `problem.kkt`."""
    active = active_set(problem, w, value, max(tolerance, _LEAST_SLACK))
    notices = regularity_notices(problem, w, problem.kkt.jacobian(w), active)
    if problem.appended:  # The slopes at kinks are seldom unique, and the user never sees them.
        return [notice for notice in notices if notice.code == "not_unique"]
    is_loose = any(notice.code == "not_unique" for notice in notices)
    if is_loose and (entries := scale_free_entries(problem, w)) is not None and w[entries].any():
        notices.append(numeraire_notice(problem, entries))
    return notices


def is_almost_solved(problem: Problem, w: Array) -> bool:
    """Whether each row is within 1e-8 of the size of its own terms, and only rounding is to blame.

    Far enough out, any point passes the first test. So a short Newton step must also be able to remove the residual,
    in exact arithmetic: rows that contradict each other leave theirs wherever the point goes.
    """
    value, jacobian = problem.kkt.value(w), problem.kkt.jacobian(w)
    magnitudes, constants = abs(jacobian), np.abs(value - jacobian @ w)
    terms = magnitudes @ np.abs(w) + constants
    if not all_finite(terms):
        return False
    residual = natural_residual(w, value, *problem.box)
    units = np.maximum(np.abs(w), 1.0)
    held = (residual != value) & (np.abs(residual) <= _RELATIVE * units)
    rows = np.flatnonzero(~held)
    if (np.abs(value[rows]) > _RELATIVE * np.maximum(terms[rows], 1.0)).any():
        return False
    lower, upper = problem.box
    try:
        step = MinimumNorm(scale(take(jacobian, rows, rows), None, units[rows])).solve(-value[rows])
    except Singular:
        return False
    move = np.zeros(w.size)
    move[rows] = np.clip(units[rows] * step, (lower - w)[rows], (upper - w)[rows])
    left = natural_residual(w + move, value + jacobian @ move, lower, upper)[rows]
    # Dependent rows keep the rounding of their data.
    slopes = (magnitudes @ np.ones(w.size)) * (problem.kkt.affine | (largest(w[: problem.n]) <= _NEAR))
    data = largest(constants[problem.kkt.affine]) + slopes[rows]
    allowed = _RELATIVE + _STEP_ERROR * np.abs(value[rows]) + _DATA_ERROR * data
    return largest(step) <= _SHORT_STEP and bool((np.abs(left) <= allowed).all())
