"""The Broyden-like method: Newton's method on H = (L, min(z, g), h) = 0, with a secant matrix B in place of Jₓ.

Y.-F. Yang and D.-H. Li, "Broyden's method for solving variational inequalities with global and superlinear
convergence" (1996): Algorithm 1. Its g is our −g, u is z and v is y. It has no experiments, so the constants are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, all_finite, largest
from solver_core.callables import make_problem
from solver_core.linalg.matrix import (
    LowRank,
    Matrix,
    add,
    add_diagonal,
    block,
    identity,
    is_finite,
    row_sizes,
    stored_entries,
    to_dense,
    transpose,
    transpose_times,
)
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import BoundRows, Iterate
from solver_core.methods.published.common import PublishedSettings, backtrack
from solver_core.methods.published.recovery import recovering
from solver_core.methods.published.subproblem import solve_exactly
from solver_core.problem import Problem
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_MOST_ENTRIES = 20_000_000
_SHORT_STEP = 0.1
_MOST_SPARSE_UPDATES = 5
_SHIFTS = (1e-4, 1e-2, 1.0)


@dataclass(frozen=True)
class BroydenSettings(PublishedSettings):
    rho: float = setting(0.5, "ρ, the factor that shortens a rejected step.", above=0, below=1)
    epsilon: float = setting(1e-4, "ε, the margin in the line search's test.", above=0, below=1 / 6)
    sigma: float = setting(1.0, "σ₀ in σₖ = σ₀/(k + 1)², the share by which θ may rise in step k.", above=0)
    initial_matrix: str = setting(
        "identity", "B₀: the identity, or the Jacobian of L in x at the start.", choices=("identity", "jacobian")
    )


@dataclass(frozen=True, slots=True)
class _Point:
    at: Iterate
    H: Array

    @property
    def theta(self) -> float:
        return 0.5 * float(self.H.dot(self.H))


def iterate(problem: Problem, guess: Guess, settings: BroydenSettings) -> Steps:
    rows, n, safeguards = BoundRows(problem), problem.n, settings.safeguards
    here = _point(rows, rows.start(initial_x(problem, guess, inside=safeguards), guess, y=0.0, z=1.0))
    yield rows.step(here.at, here.theta, "start", 0.0, {})
    if not here.theta < inf:
        return UNDEFINED_START
    exact = settings.initial_matrix == "jacobian" or settings.adapts("initial_matrix")
    B = _jacobian(rows, here.at.w) if exact else identity(n)
    k, updates = 0, 0 if exact else 1

    while True:
        # Steps 1 and 2
        w, sigma, found = here.at.w, settings.sigma / (k + 1) ** 2, None
        for kind, matrix, shortest in _repairs(rows, w, B, updates) if safeguards else [("quasi_newton", B, 1e-16)]:
            target = _solve_subproblem(rows, here.at, matrix, classify=not safeguards)
            if target is not None and (found := _search(rows, here, target - w, sigma, settings, shortest)):
                B, updates = matrix, updates if kind == "quasi_newton" else 0
                break
        if found is None:
            return Stop("the subproblem has no solution" if target is None else "the line search found no step")

        # Step 3
        before, (here, length) = here, found
        yield rows.step(here.at, here.theta, kind, length, {"sigma": sigma})

        # Steps 4 and 5
        s, k, updates = here.at.w[:n] - w[:n], k + 1, updates + 1
        if safeguards and (length < _SHORT_STEP or (isinstance(B, LowRank) and updates > _MOST_SPARSE_UPDATES)):
            B, updates = _jacobian(rows, here.at.w), 0
        elif isinstance(B, LowRank) and stored_entries(B) > _MOST_ENTRIES:
            return Stop("the updates of B no longer fit in memory")
        else:
            B = secant_update(B, s, _lagrangian_change(rows, before.at, here.at))


def _repairs(rows: BoundRows, w: Array, B: Matrix, updates: int) -> Iterator[tuple[str, Matrix, float]]:
    """B; then Jₓ; then Jₓ made ever more definite. Each comes with the shortest step that is worth taking."""
    yield "quasi_newton", B, _SHORT_STEP
    if updates:
        yield "restart", (B := _jacobian(rows, w)), _SHORT_STEP
    size = largest(row_sizes(B)) or 1.0
    for shift in _SHIFTS:
        yield "regularized", add_diagonal(B, shift * size), _SHORT_STEP
    yield "restart", B, 1e-8


def _point(rows: BoundRows, w: Array) -> _Point:
    at, free = rows.at(w), rows.free
    return _Point(at, np.concatenate([at.K[:free], np.minimum(w[free:], at.K[free:])]))


def _solve_subproblem(rows: BoundRows, at: Iterate, B: Matrix, classify: bool) -> Array | None:
    """w + d for the solution d of (2.7), a complementarity problem over a box in the step s and the new y and z.

    With `classify`, a row in ᾱ is an equation and one in γ̄ is dropped. Otherwise every row is in β̄.
    """
    problem, n, free, posted = rows.problem, rows.n, rows.free, rows.posted
    x, z, g = at.w[:n], at.w[free:], at.K[free:]
    forced, dropped = np.zeros(rows.size, bool), np.zeros(rows.size, bool)
    if classify:
        forced[free:], dropped[free:] = (z > g) & (z >= 0), (z < g) & (g >= 0)
    # The bounds stay bounds, which keeps the subproblem small: a forced one fixes its variable.
    (on_lower, on_upper), (no_lower, no_upper) = (
        [part > 0 for part in rows.bound_multipliers(mask * 1.0)] for mask in (forced, dropped)
    )
    low, high = np.where(no_lower, -inf, problem.lower), np.where(no_upper, inf, problem.upper)
    low, high = np.where(on_upper, problem.upper, low), np.where(on_lower, problem.lower, high)
    if (low > high).any():
        return None
    lower = np.concatenate([low - x, np.full(free - n, -inf), np.where(forced[free:posted], -inf, 0.0)])
    upper = np.concatenate([high - x, np.where(dropped[n:posted], 0.0, inf)])

    A, G = problem.h.jacobian(x), problem.g.jacobian(x)
    M = block([[B, transpose(A), -transpose(G)], [-A, None, None], [G, None, None]]) if posted > n else B
    start = np.concatenate([np.zeros(n), at.w[n:posted]])
    q = at.value - M @ start
    if not (is_finite(M) and all_finite(q)):
        return None
    solution = solve_exactly(make_problem(posted, (M, q), lower=lower, upper=upper), start, largest(q))
    if solution is None:
        return None
    # What is left of each row of L is the multiplier of the bound that holds its variable.
    pull = (M @ solution + q)[:n]
    to_lower = ~no_lower & (solution[:n] <= problem.lower - x) & (on_lower | (pull > 0))
    to_upper = ~no_upper & (solution[:n] >= problem.upper - x) & ~to_lower & (on_upper | (pull < 0))
    solution[:n] += x
    return np.concatenate([solution, (pull * to_lower)[rows.below], (-pull * to_upper)[rows.above]])


def _search(
    rows: BoundRows, here: _Point, d: Array, sigma: float, settings: BroydenSettings, shortest: float
) -> tuple[_Point, float] | None:
    """The derivative-free test (2.10), multiplied out."""
    H, size, reach = here.H, 2 * here.theta, float(d.dot(d))

    def accepts(trial: _Point, length: float) -> bool:
        fall = H - trial.H
        denominator = max(fall.dot(fall), min(length**2 * reach, 2 / 3 * size))
        return bool(H.dot(fall) + sigma * size / 2 >= (0.5 + settings.epsilon) * denominator)

    if not reach:
        return None
    return backtrack(lambda length: _point(rows, here.at.w + length * d), accepts, settings.rho, shortest)


def _lagrangian_change(rows: BoundRows, before: Iterate, after: Iterate) -> Array:
    """r = L(x⁺, y, z) − L(x, y, z), at the old multipliers, without evaluating F again."""
    problem, n = rows.problem, rows.n
    x = after.w[:n]
    _, dy, dz = problem.split((after.w - before.w)[: rows.posted])
    moved = transpose_times(problem.h.jacobian(x), dy) - transpose_times(problem.g.jacobian(x), dz)
    return after.value[:n] - moved - before.value[:n]


def secant_update(B: Matrix, s: Array, r: Array) -> Matrix:
    """The least change to B for which B s = r. A sparse B keeps it as a low-rank part while that is the smaller."""
    if not (size := s.dot(s)):
        return B
    n, column = s.size, (r - B @ s) / size
    if isinstance(B, np.ndarray) or stored_entries(B) + 2 * n > n * n / 3:
        return to_dense(B) + np.outer(column, s)
    return add(B, LowRank(sp.csr_array((n, n)), sp.csr_array(column[:, None]), sp.csr_array(s[None, :])))


def _jacobian(rows: BoundRows, w: Array) -> Matrix:
    problem = rows.problem
    x, y, z = problem.split(rows.clip(w)[: rows.posted])
    J = problem.F.jacobian(x)
    if not (problem.g.affine.all() and problem.h.affine.all()):
        J = add(J, problem.curvature(x, y, z))
    return J if is_finite(J) else identity(rows.n)


ALGORITHM = Algorithm(
    name="broyden",
    summary="Quasi-Newton steps from linear complementarity subproblems, with a derivative-free line search.",
    source="Y.-F. Yang and D.-H. Li, Broyden's method for solving variational inequalities with global and "
    "superlinear convergence (1996)",
    assumes="Every subproblem has a solution, and a limit point is regular. F must be defined outside X.",
    choose_when="F's Jacobian is costly, or is unreliable.",
    settings=BroydenSettings,
    iterate=recovering(iterate),
    max_iterations=1000,
)
