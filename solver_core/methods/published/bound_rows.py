"""The KKT system as the papers write it: each finite bound is a row of g, with a multiplier of its own.

The unknown is w = (x, y, z), where z runs over g, then the lower bounds, then the upper bounds. The map is
K(w) = (L, −h, g). Its first `free` rows are equations, and the others are complementary to z.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Mask, all_finite
from solver_core.linalg.matrix import SMALL, Matrix, add_diagonal, block, is_finite, scale, transpose
from solver_core.methods.parts.ncp import fischer_burmeister, fischer_burmeister_slopes
from solver_core.problem import Problem
from solver_core.steps import Guess, Step

_SHORT_OF_A_BOUND = 0.1  # Nearer, the slope of a log or a root explodes; further, the bound is approached slowly.
_ON_A_BOUND = 1e-12  # What a projection's rounding leaves between an entry and its bound.


@dataclass(frozen=True)
class Iterate:
    w: Array
    K: Array
    value: Array
    """That of `problem.kkt`, which knows nothing of the bounds' multipliers."""
    free: int

    @cached_property
    def phi(self) -> Array:
        """Φ = (L, −h, φ(g, z)), for Fischer and Burmeister's φ."""
        return np.concatenate([self.K[: self.free], fischer_burmeister(self.K[self.free :], self.w[self.free :])])

    @property
    def psi(self) -> float:
        return 0.5 * float(self.phi.dot(self.phi))


class BoundRows:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.n = problem, problem.n
        self.free, self.posted = problem.n + problem.h.size, problem.kkt.size
        self.below, self.above = np.flatnonzero(problem.lower > -np.inf), np.flatnonzero(problem.upper < np.inf)
        self._bounded = np.concatenate([self.below, self.above])
        self._signs = np.repeat([1.0, -1.0], [self.below.size, self.above.size])
        self._bounds = np.concatenate([problem.lower[self.below], problem.upper[self.above]])
        self.size = self.posted + self._bounded.size

    def start(self, x: Array, guess: Guess, y: float, z: float) -> Array:
        """w from x and the guess's multipliers, with `y` and `z` for those that it lacks."""
        parts = (
            np.full(self.free - self.n, y) if guess.y is None else guess.y,
            np.full(self.posted - self.free, z) if guess.z is None else guess.z,
            np.full(self.below.size, z) if guess.z_lower is None else guess.z_lower[self.below],
            np.full(self.above.size, z) if guess.z_upper is None else guess.z_upper[self.above],
        )
        return np.concatenate([x, *parts])

    def clip(self, w: Array) -> Array:
        """w with z ≥ 0."""
        return np.concatenate([w[: self.free], np.maximum(w[self.free :], 0.0)])

    def held(self, w: Array, gradient: Array) -> Mask:
        """The entries of x and z that lie on a bound across which −gradient points."""
        lower, upper = np.zeros(self.size), np.full(self.size, np.inf)
        lower[: self.posted], upper[: self.posted] = self.problem.box
        return ((w <= lower + _ON_A_BOUND) & (gradient > 0)) | ((w >= upper - _ON_A_BOUND) & (gradient < 0))

    def at(self, w: Array, origin: Array | None = None) -> Iterate:
        """If a step from `origin` leaves the functions' domain, each entry of x stops short of a bound it crossed.

        Otherwise one such entry would shorten the step of all the others.
        """
        value = self.problem.kkt.value(w[: self.posted])
        if origin is not None and not all_finite(value):
            x, inside = w[: self.n], np.clip(w[: self.n], self.problem.lower, self.problem.upper)
            if (crossed := x != inside).any():
                short = inside + _SHORT_OF_A_BOUND * (origin[: self.n] - inside)
                return self.at(np.concatenate([np.where(crossed, short, x), w[self.n :]]))
        K = np.concatenate([value, self._signs * (w[self._bounded] - self._bounds)])
        K[: self.n] -= np.bincount(self._bounded, self._signs * w[self.posted :], self.n)
        return Iterate(w, K, value, self.free)

    def jacobian(self, w: Array) -> Matrix:
        """[Jₓ, Aᵀ, −Gᵀ; −A, 0, 0; G, 0, 0], where Jₓ includes the curvature of g and h."""
        posted = self.problem.kkt.jacobian(w[: self.posted])
        return block([[posted, self._border[0]], [self._border[1], None]]) if self._bounded.size else posted

    def has_slopes(self, w: Array) -> bool:
        return is_finite(self.problem.kkt.jacobian(w[: self.posted]))

    @cached_property
    def _border(self) -> tuple[Matrix, Matrix]:
        count = self._bounded.size
        rows: Matrix
        if self.size <= SMALL:
            rows = np.eye(self.posted)[self._bounded] * self._signs[:, None]
        else:
            rows = sp.csr_array((self._signs, self._bounded, np.arange(count + 1)), (count, self.posted))
        return -transpose(rows), rows

    def diagonals(self, in_g: Array, in_z: Array) -> tuple[Array, Array]:
        """(a, b) such that diag(a) + diag(b) K′ is the Jacobian of (L, −h, φ(g, z)), given φ's two slopes."""
        return np.concatenate([np.zeros(self.free), in_z]), np.concatenate([np.ones(self.free), in_g])

    def bound_multipliers(self, w: Array) -> tuple[Array, Array]:
        z_lower, z_upper = np.zeros(self.n), np.zeros(self.n)
        z_lower[self.below] = w[self.posted : self.posted + self.below.size]
        z_upper[self.above] = w[self.posted + self.below.size :]
        return z_lower, z_upper

    def step(self, at: Iterate, merit: float, kind: str, length: float, details: Mapping[str, float]) -> Step:
        return Step(at.w[: self.posted], merit, kind, length, details, at.value, self.bound_multipliers(at.w))


def newton_matrix(rows: BoundRows, at: Iterate, corner: float = 0.0) -> Matrix:
    """An element of ∂Φ(w). Within `corner` of φ's kink it takes the slopes (−1, 0)."""
    g, z = at.K[rows.free :], at.w[rows.free :]
    in_g, in_z = fischer_burmeister_slopes(g, z)
    if corner:
        kinked = np.hypot(g, z) <= corner
        in_g[kinked], in_z[kinked] = -1.0, 0.0
    a, b = rows.diagonals(in_g, in_z)
    return add_diagonal(scale(rows.jacobian(at.w), b), a)
