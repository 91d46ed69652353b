"""The trust-region subproblem: minimise ‖H + V d‖ subject to ‖d‖ ≤ Δ."""

from functools import cached_property
from math import sqrt

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, Mask, largest
from solver_core.linalg.factor import least_squares, solve_linear
from solver_core.linalg.matrix import Matrix, block, is_finite, row_sizes, scale, to_dense, transpose
from solver_core.meter import checkpoint, count_factorization
from solver_core.scaling import row_weights

_CG_TOLERANCE = 1e-10  # The usual, looser forcing term leaves degenerate problems crawling.
_LARGEST_SVD, _CG_STEPS = 200, 200  # Beyond these, each costs far more than the factorisation that it stands in for.
_PENALTY = 1e3  # Less lets the step leave its faces; much more drowns the other rows in rounding.
_SINGULAR, _DAMPING = 1e6, 1e-10  # A Newton step so much longer than H came from a singular V, and is damped instead.
_RANK_TOLERANCE = 1e-14  # A relative singular value below this is rounding.
_RADIUS_ERROR, _SECULAR_STEPS = 1e-3, 50  # Δ itself is a guess, so it need not be met exactly.


def truncated_cg(V: Matrix, H: Array, radius: float, most_steps: int) -> Array:
    """Steihaug's (1983) conjugate gradients on VᵀV d = −VᵀH, stopped where they leave the region."""
    transposed, d, left = transpose(V), np.zeros(V.shape[1]), -H
    direction = descent = transposed @ left
    size = float(descent.dot(descent))
    target = _CG_TOLERANCE**2 * size
    for _ in range(most_steps):
        checkpoint()
        image = V @ direction
        if not (size > target and (curvature := float(image.dot(image))) > 0):
            break
        length = size / curvature
        if norm(ahead := d + length * direction) >= radius:
            return _to_boundary(d, direction, radius)
        d, left = ahead, left - length * image
        descent = transposed @ left
        size, previous = float(descent.dot(descent)), size
        direction = descent + size / previous * direction
    return d


def _to_boundary(d: Array, direction: Array, radius: float) -> Array:
    unit = direction / norm(direction)
    along = float(d.dot(unit))
    return d + (sqrt(max(along**2 + radius**2 - float(d.dot(d)), 0.0)) - along) * unit


class FactoredModel:
    """Solves by factorisation, which an ill-conditioned V does not defeat as it does conjugate gradients.

    The `held` entries of d are 0: a projection would undo their step, and with it the fit of the others.
    """

    def __init__(self, V: Matrix, H: Array, held: Mask) -> None:
        self._whole, self.H, self._held = V, H, held

    @cached_property
    def V(self) -> Matrix:
        return scale(self._whole, None, np.where(self._held, 0.0, 1.0))

    def solve(self, radius: float) -> Array:
        if isinstance(self.V, np.ndarray) and self._held.size <= _LARGEST_SVD:
            return self._exact(radius)
        if (newton := self._newton) is not None and norm(newton) <= radius:
            return newton
        inner = truncated_cg(self.V, self.H, radius, _CG_STEPS)
        if newton is None or norm(inner) >= 0.99 * radius:  # On the boundary, but for rounding.
            return inner
        return _to_boundary(inner, newton - inner, radius)

    def refit(self, normals: Matrix, through: Array, radius: float) -> Array:
        """The solution among the d with normals · (d − through) = 0, which heavy extra rows enforce."""
        if not is_finite(normals):
            return through
        heavy = scale(normals, _PENALTY * largest(row_sizes(self._whole)) * row_weights(normals))
        V, H = block([[self._whole], [heavy]]), np.concatenate([self.H, -(heavy @ through)])
        return FactoredModel(V, H, np.zeros(through.size, bool)).solve(radius)

    @cached_property
    def _newton(self) -> Array | None:
        newton = None if self._held.any() or self.H.size > self._held.size else solve_linear(self.V, -self.H)
        if newton is not None and norm(newton) < _SINGULAR * norm(self.H):
            return newton
        return least_squares(self.V, -self.H, min(_DAMPING, float(self.H.dot(self.H))) + 1e-30)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        count_factorization()
        left, values, right = np.linalg.svd(to_dense(self.V), full_matrices=False)
        kept = values > _RANK_TOLERANCE * values[0]
        return values[kept], -(self.H @ left)[kept], right[kept]

    def _exact(self, radius: float) -> Array:
        """Newton's method on 1/‖d(λ)‖ = 1/Δ, where d(λ) is the step damped by λ (Moré, 1978)."""
        values, components, right = self._spectrum
        damping = 0.0
        for _ in range(_SECULAR_STEPS):
            d = values * components / (values**2 + damping)
            length = float(norm(d))
            if not length > (1 + _RADIUS_ERROR) * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(d**2 / (values**2 + damping))
        return (d * min(1.0, radius / length) if length else d) @ right
