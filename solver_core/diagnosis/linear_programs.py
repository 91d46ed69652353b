"""The linear programs behind the proofs. What they return is only a proposal, for the caller to check."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Mask
from solver_core.linalg.matrix import Matrix, bordered, scale, to_low_rank, to_sparse
from solver_core.linalg.scales import geometric_scales
from solver_core.meter import checkpoint, seconds_left

_SCALING_STEPS = 60  # Fewer than a solver takes: this time is outside the linear program's limit.
_LONGEST_SECONDS = 10.0  # HiGHS cannot be cancelled, so this is the longest that a cancellation waits.
_SHARE_OF_TIME = 1 / 8  # A proof takes up to four programs, which must leave the methods half the time.
_RESCALED_ENTRIES = 5000  # Up to here a second program costs only milliseconds.
_COST_RANGE = 1e15  # HiGHS reads 1e20 as infinite.
_NOISE = 1e-13  # A weight this small beside the largest is the simplex method's rounding, and names no row.
_TOLERANCE = 1e-10  # The tightest that HiGHS accepts.


@dataclass(frozen=True, slots=True)
class LinearSystem:
    """`matrix @ x + offset ≥ 0`, or `= 0` in the rows marked `equal`, with `lower ≤ x ≤ upper`."""

    matrix: sp.csr_array
    offset: Array
    equal: Mask
    lower: Array
    upper: Array


def linear_system(matrix: Matrix, offset: Array, equal: Mask, lower: Array, upper: Array) -> LinearSystem:
    """Each shared sum of a low-rank part becomes a further unknown, with a further row that defines it."""
    lifted = bordered(to_low_rank(matrix))
    lifted.eliminate_zeros()
    sums = np.zeros(lifted.shape[0] - offset.size)
    offset, equal = np.append(offset, sums), np.append(equal, sums == 0)
    return LinearSystem(lifted, offset, equal, np.append(lower, sums - inf), np.append(upper, sums + inf))


def feasible_point(system: LinearSystem, seconds: float = inf) -> Array | None:
    by_row, by_column = geometric_scales(system.matrix, _SCALING_STEPS)
    matrix, offset, equal = to_sparse(scale(system.matrix, by_row, by_column)), by_row * system.offset, system.equal
    x = _minimise(
        np.zeros(by_column.size),
        seconds,
        A_ub=-matrix[~equal],
        b_ub=offset[~equal],
        A_eq=matrix[equal],
        b_eq=-offset[equal],
        bounds=np.column_stack([system.lower, system.upper]) / by_column[:, None],
    )
    return None if x is None else by_column * x


def cancelling_weights(matrix: sp.csr_array, offset: Array, equal: Mask, seconds: float) -> Iterator[Array]:
    """Weights on the rows, negative only where `equal`, that cancel x and leave a negative constant.

    A small system is tried in two scalings: with the constants having a say, and without.
    """
    if not offset.any():
        return
    width = matrix.shape[1]
    for guide in (sp.hstack([matrix, offset[:, None]], "csr"), matrix)[: 1 + (matrix.nnz <= _RESCALED_ENTRIES)]:
        by_row, by_column = geometric_scales(guide, _SCALING_STEPS)
        scaled, cost = to_sparse(scale(matrix, by_row, by_column[:width])), by_row * offset
        cost = np.clip(cost / np.median(np.abs(cost[cost != 0])), -_COST_RANGE, _COST_RANGE)
        # With every weight in a box, the dual simplex method is at its fastest.
        box = np.column_stack([-1.0 * equal, np.ones(equal.size)])
        weights = _minimise(cost, seconds, A_eq=scaled.T, b_eq=np.zeros(width), bounds=box)
        if weights is None or cost @ weights >= 0:
            continue
        weights = _without_noise(np.clip(weights, *box.T))
        if (fewest := _irreducible(scaled, cost, weights, seconds)) is not None:
            yield by_row * fewest
        yield by_row * weights


def _irreducible(matrix: sp.csr_array, cost: Array, weights: Array, seconds: float) -> Array | None:
    """With the weights' sum bounded instead, a vertex uses no row that it can spare (Gleeson and Ryan, 1990)."""
    support, signs = np.flatnonzero(weights), np.sign(weights)
    sizes = _minimise(
        (signs * cost)[support],
        seconds,
        A_ub=np.ones((1, support.size)),
        b_ub=[support.size],
        A_eq=scale(matrix[support], signs[support]).T,
        b_eq=np.zeros(matrix.shape[1]),
    )
    if sizes is None:
        return None
    signs[support] *= np.maximum(sizes, 0)
    return _without_noise(signs)


def _without_noise(weights: Array) -> Array:
    return np.where(np.abs(weights) > _NOISE * np.abs(weights).max(), weights, 0.0)


def _minimise(cost: Array, seconds: float, **constraints: object) -> Array | None:
    # Importing scipy.optimize takes longer than most solves, and only a failed solve needs it.
    from scipy.optimize import linprog

    checkpoint()
    options = {
        "time_limit": min(seconds, _SHARE_OF_TIME * seconds_left(), _LONGEST_SECONDS),
        "maxiter": 1000 + 10 * cost.size,  # The simplex method seldom needs over three pivots a variable.
        "primal_feasibility_tolerance": _TOLERANCE,
        "dual_feasibility_tolerance": _TOLERANCE,
    }
    result = linprog(cost, **constraints, method="highs-ds", options=options)
    return result.x if result.status == 0 else None
