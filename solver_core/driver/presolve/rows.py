"""Removes fixed entries, and affine rows that are a bound, repeat another or hold anyway (Andersen and Andersen, 1995).

A row that became a bound takes that bound's multiplier back, and the other removed rows have none.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask, generic_vector
from solver_core.driver.restatement import Restatement
from solver_core.linalg.matrix import (
    LowRank,
    Matrix,
    magnitudes,
    scale,
    sparse_part,
    take,
    to_sparse,
    transpose_times,
    with_data,
)
from solver_core.problem import Function, Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step

_ROUNDS = 8  # Each may fix entries that leave further rows with one. A longer chain is left to the factorisation.
_SEARCHED_SIZE = 5000  # Unknowns. Below this, a search for repeated rows costs more than they do.
_ROUNDING = 1e-13  # Relative differences below this are not the model's.


@dataclass(frozen=True, slots=True)
class _Bounding:
    """Rows of `_Rows`, at most one for an entry, that give the entries' bounds on the side where `sign` points in."""

    rows: Indices
    entries: Indices
    slopes: Array
    sign: int


class _Contradiction(Exception):
    """The rows cannot all hold, which is for the problem as posted to show."""


class _Rows:
    """The constraints as they stand in `kkt`, −h and then g: `slopes @ x + constants` where they are `simple`."""

    def __init__(self, problem: Problem) -> None:
        n, w = problem.n, _anywhere(problem)
        jacobian, probe = problem.kkt.jacobian(w), np.pad(generic_vector(n), (0, w.size - n))
        # A row that constrains only some players does not push on all of its variables.
        rows, columns = (jacobian @ probe)[n:], transpose_times(jacobian, probe)[n:]
        self.simple = problem.kkt.affine[n:] & (np.abs(rows + columns) <= _ROUNDING * np.abs(rows))
        slopes = take(jacobian, slice(n, None), slice(n))
        if isinstance(slopes, LowRank):
            self.simple &= np.diff(slopes.left.indptr) == 0
            slopes = slopes.sparse
        self.slopes: sp.csr_array = to_sparse(slopes)[:]
        self.slopes.data[~np.repeat(self.simple, np.diff(self.slopes.indptr))] = 0.0
        self.slopes.eliminate_zeros()
        # Where the functions are defined at 0, this takes the constants without any rounding.
        self.constants = problem.kkt.value(np.zeros(w.size))[n:]
        self.simple &= np.isfinite(self.constants)
        self.is_equality = np.arange(w.size - n) < problem.h.size
        self.kept = np.ones(w.size - n, bool)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self.boundings: list[_Bounding] = []

    def reduce(self) -> None:
        for _ in range(_ROUNDS):
            fixed = self.lower == self.upper
            slopes: sp.csr_array = scale(self.slopes, None, 1.0 - fixed)
            levels = np.where(fixed, self.lower, 0.0)
            constants = self.constants + self.slopes @ levels
            noise = _ROUNDING * (np.abs(self.constants) + magnitudes(self.slopes) @ np.abs(levels))
            counts = with_data(slopes, np.sign(slopes.data) ** 2) @ np.ones(fixed.size)
            self._drop(empty := self.kept & self.simple & (counts == 0), constants[empty], noise[empty])
            self._bound(slopes, constants, np.flatnonzero(self.kept & self.simple & (counts == 1)))
            if np.array_equal(fixed, self.lower == self.upper):
                self._drop_repeats(slopes, constants)
                return

    def _drop(self, rows: Mask | Indices, values: Array, noise: Array) -> None:
        if ((values < -noise) | (self.is_equality[rows] & (values > noise))).any():
            raise _Contradiction
        self.kept[rows] = False

    def _bound(self, matrix: sp.csr_array, constants: Array, rows: Indices) -> None:
        if not rows.size:
            return
        single = matrix[rows]
        single.eliminate_zeros()
        entries, slopes, levels = single.indices, single.data, -constants[rows] / single.data
        for sign, bound in ((1, self.lower), (-1, self.upper)):
            tighter = (self.is_equality[rows] | (sign * slopes > 0)) & (sign * levels > sign * bound[entries])
            order = np.flatnonzero(tighter)[np.argsort(-sign * levels[tighter])]
            best = order[np.unique(entries[order], return_index=True)[1]]
            bound[entries[best]] = levels[best]
            if best.size:
                self.boundings.append(_Bounding(rows[best], entries[best], slopes[best], sign))
        if (self.lower - self.upper > _ROUNDING * np.abs(self.lower)).any():
            raise _Contradiction
        self.lower, self.kept[rows] = np.minimum(self.lower, self.upper), False

    def _drop_repeats(self, matrix: sp.csr_array, constants: Array) -> None:
        """Rows are multiples of each other if their products with three generic vectors are in proportion."""
        rows = np.flatnonzero(self.kept & self.simple)
        first, second, third = (matrix @ generic_vector(3 * matrix.shape[1]).reshape(-1, 3))[rows].T
        sizes = np.where(self.is_equality[rows], first, np.abs(first))
        marks = np.array([second / sizes, third / sizes, first / sizes + 4 * self.is_equality[rows]])
        order = np.argsort(marks[0] + marks[2])
        marks, rows, levels = marks[:, order], rows[order], (constants[rows] / sizes)[order]
        repeats = (np.abs(np.diff(marks)) <= _ROUNDING * np.abs(marks[:, 1:])).all(axis=0)
        if not repeats.any():
            return
        groups = np.cumsum(np.append(True, ~repeats)) - 1
        order = np.lexsort((levels, groups))
        tightest = order[np.unique(groups[order], return_index=True)[1]][groups]
        others = np.flatnonzero(tightest != np.arange(rows.size))
        self._drop(rows[others], (levels - levels[tightest])[others], _ROUNDING * np.abs(levels[others]))

    def restore_multipliers(self, multipliers: Array, forces: Array) -> None:
        """Fills in those of the removed rows, and adds their push to the rows of x. Later rounds are undone first."""
        for bounding in reversed(self.boundings):
            pushes = (np.maximum if bounding.sign > 0 else np.minimum)(forces[bounding.entries], 0.0)
            if np.count_nonzero(pushes):
                carried = np.zeros(self.kept.size)
                carried[bounding.rows] = pushes / bounding.slopes
                multipliers += carried
                forces -= transpose_times(self.slopes, carried)


def without_needless_rows(problem: Problem, least: float) -> Restatement | None:
    """None unless at least `least` unknowns go."""
    may_repeat = problem.kkt.size > max(problem.n, _SEARCHED_SIZE)
    if not may_repeat and 2 * _plainly_needless(problem) < least:
        return None
    rows = _Rows(problem)
    try:
        rows.reduce()
    except _Contradiction:
        return None
    n, loose = problem.n, rows.lower < rows.upper
    kept = np.concatenate([loose, rows.kept])
    if kept.size - np.count_nonzero(kept) < least or not loose.any():
        return None
    origin = np.concatenate([np.where(loose, 0.0, rows.lower), np.zeros(rows.kept.size)])
    places = np.flatnonzero(kept)
    of_x, of_y, of_z = (np.flatnonzero(part) for part in problem.split(kept.astype(float)))

    def guess(given: Guess) -> Guess:
        parts = (given.y, of_y), (given.z, of_z), (given.z_lower, of_x), (given.z_upper, of_x)
        return Guess(given.x[of_x], *(None if part is None else part[places] for part, places in parts))

    def restored(step: Step) -> Step:
        value = problem.kkt.value(w := _placed(step.w, places, origin)).copy()
        rows.restore_multipliers(w[n:], value[:n])
        return Step(w, step.merit, step.kind, step.length, step.details, value, None, step.improved)

    return Restatement(_part(problem, kept, origin, rows.lower, rows.upper), guess, restored, "presolved")


def _plainly_needless(problem: Problem) -> int:
    """The fixed entries and the rows with at most one entry. Each may take another unknown with it."""
    count = np.count_nonzero(problem.lower == problem.upper)
    if problem.kkt.size > problem.n:
        jacobian = problem.kkt.jacobian(_anywhere(problem))
        lengths = (
            (jacobian != 0).sum(axis=1) if isinstance(jacobian, np.ndarray) else np.diff(sparse_part(jacobian).indptr)
        )
        count += np.count_nonzero(lengths[problem.n :] <= 1)
    return int(count)


def _anywhere(problem: Problem) -> Array:
    return initial_w(problem, Guess(np.full(problem.n, np.nan)))


def _placed(values: Array, places: Indices, origin: Array) -> Array:
    whole = origin.copy()
    whole[places] = values
    return whole


def _part(problem: Problem, kept: Mask, origin: Array, lower: Array, upper: Array) -> Problem:
    """The problem in the `kept` unknowns, with the others as in `origin`."""
    places = [np.flatnonzero(part) for part in problem.split(kept.astype(float))]
    origins, objective = problem.split(origin), problem.objective
    (of_x, of_y, of_z), x = places, origins[0]

    def curvature(*parts: Array) -> Matrix:
        return take(problem.curvature(*map(_placed, parts, places, origins)), of_x, of_x)

    return Problem(
        F=_restricted(problem.F, of_x, of_x, x),
        g=_restricted(problem.g, of_z, of_x, x),
        h=_restricted(problem.h, of_y, of_x, x),
        kkt=_restricted(problem.kkt, np.flatnonzero(kept), np.flatnonzero(kept), origin),
        curvature=curvature,
        lower=lower[of_x],
        upper=upper[of_x],
        labels=problem.labels,
        objective=objective and (lambda part: objective(_placed(part, of_x, x))),
        start=None if problem.start is None else problem.start[of_x],
    )


def _restricted(function: Function, rows: Indices, columns: Indices, origin: Array) -> Function:
    def jacobian(part: Array) -> Matrix:
        return take(function.jacobian(_placed(part, columns, origin)), rows, columns)

    def value(part: Array) -> Array:
        return function.value(_placed(part, columns, origin))[rows]

    constant, affine = cache(lambda: jacobian(origin[columns])), function.affine[rows]
    return Function(value, (lambda _: constant()) if affine.all() else jacobian, affine)
