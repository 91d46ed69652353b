"""Steps along an affine problem's path: Mehrotra's (1992) predictor and corrector, and Gondzio's (1996) correctors.

The factorisation is of a slightly shifted matrix, which makes each step a proximal one (Friedlander and Orban, 2012).
So trial directions go unchecked, and the chosen one is refined only as far as the point's own error calls for.
"""

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.errors import Singular
from solver_core.linalg.newton import ProximalSystem
from solver_core.linalg.refinement import ROUGH
from solver_core.methods.interior.path import TRUSTED_REACH, Linearized, Path, Triple
from solver_core.methods.parts.scaled import ScaledMap

_CORRECTORS, _ROOM_ENOUGH, _GAIN = 3, 0.9, 1.05  # Each costs a solve, so only while it lengthens a short step.
_CENTRED = 0.1, 10  # Gondzio's β_min and β_max: the products t · s, over their aim, that need no correction.
_MOST_FALL = 1e-6  # A factor on μ below this rounds t · s off.
_NEAREST = 1e-5  # The least share of the way to the boundary that a step leaves, however good its predictor.
_WIDER = 1e2  # Too wide a restart costs a few steps, and too narrow a one is blocked again.
_FAR = 1e4  # A bound this many times further than the start is large would drag Mehrotra's start out to it.
_START_FLOOR, _START_SHIFT = 1e-2, 1e-6  # They keep that start off the bounds, and its matrix regular.
_START_ACCURACY = 1e-4
_FORCING, _NOISE = 1e-2, 1e-13  # A step's error may be this share of the point's, or rounding.
_MOST_REFINEMENT = 1e-8  # Of what one solve leaves, which is itself small.


class AffinePath(Path):
    system: ProximalSystem

    def __init__(self, scaled: ScaledMap, fraction: float) -> None:
        super().__init__(scaled, ProximalSystem(scaled.problem.n), fraction)
        # Measured afresh, it would hold the rounding of u, which soon dwarfs a t that is near 0.
        self._drift: Array | None = None

    def mehrotra_start(self, u: Array) -> Triple:
        sides = self.sides
        pull = np.where(sides.distances(u) < _FAR * (1 + largest(u)), 1.0, 0.0)
        a, weights = self.rows(sides.total(pull) + _START_SHIFT)
        gradient = self.map.value(u) + sides.force(pull * sides.distances(u))
        u = u - self.system.invert(self.map.jacobian(u), a, weights)(weights * gradient, _START_ACCURACY)
        t = sides.distances(u)
        s = -pull * t
        t, s = (part + max(-1.5 * part.min(), 0.0) + _START_FLOOR for part in (t, s))
        product = float((pull * t) @ s)
        t, s = t + 0.5 * product / s.sum(), s + 0.5 * product / max(float(pull @ t), _START_FLOOR)
        return Triple.of(u, t, np.where(pull, s, max(product, 1.0) / t.size / t))

    def widened(self, here: Triple, depth: float, push: float) -> Triple:
        self._drift = None
        return Triple.of(here.u, here.t + _WIDER * depth, here.s + _WIDER * push)

    def step(self, here: Triple, value: Array, shift: float) -> tuple[Triple, float]:
        drift = self.sides.distances(here.u) - here.t if self._drift is None else self._drift
        allowed = _FORCING * max(largest(self.infeasibility(here, value)), min(here.mu, 1.0), _NOISE)
        while True:
            try:
                newton = Linearized(self, here, value, shift, drift)
                direction, target, fall = self._corrected(here, newton)
                direction = self._refined(newton, direction, target, allowed)
                break
            except Singular:
                if not self.system.stiffen():
                    raise
        length = min(max(self.fraction, 1 - max(fall, _NEAREST)) * here.room(direction), 1.0)
        self._drift = (1 - length) * drift
        return here.moved(direction, length), length

    def _corrected(self, here: Triple, newton: Linearized) -> tuple[Triple, Array | float, float]:
        """The direction, its target for t · s, and the factor on μ that the predictor achieves."""
        predictor = newton.direction(0.0, ROUGH)
        if not self.sides.count:
            return predictor, 0.0, 0.0
        reach, mu = min(here.room(predictor), 1.0), here.mu
        fall = float(here.products_at(predictor, reach).sum()) / self.sides.count / mu
        aim = mu * max(min(fall, 1.0) ** 3, _MOST_FALL)
        target = aim - predictor.t * predictor.s * (1.0 if reach > TRUSTED_REACH else reach)
        direction = newton.direction(target, ROUGH)
        room, low, high = here.room(direction), aim * _CENTRED[0], aim * _CENTRED[1]
        for _ in range(_CORRECTORS):
            if room >= _ROOM_ENOUGH:
                break
            products = here.products_at(direction, min(1.5 * room + 0.2, 1.0))  # At the longer step that is sought.
            centred = target + np.maximum(np.minimum(np.maximum(products, low), high) - products, -high)
            corrected = newton.direction(centred, ROUGH)
            if not (further := here.room(corrected)) > _GAIN * room:
                break
            direction, target, room = corrected, centred, further
        return direction, target, fall

    def _refined(self, newton: Linearized, direction: Triple, target: Array | float, allowed: float) -> Triple:
        right_side, du = newton.right_side(target), direction.u
        left = right_side - newton.a * du - newton.weights * (newton.jacobian @ du)
        if (error := largest(left)) <= allowed:
            return direction
        self.system.review(error, largest(right_side), largest(newton.weights * du))
        return newton.completed(du + newton.inverse(left, max(allowed / error, _MOST_REFINEMENT)), target)
