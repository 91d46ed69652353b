"""The Newton matrix diag(a) + diag(b) J of the methods on a box, solved in the way that J's structure allows.

A row with b = 0 is held: its unknown is known at once. The structure is analysed once for each pattern.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solver_core.arrays import Array, all_finite, largest
from solver_core.linalg.direct import Band, Singular, Solve, dense_lu, pivoted_lu
from solver_core.linalg.krylov import Jacobi
from solver_core.linalg.matrix import SMALL, LowRank, Matrix, add_diagonal, is_finite, scale, take, to_dense
from solver_core.linalg.schur import Arrow, Woodbury
from solver_core.linalg.unpivoted import QuasiDefinite, StaticLU
from solver_core.meter import count_factorization

INEXACT = 1e-4  # Accuracy enough for a method whose next step removes what this one leaves.
_EXACT = 1e-11  # About what a pivoted LU leaves: asking for less only spends refinements.

_DENSE_SIZE = 300  # Up to here a dense LU costs less than the analysis of a pattern.
_ITERATIVE_SIZE = 4000  # Below this even a factor that fills in is cheap, so iteration has little to gain.
_REFINEMENTS = 6  # At two digits each, enough to reach `_EXACT`.
_ACCEPTABLE = 1e-6  # A step with this error converges like Newton's, so no safer solver is worth its cost.
_BETTER_THAN_NOTHING = 0.5  # Any share below 1 still gives a direction of descent.
_ALWAYS_AFFORDABLE = 3000  # Unknowns: even a full factor takes only seconds.
_AFFORDABLE_WORK = 3e8  # Multiplications without pivoting; with it, there may be many times more.
_AFFORDABLE_ROW = 40  # Each row is a full block of JᵀJ, so longer ones fill the pivoted factor.

_Checked: TypeAlias = Callable[[Array], Array | None]


class _Shortcut(Protocol):
    """A solver that is fast on some structure, but whose answers must be checked."""

    work: float
    """The multiplications in one factorisation, where that shows how the matrix fills in; else 0."""

    def factor(self, matrix: Any, a: Array, b: Array) -> Solve: ...


class NewtonSystem:
    """`primal` counts the leading unknowns that are variables; the rest are multipliers.

    A solution that is not exact is refined until `accuracy` times the right-hand side is left, if it can be. Unless
    `persistent`, the first direct solver to fail has the last word, for a caller who has better things to try.
    """

    def __init__(self, primal: int, accuracy: float = _EXACT, *, persistent: bool = True) -> None:
        self._primal, self._accuracy, self._persistent = primal, accuracy, persistent
        self._pattern: sp.csr_array | None = None
        self._band: Band | None = None
        self._shortcuts: dict[Callable[..., _Shortcut | None], _Shortcut | None] = {}

    def solve(self, jacobian: Matrix, a: Array, b: Array, r: Array) -> Array | None:
        """None where the matrix is singular or not finite."""
        if isinstance(jacobian, np.ndarray) and r.size <= SMALL:
            count_factorization()
            *_, solution, info = lapack.dgesv(_dense_newton_matrix(jacobian, a, b), r)
            return solution if not info and solution.dot(solution) < np.inf else None
        try:
            solution = self.factor(jacobian, a, b)(r)
        except Singular:
            return None
        return solution if all_finite(solution) else None

    def factor(self, jacobian: Matrix, a: Array, b: Array) -> Solve:
        """Good until the next call. Both this and the solve that it returns may raise `Singular`."""
        count_factorization()
        if a.size <= _DENSE_SIZE:
            jacobian = to_dense(jacobian)
        if isinstance(jacobian, np.ndarray):
            small = a.size <= SMALL
            return dense_lu(_dense_newton_matrix(jacobian, a, b)) if small else _reduced_lu(jacobian, a, b)
        if not is_finite(jacobian):
            raise Singular
        if isinstance(jacobian, sp.csr_array) and not jacobian.has_canonical_format:
            jacobian = jacobian.tocoo().tocsr()
        self._analyse(jacobian)
        if self._band is not None and not isinstance(jacobian, LowRank):
            return self._band.lu(jacobian.data * np.repeat(b, np.diff(jacobian.indptr)), a)
        solvers = self._solvers(jacobian, a, b)
        solve = next(solvers)

        def solve_or_fall_back(r: Array) -> Array:
            nonlocal solve
            while (solution := solve(r)) is None:
                solve = next(solvers)
            return solution

        return solve_or_fall_back

    def _analyse(self, jacobian: sp.csr_array | LowRank) -> None:
        pattern = jacobian.sparse if isinstance(jacobian, LowRank) else jacobian
        if self._pattern is not None and _same_pattern(pattern, self._pattern):
            return
        self._pattern, self._shortcuts = pattern, {}
        self._band = Band.find(pattern) if pattern is jacobian else None

    def _solvers(self, jacobian: sp.csr_array | LowRank, a: Array, b: Array) -> Iterator[_Checked]:
        """Ever safer ways to solve. The last either answers or raises `Singular`."""
        tried: Solve | None = None
        work = 0.0
        for find in (_eliminating, _iterative, _unpivoted):
            if find not in self._shortcuts:
                self._shortcuts[find] = find(jacobian, self._primal)
            if (shortcut := self._shortcuts[find]) is None:
                continue
            with suppress(Singular):
                tried = shortcut.factor(jacobian, a, b)
                yield partial(_refined, tried, jacobian, a, b, self._accuracy, max(self._accuracy, _ACCEPTABLE))
            count_factorization()
            if find is _iterative:
                self._shortcuts[find] = None
            elif not self._persistent:
                raise Singular
            work = shortcut.work
        if _can_afford_pivoting(jacobian, work):
            yield _reduced_lu(jacobian, a, b)
        elif tried is not None:
            yield partial(_refined, tried, jacobian, a, b, self._accuracy, _BETTER_THAN_NOTHING)
        raise Singular


def _eliminating(jacobian: sp.csr_array | LowRank, _primal: int) -> _Shortcut | None:
    return Woodbury.find(jacobian) if isinstance(jacobian, LowRank) else Arrow.find(jacobian)


def _iterative(jacobian: sp.csr_array | LowRank, primal: int) -> _Shortcut | None:
    return Jacobi() if jacobian.shape[0] == primal >= _ITERATIVE_SIZE else None


def _unpivoted(jacobian: sp.csr_array | LowRank, primal: int) -> _Shortcut:
    return (not isinstance(jacobian, LowRank) and QuasiDefinite.find(jacobian, primal)) or StaticLU.find(jacobian)


def _can_afford_pivoting(jacobian: sp.csr_array | LowRank, unpivoted_work: float) -> bool:
    """Pivoting may fill in all of JᵀJ's factor, and a factorisation cannot be interrupted."""
    if jacobian.shape[0] <= _ALWAYS_AFFORDABLE:
        return True
    parts = (jacobian.sparse, jacobian.right) if isinstance(jacobian, LowRank) else (jacobian,)
    lengths = np.concatenate([np.diff(part.indptr) for part in parts]).astype(float)
    return unpivoted_work <= _AFFORDABLE_WORK and lengths @ lengths <= _AFFORDABLE_ROW * lengths.sum()


def _dense_newton_matrix(jacobian: Array, a: Array, b: Array) -> Array:
    matrix = np.multiply(b[:, None], jacobian, order="C")
    matrix.ravel()[:: a.size + 1] += a
    return matrix


def _same_pattern(first: sp.csr_array, second: sp.csr_array) -> bool:
    if first.indices is second.indices:
        return True
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)


def _reduced_lu(jacobian: Matrix, a: Array, b: Array) -> Solve:
    """Pivoted LU of the rows that are not held."""
    free = np.flatnonzero(b)
    part = jacobian if free.size == b.size else take(jacobian, free, free)
    reduced = add_diagonal(scale(part, b[free]), a[free])
    solve_free = pivoted_lu(reduced)

    def solve(r: Array) -> Array:
        solution = np.divide(r, a, out=np.zeros(r.size), where=b == 0)
        rest = (r - b * (jacobian @ solution))[free]
        first = solve_free(rest)
        solution[free] = first + solve_free(rest - reduced @ first)
        return solution

    return solve


def _refined(
    approximate: Solve, jacobian: Matrix, a: Array, b: Array, target: float, acceptable: float, r: Array
) -> Array | None:
    """Iterative refinement, or None if more than the acceptable share of r is left unmet."""
    solution, remainder, error, size = np.zeros(r.size), r, np.inf, largest(r)
    with suppress(Singular):
        for _ in range(_REFINEMENTS):
            trial = solution + approximate(remainder)
            remainder = r - a * trial - b * (jacobian @ trial)
            previous, trial_error = error, largest(remainder)
            if trial_error < error:
                solution, error = trial, trial_error
            if error <= target * size or not trial_error < previous / 2:
                break
    return solution if error <= acceptable * size else None
