"""Steps along an affine problem's path: Mehrotra's (1992) predictor and corrector, and Gondzio's (1996) correctors.

The factorisation is of a slightly shifted matrix, which makes each step a proximal one (Friedlander and Orban, 2012).
So trial directions go unchecked, and the chosen one is refined only as far as the point's own error calls for.

Where there are constraints, variables and slacks (the primal part) have one step length and multipliers another.
"""

from math import inf
from typing import TypeAlias

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.errors import Singular
from solver_core.linalg.newton import ProximalSystem
from solver_core.linalg.refinement import ROUGH
from solver_core.methods.interior.path import TRUSTED_REACH, Direction, Linearized, Path, Triple
from solver_core.methods.interior.sides import room
from solver_core.methods.parts.scaled import ScaledMap

_CORRECTORS = 3  # For a dear factorisation. Beside a cheap one, a second corrector costs what it saves.
_ROOM_ENOUGH, _GAIN = 0.9, 1.05  # Each corrector costs a solve, so only while it lengthens a short step.
_WEIGHTS = 0.5, 2.0  # On a correction, besides 1. Each costs a tenth of a solve to try.
_CENTRED = 0.1, 10  # Gondzio's β_min and β_max: the products t · s, over their aim, that need no correction.
_BOLDNESS = 4  # The power of the predictor's factor on μ that a step aims at. It saves a twentieth of the steps on 3.
_APART_REACH = 0.3  # With a shorter predictor, the part that runs ahead loses its centring, and later steps crawl.
_MOST_FALL = 1e-6  # A factor on μ below this rounds t · s off.
_NEAREST = 1e-5  # The least share of the way to the boundary that a step leaves, however good its predictor.
_WIDER = 1e2  # Too wide a restart costs a few steps, and too narrow a one is blocked again.
_FORCING, _NOISE = 1e-2, 1e-13  # A step's error may be this share of the point's, or rounding.
_MOST_REFINEMENT = 1e-8  # Of what one solve leaves, which is itself small.

_Lengths: TypeAlias = tuple[float, float]
"""Primal and dual."""


class AffinePath(Path):
    system: ProximalSystem

    def __init__(self, scaled: ScaledMap, fraction: float) -> None:
        super().__init__(scaled, ProximalSystem(scaled.problem.n), fraction)
        # Measured afresh, it would hold the rounding of u, which soon dwarfs a t that is near 0.
        self._drift: Array | None = None
        self._n = scaled.problem.n
        self._of_x = int(self.sides.index.searchsorted(self._n))
        self._dual = slice(self._of_x, self._of_x + self.sides.count)
        """Among the pairs: the t of the multipliers, and then the s of the variables."""
        self._are_apart, self._last_error = False, inf

    def widened(self, here: Triple, depth: float, push: float) -> Triple:
        self._drift = None
        return Triple.of(here.u, here.t + _WIDER * depth, here.s + _WIDER * push)

    def step(self, here: Triple, value: Array, shift: float) -> tuple[Triple, float]:
        drift = self.sides.distances(here.u) - here.t if self._drift is None else self._drift
        error = self.error(here, value)
        # Unequal lengths leave an error in the rows of F, unless it is constant. So they stop while that error grows.
        self._are_apart, self._last_error = self._n < value.size and error <= self._last_error, error
        while True:
            try:
                newton = Linearized(self, here, value, shift, drift)
                direction, rooms, fall = self._corrected(here, newton)
                refined = self._refined(newton, direction, _FORCING * max(error, min(here.mu, 1.0), _NOISE))
                break
            except Singular:
                if not self.system.stiffen():
                    raise
        rooms = rooms if refined is direction else self._rooms(refined)
        fraction = max(self.fraction, 1 - max(fall, _NEAREST))
        primal, dual = min(fraction * rooms[0], 1.0), min(fraction * rooms[1], 1.0)
        self._drift = _times(drift, 1 - primal, 1 - dual, slice(self._of_x, None))
        u = here.u + _times(refined.du, primal, dual, slice(self._n, None))
        return Triple(u, here.pairs * self._factors(refined, primal, dual)), min(primal, dual)

    def _rooms(self, direction: Direction) -> _Lengths:
        rates, dual = direction.rates, self._dual
        if not self._are_apart:
            return (both := room(rates)), both
        return min(room(rates[: dual.start]), room(rates[dual.stop :])), room(rates[dual])

    def _factors(self, direction: Direction, primal: float, dual: float) -> Array:
        """On t and s, after steps of these lengths."""
        factors = _times(direction.rates, primal, dual, self._dual)
        factors += 1.0
        return factors

    def _gains(self, direction: Direction, primal: float, dual: float) -> Array:
        """The factors on t · s, after steps of at most these lengths."""
        factors = self._factors(direction, min(primal, 1.0), min(dual, 1.0))
        return factors[: self.sides.count] * factors[self.sides.count :]

    def _corrected(self, here: Triple, newton: Linearized) -> tuple[Direction, _Lengths, float]:
        """The direction, the room along it, and the factor on μ that the predictor achieves."""
        predictor = newton.direction(0.0, ROUGH)
        rooms, products = self._rooms(predictor), here.t * here.s
        if not products.size:
            return predictor, rooms, 0.0
        if min(rooms) < _APART_REACH:
            self._are_apart, rooms = False, (min(rooms), min(rooms))
        fall = float(products.dot(self._gains(predictor, *rooms))) / products.size / here.mu
        aims = here.mu * max(min(fall, 1.0) ** _BOLDNESS, _MOST_FALL) / products
        second_order = predictor.second_order if min(rooms) > TRUSTED_REACH else min(rooms) * predictor.second_order
        rooms = self._rooms(direction := newton.direction(aims - second_order, ROUGH))
        for _ in range(_CORRECTORS if self.system.is_dear(here.u.size) else 1):
            if min(rooms) >= _ROOM_ENOUGH:
                break
            # At the longer step that is sought.
            gains, high = self._gains(direction, 1.5 * rooms[0] + 0.2, 1.5 * rooms[1] + 0.2), aims * _CENTRED[1]
            change = np.maximum(np.minimum(np.maximum(gains, aims * _CENTRED[0]), high) - gains, -high)
            corrected = _best_mixture(direction, newton.direction(direction.target + change, ROUGH))
            if not min(further := self._rooms(corrected)) > _GAIN * min(rooms):
                break
            direction, rooms = corrected, further
        return direction, rooms, fall

    def _refined(self, newton: Linearized, direction: Direction, allowed: float) -> Direction:
        right_side, du = direction.right_side, direction.du
        left = right_side - newton.a * du - newton.weights * (newton.jacobian @ du)
        if (error := largest(left)) <= allowed:
            return direction
        self.system.review(error, largest(right_side), largest(newton.weights * du))
        du = du + newton.inverse(left, max(allowed / error, _MOST_REFINEMENT))
        return newton.completed(du, direction.target, right_side)


def _best_mixture(plain: Direction, corrected: Direction) -> Direction:
    """The weight on a correction that leaves the most room (Colombo and Gondzio, 2008)."""
    change, weight, rates, most = corrected.rates - plain.rates, 1.0, corrected.rates, room(corrected.rates)
    for other in _WEIGHTS:
        trial = other * change
        trial += plain.rates
        if (further := room(trial)) > most:
            weight, rates, most = other, trial, further
    if weight == 1:
        return corrected
    du = plain.du + weight * (corrected.du - plain.du)
    target = plain.target + weight * (corrected.target - plain.target)
    return Direction(du, rates, target, plain.right_side + weight * (corrected.right_side - plain.right_side))


def _times(values: Array, primal: float, dual: float, dual_part: slice) -> Array:
    scaled = values * primal
    if dual != primal:
        np.multiply(values[dual_part], dual, out=scaled[dual_part])
    return scaled
