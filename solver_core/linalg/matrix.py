"""Dense, sparse and sparse-plus-low-rank matrices behind one set of operations.

All three kinds have `.shape`, `.T` and `@` with a vector. No operation changes its argument.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, all_finite

SMALL = 120  # Up to this many unknowns LAPACK beats the cost of building a sparse matrix, whatever its pattern.
_FEW_TO_TAKE = 10_000  # Entries. Up to here, SciPy's indexing spends most of its time on checks.


@dataclass(frozen=True)
class LowRank:
    """`sparse + left @ right`, never multiplied out. The inner dimension counts the sums that feed many rows."""

    sparse: sp.csr_array
    left: sp.csr_array
    right: sp.csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape

    @property
    def T(self) -> LowRank:
        return LowRank(self.sparse.T.tocsr(), self.right.T.tocsr(), self.left.T.tocsr())

    def __matmul__(self, vector: Array) -> Array:
        return self.sparse @ vector + self.left @ (self.right @ vector)

    def __neg__(self) -> LowRank:
        return LowRank(-self.sparse, -self.left, self.right)

    def __abs__(self) -> LowRank:
        """An entrywise upper bound, which is what sizes and scales need."""
        return LowRank(abs(self.sparse), abs(self.left), abs(self.right))


Matrix: TypeAlias = Array | sp.csr_array | LowRank
Sparse: TypeAlias = sp.csr_array | LowRank
Solve: TypeAlias = Callable[[Array], Array]
Inverse: TypeAlias = Callable[[Array, float], Array]
"""(right-hand side, the share of it that may be left unmet) → solution."""


def to_dense(matrix: Matrix) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    return to_sparse(matrix).toarray()


def to_sparse(matrix: Matrix) -> sp.csr_array:
    """Multiplies a low-rank part out, which may fill the matrix."""
    if isinstance(matrix, LowRank):
        return sp.csr_array(matrix.sparse + matrix.left @ matrix.right)
    if not isinstance(matrix, np.ndarray):
        return matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix)
    # The constructor would go by way of coordinates, at four times the cost.
    (height, width), places = matrix.shape, np.flatnonzero(matrix != 0)
    index = np.int32 if matrix.size < 2**31 else np.int64
    starts = places.searchsorted(width * np.arange(height + 1)).astype(index)
    return sp.csr_array((matrix.ravel()[places], (places % max(width, 1)).astype(index), starts), matrix.shape)


def compacted(matrix: Matrix) -> Matrix:
    """Sparse, if it is dense, not small and mostly zeros. That pays for a matrix that is factorised often."""
    is_hollow = isinstance(matrix, np.ndarray) and len(matrix) > SMALL and 10 * np.count_nonzero(matrix) < matrix.size
    return to_sparse(matrix) if is_hollow else matrix


def to_low_rank(matrix: Matrix) -> LowRank:
    if isinstance(matrix, LowRank):
        return matrix
    rows, columns = matrix.shape
    return LowRank(to_sparse(matrix), sp.csr_array((rows, 0)), sp.csr_array((0, columns)))


def sparse_part(matrix: Sparse) -> sp.csr_array:
    return matrix.sparse if isinstance(matrix, LowRank) else matrix


def stored_entries(matrix: Matrix) -> int:
    if isinstance(matrix, LowRank):
        return matrix.sparse.nnz + matrix.left.nnz + matrix.right.nnz
    return matrix.size if isinstance(matrix, np.ndarray) else matrix.nnz


def is_finite(matrix: Matrix) -> bool:
    if isinstance(matrix, LowRank):
        return is_finite(matrix.sparse) and is_finite(matrix.left) and is_finite(matrix.right)
    return all_finite(matrix if isinstance(matrix, np.ndarray) else matrix.data)


def transpose(matrix: Matrix) -> Matrix:
    """Like `.T`, but a sparse result is CSR again."""
    return matrix.T if isinstance(matrix, np.ndarray | LowRank) else matrix.T.tocsr()


def transpose_times(matrix: Matrix, vector: Array) -> Array:
    if isinstance(matrix, LowRank):
        through_sums = transpose_times(matrix.right, transpose_times(matrix.left, vector))
        return transpose_times(matrix.sparse, vector) + through_sums
    if not isinstance(matrix, sp.csr_array):
        return matrix.T @ vector
    # This is `.T` without the constructor's checks, which cost ten times a small product.
    flipped = sp.csc_array.__new__(sp.csc_array)
    flipped.__dict__.update(matrix.__dict__, _shape=matrix.shape[::-1])
    return flipped @ vector


def magnitudes(matrix: Matrix) -> Matrix:
    """`abs`, likewise without the checks."""
    return with_data(matrix, np.abs(matrix.data)) if isinstance(matrix, sp.csr_array) else abs(matrix)


def scale(matrix: Matrix, rows: Array | None = None, columns: Array | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns), on the same pattern."""
    if isinstance(matrix, LowRank):
        return LowRank(
            scale(matrix.sparse, rows, columns), scale(matrix.left, rows), scale(matrix.right, None, columns)
        )
    if isinstance(matrix, np.ndarray):
        scaled = matrix if rows is None else rows[:, None] * matrix
        return scaled if columns is None else scaled * columns
    data = matrix.data if rows is None else matrix.data * np.repeat(rows, np.diff(matrix.indptr))
    return with_data(matrix, data if columns is None else data * columns.take(matrix.indices))


def with_data(pattern: sp.csr_array, data: Array) -> sp.csr_array:
    """New values on an existing pattern, without the constructor's checks and copies."""
    matrix = sp.csr_array.__new__(sp.csr_array)
    matrix.__dict__.update(pattern.__dict__)
    matrix.data = data
    return matrix


def with_entries(matrix: sp.csr_array, kept: Indices) -> sp.csr_array:
    """Only the stored entries at these places, which are in increasing order."""
    starts = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    return sp.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def add_diagonal(matrix: Matrix, diagonal: Array | float) -> Matrix:
    if isinstance(matrix, LowRank):
        return LowRank(add_diagonal(matrix.sparse, diagonal), matrix.left, matrix.right)
    size = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        total = matrix.copy(order="C")
        total.ravel()[:: size + 1] += diagonal
        return total
    places = np.arange(size + 1, dtype=matrix.indptr.dtype)
    return matrix + sp.csr_array((np.full(size, diagonal, float), places[:-1], places), (size, size))


def add(first: Matrix, second: Matrix) -> Matrix:
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return to_dense(first) + to_dense(second)
    if isinstance(first, LowRank) or isinstance(second, LowRank):
        a, b = to_low_rank(first), to_low_rank(second)
        return LowRank(a.sparse + b.sparse, sp.hstack([a.left, b.left], "csr"), sp.vstack([a.right, b.right], "csr"))
    return first + second


def take(matrix: Matrix, rows: Indices | slice | None = None, columns: Indices | slice | None = None) -> Matrix:
    """The submatrix of these rows and columns; None takes them all."""
    if isinstance(matrix, LowRank):
        return LowRank(take(matrix.sparse, rows, columns), take(matrix.left, rows), take(matrix.right, None, columns))
    if isinstance(matrix, sp.csr_array) and matrix.nnz <= _FEW_TO_TAKE and columns is not None:
        height, width = matrix.shape
        rows, columns = np.arange(height)[slice(None) if rows is None else rows], np.arange(width)[columns]
        if not (np.count_nonzero(rows[1:] <= rows[:-1]) or np.count_nonzero(columns[1:] <= columns[:-1])):
            return _taken_in_order(matrix, rows, columns)
    part = matrix if rows is None else matrix[rows]
    return part if columns is None else part[:, columns]


def _taken_in_order(matrix: sp.csr_array, rows: Indices, columns: Indices) -> sp.csr_array:
    starts = matrix.indptr
    is_taken, places = np.zeros(matrix.shape[0], bool), np.full(matrix.shape[1], -1, starts.dtype)
    is_taken[rows], places[columns] = True, np.arange(columns.size)
    kept = (is_taken.repeat(starts[1:] - starts[:-1]) & ((indices := places[matrix.indices]) >= 0)).nonzero()[0]
    starts = np.append(kept.searchsorted(starts[rows]), kept.size).astype(starts.dtype)
    return sp.csr_array((matrix.data[kept], indices[kept], starts), (rows.size, columns.size))


def block(grid: Sequence[Sequence[Matrix | None]]) -> Matrix:
    """Join blocks, None standing for zeros. The result is dense when it is small or at least a third full."""
    heights = [next(part.shape[0] for part in row if part is not None) for row in grid]
    widths = [next(part.shape[1] for part in column if part is not None) for column in zip(*grid, strict=True)]
    tops, lefts = np.cumsum([0, *heights]), np.cumsum([0, *widths])
    shape = int(tops[-1]), int(lefts[-1])
    parts = [(i, j, part) for i, row in enumerate(grid) for j, part in enumerate(row) if part is not None]
    if max(shape) <= SMALL or 3 * sum(stored_entries(part) for _, _, part in parts) >= shape[0] * shape[1]:
        joined = np.zeros(shape)
        for i, j, part in parts:
            joined[tops[i] : tops[i + 1], lefts[j] : lefts[j + 1]] = to_dense(part)
        return joined
    sparse = _place([(tops[i], lefts[j], p.sparse if isinstance(p, LowRank) else p) for i, j, p in parts], shape)
    low_rank = [(tops[i], lefts[j], part) for i, j, part in parts if isinstance(part, LowRank)]
    if not low_rank:
        return sparse
    *ranks, rank = np.cumsum([0, *(part.left.shape[1] for _, _, part in low_rank)])
    left = _place([(top, k, part.left) for (top, _, part), k in zip(low_rank, ranks, strict=True)], (shape[0], rank))
    right = _place([(k, at, part.right) for (_, at, part), k in zip(low_rank, ranks, strict=True)], (rank, shape[1]))
    return LowRank(sparse, left, right)


def _place(parts: Sequence[tuple[int, int, Matrix]], shape: tuple[int, int]) -> sp.csr_array:
    """Stored zeros are kept, so that blocks on fixed patterns join to a fixed pattern."""
    pieces = [(top, left, sp.coo_array(part)) for top, left, part in parts]
    index = np.int32 if max(shape) < 2**31 else np.int64
    rows = np.concatenate([piece.row + index(top) for top, _, piece in pieces], dtype=index)
    columns = np.concatenate([piece.col + index(left) for _, left, piece in pieces], dtype=index)
    return sp.csr_array((np.concatenate([piece.data for _, _, piece in pieces], dtype=float), (rows, columns)), shape)


def identity(size: int) -> Matrix:
    return np.eye(size) if size <= SMALL else sp.eye_array(size, format="csr")


def zeros(rows: int, columns: int) -> Matrix:
    return np.zeros((rows, columns)) if rows * columns <= SMALL**2 else sp.csr_array((rows, columns))


def diagonal_of(matrix: Matrix) -> Array:
    if isinstance(matrix, LowRank):
        return matrix.sparse.diagonal() + matrix.left.multiply(matrix.right.T).sum(axis=1)
    return matrix.diagonal()


def row_sizes(matrix: Matrix) -> Array:
    """The largest magnitude in each row; for a low-rank part, an upper bound on it."""
    if isinstance(matrix, LowRank):
        return np.maximum(row_sizes(matrix.sparse), abs(matrix.left) @ row_sizes(matrix.right))
    if isinstance(matrix, np.ndarray):
        return np.maximum.reduce(np.abs(matrix), axis=1, initial=0.0)
    sizes = np.zeros(matrix.shape[0])
    filled = (matrix.indptr[1:] != matrix.indptr[:-1]).nonzero()[0]
    if filled.size:
        sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
    return sizes


def column_sizes(matrix: Matrix) -> Array:
    if isinstance(matrix, LowRank):
        return np.maximum(column_sizes(matrix.sparse), abs(matrix.right).T @ column_sizes(matrix.left))
    if isinstance(matrix, np.ndarray):
        return row_sizes(matrix.T)
    sizes = np.zeros(matrix.shape[1])
    np.maximum.at(sizes, matrix.indices, np.abs(matrix.data))
    return sizes


def bordered(matrix: LowRank) -> sp.csr_array:
    """[sparse, left; right, −I]: the same equations, with the sums as extra unknowns."""
    rows, columns = matrix.shape
    rank = matrix.left.shape[1]
    parts = [(0, 0, matrix.sparse), (0, columns, matrix.left), (rows, 0, matrix.right)]
    return _place([*parts, (rows, columns, -sp.eye_array(rank))], (rows + rank, columns + rank))


def entry_rows(matrix: sp.csr_array) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
