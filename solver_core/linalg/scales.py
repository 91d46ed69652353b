"""The scales that a matrix's own entries suggest for its rows and columns."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsmr

from solver_core.arrays import Array
from solver_core.linalg.matrix import LowRank, Matrix, column_sizes, row_sizes

_WIDEST = 1e100  # A size beyond this, or below its reciprocal, is left alone: products of scales would overflow.


def row_weights(matrix: Matrix) -> Array:
    """The reciprocal of each row's largest entry; 1 for a row that is empty or undefined."""
    return _reciprocal(row_sizes(matrix))


def column_weights(matrix: Matrix) -> Array:
    return _reciprocal(column_sizes(matrix))


def geometric_scales(matrix: Matrix, steps: int) -> tuple[Array, Array]:
    """Curtis and Reid's (1972) powers of two, which bring each row's and each column's geometric mean near 1."""
    entries = sp.coo_array(matrix.sparse if isinstance(matrix, LowRank) else matrix)
    kept, (height, width) = np.isfinite(entries.data) & (entries.data != 0), matrix.shape
    ends = np.column_stack([entries.row[kept], height + entries.col[kept]]).ravel()
    starts = np.arange(0, ends.size + 1, 2)
    incidence = sp.csr_array((np.ones(ends.size), ends, starts), (ends.size // 2, height + width))
    logs = lsmr(incidence, -np.log2(np.abs(entries.data[kept])), maxiter=steps)[0]
    scales = np.exp2(np.round(logs.clip(-np.log2(_WIDEST), np.log2(_WIDEST))))
    return scales[:height], scales[height:]


def _reciprocal(sizes: Array) -> Array:
    sizes[~((sizes > 1 / _WIDEST) & (sizes < _WIDEST))] = 1.0
    return 1 / sizes
