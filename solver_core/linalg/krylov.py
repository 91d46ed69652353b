"""Preconditioned Krylov methods. Each returns its solution, and the share of the right-hand side that is left."""

from collections.abc import Callable
from math import inf, sqrt
from typing import TypeAlias

import numpy as np
from scipy.linalg import solve_triangular

from solver_core.arrays import Array
from solver_core.linalg.matrix import Solve
from solver_core.meter import checkpoint

GoesOn: TypeAlias = Callable[[int, float], bool]
"""(steps taken, share left) → whether to take another."""

_LONGEST_BASIS, _BASIS_ENTRIES = 60, 10_000_000  # Each kept direction adds two passes to every step; 160 MB in all.
_SHORTEST_BASIS = 12


def until(reduction: float, limit: int) -> GoesOn:
    return lambda steps, left: left > reduction and steps < limit


def minimal_residual(apply: Solve, b: Array, precondition: Solve, goes_on: GoesOn) -> tuple[Array, float]:
    """Restarted flexible GMRES, in the form of Walker and Zhou (1994), which has the residual at hand."""
    solution, remainder = np.zeros(b.size), b.copy()
    if not (first := sqrt(b.dot(b))):
        return solution, 0.0
    room = min(max(_BASIS_ENTRIES // b.size, _SHORTEST_BASIS), _LONGEST_BASIS)
    images, triangle = np.empty((room, b.size)), np.zeros((room, room))
    steps, left = 0, 1.0
    while True:
        directions: list[Array] = []
        lengths: list[float] = []
        while (k := len(lengths)) < room and goes_on(steps, left):
            checkpoint()
            image = apply(direction := precondition(remainder))
            if k:
                triangle[:k, k] = overlaps = images[:k] @ image
                image = image - overlaps @ images[:k]
            if not 0 < (norm := sqrt(image.dot(image))) < inf:
                break
            triangle[k, k] = norm
            image = np.divide(image, norm, out=images[k])
            directions.append(direction)
            lengths.append(image.dot(remainder))
            remainder = remainder - lengths[-1] * image
            steps, left = steps + 1, sqrt(remainder.dot(remainder)) / first
        weights = solve_triangular(triangle[:k, :k], lengths, check_finite=False) if k else ()
        for weight, direction in zip(weights, directions, strict=True):
            solution += weight * direction
        if k < room:
            return solution, left


def conjugate_gradients(apply: Solve, b: Array, goes_on: GoesOn) -> tuple[Array, float]:
    """Hestenes and Stiefel's (1952) method. It goes on through the few negative eigenvalues that constraints add."""
    solution, remainder, direction = np.zeros(b.size), b.copy(), b.copy()
    first = square = least = b.dot(b)
    steps = 0
    while first and goes_on(steps, sqrt(least / first)):
        checkpoint()
        image = apply(direction)
        if not 0 < abs(curvature := direction.dot(image)) < inf:
            break
        solution += square / curvature * direction
        image *= square / curvature
        remainder -= image
        previous, square = square, remainder.dot(remainder)
        direction *= square / previous
        direction += remainder
        steps, least = steps + 1, min(least, square)
    return solution, sqrt(square / first) if first else 0.0
