"""The finite bounds of a box as one list, which is how the interior methods see them."""

import numpy as np

from solver_core.arrays import Array, Mask


class Sides:
    """Side k bounds entry `index[k]`, from below where `sign[k]` is 1. A fixed entry has no sides."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.fixed = lower == upper
        below, above = np.flatnonzero((lower > -np.inf) & ~self.fixed), np.flatnonzero((upper < np.inf) & ~self.fixed)
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(below.size), -np.ones(above.size)])
        self.bound = np.concatenate([lower[below], upper[above]])
        self.count = self.index.size

    def distances(self, u: Array) -> Array:
        return self.sign * (u[self.index] - self.bound)

    def along(self, direction: Array) -> Array:
        """How a move changes the distances."""
        return self.sign * direction[self.index]

    def total(self, values: Array) -> Array:
        """The sum over each entry's sides."""
        return np.bincount(self.index, values, self.fixed.size).astype(float, copy=False)

    def force(self, multipliers: Array) -> Array:
        return self.total(self.sign * multipliers)

    def held(self, binding: Mask) -> Mask:
        held = self.fixed.copy()
        held[self.index[binding]] = True
        return held


def longest_step(values: Array, changes: Array) -> float:
    """How far positive values can move along the changes before one reaches 0."""
    if not values.size:
        return np.inf
    steepest = (rates := changes / values).item(rates.argmin())
    return -1 / steepest if steepest < 0 else np.inf
