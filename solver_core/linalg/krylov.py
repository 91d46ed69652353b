"""A preconditioned Krylov solver for matrices that need not be symmetric."""

from math import sqrt

import numpy as np

from solver_core.arrays import Array
from solver_core.linalg.direct import Singular, Solve
from solver_core.linalg.matrix import Matrix, add_diagonal, diagonal_of, scale
from solver_core.meter import checkpoint

_RESTART = 12  # Each kept direction adds two vectors, and three passes over them to every step.
_JACOBI_STEPS = 50  # A matrix that needs more is ill-conditioned, and better factorised.
_JACOBI_AIM, _JACOBI_ENOUGH = 1e-6, 1e-2  # Refinement reaches 1e-12 in two rounds of the first, or six of the second.


def conjugate_residual(
    matrix: Matrix, b: Array, precondition: Solve, reduction: float, limit: int
) -> tuple[Array, float]:
    """Restarted GCR (Eisenstat, Elman and Schultz, 1983): the solution, and the share of ‖b‖ that is left."""
    solution, remainder = np.zeros(b.size), b.copy()
    first = left = sqrt(b.dot(b))
    basis: list[tuple[Array, Array]] = []
    for _ in range(limit):
        if not left > reduction * first:
            break
        checkpoint()
        direction = precondition(remainder)
        image = matrix @ direction
        for past_direction, past_image in basis:
            overlap = past_image.dot(image)
            image -= overlap * past_image
            direction -= overlap * past_direction
        if not 0 < (norm := sqrt(image.dot(image))) < np.inf:
            break
        image /= norm
        direction /= norm
        length = image.dot(remainder)
        solution += length * direction
        remainder -= length * image
        left = sqrt(remainder.dot(remainder))
        basis = [*basis, (direction, image)] if len(basis) < _RESTART else []
    return solution, left / first if first else 0.0


class Jacobi:
    """Iteration on the diagonally scaled matrix. A well-conditioned network needs no more, however its LU fills."""

    work = 0.0

    def factor(self, matrix: Matrix, a: Array, b: Array) -> Solve:
        diagonal = a + b * diagonal_of(matrix)
        if not (diagonal > 0).all():
            raise Singular
        scaled = add_diagonal(scale(matrix, b / diagonal), a / diagonal)

        def solve(r: Array) -> Array:
            solution, left = conjugate_residual(scaled, r / diagonal, np.copy, _JACOBI_AIM, _JACOBI_STEPS)
            if not left < _JACOBI_ENOUGH:
                raise Singular
            return solution

        return solve
