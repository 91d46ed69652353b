"""One-off solves with any kind of matrix. A loop over one pattern wants `newton.NewtonSystem` instead."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Array, all_finite, generic_vector, largest
from solver_core.linalg.direct import pivoted_lu
from solver_core.linalg.errors import Singular
from solver_core.linalg.matrix import (
    SMALL,
    Matrix,
    Solve,
    add_diagonal,
    block,
    is_finite,
    scale,
    to_dense,
    transpose,
    zeros,
)
from solver_core.linalg.newton import NewtonSystem
from solver_core.linalg.scales import row_weights
from solver_core.meter import count_factorization

__all__ = ["Factor", "MinimumNorm", "Singular", "factorize", "least_squares", "shortest_solution", "solve_linear"]

_UNMET = 1e-2  # A singular matrix misses a generic right-hand side by about 1, a regular one by its condition × 1e-16.
_RANK = 1e-12  # Singular values below this share of the largest have at most four correct digits, and count as 0.
_FAINT_SHIFT = 1e-9  # Directions weaker than this are lost, and rounding in a null one grows by its reciprocal.
_REFINEMENTS = 3  # Each multiplies the shift's bias by (shift / singular value)².


@dataclass(frozen=True, slots=True)
class Factor:
    solve: Solve
    """Takes a vector, or a dense matrix of right-hand sides."""


def factorize(matrix: Matrix) -> Factor:
    """Raises `Singular` on a singular or non-finite matrix. A nearly singular one gives huge solutions."""
    count_factorization()
    if not is_finite(matrix):
        raise Singular
    solve = pivoted_lu(matrix)
    if not isinstance(matrix, np.ndarray):
        # A sparse LU meets no zero pivot, but on a singular matrix it leaves a generic right-hand side unmet.
        generic = generic_vector(matrix.shape[0])
        sums = abs(matrix) @ generic
        if not largest(matrix @ solve(sums * generic) / sums - generic) < _UNMET:
            raise Singular
    return Factor(solve)


def solve_linear(matrix: Matrix, b: Array) -> Array | None:
    """None when the matrix is singular."""
    try:
        solution = factorize(matrix).solve(b)
    except Singular:
        return None
    return solution if all_finite(solution) else None


def least_squares(matrix: Matrix, b: Array, damping: float) -> Array | None:
    """The d that minimises ‖matrix d − b‖² + damping ‖d‖², for a positive damping."""
    rows, ones = b.size, np.ones(sum(matrix.shape))
    solution = NewtonSystem(rows).solve(_augmented(matrix), sqrt(damping) * ones, ones, _padded(b, matrix))
    return None if solution is None else solution[rows:]


def shortest_solution(matrix: Array, b: Array) -> Array:
    """`MinimumNorm` for one right-hand side of a small square matrix, by a pivoted QR at a fifth of the cost."""
    if not (is_finite(matrix) and all_finite(b)):
        raise Singular
    weights, size = row_weights(matrix), b.size
    return lapack.dgelsy(weights[:, None] * matrix, weights * b, np.zeros(size, np.intc), _RANK, 70 * size + 64)[1]


class MinimumNorm:
    """`least_squares` as the damping vanishes, the rows being scaled alike. Raises `Singular` on a non-finite entry.

    It always pivots: a step can bear the error of `NewtonSystem`'s shortcuts, but a proof needs the last digits.
    """

    def __init__(self, matrix: Matrix) -> None:
        if not is_finite(matrix):
            raise Singular
        self._weights = row_weights(matrix)
        self._matrix = scale(matrix, self._weights)
        if max(matrix.shape) <= SMALL or not min(matrix.shape):
            self._once: Solve = np.linalg.pinv(to_dense(self._matrix), rtol=_RANK).dot
        else:
            factor = factorize(add_diagonal(_augmented(self._matrix), _FAINT_SHIFT))
            self._once = lambda b: factor.solve(_padded(b, matrix))[len(b) :]

    def solve(self, b: Array) -> Array:
        """`b` is a vector, or a dense matrix of right-hand sides."""
        b = (self._weights * b.T).T
        solution = self._once(b)
        for _ in range(_REFINEMENTS):
            solution = solution + self._once(b - self._matrix @ solution)
        return solution

    def null_part(self, vector: Array) -> Array:
        """The vector's projection on the null space. A second pass removes the rounding of the first."""
        for _ in range(2):
            vector = vector - self._once(self._matrix @ vector)
        return vector


def _augmented(matrix: Matrix) -> Matrix:
    """With √damping on its diagonal, this solves least squares sparsely and without squaring the condition number."""
    rows, columns = matrix.shape
    return block([[zeros(rows, rows), matrix], [-transpose(matrix), zeros(columns, columns)]])


def _padded(b: Array, matrix: Matrix) -> Array:
    return np.concatenate([b, np.zeros((matrix.shape[1], *b.shape[1:]))])
