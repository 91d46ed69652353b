"""The central path of a problem on a box: K(u) = Σ ±s and t · s = μ, as μ falls (Wright and Ralph, 1996).

Here u is the point in equilibrated units, t holds its distances to the finite bounds, and s their multipliers.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import Inverse
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.interior.sides import Sides
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.start import is_defined, push_inside

LEAST_FALL = 0.8  # A factor on μ above this is no progress.
TRUSTED_REACH = 0.1  # After a shorter predictor, its full second-order term would swamp the step.
_RETREATS = (1.0, 1e-2, 1e-4, 1e-8)  # Shares of the margin to try, until the functions are defined.
_EQUALITY_SHIFT = 1e-14  # Keeps dependent equalities' multipliers from drifting; more would limit the accuracy.
_ROUGH_DEPTH = 1e-2  # The accuracy of a step that only tells how deep a restart should be.


class Direction(NamedTuple):
    du: Array
    rates: Array
    """The changes in t and then in s, as shares of them."""
    target: Array | float
    """What it aims at for t · s, as a share of that."""
    right_side: Array

    @property
    def second_order(self) -> Array:
        """What a full step adds to t · s beyond its linearisation, as a share of that."""
        return self.rates[: self.rates.size // 2] * self.rates[self.rates.size // 2 :]


class Triple:
    """A point. `pairs` is t and then s."""

    __slots__ = ("mu", "pairs", "s", "t", "u")

    def __init__(self, u: Array, pairs: Array) -> None:
        count = pairs.size // 2
        self.u, self.pairs, self.t, self.s = u, pairs, pairs[:count], pairs[count:]
        self.mu = float(self.t.dot(self.s)) / max(count, 1)

    @classmethod
    def of(cls, u: Array, t: Array, s: Array) -> "Triple":
        return cls(u, np.concatenate([t, s]))

    def moved(self, direction: Direction, length: float) -> "Triple":
        return Triple(self.u + length * direction.du, self.pairs * (1.0 + length * direction.rates))


class Linearized:
    """Newton's equations at a point, with t and s eliminated. `drift` is what t lacks of the true distances.

    Changes in t and s are relative, which takes the fewest array operations. Those are most of a small problem's time.
    """

    def __init__(self, path: "Path", here: Triple, value: Array, shift: float, drift: Array | float = 0.0) -> None:
        self._sides = sides = path.sides
        self._value, self._drift = value, drift / here.t
        self._per_move, self._pushes = sides.sign / here.t, sides.sign * here.s
        self.jacobian = path.map.jacobian(here.u)
        self.a, self.weights = path.rows(sides.total(self._per_move * self._pushes) + (path.least_shift + shift))
        self.inverse: Inverse = path.system.invert(self.jacobian, self.a, self.weights)

    def right_side(self, target: Array | float) -> Array:
        right_side = self._sides.total(self._pushes * (target - self._drift))
        right_side -= self._value
        right_side *= self.weights
        return right_side

    def direction(self, target: Array | float, accuracy: float) -> Direction:
        """Newton's step towards multiplying t · s by the target."""
        right_side = self.right_side(target)
        return self.completed(self.inverse(right_side, accuracy), target, right_side)

    def completed(self, du: Array, target: Array | float, right_side: Array) -> Direction:
        of_t = du[self._sides.index]
        of_t *= self._per_move
        of_t += self._drift
        return Direction(du, np.concatenate([of_t, (target - 1.0) - of_t]), target, right_side)


class Path(ABC):
    """`fraction` is how much of the way to the boundary a step may go."""

    def __init__(self, scaled: ScaledMap, system: NewtonSystem, fraction: float) -> None:
        self.map, self.system, self.fraction = scaled, system, fraction
        self.sides = Sides(scaled.lower, scaled.upper)
        self.movable, self.least_shift = 1.0 - self.sides.fixed, np.zeros(scaled.lower.size)
        scaled.problem.split(self.least_shift)[1][:] = _EQUALITY_SHIFT
        self._measured: tuple[Triple | None, float] = None, 0.0

    @abstractmethod
    def step(self, here: Triple, value: Array, shift: float) -> tuple[Triple, float] | None:
        """The next point and the length of the step to it, with `shift` as a proximal term."""

    @abstractmethod
    def widened(self, here: Triple, depth: float, push: float) -> Triple:
        """A new start, with distances and multipliers of about these sizes."""

    def restart_wider(self, here: Triple, value: Array, shift: float) -> Triple:
        """A start as deep inside as Newton's step is long (after Gertz, Nocedal and Sartenaer, 2004)."""
        drift = self.sides.distances(here.u) - here.t
        changes = here.pairs * Linearized(self, here, value, shift, drift).direction(0.0, _ROUGH_DEPTH).rates
        depth, push = (max(float(part.sum()) / max(part.size, 1), 1.0) for part in np.split(np.abs(changes), 2))
        return self.widened(here, depth, push)

    def start_inside(self, u: Array, margin: float, push: float) -> Triple:
        """At least `margin` inside the bounds where the functions allow it, with multipliers of at least `push`."""
        lower, upper, problem = self.map.lower, self.map.upper, self.map.problem
        for share in _RETREATS:
            inside = push_inside(u, lower, upper, np.maximum(share * margin, _RETREATS[-1] * np.abs(u)))
            if problem.affine or is_defined(problem, self.map.columns * inside):
                break
        t = self.sides.distances(inside)
        s = np.maximum(self.sides.along(self.map.value(inside)), push)
        return Triple.of(inside, t, np.maximum(s, 0.1 * _median(t * s) / t) if t.size else s)

    def rows(self, diagonal: Array) -> tuple[Array, Array]:
        """`NewtonSystem`'s a and b for J + diagonal, each row divided by its diagonal so that errors weigh alike."""
        weights = self.movable / (1 + diagonal)
        return diagonal * weights + self.sides.fixed, weights

    def infeasibility(self, here: Triple, value: Array) -> Array:
        return self.movable * (value - self.sides.force(here.s))

    def error(self, here: Triple, value: Array) -> float:
        """The largest infeasibility. The method and its next step both ask for it."""
        if self._measured[0] is not here:
            self._measured = here, largest(self.infeasibility(here, value))
        return self._measured[1]

    def merit(self, here: Triple, value: Array) -> float:
        return here.mu + self.error(here, value)


def _median(values: Array) -> float:
    """`np.median`, at a fifth of its cost on a short vector."""
    middle = [(values.size - 1) // 2, values.size // 2]
    return float(np.partition(values, middle)[middle].sum()) / 2
