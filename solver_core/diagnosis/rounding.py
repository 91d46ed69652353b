"""The rounding errors in the rows at a point: the model's own account of them, or what can be seen from outside."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import EPSILON, LONG_SUM, Array, Mask, clip, largest
from solver_core.exact import finite_or_zero, sum_errors
from solver_core.kkt import natural_residual
from solver_core.linalg.matrix import LowRank, magnitudes, to_sparse
from solver_core.problem import UNDERFLOW, Problem, Rounding

_HALVINGS = 60  # Comes within rounding of the edge of a flat region.


def rounding_at(problem: Problem, w: Array, value: Array) -> Rounding:
    if problem.rounding is not None:
        return problem.rounding(w, value)
    jacobian, affine = problem.kkt.jacobian(w), problem.kkt.affine
    terms = finite_or_zero(abs(jacobian) @ np.abs(w))
    doubt = EPSILON * terms + UNDERFLOW * _underflowed(problem, w, ~affine & (terms + np.abs(value) < UNDERFLOW))
    if isinstance(jacobian, LowRank) or not affine.any():
        return Rounding(np.zeros(w.size), doubt)
    offset = problem.kkt.value(np.zeros(w.size))
    rows = sp.hstack([to_sparse(jacobian), sp.csr_array(offset[:, None])], "csr")
    correction = sum_errors(rows.data, np.append(w, 1.0)[rows.indices], rows.indptr, value)
    return Rounding(correction * affine, doubt * ~affine)


def _underflowed(problem: Problem, w: Array, flat: Mask) -> Mask:
    """On the way back to 0, a row that underflowed wakes through the smallest numbers. A truly flat one does not."""
    if not flat.any():
        return flat
    inside, outside = w, clip(np.zeros(w.size), *problem.box)
    faint = flat & (problem.kkt.value(w) != 0)
    for _ in range(_HALVINGS):
        there = np.abs(problem.kkt.value(middle := (inside + outside) / 2))
        faint |= flat & (there > 0) & (there < UNDERFLOW)
        inside, outside = (inside, middle) if there[flat].any() else (middle, outside)
    return faint


def first_at_rounding(problem: Problem, points: Sequence[Array], tolerance: float) -> Array | None:
    """Of an affine problem's points, the best first: one at which rounding could account for all that is unmet.

    The best need not be it, since a large row's noise hides the errors of the others.
    """
    sizes = magnitudes(problem.kkt.jacobian(points[0]))
    for w in points:
        gap, noise = np.abs(natural_residual(w, problem.kkt.value(w), *problem.box)), LONG_SUM * (sizes @ np.abs(w))
        if w is points[0] and not tolerance < largest(gap) <= largest(noise):
            return None
        if (gap <= np.maximum(noise, tolerance)).all():
            return w
    return None
