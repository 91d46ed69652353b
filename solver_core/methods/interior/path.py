"""The central path of a problem on a box: K(u) = Σ ±s and t · s = μ, as μ falls (Wright and Ralph, 1996).

Here u is the point in equilibrated units, t holds its distances to the finite bounds, and s their multipliers.
"""

from abc import ABC, abstractmethod

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import Inverse
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.interior.sides import Sides, longest_step
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.start import is_defined, push_inside

LEAST_FALL = 0.8  # A factor on μ above this is no progress.
TRUSTED_REACH = 0.1  # After a shorter predictor, its full second-order term would swamp the step.
_RETREATS = (1.0, 1e-2, 1e-4, 1e-8)  # Shares of the margin to try, until the functions are defined.
_EQUALITY_SHIFT = 1e-14  # Keeps dependent equalities' multipliers from drifting; more would limit the accuracy.
_ROUGH_DEPTH = 1e-2  # The accuracy of a step that only tells how deep a restart should be.


class Triple:
    """A point or a direction. `pairs` is t and then s."""

    __slots__ = ("pairs", "s", "t", "u")

    def __init__(self, u: Array, pairs: Array) -> None:
        self.u, self.pairs, self.t, self.s = u, pairs, pairs[: pairs.size // 2], pairs[pairs.size // 2 :]

    @classmethod
    def of(cls, u: Array, t: Array, s: Array) -> "Triple":
        return cls(u, np.concatenate([t, s]))

    def moved(self, direction: "Triple", length: float) -> "Triple":
        return Triple(self.u + length * direction.u, self.pairs + length * direction.pairs)

    def room(self, direction: "Triple") -> float:
        return longest_step(self.pairs, direction.pairs)

    def products_at(self, direction: "Triple", length: float) -> Array:
        pairs = self.pairs + length * direction.pairs
        return pairs[: self.t.size] * pairs[self.t.size :]

    @property
    def mu(self) -> float:
        return float(self.t.dot(self.s)) / max(self.t.size, 1)


class Linearized:
    """Newton's equations at a point, with t and s eliminated. `drift` is what t lacks of the true distances."""

    def __init__(self, path: "Path", here: Triple, value: Array, shift: float, drift: Array | float = 0.0) -> None:
        self._sides, self._here, self._drift, self._ratios = path.sides, here, drift, here.s / here.t
        self.jacobian = path.map.jacobian(here.u)
        self.a, self.weights = path.rows(path.sides.total(self._ratios) + (path.least_shift + shift))
        self.inverse: Inverse = path.system.invert(self.jacobian, self.a, self.weights)
        self._base = -value - path.sides.force(self._ratios * drift)

    def right_side(self, target: Array | float) -> Array:
        return self.weights * (self._base + self._sides.force(target / self._here.t))

    def direction(self, target: Array | float, accuracy: float) -> Triple:
        """Newton's step towards t · s = target."""
        return self.completed(self.inverse(self.right_side(target), accuracy), target)

    def completed(self, du: Array, target: Array | float) -> Triple:
        dt = self._sides.along(du) + self._drift
        return Triple.of(du, dt, target / self._here.t - self._ratios * dt - self._here.s)


class Path(ABC):
    """`fraction` is how much of the way to the boundary a step may go."""

    def __init__(self, scaled: ScaledMap, system: NewtonSystem, fraction: float) -> None:
        self.map, self.system, self.fraction = scaled, system, fraction
        self.sides = Sides(scaled.lower, scaled.upper)
        self.movable, self.least_shift = 1.0 - self.sides.fixed, np.zeros(scaled.lower.size)
        scaled.problem.split(self.least_shift)[1][:] = _EQUALITY_SHIFT

    @abstractmethod
    def step(self, here: Triple, value: Array, shift: float) -> tuple[Triple, float] | None:
        """The next point and the length of the step to it, with `shift` as a proximal term."""

    @abstractmethod
    def widened(self, here: Triple, depth: float, push: float) -> Triple:
        """A new start, with distances and multipliers of about these sizes."""

    def restart_wider(self, here: Triple, value: Array, shift: float) -> Triple:
        """A start as deep inside as Newton's step is long (after Gertz, Nocedal and Sartenaer, 2004)."""
        drift = self.sides.distances(here.u) - here.t
        step = Linearized(self, here, value, shift, drift).direction(0.0, _ROUGH_DEPTH)
        return self.widened(
            here, *(max(float(np.abs(part).sum()) / max(part.size, 1), 1.0) for part in (step.t, step.s))
        )

    def start_inside(self, u: Array, margin: float, push: float) -> Triple:
        """At least `margin` inside the bounds where the functions allow it, with multipliers of at least `push`."""
        lower, upper, problem = self.map.lower, self.map.upper, self.map.problem
        for share in _RETREATS:
            inside = push_inside(u, lower, upper, np.maximum(share * margin, _RETREATS[-1] * np.abs(u)))
            if problem.affine or is_defined(problem, self.map.columns * inside):
                break
        t = self.sides.distances(inside)
        s = np.maximum(self.sides.along(self.map.value(inside)), push)
        return Triple.of(inside, t, np.maximum(s, 0.1 * float(np.median(t * s)) / t) if t.size else s)

    def rows(self, diagonal: Array) -> tuple[Array, Array]:
        """`NewtonSystem`'s a and b for J + diagonal, each row divided by its diagonal so that errors weigh alike."""
        weights = self.movable / (1 + diagonal)
        return diagonal * weights + self.sides.fixed, weights

    def infeasibility(self, here: Triple, value: Array) -> Array:
        return self.movable * (value - self.sides.force(here.s))

    def merit(self, here: Triple, value: Array) -> float:
        return here.mu + largest(self.infeasibility(here, value))
