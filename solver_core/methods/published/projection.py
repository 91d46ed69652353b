"""The projection-type trust-region method: minimise Ψ(w) = ½‖H(w)‖² over Ω = {x ∈ X, z ≥ 0}.

"A feasible method for solving the KKT system of variational inequalities": Algorithm 3.1, with the constants of its
Section 4. Its g is our −g. Its H is `qp_free`'s Φ, and V is an element of ∂H.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from numpy.linalg import norm

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import Matrix, block, identity, row_sizes, take, transpose_times, zeros
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.search import SHORTEST_STEP
from solver_core.methods.parts.settings import refuse_setting, setting
from solver_core.methods.published.bound_rows import BoundRows, newton_matrix
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.methods.published.feasible_set import NO_PROJECTION, FeasibleSet, needs_convex_set
from solver_core.methods.published.recovery import recovering
from solver_core.methods.published.trust_region import FactoredModel, truncated_cg
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_SPOILED = 0.1  # The share of a step that a projection may remove. Less refits nearly every step; more refits none.
_WIDEST = 1e12  # A radius that doubled without end would take as many rejections to come back.
_TOUCHING = 1e-9  # A relative slack just above the accuracy of a projection.
_CG_STEPS = 20  # For each unknown. One would do without rounding, but VᵀV squares V's condition number.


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


class _Printed(Method[ProjectionSettings]):
    def steps(self, guess: Guess) -> Steps:
        # Step 0
        rows, X = self.rows, FeasibleSet(self.problem)
        x = X.start(guess, self.starts_inside)
        first = initial_x(self.problem, guess, inside=False) if x is None else x
        here = rows.at(rows.clip(rows.start(first, guess, y=0.0, z=1.0)))
        yield rows.step(here, here.psi, "start", 0.0, {})
        if x is None or not here.psi < inf:
            return NO_PROJECTION if x is None else UNDEFINED_START
        radius = self.first_radius(here.w)

        while True:
            # Step 1, with γ from (3.8)
            settings, w, H, psi, V = self.settings, here.w, here.phi, here.psi, newton_matrix(rows, here)
            gradient = transpose_times(V, H)
            if not 0 < (slope := float(norm(gradient))) < inf:
                return Stop("the gradient of Ψ is zero" if slope == 0 else "the gradient of Ψ is not finite")
            radius = min(settings.delta_max, max(settings.delta_min, radius))
            gamma = min(slope, settings.delta_max, settings.eta * sqrt(2 * psi), settings.eta * psi / slope) / slope
            trust_region_direction = self.subproblem(X, w, V, H, gradient)

            while True:
                # Steps 2 and 3: (3.1) to (3.7)
                d_G = _projected(rows, X, w, -radius / settings.delta_max * gamma * gradient)
                d_T = trust_region_direction(radius)
                t = _best_combination(V, H, d_G, d_T)
                d = t * d_G + (1 - t) * d_T

                # Step 4: (3.10) and (3.11)
                change = V @ d
                predicted = -float(change.dot(H + change / 2))
                if predicted > 0 and predicted >= -settings.sigma * gradient.dot(d_G):
                    here = rows.at(rows.clip(w + d))
                    if self.accepts(here.w, ratio := (psi - here.psi) / predicted):
                        break
                radius *= settings.alpha_1
                if radius < SHORTEST_STEP * max(float(norm(w)), 1e-8):  # The floor ends the loop at w = 0.
                    return Stop("the trust region shrank to nothing at a stationary point of Ψ over Ω")

            details = {"delta": radius, "t": t, "gamma": gamma, "ratio": ratio}
            kind = "trust_region" if t == 0 else "gradient" if t == 1 else "combined"
            yield rows.step(here, here.psi, kind, float(norm(d)), details)
            if ratio >= settings.rho_2:
                radius = self.widened(radius)

    def first_radius(self, w: Array) -> float:
        return self.settings.delta_0

    def subproblem(self, X: FeasibleSet, w: Array, V: Matrix, H: Array, gradient: Array) -> Callable[[float], Array]:
        """Δ → d_T, the projection of the d that minimises ‖H + V d‖ over ‖d‖ ≤ Δ."""
        return lambda radius: _projected(self.rows, X, w, truncated_cg(V, H, radius, _CG_STEPS * w.size))

    def accepts(self, w: Array, ratio: float) -> bool:
        return ratio >= self.settings.rho_1

    def widened(self, radius: float) -> float:
        return radius * self.settings.alpha_2


def _projected(rows: BoundRows, X: FeasibleSet, w: Array, d: Array) -> Array:
    """P_Ω(w + d) − w. x stays where it is if its projection fails."""
    ahead = rows.clip(w + d)
    nearest = X.nearest(ahead[: rows.n])
    ahead[: rows.n] = w[: rows.n] if nearest is None else nearest
    return ahead - w


def _best_combination(V: Matrix, H: Array, d_G: Array, d_T: Array) -> float:
    """t* of (3.7), which minimises ‖H + V (t d_G + (1 − t) d_T)‖ over [0, 1]."""
    apart = V @ (d_G - d_T)
    size = float(apart.dot(apart))
    return float(np.clip(-(H + V @ d_T).dot(apart) / size, 0.0, 1.0)) if size > 0 else 0.0


class _Safeguarded(_Printed):
    starts_inside = True

    def first_radius(self, w: Array) -> float:
        if not self.settings.given & {"delta_0", "delta_max"}:
            size = float(norm(w))
            self.adapt(delta_0=max(self.settings.delta_0, size), delta_max=max(self.settings.delta_max, size))
        return super().first_radius(w)

    def subproblem(self, X: FeasibleSet, w: Array, V: Matrix, H: Array, gradient: Array) -> Callable[[float], Array]:
        rows, model = self.rows, FactoredModel(V, H, self.rows.held(w, gradient))

        def direction(radius: float) -> Array:
            d_T = _projected(rows, X, w, step := model.solve(radius))
            if not norm(d_T - step) > _SPOILED * norm(step):
                return d_T
            # The projection spoiled the step's fit, so fit it again along the faces that it met.
            refit = _projected(rows, X, w, model.refit(_faces(rows, w, step, d_T), d_T, radius))
            return refit if norm(H + V @ refit) < norm(H + V @ d_T) else d_T

        return direction

    def accepts(self, w: Array, ratio: float) -> bool:
        return super().accepts(w, ratio) and self.rows.has_slopes(w)

    def widened(self, radius: float) -> float:
        self.adapt(delta_max=max(self.settings.delta_max, min(radius := super().widened(radius), _WIDEST)))
        return radius


def _faces(rows: BoundRows, w: Array, d: Array, projected: Array) -> Matrix:
    """The normals of the faces of Ω on which the projection of w + d landed."""
    problem, ahead = rows.problem, w + projected
    x = ahead[: rows.n]
    G = problem.g.jacobian(x)
    touched = np.flatnonzero(problem.g.value(x) <= _TOUCHING * row_sizes(G) * (1 + largest(x)))
    in_x = block([[problem.h.jacobian(x)], [take(G, touched)]])
    bounds = take(identity(w.size), np.flatnonzero(rows.held(ahead, projected - d)))
    return block([[block([[in_x, zeros(in_x.shape[0], w.size - x.size)]])], [bounds]])


ALGORITHM = Algorithm(
    name="projection",
    summary="A trust-region method on the Fischer-Burmeister merit function, every iterate of which lies in X.",
    source="A feasible method for solving the KKT system of variational inequalities",
    assumes="X is convex. A limit point is a solution when F is strongly monotone on X.",
    choose_when="F is defined or monotone only on X, and X is a product of boxes and balls.",
    settings=ProjectionSettings,
    iterate=recovering(_Printed, _Safeguarded),
    max_iterations=1000,
    objection=needs_convex_set,
)
