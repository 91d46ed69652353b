"""Warnings that a solution is degenerate or not isolated, or that its binding constraints are dependent."""

from collections.abc import Callable
from functools import partial
from operator import matmul
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import TINY, Array, Indices, Mask, all_finite, generic_vector, largest
from solver_core.diagnosis.active import ActiveSet, inward
from solver_core.diagnosis.wording import leading, listed, name_of, named
from solver_core.linalg.matrix import LowRank, Matrix, take, to_dense, transpose_times
from solver_core.problem import Problem
from solver_core.result import Notice

_FACTORISED = 200  # With more unknowns off their bounds, only tests that cost one pass over the matrix are made.
_CLEAR_PIVOTS = 1e-7  # Above both ranks below, so that the quick test passes nothing that they would fail.
_EXACT_RANK = 1e-12  # What rounding leaves of a zero pivot in a balanced matrix of up to `_FACTORISED` rows.
_INEXACT_RANK = 1e-8  # A nonlinear model's Jacobian is only as singular as the point is accurate.
_ENTRY_NOISE, _PRODUCT_NOISE = 10, 1e3  # In ranks: the error in one entry of a move, and in a row times it.
_NO_MOVE = 1e-9  # Each move has an entry of 1, beside which less than this is noise.
_ZERO_SUM, _PARALLEL = 1e-14, 1e-13  # The rounding of a sum and of a ratio of sums. More lets chance match rows.

_Product: TypeAlias = Callable[[Array], Array]
"""A matrix, by its product with a vector."""


def regularity_notices(problem: Problem, w: Array, jacobian: Matrix, active: ActiveSet) -> list[Notice]:
    basic, weak = active.basic.nonzero()[0], active.weak.nonzero()[0]
    notices = [_degenerate(problem, weak)] if weak.size else []
    # A player's own row acts through its multiplier's column, which is zero in the rivals' variables.
    is_coupled = bool(problem.players and problem.players.is_coupled)
    copies = _copies(problem, jacobian, active) if is_coupled else basic[:0]
    if basic.size + weak.size > _FACTORISED:
        moving = _idle(problem, jacobian, active)
        dependent = _repeated(problem, partial(transpose_times if is_coupled else matmul, jacobian), active)
    else:
        both = np.concatenate([basic, weak]) if weak.size else basic
        matrix = _dense_part(jacobian, both)
        regular = _is_clearly_regular(matrix[: basic.size, : basic.size])
        if (regular and not weak.size) or not all_finite(matrix):
            return notices
        is_x = both < problem.n
        rank = _EXACT_RANK if problem.affine else _INEXACT_RANK
        moves = _edges(matrix, inward(problem, w)[weak], rank) if regular else _null(matrix[:, : basic.size], rank)
        moving, dependent = both[_involved(moves * is_x[: moves.shape[1]])], both[:0]
        if not is_x.all() and (not regular or weak[-1] >= problem.n):
            dependent = both[~is_x][_involved(_null((matrix if is_coupled else matrix.T)[is_x][:, ~is_x], rank))]
    if moving.size:
        notices.append(_not_unique(problem, moving, copies))
    elif copies.size and np.count_nonzero(active.basic[copies]) > 1:
        notices.append(Notice("not_unique", f"The solution may not be unique.{_selection(problem, copies)}"))
    if dependent.size:
        notices.append(_dependent(problem, dependent))
    return notices


def dependent_equalities(problem: Problem, jacobian: Matrix) -> list[Notice]:
    """For a point that is not a solution, where only the affine equalities are known to bind."""
    rows = problem.n + problem.h.affine.nonzero()[0]
    if rows.size < 2 or max(rows.size, problem.n) > _FACTORISED:
        return []
    matrix = to_dense(take(jacobian, rows, slice(problem.n)))
    dependent = rows[_involved(_null(matrix.T, _EXACT_RANK))] if all_finite(matrix) else rows[:0]
    return [_dependent(problem, dependent)] if dependent.size else []


def _degenerate(problem: Problem, weak: Indices) -> Notice:
    which = listed(weak, lambda index: ("the bound on " if index < problem.n else "") + name_of(problem, index))
    verb = "binds" if weak.size == 1 else "bind"
    message = f"The solution is degenerate: {which} {verb} with a zero multiplier, so it may have a kink in the data."
    return Notice("degenerate", message)


def _not_unique(problem: Problem, moving: Indices, copies: Indices) -> Notice:
    verdict, order = ("is not", "") if problem.affine else ("may not be", " to first order")
    advice = _selection(problem, copies) if copies.size else " Fix a variable or add a condition if the choice matters."
    message = f"The solution {verdict} unique: {named(problem, moving)} can move while every condition holds{order}."
    return Notice("not_unique", message + advice)


def _selection(problem: Problem, copies: Indices) -> str:
    field = "h" if copies[0] < problem.n + problem.h.size else "g"
    return (
        f" {named(problem, copies)} are copies of a row that binds, so each player may put its own price on it. "
        f"Moving the row to the problem's `{field}` selects the equilibrium with one shared price."
    )


def _copies(problem: Problem, jacobian: Matrix, active: ActiveSet) -> Indices:
    """Rows that bind and are parallel, but are not all one player's."""
    assert problem.players is not None
    n, owner, binding = problem.n, problem.players.row_owner, active.basic | active.weak
    rows = n + binding[n : n + owner.size].nonzero()[0]
    rows = _parallel(partial(matmul, jacobian), rows, np.arange(binding.size) < n)
    return rows if np.unique(owner[rows - n]).size > 1 else rows[:0]


def _dependent(problem: Problem, rows: Indices) -> Notice:
    fault = "has no slope in the variables that can move" if rows.size == 1 else "are linearly dependent"
    return Notice("dependent_constraints", f"{named(problem, rows)} {fault}, so the multipliers are not unique.")


def _dense_part(jacobian: Matrix, kept: Indices) -> Array:
    if isinstance(jacobian, np.ndarray):
        return jacobian.take(kept, 0).take(kept, 1)
    return to_dense(take(jacobian, kept, kept))


def _is_clearly_regular(matrix: Array) -> bool:
    if not matrix.size or (evenness := _evenness(matrix)) > _CLEAR_PIVOTS:
        return True
    if evenness == 0:  # No scaling cures a pivot that is exactly 0.
        return False
    by_row, by_column, _, _, _, empty = lapack.dgeequ(matrix)
    return not empty and _evenness(by_row[:, None] * matrix * by_column) > _CLEAR_PIVOTS


def _evenness(matrix: Array) -> float:
    """The least pivot over the largest."""
    pivots: list[float] = np.abs(lapack.dgetrf(matrix)[0].diagonal()).tolist()
    return min(pivots) / (max(pivots) or 1.0)


def _null(matrix: Array, rank: float) -> Array:
    """Null vectors as rows, in units that balance the columns.

    Each is checked against every row's own terms, so that bad scaling is never taken for singularity.
    """
    width = matrix.shape[1]
    if not matrix.size:
        return np.eye(width)
    for axis in (1, 0):
        matrix = matrix / np.maximum(np.maximum.reduce(np.abs(matrix), axis, keepdims=True), TINY)
    factors, order, *_ = lapack.dgeqp3(matrix)
    kept = np.count_nonzero(np.abs(factors.diagonal()) > rank)
    vectors = np.zeros((width - kept, width))
    vectors[:, order[kept:] - 1] = np.eye(width - kept)
    if 0 < kept < width:
        vectors[:, order[:kept] - 1] = -lapack.dtrtrs(factors[:kept, :kept], factors[:kept, kept:])[0].T
    vectors[np.abs(vectors) < _ENTRY_NOISE * rank] = 0.0
    return vectors[
        (np.abs(vectors @ matrix.T) <= _PRODUCT_NOISE * rank * (np.abs(vectors) @ np.abs(matrix.T))).all(axis=1)
    ]


def _edges(matrix: Array, signs: Array, rank: float) -> Array:
    """Moves along which one weak entry leaves its bound with its row still zero, and no other row turns wrong."""
    size = len(matrix) - signs.size
    moves = np.eye(len(matrix))[size:]
    if size:
        moves[:, :size] = -lapack.dgesv(matrix[:size, :size], matrix[:size, size:])[2].T
    rows = matrix[size:].T
    change, noise = signs[:, None] * moves.dot(rows) * signs, _PRODUCT_NOISE * rank * np.abs(moves).dot(np.abs(rows))
    return moves[(change >= -noise).all(axis=1) & (change.diagonal() <= noise.diagonal())]


def _involved(vectors: Array) -> Indices:
    sizes = np.maximum.reduce(np.abs(vectors), 0, initial=0.0)
    return np.sort(leading(sizes)) if largest(sizes) > _NO_MOVE else np.zeros(0, np.intp)


def _idle(problem: Problem, jacobian: Matrix, active: ActiveSet) -> Indices:
    """The variables off their bounds on which no binding row depends."""
    own = (jacobian.sparse if isinstance(jacobian, LowRank) else jacobian).diagonal()
    suspects = (active.basic & (own == 0))[: problem.n].nonzero()[0]
    if not suspects.size:
        return suspects
    felt = transpose_times(jacobian, (active.basic | active.weak) * generic_vector(own.size))
    return suspects[felt[suspects] == 0]


def _repeated(problem: Problem, times: _Product, active: ActiveSet) -> Indices:
    """Binding constraints that are multiples of one another, or equalities that sum to nothing, as a network's do."""
    n, binding = problem.n, active.basic | active.weak
    rows = n + binding[n:].nonzero()[0]
    if rows.size < 2:
        return rows[:0]
    movable = binding & (np.arange(binding.size) < n)
    equalities = times(movable * generic_vector(binding.size))[n : n + problem.h.size]
    if equalities.size > 1 and abs(equalities.sum()) < _ZERO_SUM * np.abs(equalities).sum():
        return rows[: equalities.size]
    return _parallel(times, rows, movable)


def _parallel(times: _Product, rows: Indices, movable: Mask) -> Indices:
    """Such rows have the same ratio of any two products. A second round removes the matches made by chance."""
    probe = generic_vector(movable.size)
    first = times(movable * probe)
    rows = rows[first[rows] != 0]
    for power in (2, 3):
        if rows.size:
            ratios = times(movable * probe**power)[rows] / first[rows]
            order = np.argsort(ratios)
            pairs = np.flatnonzero(np.abs(np.diff(ratios[order])) <= _PARALLEL * np.abs(ratios[order[1:]]))
            rows = rows[np.union1d(order[pairs], order[pairs + 1])]
    return rows
