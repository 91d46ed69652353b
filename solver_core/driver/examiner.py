"""Decides which points are solutions, whichever method found them, and remembers those that only seemed to be."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from solver_core.arrays import Array, Indices, clip, largest
from solver_core.diagnosis import is_almost_solved
from solver_core.diagnosis.own_terms import Examination
from solver_core.driver.alignment import aligned
from solver_core.driver.confirmation import confirm
from solver_core.driver.metering import metered
from solver_core.driver.units import Scales, Units, natural_units, scales_at
from solver_core.kkt import complete, residuals_at
from solver_core.meter import Meter
from solver_core.problem import Lifting, Problem
from solver_core.result import Notice, Point, Residuals
from solver_core.start import initial_w
from solver_core.steps import Guess

_ONLY_ROUNDING = 1e-12  # Of a row's terms. Beyond this, it takes a factorisation to show that rounding is to blame.
_APPARENT = 30  # Tolerances. An answer that plain floating point shows further off cannot be checked by its user.
_FAR = 1e9  # Out here, rounding may hide a contradiction among the rows.


@dataclass(frozen=True, slots=True)
class Verified:
    """A point with its residuals, evaluated afresh on the problem as posted."""

    point: Point
    residuals: Residuals
    algorithm: str
    examination: Examination | None = field(default=None, repr=False)
    """Of the point with its kinks lifted, where it has any."""


class Examiner:
    def __init__(self, problem: Problem, guess: Guess, tolerance: float, meter: Meter) -> None:
        self.posted, self.tolerance, self._guess, self._meter = problem, tolerance, guess, meter
        self.problem = metered(problem, meter)
        self.misleading: Examination | None = None
        """The first point within the tolerance that was no solution."""
        self.free_scale: Indices | None = None
        """Entries that the search found it could scale together."""
        self.is_convex = False
        """Whether the search has shown that every KKT point is a minimum."""
        self.jump: Notice | None = None
        """About a point that would have been one, but for a jump beside it."""
        self.rounded: Verified | None = None
        """The best solution that rounding keeps from the tolerance."""

    @cached_property
    def lifting(self) -> Lifting | None:
        if (lifting := self.posted.lifted()) is None:
            return None
        return replace(lifting, problem=metered(lifting.problem, self._meter))

    @property
    def judged(self) -> Problem:
        """The problem on which points are examined."""
        return self.problem if self.lifting is None else self.lifting.problem

    @cached_property
    def start(self) -> Array:
        return initial_w(self.problem, self._guess)

    @cached_property
    def scales(self) -> Scales:
        return scales_at(self.judged, self.extended(self.start), self._guess)

    @property
    def units(self) -> Units | None:
        """The model's own, unless those that it was written in will do."""
        return self.scales.units

    def extended(self, w: Array, reach: float = 0.0) -> Array:
        return w if self.lifting is None or w.size > self.posted.kkt.size else self.lifting.extend(w, reach)

    def solution_near(
        self, w: Array, algorithm: str, *, polish: bool = True, reach: float = 0.0, is_last: bool = True
    ) -> Verified | None:
        """A solution at w or beside it. What is found instead is kept as `misleading` or `rounded`.

        Unless w `is_last`, a further step may remove a residual that is larger than rounding.
        """
        meter = self._meter
        counts = meter.values, meter.jacobians  # They are the methods' own, and say which ones need a Jacobian.
        found = self._solution_near(self.extended(w, reach), algorithm, polish, is_last)
        meter.values, meter.jacobians = counts
        return found

    def _solution_near(self, w: Array, algorithm: str, polish: bool, is_last: bool) -> Verified | None:
        found = confirm(self.judged, w, self.tolerance, polish=polish)
        if found is None:
            return None
        if not found.is_sound or (self._is_far(found.w) and not self._is_consistent(found.w)):
            if self.misleading is None and found.residual <= self.tolerance and not found.is_sound:
                self.misleading = found
            return None
        if self.lifting and self.lifting.is_faithful and not self.lifting.is_faithful(found.w):
            return None
        if (check := self.posted.jump_beside) and (jump := check(found.w[: self.posted.kkt.size], self.tolerance)):
            self.jump = jump
            return None
        if self._is_within(found):
            return self._verified(found, algorithm)
        return self._beside_rounding(found, algorithm) if polish and (is_last or self._is_rounded(found)) else None

    def _is_rounded(self, found: Examination) -> bool:
        return bool((np.abs(found.gap) <= np.maximum(_ONLY_ROUNDING * found.terms, self.tolerance)).all())

    def _is_within(self, found: Examination) -> bool:
        return found.is_sound and _level(found) <= self.tolerance

    def _beside_rounding(self, found: Examination, algorithm: str) -> Verified | None:
        """For a sound point beyond the tolerance. It is kept as `rounded` if it is the best of those."""
        tidier = aligned(self.judged, found, self.tolerance) if found.apparent > self.tolerance else found
        if self._is_within(tidier):
            return self._solution_near(tidier.w, algorithm, polish=False, is_last=False)
        best = self.rounded.examination if self.rounded else None
        is_better = best is None or _level(tidier) < _level(best)
        if is_better and (self._is_rounded(found) or self._is_consistent(found.w)):
            self.rounded = self._verified(tidier, algorithm)
        return None

    def as_it_stands(self, w: Array, algorithm: str) -> Verified:
        """A point that is no solution, moved within the bounds."""
        w = clip(w[: self.posted.kkt.size], *self.posted.box) + 0.0
        point = complete(self.posted, w, value := self.posted.kkt.value(w))
        return Verified(point, residuals_at(self.posted, point, value), algorithm)

    def _verified(self, found: Examination, algorithm: str) -> Verified:
        problem, n, size = self.posted, self.posted.n, self.posted.kkt.size
        if found.beside.size:
            point = complete(problem, found.w[:size], found.value[:size])
            residuals = residuals_at(problem, point, found.value[:size])
            residuals = replace(residuals, stationarity=max(residuals.stationarity, found.hidden))
            return Verified(point, residuals, algorithm, found)
        # Each entry is on its bound or clear of it, so the natural residual holds the multipliers and the residuals.
        pushes = found.value[:n] - found.gap[:n]
        z_lower = np.maximum(pushes, 0.0)
        point = Point(*problem.split(found.w[:size]), z_lower, z_lower - pushes)
        if size == n == found.w.size:
            return Verified(point, Residuals(found.residual, 0.0, 0.0), algorithm, found)
        left, minus_h, g = problem.split(found.gap[:size])
        short, slack = (max(-g.item(g.argmin()), 0.0), max(g.item(g.argmax()), 0.0)) if g.size else (0.0, 0.0)
        residuals = Residuals(max(largest(left), found.hidden), max(largest(minus_h), short) + 0.0, slack)
        return Verified(point, residuals, algorithm, found)

    def _is_far(self, w: Array) -> bool:
        x, units = w[: self.posted.n], self.units
        return largest(x) > _FAR or (units is not None and largest(x / units.columns[: x.size]) > _FAR)

    @cached_property
    def _units_without_start(self) -> Units | None:
        return self.units and natural_units(self.judged, Guess(np.full(self.posted.n, np.nan)))

    def _is_consistent(self, w: Array) -> bool:
        """Whether a short step would meet the rows in exact arithmetic. A start has no say in the units for this."""
        if (units := self._units_without_start) is None:
            return is_almost_solved(self.judged, w)
        return is_almost_solved(units.applied_to(self.judged), w / units.columns)


def _level(found: Examination) -> float:
    """The least tolerance that it meets, both exactly and as a caller would check it."""
    return max(found.residual, found.apparent / _APPARENT)
