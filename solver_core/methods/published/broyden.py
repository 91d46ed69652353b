"""The Broyden-like method: Newton's method on H = (L, min(z, g), h) = 0, with a secant matrix B in place of Jₓ.

Y.-F. Yang and D.-H. Li, "Broyden's method for solving variational inequalities with global and superlinear
convergence" (1996): Algorithm 1. Its g is our −g, u is z and v is y. It has no experiments, so the constants are ours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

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
from solver_core.methods.parts.search import SHORTEST_STEP, backtrack
from solver_core.methods.parts.settings import setting
from solver_core.methods.published.bound_rows import BoundRows, Iterate
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.methods.published.recovery import recovering
from solver_core.methods.published.subproblem import solve_exactly
from solver_core.start import initial_x
from solver_core.steps import UNDEFINED_START, Guess, Steps, Stop

_Found: TypeAlias = tuple[Iterate, float, str, Matrix]  # The point, the step's length and kind, and the B that gave it.

_MOST_ENTRIES = 20_000_000  # About 240 MB of sparse updates.
_SHORT_STEP = 0.1  # A shorter step shows a poor B. Less keeps it too long; near 1, every step costs a Jacobian.
_LAST_RESORT = 1e-8  # The shortest step once every repair has failed; below it the test sees only rounding.
_MOST_SPARSE_UPDATES = 5  # Each adds a dense row and column to the factorisation.
_SHIFTS = (1e-4, 1e-2, 1.0)  # Times Jₓ's size: from nearly Newton's step to nearly a projection step.


@dataclass(frozen=True)
class BroydenSettings(PublishedSettings):
    rho: float = setting(0.5, "ρ, the factor that shortens a rejected step.", above=0, below=1)
    epsilon: float = setting(1e-4, "ε, the margin in the line search's test.", above=0, below=1 / 6)
    sigma: float = setting(1.0, "σ₀ in σₖ = σ₀/(k + 1)², the share by which θ may rise in step k.", above=0)
    initial_matrix: str = setting(
        "identity", "B₀: the identity, or the Jacobian of L in x at the start.", choices=("identity", "jacobian")
    )


class _Printed(Method[BroydenSettings]):
    classifies = True

    def steps(self, guess: Guess) -> Steps:
        rows, n = self.rows, self.rows.n
        x = initial_x(self.problem, guess, inside=self.starts_inside)
        here = rows.at(rows.start(x, guess, y=0.0, z=1.0))
        yield rows.step(here, _theta(here), "start", 0.0, {})
        if not _theta(here) < inf:
            return UNDEFINED_START
        k, exact = 0, self.settings.initial_matrix == "jacobian"
        B: Matrix | None = _jacobian(rows, here.w) if exact else identity(n)

        while B is not None:
            # Steps 1 to 3
            sigma = self.settings.sigma / (k + 1) ** 2
            if isinstance(found := self.advance(here, B, sigma), Stop):
                return found
            before, (here, length, kind, B) = here, found
            yield rows.step(here, _theta(here), kind, length, {"sigma": sigma})

            # Steps 4 and 5
            B, k = self.updated(B, before, here, length), k + 1
        return Stop("the updates of B no longer fit in memory")

    def advance(self, here: Iterate, B: Matrix, sigma: float, shortest: float = SHORTEST_STEP) -> _Found | Stop:
        """Solve (2.7), and search with the derivative-free test (2.10), multiplied out."""
        if (target := _solve_subproblem(self.rows, here, B, self.classifies)) is None:
            return Stop("the subproblem has no solution")
        d, H, size = target - here.w, _minimum_map(here), 2 * _theta(here)

        def accepts(trial: Iterate, length: float) -> bool:
            fall = H - _minimum_map(trial)
            denominator = max(fall.dot(fall), min(length**2 * reach, 2 / 3 * size))
            return bool(H.dot(fall) + sigma * size / 2 >= (0.5 + self.settings.epsilon) * denominator)

        reach = float(d.dot(d))
        found = reach and backtrack(lambda t: self.rows.at(here.w + t * d), accepts, self.settings.rho, shortest)
        return (*found, "quasi_newton", B) if found else Stop("the line search found no step")

    def updated(self, B: Matrix, before: Iterate, after: Iterate, length: float) -> Matrix | None:
        if isinstance(B, LowRank) and stored_entries(B) > _MOST_ENTRIES:
            return None
        return secant_update(B, (after.w - before.w)[: self.rows.n], _lagrangian_change(self.rows, before, after))


def _minimum_map(at: Iterate) -> Array:
    return np.concatenate([at.K[: at.free], np.minimum(at.w[at.free :], at.K[at.free :])])


def _theta(at: Iterate) -> float:
    return 0.5 * float((H := _minimum_map(at)).dot(H))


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


class _Safeguarded(_Printed):
    starts_inside, classifies = True, False

    def steps(self, guess: Guess) -> Steps:
        self.adapt(initial_matrix="jacobian")
        self.updates = int(self.settings.initial_matrix != "jacobian")  # Since B was last Jₓ.
        return super().steps(guess)

    def advance(self, here: Iterate, B: Matrix, sigma: float, shortest: float = _SHORT_STEP) -> _Found | Stop:
        if not isinstance(found := super().advance(here, B, sigma, shortest), Stop):
            return found
        for kind, matrix, length in self.repairs(here.w, B):
            if not isinstance(found := super().advance(here, matrix, sigma, length), Stop):
                self.updates = 0
                return found[0], found[1], kind, matrix
        return found

    def repairs(self, w: Array, B: Matrix) -> Iterator[tuple[str, Matrix, float]]:
        """Jₓ, and then Jₓ made ever more definite. Each comes with the shortest step that is worth taking."""
        if self.updates:
            yield "restart", (B := _jacobian(self.rows, w)), _SHORT_STEP
        size = largest(row_sizes(B)) or 1.0
        yield from (("regularized", add_diagonal(B, shift * size), _SHORT_STEP) for shift in _SHIFTS)
        yield "restart", B, _LAST_RESORT

    def updated(self, B: Matrix, before: Iterate, after: Iterate, length: float) -> Matrix | None:
        resets = length < _SHORT_STEP or (isinstance(B, LowRank) and self.updates >= _MOST_SPARSE_UPDATES)
        self.updates = 0 if resets else self.updates + 1
        return _jacobian(self.rows, after.w) if resets else super().updated(B, before, after, length)


ALGORITHM = Algorithm(
    name="broyden",
    summary="Quasi-Newton steps from linear complementarity subproblems, with a derivative-free line search.",
    source="Y.-F. Yang and D.-H. Li, Broyden's method for solving variational inequalities with global and "
    "superlinear convergence (1996)",
    assumes="Every subproblem has a solution, and a limit point is regular. F must be defined outside X.",
    choose_when="F's Jacobian is costly, or is unreliable. Only with `safeguards` off do the steps never evaluate it.",
    settings=BroydenSettings,
    iterate=recovering(_Printed, _Safeguarded),
    max_iterations=1000,
)
