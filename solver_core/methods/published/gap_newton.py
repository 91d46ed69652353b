"""Newton's method on the regularised gap function, with a trust-region step to fall back on.

Z.-Z. Zhang and Y.-F. Yang, "A modified Newton method for asymmetric variational inequality problems" (2000):
Algorithm 3.1, with G = c I. The paper has no experiments, so the constants are ours. With e = P(x − F/c) − x,

    f(x) = −Fᵀe − ½ c ‖e‖²,    ∇f(x) = F − (Jᵀ − c I) e.
"""

from dataclasses import dataclass
from itertools import chain
from math import inf, nan
from typing import TypeAlias

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, all_finite
from solver_core.linalg.matrix import Matrix, add_diagonal, is_finite, row_sizes, transpose_times
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.search import backtrack
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.methods.published.feasible_set import NO_PROJECTION, FeasibleSet, needs_convex_set
from solver_core.methods.published.recovery import recovering
from solver_core.methods.published.subproblem import solve_affine
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_SHIFTS = (1e-2, 1.0, 1e2)  # Times J's size: from nearly Newton's step to nearly a projection step.
_SHORTEST_DAMPED_STEP = 1e-3  # A shorter one gains less than the next shift does.
_DRIFT = 1e2  # How far J's size may leave c. Each new c is a new merit function, so it must change seldom.
_GAP_NOISE = 1e-14  # Some fifty roundings of the terms whose difference is f.
_RADIUS_ERROR, _BISECTIONS = 1e-3, 60  # Δ itself is a guess, and each further digit costs projections.


@dataclass(frozen=True)
class GapNewtonSettings(PublishedSettings):
    c: float = setting(1.0, "c in the gap function's matrix G = c I.", above=0)
    m: float = setting(1.0, "M, the curvature of the trust-region model.", at_least=0)
    alpha: float = setting(0.5, "α, the factor by which a Newton step must reduce f.", above=0, below=1)
    beta: float = setting(0.5, "β, the factor that shrinks Δ after a rejected step.", above=0, below=1)
    sigma: float = setting(1e-4, "σ, the share of the predicted decrease that a step must achieve.", above=0, below=1)


@dataclass(frozen=True, slots=True)
class _Point:
    x: Array
    F: Array
    e: Array
    f: float
    multipliers: Array
    noise: float
    """The rounding error in f, which near a solution is a difference of much larger terms."""

    @property
    def w(self) -> Array:
        return np.concatenate([self.x, self.multipliers])


_Found: TypeAlias = tuple[_Point, float, str]


class _Printed(Method[GapNewtonSettings]):
    def steps(self, guess: Guess) -> Steps:
        # Step 0
        problem, self.X = self.problem, FeasibleSet(self.problem)
        x = self.X.start(guess, self.starts_inside)
        if x is None:
            yield Step(initial_w(problem, guess), inf, "start")
            return NO_PROJECTION
        here = self.start(x)
        yield Step(here.w, here.f, "start", details={"c": self.settings.c})
        if not here.f < inf:
            return NO_PROJECTION if all_finite(here.F) else UNDEFINED_START

        while is_finite(J := problem.F.jacobian(here.x)):
            here, gradient = self.gradient(here, J)
            settings = self.settings

            # Steps 2 and 3
            Z = _linearised(problem, here, J)
            if found := self.newton_step(here, Z, J, gradient):
                here, length, kind = found
                yield Step(here.w, here.f, kind, length, {"c": settings.c})
                continue

            # Steps 4 and 5
            radius = float(norm(here.e if Z is None else Z - here.x))
            while True:
                s = _trust_region_step(self.X, here.x, gradient, settings.m, radius)
                if not norm(s) > 1e-15 * norm(here.x):  # x + s rounds to x.
                    return Stop("the point is a stationary point of the gap function")
                trial = self.at(here.x + s)
                if trial.f < here.f and trial.f <= here.f + settings.sigma * gradient.dot(s):
                    break
                # Shrinking from ‖s‖ skips the radii that would give the same step again.
                radius = settings.beta * min(radius, float(norm(s)))
            here = trial
            yield Step(here.w, here.f, "trust_region", float(norm(s)), {"c": settings.c, "delta": radius})
        return Stop("the Jacobian is not finite")

    def at(self, x: Array) -> _Point:
        F, c = self.problem.F.value(x), self.settings.c
        w = self.X.project(x - F / c)
        if w is None:
            return _Point(x, F, x * nan, nan, np.zeros(self.problem.kkt.size - x.size), nan)
        e = w[: x.size] - x
        noise = _GAP_NOISE * float(np.abs(F) @ (np.abs(x) + (np.abs(F) / c if w.size > x.size else 0)))
        return _Point(x, F, e, max(0.0, -float(e.dot(F + c / 2 * e))), c * w[x.size :], noise)

    def start(self, x: Array) -> _Point:
        return self.at(x)

    def gradient(self, here: _Point, J: Matrix) -> tuple[_Point, Array]:
        return here, here.F - transpose_times(J, here.e) + self.settings.c * here.e

    def newton_step(self, here: _Point, Z: Array | None, J: Matrix, gradient: Array) -> _Found | None:
        passes = Z is not None and _is_newton_step(here, trial := self.at(Z), self.settings.alpha)
        return (trial, 1.0, "newton") if passes else None


def _linearised(problem: Problem, here: _Point, J: Matrix) -> Array | None:
    """Z(x), which solves LVIP(x): the problem for F(x) + J (v − x) over X itself."""
    w = solve_affine(problem, J, here.F - J @ here.x, here.w)
    return None if w is None else w[: problem.n]


def _is_newton_step(here: _Point, trial: _Point, alpha: float) -> bool:
    """Test (2). Once f is lost in rounding, ‖e‖², which bounds it below, stands in for it."""
    if trial.f <= trial.noise and here.f <= 10 * here.noise:
        return bool(trial.e.dot(trial.e) < alpha * here.e.dot(here.e))
    return trial.f <= alpha * here.f


def _trust_region_step(X: FeasibleSet, x: Array, gradient: Array, M: float, radius: float) -> Array:
    """The solution of (3) is s(t) = P(x − t ∇f) − x, at t = 1/M or where ‖s(t)‖, which grows with t, reaches Δ."""

    def step(t: float) -> Array:
        nearest = X.nearest(x - t * gradient)
        return np.zeros(x.size) if nearest is None else nearest - x

    if not (radius > 0 and gradient.any()):
        return np.zeros(x.size)
    low = radius / float(norm(gradient))
    high = 1 / M if M else 1e12 * low  # Without curvature, so far that only Δ or X ends the step.
    if norm(s := step(high)) <= radius:
        return s
    # ‖s(t)‖/t does not grow, so each point gives a new bound on its own side as well.
    high *= radius / float(norm(s))
    for _ in range(_BISECTIONS):
        t = (low * high) ** 0.5
        length = float(norm(s := step(t)))
        if not length or abs(length - radius) <= _RADIUS_ERROR * radius:
            break
        low, high = (t * radius / length, high) if length < radius else (low, t * radius / length)
    return s * min(1.0, radius / length) if length else s


class _Safeguarded(_Printed):
    starts_inside = True

    def start(self, x: Array) -> _Point:
        """c follows the size of J, and M is c."""
        if "c" not in self.settings.given:
            self.adapt(c=_scale_of(self.problem.F.jacobian(x)))
        self.adapt(m=self.settings.c)
        return super().start(x)

    def gradient(self, here: _Point, J: Matrix) -> tuple[_Point, Array]:
        suits = "c" in self.settings.given or 1 / _DRIFT < _scale_of(J) / self.settings.c < _DRIFT
        return super().gradient(here if suits else self.start(here.x), J)

    def newton_step(self, here: _Point, Z: Array | None, J: Matrix, gradient: Array) -> _Found | None:
        """Else search towards Z(x), then towards the Z of an ever more definite J, before steepest descent crawls."""
        if (found := super().newton_step(here, Z, J, gradient)) and self.has_slopes(found[0]):
            return found
        shifted = (_linearised(self.problem, here, add_diagonal(J, shift * _scale_of(J))) for shift in _SHIFTS)
        searches = (self.search(here, end - here.x, gradient) for end in chain([Z], shifted) if end is not None)
        return next(((*damped, "damped_newton") for damped in searches if damped), None)

    def search(self, here: _Point, d: Array, gradient: Array) -> tuple[_Point, float] | None:
        if not (decrease := self.settings.sigma * float(gradient.dot(d))) < 0:
            return None
        return backtrack(
            lambda t: self.at(here.x + t * d),
            lambda trial, t: trial.f < here.f + t * decrease and self.has_slopes(trial),
            self.settings.beta,
            _SHORTEST_DAMPED_STEP,
        )

    def has_slopes(self, point: _Point) -> bool:
        return is_finite(self.problem.F.jacobian(point.x))


def _scale_of(J: Matrix) -> float:
    """The geometric mean of the rows' sizes."""
    sizes = row_sizes(J)
    sizes = sizes[(sizes > 0) & (sizes < inf)]
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 1.0


ALGORITHM = Algorithm(
    name="gap_newton",
    summary="Solves the linearised problem over X itself, and falls back on trust-region steps on a gap function.",
    source="Z.-Z. Zhang and Y.-F. Yang, A modified Newton method for asymmetric variational inequality problems (2000)",
    assumes="X is convex. It converges from any start when F's Jacobian is positive definite on X.",
    choose_when="F is costly or defined only on X, so that a few expensive steps are worth it.",
    settings=GapNewtonSettings,
    iterate=recovering(_Printed, _Safeguarded),
    max_iterations=1000,
    objection=needs_convex_set,
)
