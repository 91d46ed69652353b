"""Removes the free variables of a complementarity problem that an equation merely defines.

Modelling systems write each condition `x ⊥ f(x)` as `x ⊥ a` and `a = f(x)`, and pair such equations with free variables
at random. Where `a` enters every row with a constant slope, adding multiples of its equation to those rows removes it.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from solver_core.arrays import Array, Indices, Mask, all_finite, clip, generic_vector
from solver_core.driver.restatement import Restatement
from solver_core.linalg.matrix import LowRank, Matrix, take, to_sparse, with_data, zeros
from solver_core.problem import Function, Problem
from solver_core.start import initial_w, read_start
from solver_core.steps import Guess, Step

_SPREAD = 0.1  # Slopes are compared at points that differ by enough to show a curve, and stay in most domains.
_SHORT_ROW = 4  # A variable that can go has a row this short: its alias's, or its equation.
_WEAKEST_PIVOT = 1e-3  # Of its column. A weaker one would magnify the equation's rounding in the other rows.


def without_definitions(problem: Problem, least: float) -> Restatement | None:
    """None unless at least `least` unknowns go."""
    free = np.isinf(problem.lower) & np.isinf(problem.upper)
    if problem.kkt.size > problem.n or problem.objective or np.count_nonzero(free) < least:
        return None
    start = initial_w(problem, read_start(problem, None))
    if isinstance(jacobian := problem.kkt.jacobian(start), LowRank):
        return None
    if np.count_nonzero(np.diff((jacobian := to_sparse(jacobian)).indptr) <= _SHORT_ROW) < least:
        return None
    slopes = _slopes(problem, start, jacobian)
    defined, equations = _pivots(slopes, free)
    if defined.size < least or not (steady := _steady_columns(problem, start, slopes)[defined]).sum() >= least:
        return None
    defined, equations = defined[steady], equations[steady]
    if defined.size == problem.n:
        return None
    pivots, kept = slopes[equations, defined], np.setdiff1d(np.arange(problem.n), defined)
    unit = sp.eye_array(problem.n, format="csr")
    mixing = unit - slopes[:, defined] @ sp.diags_array(1 / pivots) @ unit[equations]
    mixing = sp.csr_array(_pairing(mixing @ slopes, kept, equations) @ mixing)

    def placed(part: Array) -> Array:
        x = np.zeros(problem.n)
        x[kept] = part
        return x

    def slopes_at(part: Array) -> Matrix:
        return _mixed(mixing, take(problem.kkt.jacobian(placed(part)), None, kept))

    def restored(step: Step) -> Step:
        x = placed(step.w)
        x[defined] = -problem.kkt.value(x)[equations] / pivots
        return replace(step, w=x, value=None, bound_multipliers=None)

    affine, constant = abs(mixing) @ (1.0 - problem.kkt.affine) == 0, cache(lambda: slopes_at(start[kept]))
    F = Function(
        lambda part: mixing @ problem.kkt.value(placed(part)),
        (lambda _: constant()) if affine.all() else slopes_at,
        affine,
    )
    none = Function(lambda _: np.zeros(0), lambda _: zeros(0, kept.size), np.zeros(0, bool))
    flat = zeros(kept.size, kept.size)
    smaller = Problem(F, none, none, F, lambda *_: flat, problem.lower[kept], problem.upper[kept], problem.labels)
    return Restatement(smaller, lambda given: Guess(given.x[kept]), restored, "definitions substituted")


def _beside(problem: Problem, start: Array, turn: int) -> Array:
    moves = generic_vector(2 * start.size).reshape(2, -1)[turn] * _SPREAD * np.where(start, start, 1.0)
    return clip(start + moves * np.where(start + moves > problem.upper, -1, 1), problem.lower, problem.upper)


def _slopes(problem: Problem, start: Array, at_start: sp.csr_array) -> sp.csr_array:
    """At a point where no slope vanishes by chance."""
    slopes = (at_start if problem.affine else to_sparse(problem.kkt.jacobian(_beside(problem, start, 0)))).copy()
    slopes.eliminate_zeros()
    return slopes


def _steady_columns(problem: Problem, start: Array, slopes: sp.csr_array) -> Mask:
    """Those whose slopes are the same at three points. If one changes elsewhere, the verdict finds that out."""
    steady = np.full(start.size, all_finite(slopes.data))
    for point in () if problem.affine else (start, _beside(problem, start, 1)):
        change = to_sparse(problem.kkt.jacobian(point)) - slopes
        steady[change.indices[change.data != 0]] = False
    return steady


def _pivots(slopes: sp.csr_array, free: Mask) -> tuple[Indices, Indices]:
    """Variables and the equations that define them, none of which holds another of those variables.

    An equation defines its own variable if removing that adds no entries. It defines another's if that is an alias,
    whose only other row is itself alone. Any other choice would undo the pairing that makes a problem monotone.
    """
    entries, size = slopes.tocoo(), free.size
    rows, columns, sizes = entries.row, entries.col, np.abs(entries.data)
    length, height, tallest = np.diff(slopes.indptr), np.bincount(columns, minlength=size), np.zeros(size)
    np.maximum.at(tallest, columns, sizes)
    stands_alone = np.zeros(size, bool)
    stands_alone[columns[(length[rows] == 1) & ~free[rows]]] = True
    is_alias = stands_alone[columns] & (height[columns] == 2)
    is_own = (rows == columns) & ((length[rows] - 2) * (height[columns] - 2) <= 2)
    usable = free[rows] & free[columns] & (sizes >= _WEAKEST_PIVOT * tallest[columns])
    chosen = np.concatenate([np.flatnonzero(usable & is_alias), np.flatnonzero(usable & is_own & ~is_alias)])
    chosen = chosen[np.unique(rows[chosen], return_index=True)[1]]
    # Of two that meet, the later stays in the problem.
    meetings = slopes[rows[chosen]][:, columns[chosen]].tocoo()
    apart = np.ones(chosen.size, bool)
    apart[np.maximum(meetings.row, meetings.col)[meetings.row != meetings.col]] = False
    return columns[chosen[apart]], rows[chosen[apart]]


def _pairing(slopes: sp.csr_array, kept: Indices, used: Indices) -> sp.csr_array:
    """Picks each kept variable's row. One whose own is used up gets a spare equation in which it appears, rising."""
    rows, signs = kept.copy(), np.ones(kept.size)
    if (orphans := np.flatnonzero(np.isin(kept, used))).size:
        spare = np.setdiff1d(np.arange(slopes.shape[0]), np.union1d(kept, used))
        part = slopes[spare][:, kept[orphans]]
        partners = maximum_bipartite_matching(with_data(part, np.ones(part.nnz)), "row")
        partners[partners < 0] = np.setdiff1d(np.arange(spare.size), partners)
        rows[orphans] = spare[partners]
        signs[orphans] = np.where(part[partners, np.arange(orphans.size)] < 0, -1.0, 1.0)
    return sp.csr_array((signs, rows, np.arange(kept.size + 1)), (kept.size, slopes.shape[0]))


def _mixed(mixing: sp.csr_array, jacobian: Matrix) -> Matrix:
    mixed = mixing @ jacobian
    if isinstance(mixed, sp.csr_array):
        mixed.sort_indices()
    return mixed
