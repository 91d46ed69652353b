"""The continuation method: one damped Newton step on Φ(w; μ, ε) = 0 for each of a falling sequence of μ and ε.

C. Kanzow and H. Jiang, "A continuation method for the solution of monotone variational inequality problems":
Algorithm 5.1 and its updating rule. The paper's y is our z, and its z is the slack s. It has no h; we add those rows.

    Φ(w; μ, ε) = (L + ε x, −h, g − s, φ_μ(z, s)),    φ_μ(a, b) = a + b − √((a − b)² + 4μ)
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, Mask
from solver_core.linalg.matrix import Matrix
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.search import backtrack
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import Iterate
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.methods.published.recovery import recovering
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_MU_FLOOR, _NEAR_THE_PATH, _MU_CUT = 1e-10, 1e-4, 1e-2  # The updating rule's (b) and (d).
_MEMORY = 5  # With 1 the steps are tiny in curved valleys; with many more the iterates wander.
_DUAL_SHIFT = 1e-10  # Keeps the matrix regular when active constraints are dependent; more would slow the last steps.
_OVERFLOW = 1e150  # Its square is still a double.


@dataclass(frozen=True)
class ContinuationSettings(PublishedSettings):
    sigma: float = setting(1e-4, "σ, the decrease of ‖Φ‖² that a step must achieve.", above=0, below=1)
    beta: float = setting(0.5, "β, the factor that shortens a rejected step.", above=0, below=1)
    alpha: float = setting(1.0, "α in the rule ε = α μ.", above=0)
    mu_0: float = setting(1e-2, "The cap on the first smoothing, μ₀ = min(mu_0, ‖Φ(w⁰; 0, 0)‖).", above=0)
    epsilon_0: float = setting(1e-4, "ε₀, the first regularisation.", above=0)


@dataclass(frozen=True, slots=True)
class _Point:
    at: Iterate
    s: Array


class _Printed(Method[ContinuationSettings]):
    memory = 1  # How many values of ‖Φ‖ a step is compared with.
    centre: Array | float = 0.0  # That of the regularisation ε (x − centre).

    def steps(self, guess: Guess) -> Steps:
        # (S.0). A bound x ≥ 0 has no slack in the paper, since x serves. Starting its slack at x keeps the two equal.
        rows, newton = self.rows, NewtonSystem(self.rows.n)
        own_slack = np.zeros(rows.size, bool)
        own_slack[rows.posted : rows.posted + rows.below.size] = self.problem.lower[rows.below] == 0
        dimension = 2 * rows.size - rows.free - int(np.count_nonzero(own_slack))
        here = self.start(guess, own_slack, dimension)
        error = self.size(here, 0.0, 0.0)
        mu, epsilon = min(self.settings.mu_0, error), self.settings.epsilon_0
        yield rows.step(here.at, error, "start", 0.0, {"mu": mu, "epsilon": epsilon})
        if not error < _OVERFLOW:
            return UNDEFINED_START
        recent: deque[float] = deque(maxlen=self.memory)

        while True:
            # (S.2)
            direction = self.direction(newton, here, mu, epsilon)
            if direction is None:
                return Stop("the Newton matrix is singular")

            # (S.3)
            recent.append(self.size(here, mu, epsilon))
            found = self.search(here, *direction, mu, epsilon, recent) if recent[-1] < _OVERFLOW else None
            if found is None:
                return Stop("no step along the Newton direction reduces ‖Φ‖")
            here, t = found
            yield rows.step(here.at, self.size(here, 0.0, 0.0), "newton", t, {"mu": mu, "epsilon": epsilon})

            # (S.4)
            mu = _next_mu(mu, recent[-1] / dimension, self.size(here, mu, epsilon))
            epsilon = self.settings.alpha * mu

    def start(self, guess: Guess, own_slack: Mask, dimension: int) -> _Point:
        x = initial_x(self.problem, guess, inside=True) if self.starts_inside else np.nan_to_num(guess.x, nan=1.0)
        at = self.rows.at(self.rows.start(x, guess, y=1.0, z=1.0))
        return _Point(at, np.where(own_slack, at.K, 1.0)[at.free :])

    def phi(self, point: _Point, mu: float, epsilon: float) -> Array:
        n, free, w, K = self.rows.n, self.rows.free, point.at.w, point.at.K
        regularised = K[:n] + epsilon * (w[:n] - self.centre)
        return np.concatenate([regularised, K[n:free], K[free:] - point.s, _smoothed(w[free:], point.s, mu)])

    def size(self, point: _Point, mu: float, epsilon: float) -> float:
        return float(norm(self.phi(point, mu, epsilon)))

    def direction(self, newton: NewtonSystem, point: _Point, mu: float, epsilon: float) -> tuple[Array, Array] | None:
        """Newton's (Δw, Δs), with Δs = G Δx + g − s eliminated."""
        rows, w, phi = self.rows, point.at.w, self.phi(point, mu, epsilon)
        in_z, in_s = _smoothed_slopes(w[rows.free :], point.s, mu)
        a, b = rows.diagonals(in_s, in_z)
        a[: rows.n] = epsilon
        (jacobian, a), gap = self.matrix(w, a), phi[rows.free : rows.size]
        dw = newton.solve(jacobian, a, b, -np.concatenate([phi[: rows.free], phi[rows.size :] + in_s * gap]))
        return None if dw is None else (dw, (jacobian @ dw)[rows.free :] + gap)

    def matrix(self, w: Array, diagonal: Array) -> tuple[Matrix, Array]:
        return self.rows.jacobian(w), diagonal

    def trial(self, w: Array, step: Array) -> Iterate:
        return self.rows.at(w + step)

    def search(
        self, point: _Point, dw: Array, ds: Array, mu: float, epsilon: float, recent: Sequence[float]
    ) -> tuple[_Point, float] | None:
        decrease = self.settings.sigma * recent[-1] ** 2
        return backtrack(
            lambda t: _Point(self.trial(point.at.w, t * dw), point.s + t * ds),
            lambda trial, t: self.size(trial, mu, epsilon) <= sqrt(max(recent) ** 2 - t * decrease),
            self.settings.beta,
        )


def _next_mu(mu: float, u: float, after: float) -> float:
    """The updating rule, (a) to (d). `u` is ‖Φ‖ per unknown before the step, and `after` is ‖Φ‖ after it."""
    proposed = sqrt(u) if u >= 1 else u
    proposed = min(max(proposed, _MU_FLOOR), mu)
    return _MU_CUT * proposed if after < _NEAR_THE_PATH else proposed


def _smoothed(a: Array, b: Array, mu: float) -> Array:
    """φ_μ, in a form that does not cancel when a + b > 0."""
    root, total = np.hypot(a - b, 2 * sqrt(mu)), a + b
    return np.divide(4 * (a * b - mu), total + root, out=total - root, where=total > 0)


def _smoothed_slopes(a: Array, b: Array, mu: float) -> tuple[Array, Array]:
    """1 ∓ (a − b)/root. The smaller keeps its relative accuracy, on which the matrix's regularity rests."""
    mu = max(mu, 1e-200)  # At μ = 0 the slopes would be 0/0 where a = b.
    gap = np.abs(a - b)
    root = np.hypot(gap, 2 * sqrt(mu))
    small = 4 * mu / (root * (root + gap))
    return np.where(a > b, small, 2 - small), np.where(a > b, 2 - small, small)


class _Safeguarded(_Printed):
    starts_inside, memory = True, _MEMORY

    def start(self, guess: Guess, own_slack: Mask, dimension: int) -> _Point:
        """A start with multipliers is a warm one, which s = 1, a large μ and a pull towards 0 would all throw away."""
        warm = guess.z is not None or guess.z_lower is not None
        here = super().start(guess, own_slack | warm, dimension)
        if warm:
            self.centre = here.at.w[: self.rows.n]
            error = self.size(here, 0.0, 0.0)
            self.adapt(mu_0=min(self.settings.mu_0, error * error / dimension))
        return here

    def matrix(self, w: Array, diagonal: Array) -> tuple[Matrix, Array]:
        """A negative multiplier of a concave row makes Jₓ indefinite, and z enters the Jacobian only there."""
        return super().matrix(self.rows.clip(w), diagonal + _DUAL_SHIFT * (np.arange(w.size) >= self.rows.n))

    def trial(self, w: Array, step: Array) -> Iterate:
        return self.rows.at(w + step, origin=w)


ALGORITHM = Algorithm(
    name="continuation",
    summary="Damped Newton steps on a smoothed and regularised KKT system, as the smoothing falls to zero.",
    source="C. Kanzow and H. Jiang, A continuation method for the solution of monotone variational inequality problems",
    assumes="F is monotone, g concave and h affine, and all are defined outside X. Many other problems are solved too.",
    choose_when="The problem is monotone, perhaps large and sparse, and no good start is known.",
    settings=ContinuationSettings,
    iterate=recovering(_Printed, _Safeguarded),
    max_iterations=1000,
)
