"""The projection-type trust-region method: minimise Ψ(w) = ½‖H(w)‖² over Ω = {x ∈ X, z ≥ 0}.

"A feasible method for solving the KKT system of variational inequalities": Algorithm 3.1, with the constants of its
Section 4. Its g is our −g. Its H is `qp_free`'s Φ, and V is an element of ∂H.
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import Matrix, block, identity, row_sizes, take, transpose_times, zeros
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.settings import refuse_setting, setting
from solver_core.methods.published.bound_rows import BoundRows, measure, newton_matrix
from solver_core.methods.published.common import PublishedSettings
from solver_core.methods.published.feasible_set import NO_PROJECTION, FeasibleSet, needs_convex_set
from solver_core.methods.published.recovery import recovering
from solver_core.methods.published.trust_region import FactoredModel, truncated_cg
from solver_core.problem import Problem
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_SPOILED = 0.1
_WIDEST = 1e12


@dataclass(frozen=True)
class ProjectionSettings(PublishedSettings):
    alpha_1: float = setting(0.5, "α₁, the factor that shrinks Δ after a rejected step.", above=0, below=1)
    alpha_2: float = setting(2.0, "α₂, the factor that widens Δ after a very good step.", above=1)
    rho_1: float = setting(1e-4, "ρ₁, the share of the predicted decrease that a step must achieve.", above=0, below=1)
    rho_2: float = setting(0.75, "ρ₂, the share from which a step is very good.", above=0, below=1)
    eta: float = setting(0.9, "η, which limits the length of the gradient direction.", above=0, below=1)
    sigma: float = setting(0.5, "σ, the share of the gradient step's decrease to be predicted.", above=0, below=1)
    delta_0: float = setting(5.0, "Δ₀, the first radius.", above=0)
    delta_min: float = setting(1e-4, "Δmin, the least radius with which an iteration begins.", above=0)
    delta_max: float = setting(10.0, "Δmax, the largest radius.", above=0)

    def __post_init__(self) -> None:
        for small, large in (("rho_1", "rho_2"), ("delta_min", "delta_max")):
            if not getattr(self, small) < getattr(self, large):
                raise refuse_setting(small if small in self.given else large, f"`{small}` must be below `{large}`")


def iterate(problem: Problem, guess: Guess, settings: ProjectionSettings) -> Steps:
    # Step 0
    rows, X, safeguards = BoundRows(problem), FeasibleSet(problem), settings.safeguards
    x = X.start(guess, safeguards)
    first = initial_x(problem, guess, inside=False) if x is None else x
    here = measure(rows, rows.at(rows.clip(rows.start(first, guess, y=0.0, z=1.0))))
    yield rows.step(here.at, here.psi, "start", 0.0, {})
    if x is None or not here.psi < inf:
        return NO_PROJECTION if x is None else UNDEFINED_START
    radius, largest_radius, eta = settings.delta_0, settings.delta_max, settings.eta
    if settings.adapts("delta_0") and settings.adapts("delta_max"):
        radius = max(radius, float(norm(here.at.w)))
        largest_radius = max(largest_radius, radius)

    while True:
        # Step 1
        w, H, psi = here.at.w, here.phi, here.psi
        V = newton_matrix(rows, here.at)
        gradient = transpose_times(V, H)
        if not 0 < (slope := float(norm(gradient))) < inf:
            return Stop("the gradient of Ψ is zero" if slope == 0 else "the gradient of Ψ is not finite")
        radius = min(largest_radius, max(settings.delta_min, radius))
        gamma = min(slope, largest_radius, eta * sqrt(2 * psi), eta * psi / slope) / slope
        model = FactoredModel(V, H, rows.held(w, gradient))

        while True:
            # Step 2
            step = model.solve(radius) if safeguards else truncated_cg(V, H, radius, 20 * w.size)

            # Step 3
            d_G = _projected(rows, X, w, -radius / largest_radius * gamma * gradient)
            d_T = _projected(rows, X, w, step)
            if safeguards and norm(d_T - step) > _SPOILED * norm(step):
                # The projection spoiled the step's fit, so fit it again along the faces that it met.
                refit = _projected(rows, X, w, model.refit(_faces(rows, w, step, d_T), d_T, radius))
                d_T = refit if norm(H + V @ refit) < norm(H + V @ d_T) else d_T
            t = _best_combination(V, H, d_G, d_T)
            d = t * d_G + (1 - t) * d_T

            # Step 4
            change = V @ d
            predicted = -float(change.dot(H + change / 2))
            if predicted > 0 and predicted >= -settings.sigma * gradient.dot(d_G):
                here = measure(rows, rows.at(rows.clip(w + d)))
                ratio = (psi - here.psi) / predicted
                if ratio >= settings.rho_1 and (not safeguards or rows.has_slopes(here.at.w)):
                    break
            radius *= settings.alpha_1
            if radius < 1e-16 * max(float(norm(w)), 1e-8):
                return Stop("the trust region shrank to nothing at a stationary point of Ψ over Ω")

        details = {"delta": radius, "t": t, "gamma": gamma, "ratio": ratio}
        kind = "trust_region" if t == 0 else "gradient" if t == 1 else "combined"
        yield rows.step(here.at, here.psi, kind, float(norm(d)), details)
        if ratio >= settings.rho_2:
            radius *= settings.alpha_2
            if settings.adapts("delta_max"):
                largest_radius = max(largest_radius, min(radius, _WIDEST))


def _projected(rows: BoundRows, X: FeasibleSet, w: Array, d: Array) -> Array:
    """P_Ω(w + d) − w. x stays where it is if its projection fails."""
    ahead = rows.clip(w + d)
    nearest = X.nearest(ahead[: rows.n])
    ahead[: rows.n] = w[: rows.n] if nearest is None else nearest
    return ahead - w


def _faces(rows: BoundRows, w: Array, d: Array, projected: Array) -> Matrix:
    """The normals of the faces of Ω on which the projection of w + d landed."""
    problem, ahead = rows.problem, w + projected
    x = ahead[: rows.n]
    G = problem.g.jacobian(x)
    touched = np.flatnonzero(problem.g.value(x) <= 1e-9 * row_sizes(G) * (1 + largest(x)))
    in_x = block([[problem.h.jacobian(x)], [take(G, touched)]])
    bounds = take(identity(w.size), np.flatnonzero(rows.held(ahead, projected - d)))
    return block([[block([[in_x, zeros(in_x.shape[0], w.size - x.size)]])], [bounds]])


def _best_combination(V: Matrix, H: Array, d_G: Array, d_T: Array) -> float:
    """t* of (3.7), which minimises ‖H + V (t d_G + (1 − t) d_T)‖ over [0, 1]."""
    apart = V @ (d_G - d_T)
    size = float(apart.dot(apart))
    return float(np.clip(-(H + V @ d_T).dot(apart) / size, 0.0, 1.0)) if size > 0 else 0.0


ALGORITHM = Algorithm(
    name="projection",
    summary="A trust-region method on the Fischer-Burmeister merit function, every iterate of which lies in X.",
    source="A feasible method for solving the KKT system of variational inequalities",
    assumes="X is convex. A limit point is a solution when F is strongly monotone on X.",
    choose_when="F is defined or monotone only on X, and X is a product of boxes and balls.",
    settings=ProjectionSettings,
    iterate=recovering(iterate),
    max_iterations=1000,
    objection=needs_convex_set,
)
