"""LU factorisations with pivoting: LAPACK for dense and banded matrices, rslab or SuperLU for the rest."""

from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from solver_core.arrays import Array, Indices, Mask, generic_vector, largest
from solver_core.linalg import plans
from solver_core.linalg.errors import Singular, TooCostly
from solver_core.linalg.matrix import (
    LowRank,
    Matrix,
    Solve,
    add_diagonal,
    bordered,
    column_sizes,
    entry_rows,
    scale,
    with_data,
)
from solver_core.linalg.patterns import Analyses
from solver_core.linalg.plans import Plan

_BAND_WASTE = 16  # A band may store this many entries for each non-zero before a general sparse LU is faster.
_NUDGE = 4e-16  # Two units in the last place: a tenth would round away, and more is an error in the matrix.
_DOMINANT = 0.3  # With this share of each row on the diagonal, pivots stay there and a symmetric order holds.
_DENSE_ROW = 10  # A row longer than this times √n makes minimum degree take quadratic time.
_PIVOT_THRESHOLD = 0.1  # At 1 pivoting spoils the order's sparsity; at 0.01 entries may grow a hundredfold a step.
_ALWAYS_AFFORDABLE = 2000  # Unknowns: even a full factor takes only about a second.
_CHEAP = 2e8  # In the units of `plans`. Up to here, SuperLU is as fast as the supernodal LU and its check.
_MATCHED_BELOW = 1e-2  # A diagonal entry under this share of its column is a poor pivot.
_STABLE = 1e-14  # The backward error that full pivoting would leave.
_MOST_PRODUCTS = 5e7  # Forming AᵀA from more takes seconds, and its factor far longer.
_PER_DENSE_OPERATION, _PER_PIVOTED_OPERATION = 0.02, 0.3  # In the units of `plans`.


def pivoted_lu(matrix: Matrix, most_cost: float = inf) -> Solve:
    """Raises `TooCostly` if it might take longer than is left, or than `most_cost` in the units of `plans`."""
    if isinstance(matrix, np.ndarray):
        return dense_lu(matrix)
    if not matrix.shape[0]:
        return np.copy
    if not isinstance(matrix, LowRank):
        return _sparse_lu(matrix, most_cost)
    size, rank = matrix.left.shape
    solve = _sparse_lu(bordered(matrix), most_cost)
    return lambda b: solve(np.concatenate([b, np.zeros((rank, *b.shape[1:]))]))[:size]


def dense_lu(matrix: Array) -> Solve:
    if not matrix.size:
        return np.copy
    plans.require_time(_PER_DENSE_OPERATION * len(matrix) ** 3, stoppable=False)
    factors, pivots, info = lapack.dgetrf(matrix)
    if info:
        raise Singular
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]


def _sparse_lu(matrix: sp.csr_array, most_cost: float) -> Solve:
    """A singular matrix gives huge solutions, unless it has an empty row or column."""
    sums = abs(matrix).sum(axis=1)
    if not (np.isfinite(sums).all() and sums.all()):
        raise Singular
    # Scaling by the 1-norm makes a dense row a poor pivot, so that it is eliminated last and causes no fill.
    scaled: sp.csr_array = scale(matrix, 1 / sums)
    solve = None
    if (cost := _cost_of_pivoting(scaled)) > _CHEAP and not (solve := _checked_supernodal_lu(scaled)):
        if cost > most_cost:
            raise TooCostly
        plans.require_time(cost, stoppable=False)
    if solve is None:
        dominant = abs(scaled.diagonal()).min() > _DOMINANT and not _dense_rows(matrix).any()
        solve = superlu(scaled, "MMD_AT_PLUS_A" if dominant else "COLAMD", _PIVOT_THRESHOLD)
    return lambda b: solve((b.T / sums).T)


def _checked_supernodal_lu(matrix: sp.csr_array) -> Solve | None:
    """Large entries are matched to the diagonal, and pivots stay within blocks. None where that is not stable."""
    square, probe = _nudged(matrix), generic_vector(matrix.shape[0])
    try:
        once = Plan(square, "lu", matching_negligible_diagonal=_MATCHED_BELOW).factor(square.data)
    except TooCostly:
        raise
    except Singular:
        return None

    def solve(b: Array) -> Array:
        return (first := once(b)) + once(b - square @ first)

    solution = solve(probe)
    return solve if largest(square @ solution - probe) <= _STABLE * largest(solution) < inf else None


def _dense_rows(matrix: sp.csr_array) -> Mask:
    return np.diff(matrix.indptr) >= _DENSE_ROW * matrix.shape[0] ** 0.5


def _cost_of_pivoting(matrix: sp.csr_array) -> float:
    """Whatever rows are exchanged, the factors lie within the Cholesky factor of AᵀA (George and Ng, 1985).

    It is 0 where that is plainly small, or cannot be found out.
    """
    if matrix.shape[0] <= _ALWAYS_AFFORDABLE or not plans.AVAILABLE or Band.find(matrix) is not None:
        return 0.0
    lengths, dense = np.diff(matrix.indptr).astype(float), _dense_rows(matrix)
    if (products := float(lengths[~dense] @ lengths[~dense])) > _MOST_PRODUCTS:
        return _PER_PIVOTED_OPERATION * products * lengths[~dense].max()
    rows = with_data(matrix, np.ones(matrix.nnz))[np.flatnonzero(~dense)]
    normal = Plan(sp.csc_array(add_diagonal(rows.T @ rows, 1.0)), "ldlt")
    return _PER_PIVOTED_OPERATION * (normal.operations + float(lengths @ lengths))


def _nudged(matrix: sp.csr_array) -> sp.csc_array:
    """SuperLU corrupts memory after an exactly zero pivot, so the diagonal is moved by a rounding error."""
    sizes = column_sizes(matrix)
    if not sizes.all():
        raise Singular
    return sp.csc_array(add_diagonal(matrix, _NUDGE * sizes * generic_vector(sizes.size)))


def superlu(matrix: sp.csr_array, ordering: str, pivot_threshold: float) -> Solve:
    try:
        return splu(_nudged(matrix), ordering, pivot_threshold, options={"SymmetricMode": ordering != "COLAMD"}).solve
    except RuntimeError as error:
        raise Singular from error


class Band:
    """An ordering that puts a square pattern in a narrow band, with the place of each entry in LAPACK's layout."""

    def __init__(self, pattern: sp.csr_array, order: Indices | None) -> None:
        self.size, self.order = pattern.shape[0], order
        rows, columns = entry_rows(pattern), pattern.indices
        self.place = np.arange(self.size)
        if order is not None:
            self.place[order] = np.arange(self.size)
            rows, columns = self.place[rows], self.place[columns]
        offsets = rows - columns
        self.below, self.above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
        self.height = 2 * self.below + self.above + 1
        self._pattern = with_data(pattern, np.empty(0))

    @cached_property
    def slots(self) -> Indices:
        rows, columns = self.place[entry_rows(self._pattern)], self.place[self._pattern.indices]
        return columns * (self.height - 1) + rows + self.below + self.above

    @staticmethod
    def is_evident(pattern: sp.csr_array) -> bool:
        """A quick test, for a pattern with sorted rows that is narrow as it stands."""
        rows = np.flatnonzero(np.diff(pattern.indptr))
        first, last = pattern.indices[pattern.indptr[rows]], pattern.indices[pattern.indptr[rows + 1] - 1]
        return max((rows - first).max(initial=0), (last - rows).max(initial=0)) <= _BAND_WASTE // 2

    @classmethod
    def narrowest(cls, pattern: sp.csr_array, analyses: Analyses | None = None) -> "Band":
        """In the pattern's own order, or in reverse Cuthill-McKee order. The pattern's `analyses` remember it."""
        if analyses is not None:
            return analyses.get("band", lambda: cls.narrowest(pattern))
        band = cls(pattern, None)
        if band.height <= 3 * (pattern.nnz / band.size + 1):
            return band
        shape = sp.csr_array((np.ones(pattern.nnz, np.int8), pattern.indices, pattern.indptr), pattern.shape)
        return min(band, cls(pattern, reverse_cuthill_mckee(shape)), key=lambda option: option.height)

    @classmethod
    def find(cls, pattern: sp.csr_array, analyses: Analyses | None = None) -> "Band | None":
        """One that is worth factorising as a band."""
        widest = _BAND_WASTE * (pattern.nnz / pattern.shape[0] + 1)
        if np.diff(pattern.indptr).max() > widest:
            return None
        band = cls.narrowest(pattern, analyses)
        return band if band.height <= widest else None

    def lu(self, data: Array, diagonal: Array) -> Solve:
        """Factorise the pattern with these values, plus a diagonal."""
        packed = np.zeros((self.size, self.height))
        packed.ravel()[self.slots] = data
        packed[:, self.below + self.above] += diagonal if self.order is None else diagonal[self.order]
        factors, pivots, info = lapack.dgbtrf(packed.T, self.below, self.above, overwrite_ab=True)
        if info:
            raise Singular

        def solve(b: Array) -> Array:
            return lapack.dgbtrs(factors, self.below, self.above, b, pivots)[0]

        return solve if self.order is None else lambda b: solve(b[self.order])[self.place]
