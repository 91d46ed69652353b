"""Projected semismooth Newton on the Fischer-Burmeister function, with scaled rows.

After De Luca, Facchinei and Kanzow (1996) and Munson, Facchinei, Ferris, Fischer and Kanzow (2001), with the
non-monotone search of Grippo, Lampariello and Lucidi (1986) and Billups and Ferris's (1997) proximal perturbation.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from solver_core.arrays import Array, clip, largest
from solver_core.kkt import natural_residual
from solver_core.linalg.factor import least_squares
from solver_core.linalg.matrix import Matrix, add_diagonal, is_finite, scale, transpose_times
from solver_core.linalg.newton import INEXACT, NewtonSystem
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.ncp import BoxFunction
from solver_core.methods.parts.proximal import Round, proximal_loop
from solver_core.methods.parts.search import backtrack
from solver_core.methods.parts.settings import Settings, setting
from solver_core.problem import Problem
from solver_core.scaling import row_weights
from solver_core.start import initial_w
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_FREE_ROW_SHIFT = 1e-8  # Keeps dependent equalities' multipliers from drifting; more slows the last steps.
_NEGLIGIBLE = 1e-24  # A merit this small is a solution, where an infinite slope does no harm.
_REAL_FALL = 1e-12  # A smaller relative fall of the merit is rounding.
_FAST = 0.1  # A step that multiplies the merit by less than this shows that a solution is near.
_WATCHDOG = 12  # When the best merit has stood for this many steps, return to its point and search monotonically.
_LEAP_AGAIN, _RESCALE = 1e-4, 1e-3  # Falls of the merit before each is repeated, since each costs a step's work.
_MOST_SHIFT, _MOST_DAMPING = 1e-2, 1e-4  # On rows of size 1, more would turn the step into a gradient step.
_SHORTEST_SHIFTED, _SHORTEST_DAMPED, _SHORTEST_GRADIENT = 0.1, 1e-6, 1e-12  # The fewer directions left, the shorter.
_FAINT_DAMPING = 1e-12  # On rows of size 1. It hides the directions in which a step would be mostly rounding.
_PROXIMAL_STEPS, _ROUGHLY = 8, 1e-2  # A round's steps, to cut its merit by this factor. Its centre moves anyway.
_QUICK, _CUTS = 2, (0.3, 0.8)  # λ falls further after a round of so few steps. A deeper cut fails the next round.
_STRONGEST_PULL = 1e8  # A round that fails when λ dwarfs K fails for another reason.


@dataclass(frozen=True)
class SemismoothSettings(Settings):
    sigma: float = setting(1e-4, "The share of the predicted decrease that a step must achieve.", above=0, below=0.5)
    beta: float = setting(0.5, "The factor that shortens a rejected step.", above=0, below=1)
    memory: int = setting(5, "How many merit values a step is compared with; 1 is monotone.", at_least=1, at_most=100)
    shortest_step: float = setting(1e-4, "The shortest share of a Newton step worth taking.", above=0, at_most=1)
    fallbacks: bool = setting(True, "When Newton's step fails, try regularised, damped and gradient steps.")
    scale: bool = setting(True, "Divide each row by its largest Jacobian entry.")


@dataclass(slots=True)
class Trial:
    w: Array
    value: Array
    scaled: Array
    phi: Array
    merit: float


class Descent:
    """Steps that reduce ½‖Φ‖² for the map weights · K(w) + pull · (w − centre)."""

    def __init__(self, problem: Problem, settings: SemismoothSettings, w: Array) -> None:
        self.map, self.settings = problem.kkt, settings
        self.lower, self.upper = problem.box
        self.box = BoxFunction(self.lower, self.upper)
        self.system = NewtonSystem(problem.n, INEXACT, persistent=settings.fallbacks)
        self.weights, self.pull, self.centre = np.ones(w.size), 0.0, w
        self.shift = np.zeros(w.size)
        problem.split(self.shift)[1][:] = _FREE_ROW_SHIFT
        self.rescale(w)

    def rescale(self, w: Array) -> None:
        if self.settings.scale:
            self.weights = row_weights(self.map.jacobian(w))

    def at(self, w: Array) -> Trial:
        value = self.map.value(w)
        scaled = self.weights * value
        if self.pull:
            scaled += self.pull * (w - self.centre)
        phi = self.box.value(w, scaled)
        return Trial(w, value, scaled, phi, 0.5 * float(phi.dot(phi)))

    def step(self, here: Trial, reference: float) -> tuple[Trial, str, float] | None:
        """The next point, with the kind and the length of the step to it."""
        for kind, direction, decrease, shortest in self._directions(here):
            if direction is not None and (found := self._search(here, direction, reference, decrease, shortest)):
                return found[0], kind, found[1]
        return None

    def _search(
        self, here: Trial, direction: Array, reference: float, decrease: float, shortest: float
    ) -> tuple[Trial, float] | None:
        def accepts(trial: Trial, length: float) -> bool:
            enough = min(reference - self.settings.sigma * length * decrease, reference * (1 - _REAL_FALL))
            return trial.merit <= enough and trial.merit != here.merit and self._has_slopes(trial)

        return backtrack(lambda length: self._along(here, length * direction), accepts, self.settings.beta, shortest)

    def leap(self, here: Trial) -> tuple[Trial, str, float] | None:
        """Newton's step on the minimum function, if it gains much. Near a solution it is the faster, and exact."""
        gap = natural_residual(here.w, here.scaled, self.lower, self.upper)
        free = gap == here.scaled
        direction = self.system.solve(self.map.jacobian(here.w), self.shift + ~free, self.weights * free, -gap)
        if direction is None:
            return None
        trial = self._along(here, direction)
        return (trial, "active_set", 1.0) if trial.merit < _FAST * here.merit and self._has_slopes(trial) else None

    def stride(self, here: Trial) -> tuple[Trial, float] | None:
        """The shortest Newton step, whatever it does to the merit, cut so that no entry more than doubles."""
        a, b = self.box.slopes(here.w, here.scaled)
        matrix = add_diagonal(scale(self.map.jacobian(here.w), b * self.weights), a)
        if (direction := least_squares(matrix, -here.phi, _FAINT_DAMPING)) is None:
            return None
        return backtrack(
            lambda length: self._along(here, length * direction),
            lambda trial, _: trial.merit < inf and self._has_slopes(trial),
            shortest=_SHORTEST_GRADIENT,
            length=1 / max(largest(direction / (1 + np.abs(here.w))), 1.0),
        )

    def _along(self, here: Trial, move: Array) -> Trial:
        return self.at(clip(here.w + move, self.lower, self.upper))

    def _has_slopes(self, trial: Trial) -> bool:
        return trial.merit < _NEGLIGIBLE or is_finite(self.map.jacobian(trial.w))

    def _directions(self, here: Trial) -> Iterator[tuple[str, Array | None, float, float]]:
        """Each with the decrease that it predicts and the shortest step worth trying, the boldest first."""
        jacobian = self.map.jacobian(here.w)
        a, b = self.box.slopes(here.w, here.scaled)
        a += self.shift
        if self.pull:
            a += self.pull * b
        b *= self.weights
        yield "newton", self.system.solve(jacobian, a, b, -here.phi), 2 * here.merit, self.settings.shortest_step
        if not self.settings.fallbacks:
            return
        norm = sqrt(2 * here.merit)
        shifted = a + min(_MOST_SHIFT, 0.1 * norm) * b / self.weights
        yield "regularized", self.system.solve(jacobian, shifted, b, -here.phi), 2 * here.merit, _SHORTEST_SHIFTED
        gradient = a * here.phi + transpose_times(jacobian, b * here.phi)
        movable = ~(((here.w <= self.lower) & (gradient > 0)) | ((here.w >= self.upper) & (gradient < 0)))
        matrix: Matrix = scale(add_diagonal(scale(jacobian, b), a), None, movable.astype(float))
        if (damped := least_squares(matrix, -here.phi, min(_MOST_DAMPING, norm * norm) + 1e-30)) is not None:
            yield "levenberg_marquardt", damped, -float(gradient @ damped), _SHORTEST_DAMPED
        gradient *= movable
        if (steepness := float(gradient @ gradient)) > 0:
            cauchy = steepness / max(float(np.sum((matrix @ gradient) ** 2)), 1e-300)
            yield "gradient", -cauchy * gradient, cauchy * steepness, _SHORTEST_GRADIENT


def iterate(problem: Problem, guess: Guess, settings: SemismoothSettings, _tolerance: float) -> Steps:
    w = initial_w(problem, guess)
    descent = Descent(problem, settings, w)
    best = here = descent.at(w)
    yield Step(w, here.merit, "start", value=here.value)
    if not here.merit < inf:
        return UNDEFINED_START
    recent = deque([here.merit], maxlen=settings.memory)
    since_best, rescaled_at, leap_below, fast = 0, here.merit, inf, False
    while True:
        if since_best == _WATCHDOG:
            here = best
            recent.clear()
        found = None
        if fast and here.merit < leap_below and (found := descent.leap(here)) is None:
            leap_below = _LEAP_AGAIN * here.merit
        found = found or descent.step(here, max(recent) if since_best < _WATCHDOG else here.merit)
        if found is None:
            if here is best:
                return Stop("no direction reduces the merit function")
            since_best, fast = _WATCHDOG, False
            continue
        fast = found[0].merit < _FAST * here.merit
        here, kind, length = found
        yield Step(here.w, here.merit, kind, length, value=here.value)
        best, since_best = (here, 0) if here.merit < best.merit else (best, since_best + 1)
        # A nonlinear row's size changes as the iterate travels, which slow progress gives away.
        if not (problem.affine or fast) and here.merit < _RESCALE * rescaled_at:
            descent.rescale(here.w)
            best = here = descent.at(here.w)
            since_best, rescaled_at = 0, here.merit
            recent.clear()
        recent.append(here.merit)


def iterate_regardless(problem: Problem, guess: Guess) -> Steps:
    """For a solution that lies beyond a ridge of the merit function, which no search would cross."""
    w = initial_w(problem, guess)
    descent = Descent(problem, SemismoothSettings(), w)
    here = descent.at(w)
    yield Step(w, here.merit, "start", value=here.value)
    while here.merit < inf and (found := descent.stride(here)):
        here, length = found
        yield Step(here.w, here.merit, "newton", length, value=here.value)
    return Stop("Newton's step leaves the functions' domain")


def iterate_proximally(problem: Problem, guess: Guess) -> Steps:
    w = initial_w(problem, guess)
    descent = Descent(problem, SemismoothSettings(), w)
    start = descent.at(w)
    yield Step(w, start.merit, "start", value=start.value)

    def solve(centre: Array, pull: float) -> Round[Array]:
        descent.centre, descent.pull = centre, pull
        descent.rescale(centre)
        here = descent.at(centre)
        steps, goal = 0, _ROUGHLY * here.merit
        while steps < _PROXIMAL_STEPS and here.merit > goal and (found := descent.step(here, here.merit)):
            here, steps = found[0], steps + 1
            yield Step(here.w, here.merit, "proximal", found[2], {"lambda": pull}, here.value)
        return (here.w, _CUTS[steps > _QUICK]) if steps and here.merit <= goal else (centre, None)

    yield from proximal_loop(solve, w, lambda pull: start.merit < inf and pull < _STRONGEST_PULL)
    return Stop("no proximal term makes the subproblem solvable")


ALGORITHM = Algorithm(
    name="semismooth",
    summary="Scaled, projected Newton steps on the Fischer-Burmeister function, with a non-monotone search.",
    source="De Luca, Facchinei and Kanzow (1996); Munson, Facchinei, Ferris, Fischer and Kanzow (2001).",
    assumes="Differentiable functions. It converges from any start on monotone problems with bounded level sets.",
    choose_when="The problem is nonlinear, or a good start is known.",
    settings=SemismoothSettings,
    iterate=iterate,
    max_iterations=500,
)
