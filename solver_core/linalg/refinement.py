"""Iterative refinement, which takes an approximate inverse's answer to the accuracy that is asked for."""

from contextlib import suppress
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Array
from solver_core.linalg.errors import Singular
from solver_core.linalg.krylov import minimal_residual, until
from solver_core.linalg.matrix import Inverse, Solve

ROUGH = 1.0  # As an accuracy: whatever one pass gives, unchecked.
_ROUNDS = 6  # At two digits each, enough to reach rounding.
_CRAWLING, _KRYLOV_STEPS = 0.2, 8  # A round that leaves more than this share gives way to so many steps.
_ROUNDED = 1e-9  # Unless this little is left, when the cause is likely rounding.


class Refined(NamedTuple):
    solution: Array
    left: float
    """The share of the right-hand side that is unmet; infinite if there is no solution."""
    crawled: bool


def refine(approximate: Inverse, apply: Solve, r: Array, accuracy: float) -> Refined:
    """It crawls along the few directions in which a factor's shift outweighs the matrix, and there GMRES takes over."""

    def roughly(v: Array) -> Array:
        return approximate(v, ROUGH)

    solution, remainder, left, crawls = np.zeros(r.size), r, inf, False
    if not (size := sqrt(r.dot(r))):
        return Refined(solution, 0.0, False)
    with suppress(Singular):
        for _ in range(_ROUNDS):
            share = accuracy / left if left < inf else accuracy
            if crawls:
                trial = solution + minimal_residual(apply, remainder, roughly, until(share, _KRYLOV_STEPS))[0]
            else:
                trial = solution + approximate(remainder, share)
            unmet, before = r - apply(trial), left
            if (trial_left := sqrt(unmet.dot(unmet)) / size) < left:
                solution, remainder, left = trial, unmet, trial_left
            if crawls or not accuracy < left < inf:
                break
            if not left < _CRAWLING * before and not (crawls := left > _ROUNDED):
                break
    return Refined(solution, left, crawls)
