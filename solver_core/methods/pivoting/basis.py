"""The linear algebra of pivoting: a basis whose factorisation is updated, and the choice of a first one."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import qr
from scipy.linalg.blas import dger

from solver_core.arrays import Array, Indices, largest
from solver_core.linalg.factor import factorize, solve_linear
from solver_core.linalg.matrix import Matrix, column_sizes, row_sizes, take, to_dense

_RANK_TOLERANCE = 1e-9  # A worse block leaves too few digits for the ratio test; a stricter bound wastes the guess.
_LARGEST_DENSE_QR = 1500  # Beyond it, the QR costs more than the pivots that it saves.
_UPDATES = 40  # Between factorisations. Fewer waste them; more make each solve slow and gather rounding.


class Basis:
    """n columns of [M, −I, d], one from each complementary pair but that d may stand for a pair. They form B.

    B⁻¹ = (I + U Eᵀ) B₀⁻¹, where B₀ was factorised and E picks the rows pivoted on since. U holds the product of
    their eta matrices, so a solve costs one product with U however many there are.
    """

    def __init__(self, columns: Array | sp.csc_array, held: Indices) -> None:
        self.columns, self.held = columns, held
        size = held.size
        capacity = max(_UPDATES, size // 8) if isinstance(columns, np.ndarray) else _UPDATES
        self._etas = np.empty((size, capacity), order="F")
        self._rows = np.empty(capacity, np.intp)
        self.refactor()

    def refactor(self) -> None:
        # Column j and column n + j belong on row j's diagonal, which keeps M's pattern for the sparse ordering.
        size = self.held.size
        places = self.held % size
        if (extra := self.held == 2 * size).any():
            places[extra] = size * (size - 1) // 2 - places.sum()
        order = np.argsort(places)
        square = self.columns[:, self.held[order]]
        self._factor, self._places = factorize(square if isinstance(square, np.ndarray) else square.tocsr()), places
        self.updates = 0

    @property
    def worn(self) -> bool:
        """Whether `refactor` must come before the next `replace`."""
        return self.updates == self._rows.size

    def solve(self, vector: Array) -> Array:
        solution, count = self._factor.solve(vector)[self._places], self.updates
        return solution + self._etas[:, :count] @ solution[self._rows[:count]] if count else solution

    def column(self, index: int) -> Array:
        if isinstance(self.columns, np.ndarray):
            return self.columns[:, index]
        entries = slice(self.columns.indptr[index], self.columns.indptr[index + 1])
        column = np.zeros(self.held.size)
        column[self.columns.indices[entries]] = self.columns.data[entries]
        return column

    def replace(self, row: int, index: int, solved: Array) -> None:
        """Put column `index` in place `row`. `solved` is B⁻¹ times that column."""
        count = self.updates
        eta = solved / -solved[row]
        eta[row] = 1 / solved[row] - 1
        if count:
            dger(1.0, eta, self._etas[row, :count].copy(), a=self._etas[:, :count], overwrite_a=True)
        self._etas[:, count], self._rows[count], self.held[row] = eta, row, index
        self.updates += 1


def nonsingular_block(M: Matrix, wanted: Indices) -> Indices | None:
    """As many of `wanted` as leave their principal submatrix of the equilibrated M well conditioned, or None."""
    block = take(M, wanted, wanted)
    while not (filled := np.minimum(row_sizes(block), column_sizes(block)) > _RANK_TOLERANCE).all():
        kept = np.flatnonzero(filled)
        wanted, block = wanted[kept], take(block, kept, kept)
    if _is_well_conditioned(block):
        return wanted
    if wanted.size > _LARGEST_DENSE_QR:
        return None
    # A monotone matrix shares its null space with its transpose, so independent columns name independent rows.
    triangle, order = qr(to_dense(block), mode="r", pivoting=True, check_finite=False)
    kept = np.sort(order[np.abs(triangle.diagonal()) > 10 * _RANK_TOLERANCE])
    return wanted[kept] if _is_well_conditioned(take(block, kept, kept)) else None


def _is_well_conditioned(block: Matrix) -> bool:
    size = block.shape[0]
    if size == 0:
        return True
    response = solve_linear(block, np.sin(np.arange(1.0, size + 1) ** 2))
    return response is not None and largest(response) < 1 / _RANK_TOLERANCE
