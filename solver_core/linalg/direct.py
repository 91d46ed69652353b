"""LU factorisations with pivoting: LAPACK for dense and banded matrices, SuperLU for the rest."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from solver_core.arrays import Array, Indices, generic_vector
from solver_core.linalg.matrix import LowRank, Matrix, add_diagonal, bordered, column_sizes, entry_rows, scale

Solve: TypeAlias = Callable[[Array], Array]

_BAND_WASTE = 16  # A band may store this many entries for each non-zero before a general sparse LU is faster.
_NUDGE = 4e-16  # Two units in the last place: a tenth would round away, and more is an error in the matrix.
_DOMINANT = 0.3  # With this share of each row on the diagonal, pivots stay there and a symmetric order holds.
_DENSE_ROW = 10  # A row longer than this times √n makes minimum degree take quadratic time.
_PIVOT_THRESHOLD = 0.1  # At 1 pivoting spoils the order's sparsity; at 0.01 entries may grow a hundredfold a step.


class Singular(Exception):
    """The matrix has no usable factorisation."""


def pivoted_lu(matrix: Matrix) -> Solve:
    if isinstance(matrix, np.ndarray):
        return dense_lu(matrix)
    if not matrix.shape[0]:
        return np.copy
    if not isinstance(matrix, LowRank):
        return sparse_lu(matrix)
    size, rank = matrix.left.shape
    solve = sparse_lu(bordered(matrix))
    return lambda b: solve(np.concatenate([b, np.zeros((rank, *b.shape[1:]))]))[:size]


def dense_lu(matrix: Array) -> Solve:
    if not matrix.size:
        return np.copy
    factors, pivots, info = lapack.dgetrf(matrix)
    if info:
        raise Singular
    return lambda b: lapack.dgetrs(factors, pivots, b)[0]


def sparse_lu(matrix: sp.csr_array) -> Solve:
    """A singular matrix gives huge solutions, unless it has an empty row or column."""
    sums = abs(matrix).sum(axis=1)
    if not (np.isfinite(sums).all() and sums.all()):
        raise Singular
    # Scaling by the 1-norm makes a dense row a poor pivot, so that it is eliminated last and causes no fill.
    scaled: sp.csr_array = scale(matrix, 1 / sums)
    dominant = abs(scaled.diagonal()).min() > _DOMINANT and np.diff(matrix.indptr).max() < _DENSE_ROW * sums.size**0.5
    solve = superlu(scaled, "MMD_AT_PLUS_A" if dominant else "COLAMD", _PIVOT_THRESHOLD)
    return lambda b: solve((b.T / sums).T)


def superlu(matrix: sp.csr_array, ordering: str, pivot_threshold: float) -> Solve:
    """SuperLU corrupts memory after an exactly zero pivot, so the diagonal is first moved by a rounding error."""
    sizes = column_sizes(matrix)
    if not sizes.all():
        raise Singular
    nudged = sp.csc_array(add_diagonal(matrix, _NUDGE * sizes * generic_vector(sizes.size)))
    try:
        return splu(nudged, ordering, pivot_threshold, options={"SymmetricMode": ordering != "COLAMD"}).solve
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
        self.slots = columns * np.intp(self.height) + offsets + self.below + self.above

    @staticmethod
    def is_evident(pattern: sp.csr_array) -> bool:
        """A quick test, for a pattern with sorted rows that is narrow as it stands."""
        rows = np.flatnonzero(np.diff(pattern.indptr))
        first, last = pattern.indices[pattern.indptr[rows]], pattern.indices[pattern.indptr[rows + 1] - 1]
        return max((rows - first).max(initial=0), (last - rows).max(initial=0)) <= _BAND_WASTE // 2

    @classmethod
    def find(cls, pattern: sp.csr_array) -> "Band | None":
        entries = pattern.nnz / pattern.shape[0] + 1
        band = cls(pattern, None)
        if band.height > 3 * entries and np.diff(pattern.indptr).max() <= _BAND_WASTE * entries:
            shape = sp.csr_array((np.ones(pattern.nnz, np.int8), pattern.indices, pattern.indptr), pattern.shape)
            band = min(band, cls(pattern, reverse_cuthill_mckee(shape)), key=lambda option: option.height)
        return band if band.height <= _BAND_WASTE * entries else None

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
