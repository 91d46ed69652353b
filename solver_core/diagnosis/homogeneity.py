"""Models in which some entries can be scaled together without changing anything, as an economy's prices can."""

import numpy as np
from scipy.linalg import lstsq

from solver_core.arrays import Array, Indices, all_finite, generic_vector, largest
from solver_core.diagnosis.wording import named
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import Matrix, add, block, column_sizes, is_finite, scale, stored_entries, take, to_dense
from solver_core.linalg.scales import row_weights
from solver_core.problem import Problem
from solver_core.result import Notice

_MOST_ENTRIES = 300_000  # Of the Jacobian. The test is a pivoted factorisation of five times as many.
_DENSE = 400  # Variables, up to which a dense factorisation is the quicker.
_FEW = 50  # Variables. Among more, only those that cannot be negative are tried, as prices cannot.
_SPREAD = 0.2  # The points differ by enough to tell degrees apart, and by too little to leave most domains.
_EXACT = 1e-7  # A degree of homogeneity is exact, so only rounding may separate two readings of it.


def scale_free_entries(problem: Problem, w: Array) -> Indices | None:
    """The entries of x that, when multiplied by one number, multiply each row by a power of it.

    By Euler's theorem, a row's elasticities in them add up to the same degree at every point.
    """
    n = problem.n
    can_grow = np.flatnonzero(np.isinf(problem.upper) & ((problem.lower >= 0) | (n <= _FEW)))
    if problem.affine or problem.appended or can_grow.size < 2:
        return None
    centre = np.where((w[:n] == 0) & np.isinf(problem.upper), 1.0, w[:n])
    turns = generic_vector(3 * n).reshape(3, n) - 1
    points = [np.clip(centre * (1 + _SPREAD * turn), problem.lower, problem.upper) for turn in turns]
    first, *others = (_elasticities(problem, x, can_grow) for x in points)
    if stored_entries(first) > _MOST_ENTRIES:
        return None
    changes = block([[add(other, -first)] for other in others])
    # A row that is one power of the unknowns has the same elasticities everywhere, and leaves only rounding here.
    matters = (abs(changes) @ np.ones(can_grow.size)) > _EXACT
    try:
        ray = _null_part(take(changes, np.flatnonzero(matters)), np.sign(column_sizes(first)))
    except Singular:
        return None
    entries = can_grow[ray > 0.5]
    if entries.size < 2:
        return None
    factors = np.ones(n)
    factors[entries] = 2.0
    ratios = [_rows(problem, factors * x) / _rows(problem, x) for x in points[:2]]
    used = np.isfinite(ratios[0])
    is_alike = used.any() and largest((ratios[0] / ratios[1] - 1)[used]) < _EXACT
    return entries if is_alike and all_finite(_rows(problem, points[0])) else None


def _null_part(matrix: Matrix, vector: Array) -> Array:
    if vector.size > _DENSE or not is_finite(matrix) or not matrix.shape[0]:
        return MinimumNorm(matrix).null_part(vector)
    rows = to_dense(scale(matrix, row_weights(matrix)))
    return vector - lstsq(rows, rows @ vector, _EXACT**1.5, lapack_driver="gelsy")[0]


def numeraire_notice(problem: Problem, entries: Indices) -> Notice:
    message = (
        f"Only the ratios among {named(problem, entries)} mean anything: multiplying them all by one number gives "
        "another solution. Fix one of them, as the numeraire."
    )
    return Notice("no_numeraire", message)


def _rows(problem: Problem, x: Array) -> Array:
    return problem.kkt.value(_padded(problem, x))


def _padded(problem: Problem, x: Array) -> Array:
    return np.concatenate([x, np.zeros(problem.kkt.size - x.size)])


def _elasticities(problem: Problem, x: Array, columns: Indices) -> Matrix:
    """The row of a fixed entry takes no part."""
    value = _rows(problem, x)
    weights = np.where((value != 0) & (problem.box[0] < problem.box[1]), 1 / value, 0.0)
    return scale(take(problem.kkt.jacobian(_padded(problem, x)), None, columns), weights, x[columns])
