"""Every solution of a small affine problem, by trying each way in which its entries can be on or off their bounds."""

from collections.abc import Iterator
from math import prod

import numpy as np

from solver_core.arrays import Array, Mask
from solver_core.diagnosis.farkas import find_contradiction
from solver_core.diagnosis.linear_programs import feasible_point, linear_system
from solver_core.linalg.matrix import SMALL, to_dense
from solver_core.linalg.scales import geometric_scales
from solver_core.meter import checkpoint
from solver_core.problem import Problem

_MOST_WORK = 3e7  # Patterns times the entries of the matrix: under a second.
_BATCH_ENTRIES = 500_000
_SCALING_STEPS = 200
_MOST_PROGRAMS = 300
# A random change of this size makes every matrix regular. Where one was singular, the answer for a right-hand side
# outside its range is near the reciprocal of this, and for one within its range it stays moderate.
_PERTURBATION = 1e-13
_SINGULAR, _OUT_OF_RANGE = 1e6, 1e9
_MARGIN = 1e-6  # Of the point's size. What passes by this margin is examined like any other point.


def is_small(problem: Problem) -> bool:
    size = problem.kkt.size
    return problem.affine and size <= SMALL and prod(_choices(problem).tolist()) * size**2 <= _MOST_WORK


def _choices(problem: Problem) -> Array:
    lower, upper = problem.box
    return np.where(lower == upper, 1, 1 + np.isfinite(lower) + np.isfinite(upper))


class Enumeration:
    """It works in units in which the slopes and the constants are near 1, whatever each player's objective is in."""

    def __init__(self, problem: Problem) -> None:
        origin = np.zeros(problem.kkt.size)
        system = np.column_stack([to_dense(problem.kkt.jacobian(origin)), problem.kkt.value(origin)])
        rows, columns = geometric_scales(system, _SCALING_STEPS)
        system *= rows[:, None] * columns
        self._problem, self._M, self._q, self._units = (
            problem,
            system[:, :-1],
            system[:, -1],
            columns[:-1] / columns[-1],
        )
        self._box = problem.box[0] / self._units, problem.box[1] / self._units
        self.patterns = prod(_choices(problem).tolist())
        self.is_complete = True
        """Whether each pattern was shown to have one x at most."""
        self._programs = 0

    def points(self) -> Iterator[Array]:
        (lower, upper), M, q = self._box, self._M, self._q
        choices, rng = _choices(self._problem).astype(int), np.random.default_rng(0)
        noise, probe = _PERTURBATION * rng.normal(size=M.shape), rng.normal(size=q.size)
        strides, batch = np.cumprod(choices) // choices, _BATCH_ENTRIES // M.size
        for first in range(0, self.patterns, batch):
            checkpoint()
            digits = np.arange(first, min(first + batch, self.patterns))[:, None] // strides % choices
            is_free = (digits == 0) & (lower < upper)
            is_upper = (digits > 0) & ((digits == 2) | (lower == -np.inf))
            signs = np.where(is_upper, -1.0, 1.0) * (~is_free & (lower < upper))
            right = np.where(is_free, -q, np.where(is_upper, upper, lower))
            matrices = np.where(is_free[:, :, None], M + noise, np.eye(q.size))
            both = np.linalg.solve(matrices, np.stack([right, np.broadcast_to(probe, right.shape)], axis=-1))
            w, null = both[..., 0], np.abs(both[..., 1])
            sizes, is_singular = np.abs(w).max(axis=1), null.max(axis=1) > _SINGULAR
            least = np.min([w - lower, upper - w, signs * (w @ M.T + q)], axis=(0, 2))
            yield from self._units * w[~is_singular & (least >= -_MARGIN * (1 + sizes))]
            for at in np.flatnonzero(is_singular & (sizes < _OUT_OF_RANGE * (1 + np.abs(right).max(axis=1)))):
                if (point := self._within(is_free[at], signs[at], right[at])) is not None:
                    self.is_complete &= bool(null[at, : self._problem.n].max() < _MARGIN * null[at].max())
                    yield self._units * point

    def _within(self, is_free: Mask, signs: Array, held: Array) -> Array | None:
        """A point of a pattern whose equations have many solutions."""
        self._programs += 1
        if self._programs > _MOST_PROGRAMS:
            self.is_complete = False
            return None
        lower, upper = (np.where(is_free, bound, held) for bound in self._box)
        weights = signs + is_free
        system = linear_system(weights[:, None] * self._M, weights * self._q, is_free, lower, upper)
        if (point := feasible_point(system)) is None:
            self.is_complete &= find_contradiction(system, np.inf) is not None
        return point
