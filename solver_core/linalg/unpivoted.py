"""Sparse factorisations without pivoting, on a fill-reducing order that is computed once.

A matrix whose symmetric part is definite, as a monotone problem's Newton matrix is, has one in any order. For a
convex programme it is the LDLᵀ of a symmetric quasi-definite matrix (Vanderbei, 1995).
"""

import numpy as np
import qdldl
import scipy.sparse as sp

from solver_core.arrays import Array, Indices
from solver_core.linalg.direct import Singular, Solve, superlu
from solver_core.linalg.matrix import LowRank, add_diagonal, bordered, entry_rows, row_sizes, scale, with_data
from solver_core.linalg.symmetric import is_symmetric

_STATIC_SHIFT = 1e-9  # Keeps each pivot from zero, relative to its row. Iterative refinement takes it out again.
_SUPERNODAL_WORK = 3e8  # Beyond this many multiplications, SuperLU's dense blocks outweigh what symmetry saves.


class QuasiDefinite:
    def __init__(self, matrix: sp.csr_array, signs: Array) -> None:
        size, rows = matrix.shape[0], entry_rows(matrix)
        self.signs = signs
        self.below = np.flatnonzero(matrix.indices < rows)
        self.rows, self.columns = rows[self.below], matrix.indices[self.below]
        # The lower triangle by rows is the upper one by columns, which is what qdldl reads.
        self.places = np.arange(self.below.size) + self.rows
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=size) + 1)])
        self.diagonal_places = starts[1:] - 1
        indices = np.empty(starts[-1], np.intp)
        indices[self.places], indices[self.diagonal_places] = self.columns, np.arange(size)
        self.triangle = sp.csc_matrix((np.zeros(indices.size), indices, starts), (size, size))
        self.solver: qdldl.Solver | None = None
        self.order, self.work = np.arange(size), 0.0

    @classmethod
    def find(cls, matrix: sp.csr_array, primal: int) -> "QuasiDefinite | None":
        signs = np.where(np.arange(matrix.shape[0]) < primal, 1.0, -1.0)
        return cls(matrix, signs) if is_symmetric(matrix, signs) else None

    def factor(self, matrix: sp.csr_array, a: Array, b: Array) -> Solve:
        """A later call overwrites the factors, and so ends the use of this solve."""
        if self.work > _SUPERNODAL_WORK:
            return StaticLU(self.order, self.work).factor(matrix, a, b)
        free = b != 0
        divisor = np.where(free, b, 1.0)
        shift = np.maximum(a / divisor, _STATIC_SHIFT * row_sizes(matrix))
        coupled = free[self.rows] & free[self.columns]
        self.triangle.data[self.places] = matrix.data[self.below] * self.signs[self.rows] * coupled
        self.triangle.data[self.diagonal_places] = self.signs * np.where(free, matrix.diagonal() + shift, 1.0)
        try:
            if self.solver is None:
                self.solver = qdldl.Solver(self.triangle, upper=True)
                self.order, self.work = _order_and_work(self.solver)
            else:
                self.solver.update(self.triangle, upper=True)
        except (RuntimeError, ValueError) as error:
            raise Singular from error
        solver = self.solver

        def solve(r: Array) -> Array:
            held = np.where(free, 0.0, r / a)
            return solver.solve(self.signs * np.where(free, r / divisor - matrix @ held, held))

        return solve


class StaticLU:
    def __init__(self, order: Indices, work: float) -> None:
        self.order, self.place, self.work = order, np.argsort(order), work

    @classmethod
    def find(cls, matrix: sp.csr_array | LowRank) -> "StaticLU":
        square = bordered(matrix) if isinstance(matrix, LowRank) else matrix
        # qdldl gives its order only with a factorisation, so it gets the identity, stored on the same pattern.
        ones = with_data(square, np.ones(square.nnz))
        pattern: sp.csr_array = add_diagonal(ones + ones.T, 1.0)
        unit = with_data(pattern, (pattern.indices == entry_rows(pattern)).astype(float))
        return cls(*_order_and_work(qdldl.Solver(sp.csc_matrix(unit))))

    def factor(self, matrix: sp.csr_array | LowRank, a: Array, b: Array) -> Solve:
        shifted = add_diagonal(scale(matrix, b), np.maximum(a, _STATIC_SHIFT * b * row_sizes(matrix)))
        square = bordered(shifted) if isinstance(shifted, LowRank) else shifted
        solve = superlu(square[self.order][:, self.order], "NATURAL", pivot_threshold=0.0)
        return lambda r: solve(np.pad(r, (0, self.order.size - r.size))[self.order])[self.place[: r.size]]


def _order_and_work(solver: qdldl.Solver) -> tuple[Indices, float]:
    lower, _, order = solver.factors()
    heights = np.diff(lower.indptr).astype(float)
    return np.asarray(order, np.intp), float(heights @ heights)
