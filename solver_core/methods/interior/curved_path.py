"""Steps along a nonlinear problem's path, with a non-monotone search on the distance from the next point on it."""

from collections import deque

from solver_core.arrays import TINY, Array, all_finite, largest
from solver_core.linalg.newton import EXACT, NewtonSystem
from solver_core.methods.interior.path import LEAST_FALL, TRUSTED_REACH, Direction, Linearized, Path, Triple
from solver_core.methods.interior.sides import room
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.parts.search import ARMIJO, backtrack

SHORTEST_STEP = 1e-10  # A shorter one counts as failed, since a larger shift gains more.
_MEMORY = 4  # Points that a step is compared with. With one, steps are tiny in curved valleys.
_PREDICTING, _STEPPING = 1e-2, 1e-3  # Accuracies: the predictor is only a guide, and the next step mends this one.
_FORCING = 0.1  # A step's error may be this share of the point's.
_MOST_FALL = 0.01  # A factor on μ below this outruns the linearisation.


class CurvedPath(Path):
    def __init__(self, scaled: ScaledMap, fraction: float) -> None:
        super().__init__(scaled, NewtonSystem(scaled.problem.n), fraction)
        self._recent: deque[tuple[Triple, Array]] = deque(maxlen=_MEMORY)
        self._length = 1.0

    def widened(self, here: Triple, depth: float, push: float) -> Triple:
        self._recent.clear()
        self._length, wider = 1.0, self.start_inside(here.u, depth, push)
        return wider if all_finite(wider.s) and all_finite(self.map.value(wider.u)) else here

    def step(self, here: Triple, value: Array, shift: float) -> tuple[Triple, float] | None:
        self._recent.append((here, value))
        newton, aim, found = Linearized(self, here, value, shift), 0.0, None
        products = here.t * here.s
        # Near the end the right side is mostly distances to bounds, beside which the rows' own errors are tiny.
        accuracy = min(_STEPPING, _FORCING * self.merit(here, value) / (largest(newton.right_side(0.0)) + TINY))
        if self.sides.count:
            predictor = newton.direction(0.0, _PREDICTING)
            reach = min(room(predictor.rates), 1.0)
            fall = (here.moved(predictor, reach).mu / here.mu) ** 2
            aim = here.mu * min(max(fall, _MOST_FALL, (1 - self._length) ** 2), LEAST_FALL)
            # Mehrotra's corrector gets one trial, since it need not be a direction of descent.
            if reach > TRUSTED_REACH:
                corrected = newton.direction(aim / products - predictor.second_order, accuracy)
                found = self._search(here, corrected, aim, once=True) if room(corrected.rates) > reach else None
        found = found or self._search(here, newton.direction(aim / products, accuracy), aim, once=False)
        # The equations weigh the rows near their bounds lightly, and so an inexact solution may be no descent.
        if found := found or self._search(here, newton.direction(aim / products, EXACT), aim, once=False):
            self._length = found[1]
        return found

    def _search(self, here: Triple, direction: Direction, aim: float, once: bool) -> tuple[Triple, float] | None:
        def distance(point: Triple, at_point: Array) -> float:
            left, off_centre = self.infeasibility(point, at_point), point.t * point.s - aim
            return float(left.dot(left) + off_centre.dot(off_centre))

        reference = max(distance(*past) for past in self._recent)
        length = min(self.fraction * room(direction.rates), 1.0)
        return backtrack(
            lambda t: here.moved(direction, t),
            lambda trial, t: distance(trial, self.map.value(trial.u)) <= (1 - ARMIJO * t) * reference,
            shortest=max(SHORTEST_STEP, length * once),
            length=length,
        )
