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

from solver_core.arrays import Array
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import BoundRows, Iterate
from solver_core.methods.published.common import PublishedSettings, backtrack
from solver_core.methods.published.recovery import recovering
from solver_core.problem import Problem
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_MU_FLOOR = 1e-10
_NEAR_THE_PATH = 1e-4
_MU_CUT = 1e-2
_MEMORY = 5
_DUAL_SHIFT = 1e-10
"""On the multipliers' diagonal it keeps the Newton matrix regular when the active constraints are dependent."""
_OVERFLOW = 1e150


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


class _System:
    """Φ and Newton's method on it. The regularisation ε (x − centre) has its centre at 0 in the paper."""

    def __init__(self, rows: BoundRows, settings: ContinuationSettings, centre: Array | float) -> None:
        self.rows, self.settings, self.centre = rows, settings, centre
        self.newton = NewtonSystem(rows.n)

    def phi(self, point: _Point, mu: float, epsilon: float) -> Array:
        n, free, w, K = self.rows.n, self.rows.free, point.at.w, point.at.K
        regularised = K[:n] + epsilon * (w[:n] - self.centre)
        return np.concatenate([regularised, K[n:free], K[free:] - point.s, _smoothed(w[free:], point.s, mu)])

    def size(self, point: _Point, mu: float, epsilon: float) -> float:
        return float(norm(self.phi(point, mu, epsilon)))

    def direction(self, point: _Point, mu: float, epsilon: float) -> tuple[Array, Array] | None:
        """Newton's (Δw, Δs), with Δs = G Δx + g − s eliminated."""
        rows, w, phi = self.rows, point.at.w, self.phi(point, mu, epsilon)
        in_z, in_s = _smoothed_slopes(w[rows.free :], point.s, mu)
        a, b = rows.diagonals(in_s, in_z)
        a[: rows.n] = epsilon
        if self.settings.safeguards:
            a[rows.n :] += _DUAL_SHIFT
            # A negative multiplier of a concave row makes Jₓ indefinite, and z enters the Jacobian only there.
            w = rows.clip(w)
        jacobian, gap = rows.jacobian(w), phi[rows.free : rows.size]
        dw = self.newton.solve(jacobian, a, b, -np.concatenate([phi[: rows.free], phi[rows.size :] + in_s * gap]))
        return None if dw is None else (dw, (jacobian @ dw)[rows.free :] + gap)

    def search(
        self, point: _Point, dw: Array, ds: Array, mu: float, epsilon: float, recent: Sequence[float]
    ) -> tuple[_Point, float] | None:
        """`recent` ends with ‖Φ‖ at the point, and in the paper holds nothing else."""
        origin = point.at.w if self.settings.safeguards else None
        decrease = self.settings.sigma * recent[-1] ** 2
        return backtrack(
            lambda t: _Point(self.rows.at(point.at.w + t * dw, origin), point.s + t * ds),
            lambda trial, t: self.size(trial, mu, epsilon) <= sqrt(max(recent) ** 2 - t * decrease),
            self.settings.beta,
        )


def iterate(problem: Problem, guess: Guess, settings: ContinuationSettings) -> Steps:
    # (S.0)
    rows, safeguards = BoundRows(problem), settings.safeguards
    x = initial_x(problem, guess, inside=True) if safeguards else np.nan_to_num(guess.x, nan=1.0)
    at = rows.at(rows.start(x, guess, y=1.0, z=1.0))
    # A start with multipliers is a warm one, which s = 1, a large μ and a pull towards 0 would all throw away.
    warm = safeguards and (guess.z is not None or guess.z_lower is not None)
    system = _System(rows, settings, x if warm else 0.0)
    # A bound x ≥ 0 has no slack in the paper, since x itself serves. Starting its slack at x keeps the two equal.
    own_slack = np.zeros(rows.size, bool)
    own_slack[rows.posted : rows.posted + rows.below.size] = problem.lower[rows.below] == 0
    dimension = 2 * rows.size - rows.free - int(np.count_nonzero(own_slack))
    here = _Point(at, np.where(own_slack | warm, at.K, 1.0)[rows.free :])
    error = system.size(here, 0.0, 0.0)
    mu, epsilon = min(settings.mu_0, error), settings.epsilon_0
    if warm and settings.adapts("mu_0"):
        mu = min(mu, error * error / dimension)
    yield rows.step(at, error, "start", 0.0, {"mu": mu, "epsilon": epsilon})
    if not error < _OVERFLOW:
        return UNDEFINED_START
    recent: deque[float] = deque(maxlen=_MEMORY if safeguards else 1)

    while True:
        # (S.2)
        direction = system.direction(here, mu, epsilon)
        if direction is None:
            return Stop("the Newton matrix is singular")

        # (S.3)
        recent.append(system.size(here, mu, epsilon))
        found = system.search(here, *direction, mu, epsilon, recent) if recent[-1] < _OVERFLOW else None
        if found is None:
            return Stop("no step along the Newton direction reduces ‖Φ‖")
        here, t = found
        yield rows.step(here.at, system.size(here, 0.0, 0.0), "newton", t, {"mu": mu, "epsilon": epsilon})

        # (S.4)
        mu = _next_mu(mu, recent[-1] / dimension, system.size(here, mu, epsilon))
        epsilon = settings.alpha * mu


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
    mu = max(mu, 1e-200)
    gap = np.abs(a - b)
    root = np.hypot(gap, 2 * sqrt(mu))
    small = 4 * mu / (root * (root + gap))
    return np.where(a > b, small, 2 - small), np.where(a > b, 2 - small, small)


ALGORITHM = Algorithm(
    name="continuation",
    summary="Damped Newton steps on a smoothed and regularised KKT system, as the smoothing falls to zero.",
    source="C. Kanzow and H. Jiang, A continuation method for the solution of monotone variational inequality problems",
    assumes="F is monotone, g concave and h affine, and all are defined outside X. Many other problems are solved too.",
    choose_when="The problem is monotone, perhaps large and sparse, and no good start is known.",
    settings=ContinuationSettings,
    iterate=recovering(iterate),
    max_iterations=1000,
)
