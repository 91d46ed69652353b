"""Moving a point onto the feasible set."""

import numpy as np

from solver_core.arrays import Array, Mask, all_finite
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import scale, take
from solver_core.problem import Problem

_ROW_NOISE = 1e-14  # Of a row's terms: a tenth is within the rounding of a long sum, which no step can remove.
_MARGIN = 1e-12  # A nonlinear inequality is aimed this far inside, so that it holds in spite of `_ROW_NOISE`.
_STEPS = 12  # Gauss-Newton needs about five once the rows are known; the rest are for finding them.
MODERATE = 1e6  # Beyond this size, the rounding of a point's own entries can hide a violation.


def restore(problem: Problem, x: Array) -> Array | None:
    """A point near x that is feasible to the last digits, by Gauss-Newton steps; None if they do not find one.

    A nonlinear inequality must hold as evaluated. Other rows may miss by the rounding of their own terms.
    """
    n, p = problem.n, problem.h.size
    x = np.clip(x, problem.lower, problem.upper)
    multipliers = np.zeros(problem.kkt.size - n)
    if not multipliers.size:
        return x
    equal = np.arange(multipliers.size) < p
    strict = ~equal & ~problem.kkt.affine[n:]
    held, pinned = equal, problem.lower == problem.upper
    for _ in range(_STEPS):
        w = np.concatenate([x, multipliers])
        values, slopes = problem.kkt.value(w)[n:], take(problem.kkt.jacobian(w), slice(n, None), slice(n))
        terms = abs(slopes) @ np.abs(x)
        if not all_finite(values + terms):
            return None
        broken: Mask = np.where(equal, np.abs(values), -values) > np.where(strict, 0.0, _ROW_NOISE * terms)
        if not broken.any():
            return x
        held = held | broken
        rows = np.flatnonzero(held)
        units = np.where(pinned, 0.0, np.maximum(np.abs(x), 1.0))
        try:
            solver = MinimumNorm(scale(take(slopes, rows), None, units))
        except Singular:
            return None
        moved = x + units * solver.solve((_MARGIN * terms * strict - values)[rows])
        # What is left of an entry that the step cancels is rounding, and a row such as x = 0 has no room for it.
        moved[np.abs(moved) < _ROW_NOISE * np.abs(moved - x)] = 0.0
        x = np.clip(moved, problem.lower, problem.upper)
        pinned = pinned | (x != moved)
    return None
