"""The scales that a matrix's own entries suggest for its rows and columns."""

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array
from solver_core.linalg.krylov import conjugate_gradients, until
from solver_core.linalg.matrix import LowRank, Matrix, column_sizes, row_sizes, to_sparse, transpose_times, with_data

_FITTED = 1e-5  # The scales are rounded to powers of two, so little accuracy is needed.
_WIDEST = 1e100  # A size beyond this, or below its reciprocal, is left alone: products of scales would overflow.


def row_weights(matrix: Matrix) -> Array:
    """The reciprocal of each row's largest entry; 1 for a row that is empty or undefined."""
    return reciprocal(row_sizes(matrix))


def column_weights(matrix: Matrix) -> Array:
    return reciprocal(column_sizes(matrix))


def geometric_scales(matrix: Matrix, steps: int) -> tuple[Array, Array]:
    """Curtis and Reid's (1972) powers of two, which bring each row's and each column's geometric mean near 1."""
    stored = to_sparse(matrix.sparse if isinstance(matrix, LowRank) else matrix)
    kept, (height, width) = np.isfinite(stored.data) & (stored.data != 0), matrix.shape
    pattern = with_data(stored, kept.astype(float))
    sizes = with_data(stored, np.log2(np.where(kept, np.abs(stored.data), 1.0)))

    def crossed(entries: sp.csr_array, logs: Array) -> Array:
        return np.concatenate([entries @ logs[height:], transpose_times(entries, logs[:height])])

    # The normal equations, scaled to a unit diagonal.
    ones = np.ones(height + width)
    unit = np.maximum(crossed(pattern, ones), 1.0) ** -0.5
    right = -unit * crossed(sizes, ones)
    logs = unit * conjugate_gradients(lambda v: v + unit * crossed(pattern, unit * v), right, until(_FITTED, steps))[0]
    scales = np.exp2(np.round(logs.clip(-np.log2(_WIDEST), np.log2(_WIDEST))))
    return scales[:height], scales[height:]


def reciprocal(sizes: Array) -> Array:
    """1 for a size that is of no use. It overwrites the sizes."""
    sizes[~((sizes > 1 / _WIDEST) & (sizes < _WIDEST))] = 1.0
    return 1 / sizes
