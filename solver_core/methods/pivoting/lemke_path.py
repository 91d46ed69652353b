"""One path of Lemke's method over a box: M w + q + t d = s, with w complementary to s, followed until t = 0.

The variables are numbered w (0 … n − 1), s (n … 2n − 1) and t (2n). One of each pair wᵢ, sᵢ is basic, but for the
pair that t displaced. A non-basic wᵢ rests on a bound, whose side gives the sign that sᵢ must keep.
"""

from math import inf
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Mask, largest
from solver_core.linalg.factor import Singular
from solver_core.linalg.matrix import Matrix, to_sparse
from solver_core.methods.pivoting.basis import Basis

Ending: TypeAlias = Literal["solution", "ray", "loop", "singular", "limit"]

_PIVOT_TOLERANCE = 1e-10  # A smaller relative rate is rounding; ignoring larger ones would step past a bound.
_TIE_TOLERANCE = 1e-12  # Less lets rounding break ties, which cycles; more leaves the vertex infeasible.
_STABLE_PIVOT = 1e-6  # Of tied rows, those whose pivot is below this share of the largest are passed over.


class Path:
    """Starts with the `basic` entries of w basic, and the others where `resting` has them, each on a bound.

    d is chosen so that raising t moves each basic variable away from its bound at the rate `cover`. With no basic w
    that is Lemke's covering vector; otherwise it is his method on a principal pivot transform of M, which is
    monotone if M is. Raises `Singular` if M's block on `basic` is.
    """

    def __init__(
        self, M: Matrix, q: Array, lower: Array, upper: Array, basic: Mask, resting: Array, cover: Array
    ) -> None:
        n = self.n = q.size
        self._q, self._lower, self._upper = q, lower, upper
        self._resting = np.concatenate([np.where(basic, 0.0, resting), np.zeros(n + 1)])
        self._basis = Basis(_tableau(M), np.where(basic, 0, n) + np.arange(n))
        self._low = np.where(basic, lower, np.where(resting == upper, -inf, 0.0))
        self._high = np.where(basic, upper, np.where(resting == lower, inf, 0.0))
        self._values = self._basic_values()
        self._cover(cover)
        # Each value is a pair (value, nudge), ordered lexicographically: q is moved by an infinitesimal multiple of
        # a generic vector. That breaks every tie as the rows of B⁻¹ would, at the cost of one column.
        self._nudges = 2 + np.sin(np.arange(1.0, n + 1) ** 2)
        self.entering, self._direction, self._t_row = 2 * n, -1.0, -1
        self.leaving, self.length = 2 * n, 0.0
        self._signature, self._visited = 0, set[tuple[int, int, float]]()

    @property
    def t(self) -> float:
        return float(self._values[self._t_row] if self._t_row >= 0 else self._resting[-1])

    def point(self) -> Array:
        everything = self._resting.copy()
        everything[self._basis.held] = self._values
        return everything[: self.n]

    def pivot(self) -> Ending | None:
        """Drive the entering variable until another blocks it, and make that one's complement the next to enter."""
        try:
            return self._pivot()
        except Singular:
            return "singular"

    def _pivot(self) -> Ending | None:
        basis, entering, direction = self._basis, self.entering, self._direction
        if basis.worn:
            self._refresh()
        solved = basis.solve(basis.column(entering))
        rates = solved * -direction
        low, high = self._range(entering, direction)
        row, self.length, nudge = self._ratio_test(rates, high - low)
        if basis.updates and (self.length == inf or (row >= 0 and abs(rates[row]) < _STABLE_PIVOT * largest(rates))):
            self._refresh()  # The updates' rounding may be all there is to such a ray or pivot.
            return self._pivot()
        if not self.length < inf:
            return "ray"
        self._values += self.length * rates
        self._nudges += nudge * rates
        if row < 0:
            self.leaving, rising = entering, direction > 0
            self._resting[entering] = high if rising else low
        else:
            self.leaving, rising = int(basis.held[row]), rates[row] > 0
            self._resting[self.leaving] = self._high[row] if rising else self._low[row]
            self._values[row], self._nudges[row] = self._resting[entering] + direction * self.length, direction * nudge
            self._resting[entering], self._low[row], self._high[row] = 0.0, low, high
            basis.replace(row, entering, solved)
            if entering == 2 * self.n:
                self._t_row = row
        if self.leaving == 2 * self.n:
            self._t_row = -1
            self._values = self._basic_values()
            return "solution"
        # A w that reached its upper bound frees s to fall; an s that rose to 0 lets w fall from that bound.
        self.entering, self._direction = (self.leaving + self.n) % (2 * self.n), -1.0 if rising else 1.0
        return "loop" if self._has_looped(entering, direction) else None

    def _range(self, variable: int, direction: float) -> tuple[float, float]:
        if variable < self.n:
            return self._lower[variable], self._upper[variable]
        if variable < 2 * self.n:
            return (0.0, inf) if direction > 0 else (-inf, 0.0)
        return 0.0, inf

    def _ratio_test(self, rates: Array, span: float) -> tuple[int, float, float]:
        """(row, step, the step's nudge). The row is −1 when the entering variable reaches its own far bound first."""
        if self._t_row < 0:
            span = self.t
        speeds = np.abs(rates)
        room = np.where(rates < 0, self._values - self._low, self._high - self._values)
        rows = ((speeds > _PIVOT_TOLERANCE * max(speeds.max(), 1e-3)) & (room < inf)).nonzero()[0]
        if rows.size == 0:
            return -1, span, 0.0
        speeds, room = speeds[rows], np.maximum(room[rows], 0.0)
        reach = ((room + _TIE_TOLERANCE * largest(self._values)) / speeds).min()
        if span <= reach and self._t_row < 0:
            return -1, span, 0.0
        steps = room / speeds
        tied = (steps <= reach).nonzero()[0]
        best = tied[0]
        if tied.size > 1:
            finishing = tied[rows[tied] == self._t_row]
            tied = finishing if finishing.size else tied[speeds[tied] >= _STABLE_PIVOT * speeds[tied].max()]
            best = tied[(self._nudges[rows[tied]] / rates[rows[tied]]).argmax()]
        row = int(rows[best])
        nudge = -self._nudges[row] / rates[row]
        ties_with_span = span >= 2 * steps[best] - reach
        if span <= reach and (not ties_with_span or (nudge > 0 and row != self._t_row)):
            return -1, span, 0.0
        return row, float(steps[best]), nudge

    def _has_looped(self, entered: int, direction: float) -> bool:
        """The signature is a hash of which variables are basic and where the others rest, kept up pivot by pivot."""
        self._signature ^= hash((entered, direction > 0)) ^ hash((self.leaving, self._direction > 0))
        state = self._signature, self.entering, self._direction
        looped = state in self._visited
        self._visited.add(state)
        return looped

    def _refresh(self) -> None:
        self._basis.refactor()
        self._values = self._basic_values()

    def _basic_values(self) -> Array:
        """Solved afresh, with one round of refinement."""
        basis, everything = self._basis, self._resting.copy()
        for _ in range(2):
            everything[basis.held] -= basis.solve(basis.columns @ everything + self._q)
        return everything[basis.held]

    def _cover(self, cover: Array) -> None:
        """Choose d, and a t at which every basic variable is strictly within its bounds."""
        values, low, high = self._values, self._low, self._high
        t = 2 * largest(np.maximum(np.maximum(low - values, values - high), 0.0) / cover)
        floored, capped = low > -inf, high < inf
        rates = cover * floored - cover * capped
        if t > 0:
            # Between two bounds there is no ray to start from, so head for a point just inside them.
            both = floored & capped
            margin = np.minimum(t * cover[both], (high[both] - low[both]) / 2)
            rates[both] = (np.clip(values[both], low[both] + margin, high[both] - margin) - values[both]) / t
        moves = np.zeros(self._resting.size)
        moves[self._basis.held] = rates
        columns = self._basis.columns
        (columns[:, -1] if isinstance(columns, np.ndarray) else columns.data[-self.n :])[:] = -(columns @ moves)
        self._resting[-1] = t
        self._values = values + t * rates


def _tableau(M: Matrix) -> Array | sp.csc_array:
    """[M, −I, room for d], stored by columns."""
    n = M.shape[0]
    if not isinstance(M, np.ndarray):
        return sp.hstack([to_sparse(M).tocsc(), -sp.eye_array(n, format="csc"), sp.csc_array(np.ones((n, 1)))], "csc")
    columns = np.zeros((n, 2 * n + 1), order="F")
    columns[:, :n] = M
    np.fill_diagonal(columns[:, n:], -1.0)
    return columns
