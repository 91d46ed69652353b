"""Elimination of unknowns that do not touch one another, which leaves a small dense Schur complement.

This is the Woodbury identity for a diagonal plus low rank, and the normal equations for a separable programme.
"""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask
from solver_core.linalg.direct import dense_lu
from solver_core.linalg.errors import Singular
from solver_core.linalg.fill import busier_ends
from solver_core.linalg.krylov import minimal_residual, until
from solver_core.linalg.matrix import LowRank, Solve, add_diagonal, entry_rows, scale, with_data, with_entries

_LARGEST_CORE = 2500  # 50 MB when dense, and an LU of under a second.
_SMALLEST_GAIN = 8  # Unknowns for each one in the core. With fewer, a sparse factorisation does as well.
_ITERATIVE_CORE = 400  # From this size on, a few Krylov steps on the core cost less than its factorisation.
_KRYLOV_STEPS = 16  # A core that needs more is ill-conditioned, and is factorised from then on.
_REDUCTION = 1e-6  # Two rounds of refinement then give full accuracy.


def _is_worthwhile(core: int, size: int) -> bool:
    return core <= _LARGEST_CORE and _SMALLEST_GAIN * core <= size


class _Elimination:
    """Solves with diag(a) + diag(b) [diag(diagonal), right; below, corner]."""

    _iterates = True

    def _load(self, diagonal: Array, right: sp.csr_array, below: sp.csr_array, corner: sp.csr_array) -> None:
        self._diagonal, self._right, self._below, self._corner = diagonal, right, below, corner
        self._round_trips: sp.csr_array | None = None

    def _factor(self, a: Array, b: Array) -> Solve:
        size, right, below = self._diagonal.size, self._right, self._below
        pivots = a[:size] + b[:size] * self._diagonal
        if not pivots.all():
            raise Singular
        weights = b[:size] / pivots
        large = self._iterates and a.size - size >= _ITERATIVE_CORE
        solve_core = (self._iterated_core if large else self._factored_core)(weights, a[size:], b[size:])

        def solve(r: Array) -> Array:
            first = r[:size] / pivots
            last = solve_core(r[size:] - b[size:] * (below @ first))
            return np.concatenate([first - weights * (right @ last), last])

        return solve

    def _factored_core(self, weights: Array, a: Array, b: Array) -> Solve:
        weighted: sp.csr_array = scale(self._below, None, weights)
        kept = np.flatnonzero(weighted.data)
        if 4 * kept.size < 3 * weighted.nnz:
            weighted = with_entries(weighted, kept)
        complement = self._corner.toarray() - (weighted @ self._right).toarray()
        return dense_lu(b[:, None] * complement + np.diag(a))

    def _iterated_core(self, weights: Array, a: Array, b: Array) -> Solve:
        """Krylov steps on a core that is never formed, until the first time that they fail."""
        if self._round_trips is None:
            self._round_trips = self._below.multiply(self._right.T.tocsr())
        diagonal = a + b * (self._corner.diagonal() - self._round_trips @ weights)
        core = LowRank(add_diagonal(scale(self._corner, b), a), scale(self._below, -b, weights), self._right)
        exact: Solve | None = None

        def solve(r: Array) -> Array:
            nonlocal exact
            if exact is None and diagonal.all():
                goes_on = until(_REDUCTION, _KRYLOV_STEPS)
                solution, left = minimal_residual(core.__matmul__, r, lambda v: v / diagonal, goes_on)
                if left <= _REDUCTION:
                    return solution
            self._iterates, exact = False, exact or self._factored_core(weights, a, b)
            return exact(r)

        return solve


class Woodbury(_Elimination):
    """For a diagonal plus low rank."""

    def __init__(self, rank: int) -> None:
        self._minus_identity = -sp.eye_array(rank, format="csr")

    @classmethod
    def find(cls, matrix: LowRank) -> "Woodbury | None":
        size, rank = matrix.left.shape
        diagonal = np.array_equal(matrix.sparse.indices, entry_rows(matrix.sparse))
        return cls(rank) if diagonal and _is_worthwhile(rank, size) else None

    def factor(self, matrix: LowRank, a: Array, b: Array) -> Solve:
        size, rank = matrix.left.shape
        self._load(matrix.sparse.diagonal(), matrix.left, matrix.right, self._minus_identity)
        zeros = np.zeros(rank)
        solve = self._factor(np.concatenate([a, zeros]), np.concatenate([b, np.ones(rank)]))
        return lambda r: solve(np.concatenate([r, zeros]))[:size]


class Arrow(_Elimination):
    """For a sparse matrix that is diagonal apart from a few rows and columns, its core."""

    def __init__(self, matrix: sp.csr_array, in_core: Mask) -> None:
        self._loose, core = np.flatnonzero(~in_core), np.flatnonzero(in_core)
        self._order: Indices = np.concatenate([self._loose, core])
        numbered = with_data(matrix, np.arange(matrix.nnz))
        bottom = numbered[core]
        self._parts = numbered[self._loose][:, core], bottom[:, self._loose], bottom[:, core]
        self._matrix = None

    @classmethod
    def find(cls, matrix: sp.csr_array) -> "Arrow | None":
        size, degree = matrix.shape[0], np.diff(matrix.indptr)
        # Of two neighbours, the busier one goes to the core, as does any unknown without a pivot.
        in_core = matrix.diagonal() == 0
        if not _is_worthwhile(int(in_core.sum()), size):
            return None
        open_entries = np.flatnonzero(np.repeat(~in_core, degree) & ~in_core[matrix.indices])
        rows, columns = np.searchsorted(matrix.indptr, open_entries, side="right") - 1, matrix.indices[open_entries]
        in_core[busier_ends(rows, columns, degree)[rows != columns]] = True
        return cls(matrix, in_core) if _is_worthwhile(int(in_core.sum()), size) else None

    def factor(self, matrix: sp.csr_array, a: Array, b: Array) -> Solve:
        if matrix is not self._matrix:
            self._matrix = matrix
            self._load(
                matrix.diagonal()[self._loose], *(with_data(part, matrix.data[part.data]) for part in self._parts)
            )
        solve = self._factor(a[self._order], b[self._order])

        def permuted(r: Array) -> Array:
            solution = np.empty(r.size)
            solution[self._order] = solve(r[self._order])
            return solution

        return permuted
