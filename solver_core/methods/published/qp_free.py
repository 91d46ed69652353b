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
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import BoundRows, Measured, measure, newton_matrix
from solver_core.methods.published.common import PublishedSettings, backtrack
from solver_core.methods.published.recovery import recovering
from solver_core.problem import Problem
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_CORNER = 1e-8
_ANGLE = 1e-6
_SAFEGUARDED_RHO = 1e-10


@dataclass(frozen=True)
class QpFreeSettings(PublishedSettings):
    sigma: float = setting(1e-4, "σ, the decrease that a safe step must achieve.", above=0, below=1)
    beta: float = setting(0.5, "β, the factor that shortens a rejected safe step.", above=0, below=1)
    gamma: float = setting(0.9, "γ, the factor by which a fast step must reduce Ψ.", above=0, below=1)
    c: float = setting(1.0, "c in the active-set threshold min(δ, c √‖Φ‖).", above=0)
    delta: float = setting(1.0, "δ in the active-set threshold min(δ, c √‖Φ‖).", above=0)
    rho: float = setting(1e-6, "The cap on the regularisation ρ(Ψ) = min(rho, √Ψ).", above=0)
    memory: int = setting(10, "The largest l of the non-monotone search; 0 is monotone.", at_least=0, at_most=1000)


def iterate(problem: Problem, guess: Guess, settings: QpFreeSettings) -> Steps:
    # (S.0) Initialization
    rows, safeguards = BoundRows(problem), settings.safeguards
    x = initial_x(problem, guess, inside=safeguards)
    here = measure(rows, rows.at(rows.clip(rows.start(x, guess, y=1.0, z=1.0))))
    yield rows.step(here.at, here.psi, "start", 0.0, {})
    if not here.psi < inf:
        return UNDEFINED_START
    is_z = np.arange(rows.size) >= rows.free
    rho_cap = _SAFEGUARDED_RHO if settings.adapts("rho") else settings.rho
    past, memory = deque([here.psi], maxlen=settings.memory + 1), 0

    while here.psi > 0:
        w, psi = here.at.w, here.psi
        H = newton_matrix(rows, here.at, 0.0 if safeguards else _CORNER)
        gradient = transpose_times(H, here.phi)

        # (S.1) Active set strategy
        delta = min(settings.delta, settings.c * sqrt(norm(here.phi)))
        J = is_z & (w <= delta)
        if safeguards:
            # A small multiplier that Ψ wants larger would otherwise be zeroed, or crawl along the gradient.
            J &= gradient > 0

        # (S.2) The projected gradient
        v = np.where(J, np.minimum(w, gradient), gradient)

        # (S.3) Subproblem solution. A safeguard lets it foresee what zeroing the multipliers in J does to Φ.
        rho = min(rho_cap, sqrt(psi))
        fast = _direction(H, here.phi - H @ (w * J) if safeguards else here.phi, rho, J, -w)

        # (S.4) Feasibility preserving safeguard. Clipping z at 0 does not cut the whole step short, as τ does.
        falling = is_z & ~J & (fast < 0)
        tau = 1.0 if safeguards else float(np.min(-w[falling] / fast[falling], initial=1.0))

        # (S.5) Computation of new iterate
        trial = _trial(rows, w, tau * fast, safeguards)
        is_fast = trial.psi <= settings.gamma * psi
        safe = _direction(H, here.phi, rho, J, -v) if safeguards and not is_fast else np.where(J, -v, fast)
        descends = -gradient.dot(safe) >= _ANGLE * norm(gradient) * norm(safe)
        memory = min(memory + 1, settings.memory) if descends else 0
        found = (trial, 1.0) if is_fast else _safe_step(rows, here, safe, tau, max(list(past)[-memory - 1 :]), settings)
        if found is None:
            return Stop("no step along the safe direction reduces Ψ")

        # (S.6) Update
        here, t = found
        past.append(here.psi)
        details = {"tau": tau, "t": t, "delta": delta, "rho": rho, "active": int(np.count_nonzero(J))}
        yield rows.step(here.at, here.psi, "fast" if is_fast else "safe", tau * t, details)
    return Stop("Ψ is zero to rounding")


def _direction(H: Matrix, phi: Array, rho: float, J: Mask, on_J: Array) -> Array:
    """`on_J` on J, and elsewhere the solution of (3), which is the normal equation of a damped least squares."""
    reduced, direction = least_squares(take(H, None, np.flatnonzero(~J)), -phi, rho), on_J.copy()
    direction[~J] = nan if reduced is None else reduced
    return direction


def _trial(rows: BoundRows, w: Array, step: Array, safeguards: bool) -> Measured:
    return measure(rows, rows.at(rows.clip(w + step), w if safeguards else None))


def _safe_step(
    rows: BoundRows, here: Measured, direction: Array, tau: float, reference: float, settings: QpFreeSettings
) -> tuple[Measured, float] | None:
    """The search (5), against the reference value R in place of Ψ."""
    w, decrease = here.at.w, settings.sigma * tau * here.psi
    return backtrack(
        lambda t: _trial(rows, w, tau * t * direction, settings.safeguards),
        lambda trial, t: trial.psi <= reference - decrease * t * t and not np.array_equal(trial.at.w, w),
        settings.beta,
    )


ALGORITHM = Algorithm(
    name="qp_free",
    summary="Newton-type steps on the Fischer-Burmeister merit function, with multipliers that never turn negative.",
    source="C. Kanzow and H.-D. Qi, A QP-free constrained Newton-type method for variational inequality "
    "problems (1997)",
    assumes="F is differentiable and g and h twice, also outside X. A limit point solves a strongly monotone problem.",
    choose_when="The constraints are nonlinear, or the Newton matrix may be singular.",
    settings=QpFreeSettings,
    iterate=recovering(iterate),
    max_iterations=1000,
)
