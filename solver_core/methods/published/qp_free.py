"""The QP-free constrained Newton-type method: minimise Ψ(w) = ½‖Φ(w)‖² subject to z ≥ 0.

C. Kanzow and H.-D. Qi, "A QP-free constrained Newton-type method for variational inequality problems" (1997):
Algorithm 3.1, with the constants and the non-monotone search of its Section 6.
"""

from collections import deque
from dataclasses import dataclass
from math import inf, nan, sqrt

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, Mask
from solver_core.linalg.factor import least_squares
from solver_core.linalg.matrix import Matrix, take, transpose_times
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.search import backtrack
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import Iterate, newton_matrix
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.methods.published.recovery import recovering
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_CORNER = 1e-8  # Section 6: this near to φ's kink, H takes the slopes (−1, 0).
_ANGLE = 1e-6  # Section 6: the cosine below which the search turns monotone.
_SAFEGUARDED_RHO = 1e-10  # The paper's 1e-6 swamps the curvature of flat problems; far less is lost in rounding.


@dataclass(frozen=True)
class QpFreeSettings(PublishedSettings):
    sigma: float = setting(1e-4, "σ, the decrease that a safe step must achieve.", above=0, below=1)
    beta: float = setting(0.5, "β, the factor that shortens a rejected safe step.", above=0, below=1)
    gamma: float = setting(0.9, "γ, the factor by which a fast step must reduce Ψ.", above=0, below=1)
    c: float = setting(1.0, "c in the active-set threshold min(δ, c √‖Φ‖).", above=0)
    delta: float = setting(1.0, "δ in the active-set threshold min(δ, c √‖Φ‖).", above=0)
    rho: float = setting(1e-6, "The cap on the regularisation ρ(Ψ) = min(rho, √Ψ).", above=0)
    memory: int = setting(10, "The largest l of the non-monotone search; 0 is monotone.", at_least=0, at_most=1000)


class _Printed(Method[QpFreeSettings]):
    corner = _CORNER

    def steps(self, guess: Guess) -> Steps:
        # (S.0) Initialization
        rows, settings = self.rows, self.settings
        x = initial_x(self.problem, guess, inside=self.starts_inside)
        here = rows.at(rows.clip(rows.start(x, guess, y=1.0, z=1.0)))
        yield rows.step(here, here.psi, "start", 0.0, {})
        if not here.psi < inf:
            return UNDEFINED_START
        past, memory = deque([here.psi], maxlen=settings.memory + 1), 0

        while here.psi > 0:
            w, psi, H = here.w, here.psi, newton_matrix(rows, here, self.corner)
            gradient = transpose_times(H, here.phi)

            # (S.1) Active set strategy, and (S.2) the projected gradient
            delta = min(settings.delta, settings.c * sqrt(norm(here.phi)))
            J = self.active_set(w, delta, gradient)
            v = np.where(J, np.minimum(w, gradient), gradient)

            # (S.3) Subproblem solution, and (S.4) the share τ of it that keeps z ≥ 0
            rho = min(settings.rho, sqrt(psi))
            fast, tau = self.fast_step(H, here, rho, J)

            # (S.5) Computation of new iterate
            trial = self.trial(w, tau * fast)
            is_fast = trial.psi <= settings.gamma * psi
            safe = np.where(J, -v, fast if is_fast else self.safe_direction(H, here, rho, J, fast))
            descends = -gradient.dot(safe) >= _ANGLE * norm(gradient) * norm(safe)
            memory = min(memory + 1, settings.memory) if descends else 0
            found = (trial, 1.0) if is_fast else self.search(here, safe, tau, max(list(past)[-memory - 1 :]))
            if found is None:
                return Stop("no step along the safe direction reduces Ψ")

            # (S.6) Update
            here, t = found
            past.append(here.psi)
            details = {"tau": tau, "t": t, "delta": delta, "rho": rho, "active": int(np.count_nonzero(J))}
            yield rows.step(here, here.psi, "fast" if is_fast else "safe", tau * t, details)
        return Stop("Ψ is zero to rounding")

    def active_set(self, w: Array, delta: float, gradient: Array) -> Mask:
        return (np.arange(w.size) >= self.rows.free) & (w <= delta)

    def fast_step(self, H: Matrix, here: Iterate, rho: float, J: Mask) -> tuple[Array, float]:
        fast = _direction(H, here.phi, rho, J, -here.w)
        falling = (np.arange(J.size) >= self.rows.free) & ~J & (fast < 0)
        return fast, float(np.min(-here.w[falling] / fast[falling], initial=1.0))

    def safe_direction(self, H: Matrix, here: Iterate, rho: float, J: Mask, fast: Array) -> Array:
        return fast  # Outside J the two directions agree.

    def trial(self, w: Array, step: Array) -> Iterate:
        return self.rows.at(self.rows.clip(w + step))

    def search(self, here: Iterate, direction: Array, tau: float, reference: float) -> tuple[Iterate, float] | None:
        """The search (5), against the reference value R in place of Ψ."""
        decrease = self.settings.sigma * tau * here.psi
        return backtrack(
            lambda t: self.trial(here.w, tau * t * direction),
            lambda trial, t: trial.psi <= reference - decrease * t * t and not np.array_equal(trial.w, here.w),
            self.settings.beta,
        )


def _direction(H: Matrix, phi: Array, rho: float, J: Mask, on_J: Array) -> Array:
    """`on_J` on J, and elsewhere the solution of (3), which is the normal equation of a damped least squares."""
    reduced, direction = least_squares(take(H, None, np.flatnonzero(~J)), -phi, rho), on_J.copy()
    direction[~J] = nan if reduced is None else reduced
    return direction


class _Safeguarded(_Printed):
    starts_inside, corner = True, 0.0

    def steps(self, guess: Guess) -> Steps:
        self.adapt(rho=_SAFEGUARDED_RHO)
        return super().steps(guess)

    def active_set(self, w: Array, delta: float, gradient: Array) -> Mask:
        """A small multiplier that Ψ wants larger would otherwise be zeroed, or crawl along the gradient."""
        return super().active_set(w, delta, gradient) & (gradient > 0)

    def fast_step(self, H: Matrix, here: Iterate, rho: float, J: Mask) -> tuple[Array, float]:
        """It foresees what zeroing J's multipliers does to Φ. Clipping z does not cut the whole step, as τ does."""
        return _direction(H, here.phi - H @ (here.w * J), rho, J, -here.w), 1.0

    def safe_direction(self, H: Matrix, here: Iterate, rho: float, J: Mask, fast: Array) -> Array:
        return _direction(H, here.phi, rho, J, fast)

    def trial(self, w: Array, step: Array) -> Iterate:
        return self.rows.at(self.rows.clip(w + step), origin=w)


ALGORITHM = Algorithm(
    name="qp_free",
    summary="Newton-type steps on the Fischer-Burmeister merit function, with multipliers that never turn negative.",
    source="C. Kanzow and H.-D. Qi, A QP-free constrained Newton-type method for variational inequality "
    "problems (1997)",
    assumes="F is differentiable and g and h twice, also outside X. A limit point solves a strongly monotone problem.",
    choose_when="The constraints are nonlinear, or the Newton matrix may be singular.",
    settings=QpFreeSettings,
    iterate=recovering(_Printed, _Safeguarded),
    max_iterations=1000,
)
