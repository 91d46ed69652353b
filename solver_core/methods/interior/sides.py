"""The finite bounds of a box as one list, which is how the interior methods see them."""

import numpy as np

from solver_core.arrays import Array, Mask


class Sides:
    """Side k bounds entry `index[k]`, from below where `sign[k]` is 1. They are sorted; a fixed entry has none."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self.fixed = lower == upper
        below, above = np.flatnonzero((lower > -np.inf) & ~self.fixed), np.flatnonzero((upper < np.inf) & ~self.fixed)
        order = np.argsort(index := np.concatenate([below, above]), kind="stable")
        self.index, self.sign = index[order], np.where(order < below.size, 1.0, -1.0)
        self.bound = np.concatenate([lower[below], upper[above]])[order]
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
    return room(changes / values)


def room(rates: Array) -> float:
    """`longest_step`, for changes that are given as shares of the values."""
    steepest = rates.item(rates.argmin()) if rates.size else 0.0
    return -1 / steepest if steepest < 0 else np.inf
