"""Pairs whose entry is on a bound while its row is 0. There the leader's multipliers decide whether it can do better.

With d the slope of the leader's Lagrangian in the entry and μ the row's multiplier, both signed so that the feasible
side is positive: d < 0 gains by letting the entry go, and μ < 0 by letting the row go. M-stationarity (Outrata, 1999)
asks that one of them be 0, or neither negative. Everything here is in the model's own units.
"""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Array, Mask
from solver_core.diagnosis.linear_programs import feasible_point, linear_system
from solver_core.driver.leader.branches import ROW_ZERO, Pairs, Sides
from solver_core.linalg.matrix import Matrix, scale, take

_TOUCHING = 1e-7  # Ten times the default tolerance. A corner that is none only costs a solve.
_SINGLE_TURNS = 6
_MOST_PROGRAMS = 60
_ANY, _NO_SLOPE, _NO_MULTIPLIER, _BOTH_POSITIVE = range(4)
_NO_BOUNDS = [[-np.inf], [np.inf]]


class Corners:
    """At a solution u of the branch `sides`, where the program's rows have `value`.

    A slope or a multiplier within `noise` counts as 0.
    """

    def __init__(self, pairs: Pairs, sides: Sides, u: Array, value: Array, noise: float) -> None:
        self._pairs, self._sides, self._u, self._value, self._noise = pairs, sides, u, value, noise
        self._bound, distance = pairs.nearer_bound(u)
        self._slopes, self._pulls = self._bound * value[pairs.entries], self._bound * u[pairs.rows]
        self.misfits = self._misfits(self._slopes, self._pulls) & pairs.is_bounded
        self._touching = pairs.is_bounded & (np.maximum(distance, np.abs(value[pairs.rows])) <= _TOUCHING)
        self._touching |= self.misfits

    def _misfits(self, slopes: Array, pulls: Array) -> Mask:
        return (np.minimum(slopes, pulls) < 0) & (np.minimum(np.abs(slopes), np.abs(pulls)) > self._noise)

    def turns(self) -> Iterator[Sides]:
        """Other branches through this point on which the objective may fall, the likeliest first."""
        gains = -np.where(self._sides == ROW_ZERO, self._pulls, self._slopes)
        promising, doubtful = (self._touching & (gains > level) for level in (self._noise, -self._noise))
        alone = np.flatnonzero(promising)
        singles = (np.arange(gains.size) == pair for pair in alone[np.argsort(-gains[alone])[:_SINGLE_TURNS]])
        for turned in (promising, doubtful, *singles):
            if turned.any():
                yield np.where(turned, self._bound * (self._sides == ROW_ZERO), self._sides)

    def stationary(self) -> tuple[Sides, Array] | None:
        """Where the multipliers are not unique: the same point with ones that fit, and a branch that they solve."""
        pairs, jacobian = self._pairs, self._pairs.program.kkt.jacobian(self._u)
        waiting = [np.where(self._touching & ~self.misfits, self._pieces(), _ANY), np.full(self.misfits.size, _ANY)]
        for _ in range(_MOST_PROGRAMS):
            if not waiting:
                break
            if (u := self._with_multipliers(jacobian, pieces := waiting.pop(0))) is None:
                continue
            slopes = (self._value + jacobian @ (u - self._u)).astype(float)[pairs.entries] * self._bound
            pulls = self._bound * u[pairs.rows]
            if not (misfits := self._misfits(slopes, pulls) & self._touching & (pieces == _ANY)).any():
                return np.where(self._touching, self._bound * (np.abs(slopes) > self._noise), self._sides), u
            first = np.arange(misfits.size) == misfits.argmax()
            waiting[:0] = [
                np.where(chosen, piece, pieces)
                for chosen in (misfits, first)[: 1 + (misfits.sum() > 1)]
                for piece in (_BOTH_POSITIVE, _NO_SLOPE, _NO_MULTIPLIER)
            ]
        return None

    def _pieces(self) -> Array:
        fits = np.minimum(self._slopes, self._pulls) >= 0, np.abs(self._slopes) <= self._noise
        return np.select(fits, (_BOTH_POSITIVE, _NO_SLOPE), _NO_MULTIPLIER)

    def _with_multipliers(self, jacobian: Matrix, pieces: Array) -> Array | None:
        pairs, program, u, value = self._pairs, self._pairs.program, self._u, self._value
        n, is_held = program.n, (self._sides != ROW_ZERO) & ~self._touching | pairs.is_fixed
        # The sign that each slope must have: 0 for none at all, and NaN where any will do.
        signs = 1.0 * (u[:n] <= program.lower) - (u[:n] >= program.upper)
        signs[program.lower == program.upper] = np.nan
        at_corners = np.select([pieces == _NO_SLOPE, pieces == _BOTH_POSITIVE], [0.0, self._bound], np.nan)
        signs[pairs.entries] = np.where(self._touching | is_held, at_corners, 0.0)
        lower, upper = (side.copy() for side in program.box)
        upper[(lower == 0) & (value > _TOUCHING)] = 0.0
        is_zero, sign = is_held | (pieces == _NO_MULTIPLIER), self._bound * (pieces == _BOTH_POSITIVE)
        lower[pairs.rows], upper[pairs.rows] = np.where([is_zero | (sign > 0), is_zero | (sign < 0)], 0, _NO_BOUNDS)
        rows = np.flatnonzero(~np.isnan(signs))
        matrix = scale(take(jacobian, rows, slice(n, None)), np.where(signs[rows] < 0, -1.0, 1.0))
        # What the solve left of a slope that should be 0 is not for the multipliers to remove.
        slopes = np.where(np.abs(value) > self._noise, value, 0.0)[rows] * np.where(signs[rows] < 0, -1.0, 1.0)
        found = feasible_point(linear_system(matrix, slopes - matrix @ u[n:], signs[rows] == 0, lower[n:], upper[n:]))
        return None if found is None else np.append(u[:n], found[: u.size - n])
