"""Row and column scales that bring a Jacobian's entries near 1."""

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import LowRank, Matrix, magnitudes, row_sizes, scale, to_sparse, with_data
from solver_core.linalg.scales import column_weights, geometric_scales, reciprocal, row_weights
from solver_core.linalg.symmetric import is_symmetric

__all__ = ["balance", "equilibrate", "row_weights"]

_SWEEPS = 8  # Each halves the logarithm of the imbalance, so eight bring 1e16 within `_SETTLED`.
_ORDINARY = 1e3  # Entries within this factor of 1 are as likely to have their size from the columns' units.
_SETTLED = 0.25  # A change in a scale's log₂ that rounding to a power of two mostly hides.
_BALANCING_STEPS = 300  # Each carries a unit one link along a chain of rows, for two passes over the entries.


def equilibrate(jacobian: Matrix, primal: int | None = None) -> tuple[Array, Array]:
    """Ruiz's (2001) row and column scales, as powers of two so that they round nothing.

    They are equal when the magnitudes are symmetric, which keeps a monotone map monotone. The rows after the first
    `primal` are constraints. An odd unit of theirs is taken out first, or half of it would go to their variables.
    """
    sizes = magnitudes(jacobian)
    symmetric = is_symmetric(sizes)
    columns = np.ones(jacobian.shape[1])
    if symmetric and primal is not None and primal < columns.size:
        columns[primal:] = 1 / _odd_units(sizes)[primal:]
    rows = columns if symmetric else row_weights(sizes)
    for _ in range(_SWEEPS):
        scaled = scale(sizes, None, columns)
        by_row = np.sqrt(reciprocal(rows * row_sizes(scaled)))
        by_column = by_row if symmetric else np.sqrt(column_weights(scale(scaled, rows)))
        rows, columns = rows * by_row, columns * by_column
        if largest(np.log2(by_row if symmetric else np.concatenate([by_row, by_column]))) < _SETTLED:
            break
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def _odd_units(sizes: Matrix) -> Array:
    """A factor far from 1 that all of a row's entries share; else 1."""
    most = 1 / row_weights(sizes)
    units = np.where(most < 1 / _ORDINARY, most, 1.0)
    if largest(most) > _ORDINARY and not isinstance(sizes, LowRank):
        stored = to_sparse(sizes)
        least = row_weights(with_data(stored, np.divide(1, stored.data, out=0 * stored.data, where=stored.data > 0)))
        units = np.where(least > _ORDINARY, least, units)
    return units


def balance(jacobian: Matrix) -> tuple[Array, Array]:
    """Unlike `equilibrate` alone, this gives the same scaled matrix whatever units the model was written in."""
    rows, columns = geometric_scales(jacobian, _BALANCING_STEPS)
    more_rows, more_columns = equilibrate(scale(jacobian, rows, columns))
    return rows * more_rows, columns * more_columns
