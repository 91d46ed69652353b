"""An infeasible primal-dual interior-point method for the problem on a box, finished by active-set steps.

It follows K(u) = Σ ±s, t = the distances to the bounds, t · s = μ as μ falls (Wright and Ralph, 1996), with
Mehrotra's (1992) predictor and corrector and Gondzio's (1996) centring correctors when K is affine.
"""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.linalg.direct import Singular, Solve
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.interior.sides import Sides, longest_step
from solver_core.methods.newton import active_set
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.parts.search import ARMIJO, backtrack
from solver_core.methods.parts.settings import Settings, setting
from solver_core.problem import Problem
from solver_core.scaling import balance, equilibrate
from solver_core.start import initial_w, is_defined, push_inside
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_CORRECTORS, _ROOM_ENOUGH, _GAIN = 2, 0.7, 1.05  # Each costs a solve, so only while it lengthens a short step.
_CENTRED = 0.1, 10  # Gondzio's β_min and β_max: the products t · s, over their aim, that need no correction.
_LEAST_FALL, _MOST_FALL = 0.8, 1e-6  # Factors on μ. Above the first is no progress; below the second t · s rounds off.
_TRUSTED_REACH = 0.1  # After a shorter predictor, its full second-order term would swamp the step.
_BLOCKED, _BLOCKED_STEPS = 2e-2, 3  # So many steps this short call for a restart. One alone is common on a good path.
_WIDER = 1e2  # Too wide a restart costs a few steps, and too narrow a one is blocked again.
_FAR = 1e4  # A bound this many times further than the start is large would drag Mehrotra's start out to it.
_START_FLOOR, _START_SHIFT = 1e-2, 1e-6  # They keep that start off the bounds, and its matrix regular.
_RETREATS = (1.0, 1e-2, 1e-4, 1e-8)  # Shares of the margin to try, until the functions are defined.
_EQUALITY_SHIFT = 1e-12  # Keeps dependent equalities' multipliers from drifting; more would limit the accuracy.
_SMALLEST_SHARE = 1e-4  # Of `regularization`. With less, the matrix turns singular as μ falls.
_BOOST, _MOST_BOOST = 1e3, 1e12  # On `regularization` after a failed step: four tries take its default to 0.1.
_SHORTEST_STEP = 1e-10  # A shorter one counts as failed, since a larger shift gains more.
_MEMORY = 4  # Points that a nonlinear step is compared with. With one, steps are tiny in curved valleys.
_FINISH_AGAIN, _FINISH_ANYWAY = 0.1, 1e-9  # A finish costs factorisations: after this fall of μ, or below this μ.
_SMALLEST_MU, _LARGEST_MU = 1e-32, 1e100  # Below, t and s are both rounding; above, their squares soon overflow.


@dataclass(frozen=True)
class InteriorPointSettings(Settings):
    boundary_fraction: float = setting(0.995, "How much of the way to the boundary a step may go.", above=0, below=1)
    regularization: float = setting(
        1e-13, "The largest proximal term on the scaled Newton matrix; it shrinks with μ.", above=0, at_most=1
    )
    scaling: str = setting(
        "largest",
        "Bring each row's and column's largest entry near 1, or first their geometric means.",
        choices=("largest", "geometric"),
    )
    start_margin: float = setting(
        0.0,
        "How far inside its bounds the start is moved, in scaled units. 0 leaves it to the method, "
        "which takes Mehrotra's start for an affine problem.",
        at_least=0,
    )


@dataclass(slots=True)
class _Triple:
    """A point or a direction: the unknowns, the sides' distances, and the sides' multipliers."""

    u: Array
    t: Array
    s: Array

    def moved(self, direction: "_Triple", length: float) -> "_Triple":
        return _Triple(self.u + length * direction.u, self.t + length * direction.t, self.s + length * direction.s)

    def room(self, direction: "_Triple") -> float:
        return min(longest_step(self.t, direction.t), longest_step(self.s, direction.s))

    @property
    def mu(self) -> float:
        return float(self.t.dot(self.s)) / max(self.t.size, 1)


class _Path:
    def __init__(self, problem: Problem, w: Array, settings: InteriorPointSettings) -> None:
        self.settings, self.affine = settings, problem.affine
        scales = equilibrate if settings.scaling == "largest" else balance
        self.map = ScaledMap(problem, *scales(problem.kkt.jacobian(w)))
        self.sides, self.system = Sides(self.map.lower, self.map.upper), NewtonSystem(problem.n)
        self.movable, self.least_shift = 1.0 - self.sides.fixed, np.zeros(w.size)
        problem.split(self.least_shift)[1][:] = _EQUALITY_SHIFT

    def start_inside(self, u: Array, margin: float, push: float) -> _Triple:
        """At least `margin` inside the bounds where the functions allow it, with multipliers of at least `push`."""
        lower, upper = self.map.lower, self.map.upper
        for share in _RETREATS:
            inside = push_inside(u, lower, upper, np.maximum(share * margin, _RETREATS[-1] * np.abs(u)))
            if is_defined(self.map.problem, self.map.columns * inside):
                break
        value = self.map.value(inside)
        t = self.sides.distances(inside)
        s = np.maximum(self.sides.along(value), push)
        return _Triple(inside, t, np.maximum(s, 0.1 * float(np.median(t * s)) / t) if t.size else s)

    def mehrotra_start(self, u: Array) -> _Triple:
        sides = self.sides
        pull = np.where(sides.distances(u) < _FAR * (1 + largest(u)), 1.0, 0.0)
        solve = self.factor(u, sides.total(pull) + _START_SHIFT)
        u = u - solve(self.movable * (self.map.value(u) + sides.force(pull * sides.distances(u))))
        t = sides.distances(u)
        s = -pull * t
        t, s = (part + max(-1.5 * part.min(), 0.0) + _START_FLOOR for part in (t, s))
        product = float((pull * t) @ s)
        t, s = t + 0.5 * product / s.sum(), s + 0.5 * product / max(float(pull @ t), _START_FLOOR)
        return _Triple(u, t, np.where(pull, s, max(product, 1.0) / t.size / t))

    def restart_wider(self, here: _Triple, value: Array, solve: Solve) -> _Triple:
        """A start as deep inside as Newton's step is long (after Gertz, Nocedal and Sartenaer, 2004)."""
        step = self.direction(here, value, solve, 0.0)
        depth, push = (max(float(np.mean(np.abs(part))), 1.0) for part in (step.t, step.s))
        if self.affine:
            return _Triple(here.u, here.t + _WIDER * depth, here.s + _WIDER * push)
        wider = self.start_inside(here.u, depth, push)
        return wider if all_finite(wider.s) and all_finite(self.map.value(wider.u)) else here

    def factor(self, u: Array, diagonal: Array) -> Solve:
        # Each row is divided by its diagonal's size, so that the errors of all rows weigh alike.
        weights = self.movable / (1 + diagonal)
        solve = self.system.factor(self.map.jacobian(u), np.where(self.sides.fixed, 1.0, diagonal * weights), weights)
        return lambda rhs: solve(weights * rhs)

    def direction(self, here: _Triple, value: Array, solve: Solve, target: Array | float) -> _Triple:
        """Newton's step towards t · s = target."""
        drift = self.sides.distances(here.u) - here.t if self.affine else 0.0
        du = solve(self.sides.force((target - here.s * drift) / here.t) - value)
        dt = self.sides.along(du) + drift
        return _Triple(du, dt, (target - here.s * dt) / here.t - here.s)

    def infeasibility(self, here: _Triple, value: Array) -> Array:
        return self.movable * (value - self.sides.force(here.s))

    def affine_step(self, here: _Triple, value: Array, solve: Solve) -> tuple[_Triple, float]:
        predictor = self.direction(here, value, solve, 0.0)
        if not self.sides.count:
            return here.moved(predictor, 1.0), 1.0
        reach = min(here.room(predictor), 1.0)
        aim = here.mu * min(max((here.moved(predictor, reach).mu / here.mu) ** 3, _MOST_FALL), 1.0)
        target = aim - predictor.t * predictor.s * (1.0 if reach > _TRUSTED_REACH else reach)
        direction = self.direction(here, value, solve, target)
        room = here.room(direction)
        for _ in range(_CORRECTORS if room < _ROOM_ENOUGH else 0):
            ahead = here.moved(direction, min(1.5 * room + 0.2, 1.0))  # The longer step that a corrector aims for.
            products, (low, high) = ahead.t * ahead.s, (aim * share for share in _CENTRED)
            target = target + np.maximum(np.clip(products, low, high) - products, -high)
            corrected = self.direction(here, value, solve, target)
            if not (further := here.room(corrected)) > _GAIN * room:
                break
            direction, room = corrected, further
        length = min(self.settings.boundary_fraction * room, 1.0)
        return here.moved(direction, length), length

    def nonlinear_step(
        self, here: _Triple, value: Array, solve: Solve, recent: deque[tuple[_Triple, Array]], caution: float
    ) -> tuple[_Triple, float] | None:
        aim = 0.0
        if self.sides.count:
            predictor = self.direction(here, value, solve, 0.0)
            fall = (here.moved(predictor, min(here.room(predictor), 1.0)).mu / here.mu) ** 2
            aim = here.mu * min(max(fall, caution), _LEAST_FALL)

        def distance(point: _Triple, at_point: Array) -> float:
            left, off_centre = self.infeasibility(point, at_point), point.t * point.s - aim
            return float(left.dot(left) + off_centre.dot(off_centre))

        direction, reference = self.direction(here, value, solve, aim), max(distance(*past) for past in recent)
        length = min(self.settings.boundary_fraction * here.room(direction), 1.0)
        return backtrack(
            lambda t: here.moved(direction, t),
            lambda trial, t: distance(trial, self.map.value(trial.u)) <= (1 - ARMIJO * t) * reference,
            shortest=_SHORTEST_STEP,
            length=length,
        )


def iterate(problem: Problem, guess: Guess, settings: InteriorPointSettings, _tolerance: float) -> Steps:
    w = initial_w(problem, guess)
    path = _Path(problem, w, settings)
    scaled, sides = path.map, path.sides
    here = path.start_inside(w / scaled.columns, settings.start_margin or 1.0, settings.start_margin or 1.0)
    value = scaled.value(here.u)
    yield Step(w, here.mu + largest(path.infeasibility(here, value)), "start")
    if not all_finite(value):
        return UNDEFINED_START
    if problem.affine and sides.count and not settings.start_margin:
        with suppress(Singular):
            here = path.mehrotra_start(w / scaled.columns)
            value = scaled.value(here.u)
    recent: deque[tuple[_Triple, Array]] = deque(maxlen=_MEMORY)
    boost, length, finished_at, merit, binding = 1.0, 1.0, inf, inf, None
    # A start too near the bounds blocks the steps: a nonlinear path's first, or several of an affine one's.
    blocked, restarts = (0, 2) if problem.affine else (_BLOCKED_STEPS - 1, int(not settings.start_margin))
    while boost < _MOST_BOOST:
        shift = boost * settings.regularization * min(max(here.mu, _SMALLEST_SHARE), 1.0)
        recent.append((here, value))
        try:
            solve = path.factor(here.u, sides.total(here.s / here.t) + path.least_shift + shift)
            if problem.affine:
                found: tuple[_Triple, float] | None = path.affine_step(here, value, solve)
            else:
                found = path.nonlinear_step(here, value, solve, recent, 0.01 if length > 0.9 else 1 - length)
            blocked = blocked + 1 if found is not None and found[1] < _BLOCKED else 0
            if restarts and blocked >= _BLOCKED_STEPS:
                found, restarts, blocked = (path.restart_wider(here, value, solve), 1.0), restarts - 1, 0
                finished_at = inf
                recent.clear()
        except Singular:
            found = None
        if found is None or not (all_finite(found[0].u) and found[1] > _SHORTEST_STEP):
            boost *= _BOOST
            continue
        before, (here, length), boost = here, found, max(boost / 10, 1.0)
        value, mu = scaled.value(here.u), here.mu
        last_merit, merit = merit, mu + largest(path.infeasibility(here, value))
        improved = problem.affine and merit < _LEAST_FALL * last_merit
        yield Step(scaled.columns * here.u, merit, "interior", length, {"mu": mu}, value / scaled.rows, None, improved)
        if not sides.count:
            continue
        # A side binds when its distance falls faster than its multiplier (Tapia's indicator).
        previous, binding = binding, here.t * before.s < here.s * before.t
        settled = previous is not None and np.array_equal(previous, binding) and length > 0.5
        if (settled and mu < _FINISH_AGAIN * finished_at) or mu < min(_FINISH_ANYWAY, 1e-3 * finished_at):
            finished_at = mu
            yield from active_set.finish(scaled, path.system, here.u, sides.held(binding), shift)
        if mu < _SMALLEST_MU or not mu < _LARGEST_MU:
            return Stop("the path ends without reaching the tolerance")
    return Stop("no step along the path makes progress")


ALGORITHM = Algorithm(
    name="interior_point",
    summary="Primal-dual path following on an equilibrated problem, finished by active-set steps.",
    source="Mehrotra (1992); Gondzio (1996); Wright and Ralph (1996).",
    assumes="A monotone F over a convex set, for its guarantee. It solves many other problems as well.",
    choose_when="The problem is degenerate, badly scaled, or a linear or quadratic programme.",
    settings=InteriorPointSettings,
    iterate=iterate,
    max_iterations=400,
)
