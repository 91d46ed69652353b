"""Newton systems solved by Krylov steps, for as long as those cost less than a factorisation would.

Costs are in the units of `plans`. A solve that cannot reach its accuracy at that cost raises `Singular`.
"""

from collections.abc import Callable
from math import log

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask
from solver_core.linalg.errors import Singular
from solver_core.linalg.krylov import GoesOn, conjugate_gradients, minimal_residual, until
from solver_core.linalg.matrix import (
    Inverse,
    Solve,
    Sparse,
    column_sizes,
    diagonal_of,
    row_sizes,
    scale,
    sparse_part,
    stored_entries,
    with_data,
    with_entries,
)
from solver_core.linalg.patterns import Layout
from solver_core.linalg.plans import Plan, ordering_cost

_PER_ENTRY, _PER_UNKNOWN, _PER_STEP = 0.8, 8, 20_000  # The cost of a step of conjugate gradients.
_BASIS = 4  # GMRES does this many times their work on each unknown.
_LEAST_RIVAL = 2  # Orderings. No first factorisation costs less, so for this long its true cost is not asked.
_MOST_STEPS = 20_000  # A matrix that needs more is singular for all purposes.
_ROUGHEST, _FINEST = 1e-2, 1e-8  # Reductions. Less gives no useful direction; for more, the residual is taken afresh.
_FIRST_THRESHOLD, _LAST_THRESHOLD = 0.1, 1e-3  # Shares of a row's largest entry; each halving about doubles the cost.
_COLUMN_SHARE = 3  # An entry also stays if it has this many thresholds of its column, lest an unknown lose its rows.
_MOST_KEPT = 0.5  # With more of the entries, the factor fills in nearly as the whole matrix's does.
_THIN_SHIFT = 1e-8  # Dropping entries may leave a singular matrix.
_THIN_STEPS = 40  # A solve that needs more gains from a lower threshold.


def _step_cost(matrix: Sparse, passes: float) -> float:
    return _PER_ENTRY * stored_entries(matrix) + passes * _PER_UNKNOWN * matrix.shape[0] + _PER_STEP


def _reduction(accuracy: float) -> float:
    return min(max(accuracy, _FINEST), _ROUGHEST)


class _Allowance:
    """The steps that all solves with one matrix may take."""

    def __init__(self, matrix: Sparse, passes: float, rival_cost: Callable[[], float] | None) -> None:
        self._step_cost, self._least_cost = _step_cost(matrix, passes), ordering_cost(sparse_part(matrix))
        self._rival_cost, self._taken = rival_cost, 0

    def until(self, reduction: float) -> GoesOn:
        before = self._taken

        def on_course(steps: int, left: float, cost: float) -> bool:
            allowed = min(cost / self._step_cost, _MOST_STEPS) - before
            # Convergence often begins slowly, so a third of the steps need show only a sixth of the digits.
            return steps < allowed and (3 * steps < allowed or 2 * log(left) / log(reduction) > steps / allowed)

        def goes_on(steps: int, left: float) -> bool:
            self._taken = before + steps
            if not left > reduction:
                return False
            if self._rival_cost is None:
                return on_course(steps, left, self._least_cost)
            return on_course(steps, left, _LEAST_RIVAL * self._least_cost) or on_course(steps, left, self._rival_cost())

        return goes_on


class Diagonal:
    """Krylov steps on the diagonally scaled matrix, which is all that a well-conditioned one needs.

    `signs` make the matrix symmetric, if any do. Without a `rival_cost`, only a few steps are allowed.
    """

    def __init__(self, signs: Array | None, rival_cost: Callable[[], float] | None) -> None:
        self._signs, self._rival_cost = signs, rival_cost

    def factor(self, matrix: Sparse, a: Array, b: Array) -> Inverse:
        free, signs = b != 0, self._signs
        divisor = np.where(free, b, 1.0)
        shift = a / divisor * free
        pivots = np.where(free, _pivots(matrix, shift, free), np.inf)
        columns = 1 / (divisor * pivots) if signs is None else pivots**-0.5
        rows, shifted = b if signs is None else signs * columns, shift.any()
        allowance = _Allowance(matrix, _BASIS if signs is None else 1, self._rival_cost)

        def apply(v: Array) -> Array:
            image = matrix @ (v := columns * v)
            if shifted:
                image += shift * v
            image *= rows
            return image

        def solve(r: Array, accuracy: float) -> Array:
            held = np.divide(r, a, out=np.zeros(r.size), where=~free)
            rest = rows * (r / divisor - matrix @ held)
            if signs is None:
                reduction = _reduction(accuracy)
                solution, left = minimal_residual(apply, rest, np.asarray, allowance.until(reduction))
            else:
                reduction = _reduction(accuracy / 2)  # Its norm is not quite the caller's.
                solution, left = conjugate_gradients(apply, rest, allowance.until(reduction))
            if not left <= reduction:
                raise Singular
            return held + columns * solution

        return solve


def _pivots(matrix: Sparse, shift: Array, free: Mask) -> Array:
    """The diagonal; for a constraint, which has none, that of the Schur complement of the other rows."""
    pivots = diagonal_of(matrix) + shift
    if (missing := free & (pivots <= shift)).any():
        part = sparse_part(matrix)
        inverses = np.divide(1, pivots, out=np.zeros(pivots.size), where=free & ~missing)
        pivots = pivots + missing * (with_data(part, part.data**2) @ inverses)
    if not (pivots[free] > 0).all():
        raise Singular
    return pivots


class Thinned:
    """GMRES, preconditioned by the LU factors of the matrix without its small entries.

    It suits a model in which everything touches everything a little, such as trade among many regions. The entries
    are chosen again when a solve is slow, and with a lower threshold if it still is.
    """

    def __init__(self, rival_cost: Callable[[], float]) -> None:
        self._rival_cost, self._threshold = rival_cost, _FIRST_THRESHOLD
        self._choice: tuple[Indices, Layout, Plan] | None = None

    def factor(self, matrix: sp.csr_array, a: Array, b: Array) -> Inverse:
        weighted: sp.csr_array = scale(matrix, b)
        diagonal = a + weighted.diagonal()
        if not (sizes := np.maximum(row_sizes(weighted), np.abs(diagonal))).all():
            raise Singular
        scaled: sp.csr_array = scale(weighted, 1 / sizes)

        def factorized(choice: tuple[Indices, Layout, Plan]) -> tuple[Solve, int]:
            """The preconditioner, and the steps that are worth taking with it."""
            kept, layout, plan = self._choice = choice
            data = np.empty(layout.pattern.nnz)
            data[layout.places], data[layout.diagonal] = scaled.data[kept[layout.taken]], diagonal / sizes + _THIN_SHIFT
            solve, worth = plan.factor(data), round(2 * _cost(layout, plan) / _step_cost(matrix, _BASIS))
            return lambda r: solve(r / sizes), max(_THIN_STEPS, worth)

        fresh = self._choice is None
        precondition, steps = factorized(self._choice or self._choose(scaled))

        def apply(v: Array) -> Array:
            return a * v + weighted @ v

        def solve(r: Array, accuracy: float) -> Array:
            nonlocal precondition, steps, fresh
            reduction, solution = _reduction(accuracy), np.zeros(r.size)
            while True:
                more, left = minimal_residual(apply, r, precondition, until(reduction, steps))
                solution += more
                if left <= reduction:
                    return solution
                self._threshold /= 2 if fresh else 1
                r, reduction, fresh = r - apply(more), reduction / left, True
                precondition, steps = factorized(self._choose(scaled))

        return solve

    def _choose(self, scaled: sp.csr_array) -> tuple[Indices, Layout, Plan]:
        least = self._threshold * np.minimum(_COLUMN_SHARE * column_sizes(scaled), 1.0)
        kept = np.flatnonzero(np.abs(scaled.data) > least[scaled.indices])
        if self._threshold < _LAST_THRESHOLD or kept.size > _MOST_KEPT * np.count_nonzero(scaled.data):
            raise Singular
        layout = Layout(with_entries(scaled, kept), "both")
        plan = Plan(layout.pattern, "klu")
        if (cost := _cost(layout, plan)) > ordering_cost(scaled) and cost > self._rival_cost():
            raise Singular
        return kept, layout, plan


def _cost(layout: Layout, plan: Plan) -> float:
    """Of a new choice of entries. The plan counts its fill by a dry run."""
    return ordering_cost(layout.pattern) + 2 * plan.cost
