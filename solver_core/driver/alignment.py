"""Moves a solution by its last digits, so that its large linear rows add up without rounding in any order.

A budget of 1e11 with thousands of items seems to be missed by 1e-4 in floating point, however exactly it is met. If
each term is a whole multiple of the total's last digit, no partial sum is rounded, and a caller's check sees the truth.
"""

from math import fsum

import numpy as np

from solver_core.arrays import Array
from solver_core.diagnosis.own_terms import Examination, examine
from solver_core.linalg.matrix import LowRank, to_sparse
from solver_core.problem import Problem

_SLIGHT = 1e-8  # The share of itself that an entry may be rounded by: what `almost_solved` allows a row's terms.


def aligned(problem: Problem, found: Examination, tolerance: float) -> Examination:
    """The point itself, unless one beside it has less of a residual, true or apparent."""
    jacobian = problem.kkt.jacobian(found.w)
    if not problem.kkt.affine.any() or isinstance(jacobian, LowRank):
        return found
    noise = np.abs(found.value - problem.kkt.value(found.w)) * (problem.kkt.affine & (found.gap == found.value))
    rows = np.flatnonzero(noise > tolerance)
    slopes, constants = to_sparse(jacobian[rows]), problem.kkt.value(np.zeros(found.w.size))[rows]
    slopes.eliminate_zeros()
    w, is_taken, (lower, upper) = found.w.copy(), np.zeros(found.w.size, bool), problem.box
    # An entry can suit only one row, and the noisiest comes first.
    for row in np.argsort(-noise[rows]).tolist():
        span = slice(slopes.indptr[row], slopes.indptr[row + 1])
        if not is_taken[at := slopes.indices[span]].any():
            moved = _on_the_grid(slopes.data[span], constants[row], w[at], lower[at], upper[at])
            if moved is not None:
                w[at], is_taken[at] = moved, True
    if not is_taken.any() or (there := examine(problem, w, tolerance)) is None:
        return found
    return there if max(there.residual, there.apparent) < max(found.residual, found.apparent) else found


def _on_the_grid(slopes: Array, constant: float, x: Array, lower: Array, upper: Array) -> Array | None:
    """Entries near x whose terms cancel the constant, and are multiples of one unit unless they are too small."""
    terms = np.append(slopes * x, constant)
    unit = np.spacing(max(terms[terms > 0].sum(), -terms[terms < 0].sum()))
    grains, counts = unit / slopes, terms[:-1] / unit
    moves = (np.abs(counts) > 1 / _SLIGHT) & (upper - lower > 2 * np.abs(grains))
    if not (weights := np.abs(slopes) * (moves & (lower < x) & (x < upper))).any():
        return None
    whole = np.round(counts)
    whole += np.sign(slopes) * ((whole * grains < lower).astype(float) - (whole * grains > upper))
    missing = -fsum([constant / unit, *np.where(moves, whole, counts).tolist()])
    # It goes mostly to the entries that it moves least, and any fraction to the one with the finest digits.
    shares = np.cumsum(weights)
    whole += np.diff(np.round(round(missing) * shares / shares[-1]), prepend=0.0)
    whole[np.where(weights, np.abs(whole), np.inf).argmin()] += missing - round(missing)
    return np.where(moves, np.clip(whole * grains, lower, upper), x)
