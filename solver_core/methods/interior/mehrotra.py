"""Mehrotra's (1992) start for an affine problem: least-squares estimates, moved well inside the bounds."""

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import diagonal_of
from solver_core.methods.interior.path import Path, Triple

_FAR = 1e4  # A bound this many times further than the start is large would drag the estimate out to it.
_FLOOR, _SHIFT = 1e-2, 1e-6  # They keep the start off the bounds, and its matrix regular.
_ACCURACY = 1e-4


def mehrotra_start(path: Path, given: Array) -> Triple:
    """Variables and slacks are sized by the constraints, and multipliers by F.

    One estimate for both would give each the size of the larger. That costs steps, and where a constraint leaves no
    room its multiplier stays that large, so that rounding spoils the answer.
    """
    sides, scaled, n = path.sides, path.map, path.map.problem.n
    in_x, of_x = np.arange(given.size) < n, sides.index < n
    pull = (sides.distances(given) < _FAR * (1 + largest(given))).astype(float)
    a, weights = path.rows(sides.total(pull) + _SHIFT)
    inverse = path.system.invert(scaled.jacobian(given), a, weights)

    def step(rows: Array) -> Array:
        return -inverse(weights * rows, _ACCURACY)

    x = given * in_x
    pulls = sides.force(pull * sides.distances(x))
    if given.size == n:
        u = x + step(scaled.value(x) + pulls)
        primal = sides.distances(u)
        dual = -primal
    else:
        feasible = x + step(np.where(in_x, pulls, scaled.value(x)))
        prices = step(scaled.value(feasible * in_x) * in_x)
        # As far as curvature holds an entry rather than its bounds, its response to F is a move and not a price.
        curvatures = np.abs(diagonal_of(scaled.jacobian(given)))
        x = (feasible + prices * curvatures / (curvatures + sides.total(pull) + _SHIFT)) * in_x
        u = np.where(in_x, x, prices)
        primal = np.where(of_x, sides.distances(x), sides.along(scaled.value(x)))
        dual = np.where(of_x, -1.0, 1.0) * sides.along(prices)
    primal, dual = _centred(primal, pull * dual, pull)
    return Triple.of(u, np.where(of_x, primal, dual), np.where(of_x, dual, primal))


def _centred(primal: Array, dual: Array, pull: Array) -> tuple[Array, Array]:
    """Positive, and with products of one size."""
    primal, dual = (part + (max(-1.5 * part.min(), 0.0) + _FLOOR) for part in (primal, dual))
    product = float((pull * primal) @ dual)
    primal, dual = primal + 0.5 * product / dual.sum(), dual + 0.5 * product / max(float(pull @ primal), _FLOOR)
    return primal, np.where(pull, dual, max(product, 1.0) / primal.size / primal)
