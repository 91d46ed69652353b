"""A barrier method that descends the objective, and so heads for a minimum rather than for any KKT point.

The filter search, the inertia correction and the rule for μ are Wächter and Biegler's (2006). A sparse matrix's
inertia is not known, so there the step's own curvature is tested instead (Chiang and Zavala, 2016).
Equation numbers and Greek names are Wächter and Biegler's.
"""

from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.linalg.errors import Singular
from solver_core.linalg.factor import least_squares
from solver_core.linalg.matrix import Matrix, Solve, block, identity, row_sizes, scale, take
from solver_core.linalg.newton import NewtonSystem
from solver_core.linalg.symmetric import negative_eigenvalues
from solver_core.methods.interior.sides import Sides, longest_step
from solver_core.methods.newton import active_set
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.parts.search import ARMIJO, backtrack
from solver_core.problem import Problem
from solver_core.start import initial_w, is_defined, push_inside
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_LARGEST_SLOPE, _LEAST_SCALE = 100.0, 1e-8  # g_max of Section 3.8. A smaller scale would hide its row.
_LARGE_MULTIPLIER = 100  # s_max in (5).
_NEAR_THE_PATH, _MU_CUT = 10, 0.2  # κ_ε and κ_μ in (7), where θ_μ is 1.5.
_TO_BOUNDARY = 0.99  # τ_min in (8).
_DUAL_SPREAD = 1e10  # κ_Σ in (16).
_GAMMA_THETA, _GAMMA_PHI = 1e-5, 1e-8  # The filter's margins in (18) and (22).
_S_THETA, _S_PHI, _THETA_MIN, _THETA_MAX = 1.1, 2.3, 1e-4, 1e4  # The switching condition (19), and θ's cap in (21).
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e30  # δ_w in Algorithm IC.
_FIRST_GROWTH, _GROWTH, _DECAY = 100, 8, 3  # Its factors κ_w.
_DUAL_SHIFT = 1e-11  # δ_c, always on. Less leaves dependent rows singular; more limits the accuracy.
_LEAST_CURVATURE = 1e-12  # Less is rounding; much more would shift the matrix of a flat convex problem.
_BARRIER_NOISE, _NO_MOVE = 1e-14, 1e-13  # Relative changes of the barrier and of x that are only rounding.
_FEASIBLE, _RESTORE_BELOW = 1e-6, 1e-7  # With a larger θ, restoration gains more than a step this short.
_LESS_VIOLATION, _LESS_OBJECTIVE = 0.97, 1e-5  # Progress, for the driver. Laxer tests keep a crawling run alive.
_RESTORING_STEPS, _FIRST_DAMPING = 30, 1e-4  # The damping moves tenfold a step, so a poor first one costs a few.
_RESTORED, _RESTORED_ENOUGH = 0.5, 0.9  # The fall of θ that is sought, and κ_resto, the least that will do.
_LARGEST_FIRST_DUAL = 1e3  # λ_max of Section 3.6: a larger guess at a multiplier misleads the next steps.
_MARGINS = (0.1, 1e-3, 1e-7)  # Times μ: how far inside to start, tried until the functions are defined.
_FINISH_BELOW, _FINISH_AGAIN = 1e-3, 1e-2  # Sooner, the active set is wrong and its factorisations are wasted.
_SMALLEST_MU, _DIVERGED = 1e-18, 1e20  # Beyond these, terms of size 1 lose μ, and x loses them, in rounding.


@dataclass(slots=True)
class _Primal:
    """x with slacks for g, and what the filter judges them by."""

    x: Array
    slack: Array
    gaps: Array
    """The distances to the bounds of x, then the slacks."""
    gradient: Array
    violation: Array
    """(−h, g − slack)."""
    objective: float
    theta: float
    logs: float

    def barrier(self, mu: float) -> float:
        return self.objective - mu * self.logs

    def improves_on(self, other: "_Primal") -> bool:
        as_feasible = self.theta <= max(other.theta, _FEASIBLE)
        lower = self.objective < other.objective - _LESS_OBJECTIVE * abs(other.objective)
        return self.theta < _LESS_VIOLATION * other.theta - _FEASIBLE / 100 or (lower and as_feasible)


class _Barrier:
    """The state of the method, on a copy whose objective and rows have slopes of at most 100 at the start."""

    def __init__(self, problem: Problem, w: Array, mu: float) -> None:
        n = self.n = problem.n
        self.problem, self.mu, self.first_z = problem, mu, n + problem.h.size
        slopes = row_sizes(problem.kkt.jacobian(w))
        slopes[:n] = largest(problem.kkt.value(np.concatenate([w[:n], 0 * w[n:]]))[:n])
        rows = np.exp2(np.round(np.log2(np.clip(np.nan_to_num(_LARGEST_SLOPE / slopes, nan=1.0), _LEAST_SCALE, 1.0))))
        self.map, self.system = ScaledMap(problem, rows, rows / rows[0]), NewtonSystem(n)
        self.sides, self.no_multipliers = Sides(problem.lower, problem.upper), np.zeros(w.size - n)
        self.fixed = np.concatenate([self.sides.fixed, self.no_multipliers])
        self.movable = 1 - self.fixed
        g = self.map.value(w)[self.first_z :]
        self.here = self.primal(w[:n], np.maximum(g, 0.1 * mu * np.maximum(1, np.abs(g))))
        self.y, self.duals = np.zeros(problem.h.size), np.minimum(10 * mu, _LARGEST_FIRST_DUAL * mu / self.here.gaps)
        self.filter: list[tuple[float, float]] = []
        self.theta_scale, self.convexity = max(1.0, self.here.theta), 0.0

    @property
    def u(self) -> Array:
        return np.concatenate([self.here.x, self.y, self.duals[self.sides.count :]])

    def primal(self, x: Array, slack: Array) -> _Primal:
        assert self.problem.objective is not None
        value = self.map.value(np.concatenate([x, self.no_multipliers]))
        # Raising a slack to g lowers both the violation and the barrier.
        slack = np.maximum(slack, value[self.first_z :])
        value[self.first_z :] -= slack
        gaps, violation = np.concatenate([self.sides.distances(x), slack]), value[self.n :]
        objective = self.map.rows[0] * self.problem.objective(x) if all_finite(value) else inf
        theta, logs = float(np.abs(violation).sum()), float(np.log(gaps).sum())
        return _Primal(x, slack, gaps, value[: self.n], violation, objective, theta, logs)

    def error(self, mu: float) -> float:
        """How far the point is from the barrier problem's KKT conditions."""
        left = self.map.value(self.u)[: self.n] - self.sides.force(self.duals[: self.sides.count])
        mean = (np.abs(self.y).sum() + self.duals.sum()) / max(self.y.size + self.duals.size, 1)
        dual = max(largest(left * self.movable[: self.n]), largest(self.here.gaps * self.duals - mu))
        return max(dual / max(1.0, mean / _LARGE_MULTIPLIER), largest(self.here.violation))

    def newton(self) -> tuple[Solve, Array, Array] | None:
        """A solver with a matrix made convex on the constraints' tangent space, the right-hand side and the step."""
        n, sides, here, u = self.n, self.sides, self.here, self.u
        ratios, pushes = self.duals / here.gaps, self.mu / here.gaps
        diagonal = np.concatenate([sides.total(ratios[: sides.count]), 0 * self.y, 1 / ratios[sides.count :]])
        diagonal[n:] += _DUAL_SHIFT * self.mu**0.25
        jacobian, rhs = self.map.jacobian(u), -self.map.value(u)
        rhs[:n] += sides.force(pushes[: sides.count])
        rhs[self.first_z :] += self.mu / u[self.first_z :]
        added = 0.0
        while added < _MOST_SHIFT:
            shifted = diagonal.copy()
            shifted[:n] += added
            if (found := self._convex_solve(jacobian, shifted, rhs)) is not None:
                self.convexity = added or self.convexity
                return found[0], rhs, found[1]
            growth, first = (_GROWTH, _LEAST_SHIFT) if self.convexity else (_FIRST_GROWTH, _FIRST_SHIFT)
            added = added * growth if added else max(self.convexity / _DECAY, first)
        return None

    def _convex_solve(self, jacobian: Matrix, diagonal: Array, rhs: Array) -> tuple[Solve, Array] | None:
        n, weights = self.n, self.movable / (1 + diagonal)
        if isinstance(jacobian, np.ndarray):
            symmetric = jacobian * self.movable * self.movable[:, None] + np.diag(diagonal + self.fixed)
            symmetric[n:] *= -1
            if negative_eigenvalues(symmetric) != rhs.size - n:
                return None
        try:
            factored = self.system.factor(jacobian, diagonal * weights + self.fixed, weights)
            step = factored(weights * rhs)
            if not isinstance(jacobian, np.ndarray):
                tangent = factored(weights * np.concatenate([rhs[:n], self.no_multipliers]))[:n]
                if tangent @ rhs[:n] < _LEAST_CURVATURE * (tangent @ tangent):
                    return None
        except Singular:
            return None
        return (lambda b: factored(weights * b), step) if all_finite(step) else None

    def gap_changes(self, step: Array) -> Array:
        z, slack = self.duals[self.sides.count :], self.here.slack
        return np.concatenate([self.sides.along(step), (self.mu - slack * step[self.first_z :]) / z - slack])

    def _toward(self, step: Array, limit: float = 1.0) -> tuple[_Primal, float]:
        changes = self.gap_changes(step)
        length = min(limit, max(_TO_BOUNDARY, 1 - self.mu) * longest_step(self.here.gaps, changes))
        x, slack = self.here.x + length * step[: self.n], self.here.slack + length * changes[self.sides.count :]
        return self.primal(x, slack), length

    def search(self, solve: Solve, rhs: Array, step: Array) -> float | None:
        """Take the step as far as the filter allows, and return its length."""
        here, mu = self.here, self.mu
        slope = float(here.gradient @ step[: self.n] - mu * (self.gap_changes(step) / here.gaps).sum())
        trial, length = self._toward(step)
        if not self._accepts(trial, length, slope) and here.theta <= trial.theta < inf:
            # A second-order correction, against the constraints' curvature.
            corrected = solve(
                rhs - np.concatenate([0 * here.x, trial.violation - (1 - length) * here.violation]) / length
            )
            if self._accepts((second := self._toward(corrected))[0], length, slope):
                trial, step = second[0], corrected
        if not self._accepts(trial, length, slope):
            reach = max(largest(step[: self.n] / (1 + np.abs(here.x))), _NO_MOVE / 2)
            shortest = max(_NO_MOVE / reach, _RESTORE_BELOW if here.theta > _FEASIBLE else 0.0)
            accepts = partial(self._accepts, slope=slope)
            if not (found := backtrack(lambda t: self._toward(step, t)[0], accepts, 0.5, shortest / 2, length / 2)):
                return None
            trial, length = found
        if not self._aims_at_objective(length, slope):
            self.filter.append(((1 - _GAMMA_THETA) * here.theta, here.barrier(mu) - _GAMMA_PHI * here.theta))
        changes = (mu - self.duals * self.gap_changes(step)) / here.gaps - self.duals
        duals = self.duals + min(1.0, max(_TO_BOUNDARY, 1 - mu) * longest_step(self.duals, changes)) * changes
        self.here, self.y = trial, self.y + length * step[self.n : self.first_z]
        self.duals = np.clip(duals, 1 / _DUAL_SPREAD * mu / trial.gaps, _DUAL_SPREAD * mu / trial.gaps)
        return length

    def _aims_at_objective(self, length: float, slope: float) -> bool:
        theta, fall = self.here.theta, min(-slope, 1e100)  # A larger one's power overflows.
        return theta <= _THETA_MIN * self.theta_scale and fall > 0 and length * fall**_S_PHI > theta**_S_THETA

    def _accepts(self, trial: _Primal, length: float, slope: float) -> bool:
        here, old = self.here, self.here.barrier(self.mu)
        new = trial.barrier(self.mu) - _BARRIER_NOISE * abs(old)
        if not (
            abs(new) < inf and trial.theta <= _THETA_MAX * self.theta_scale and self._passes_filter(trial.theta, new)
        ):
            return False
        if self._aims_at_objective(length, slope):
            return new <= old + ARMIJO * length * slope
        return trial.theta < (1 - _GAMMA_THETA) * here.theta or new <= old - _GAMMA_PHI * here.theta

    def _passes_filter(self, theta: float, barrier: float) -> bool:
        return all(theta < past_theta or barrier < past_barrier for past_theta, past_barrier in self.filter)

    def restore(self) -> bool:
        """Damped Gauss-Newton steps on the violation alone, each scaled by the room that the bounds leave."""
        n, lower, upper, first = self.n, self.problem.lower, self.problem.upper, self.here
        self.filter.append((first.theta, first.barrier(self.mu)))
        slacks, damping = -take(identity(first.violation.size), None, slice(self.y.size, None)), _FIRST_DAMPING
        for _ in range(_RESTORING_STEPS if first.theta > 0 else 0):
            here = self.here
            slopes = take(self.map.jacobian(self.u), slice(n, None), slice(n))
            downhill = -(slopes.T @ here.violation)
            room = np.minimum(np.where(downhill > 0, upper - here.x, here.x - lower), 1 + np.abs(here.x))
            reach = np.concatenate([room, here.slack])
            size = float(here.violation @ here.violation)
            step = least_squares(scale(block([[slopes, slacks]]), None, reach), -here.violation, damping * size)
            if step is None:
                return False
            x = np.clip(
                here.x + room * step[:n],
                here.x - _TO_BOUNDARY * (here.x - lower),
                here.x + _TO_BOUNDARY * (upper - here.x),
            )
            trial = self.primal(x, here.slack * np.maximum(1 + step[n:], 0.01))
            if not (trial.violation @ trial.violation < size and abs(trial.barrier(self.mu)) < inf):
                damping *= 10
                continue
            self.here, damping = trial, damping / 10
            if trial.theta < _RESTORED * first.theta and self._passes_filter(trial.theta, trial.barrier(self.mu)):
                break
        self.y, self.duals = 0 * self.y, np.minimum(self.mu / self.here.gaps, _LARGEST_FIRST_DUAL)
        return self.here.theta < _RESTORED_ENOUGH * first.theta


def iterate(problem: Problem, guess: Guess, mu: float = 0.1) -> Steps:
    w = initial_w(problem, guess)
    n, width = problem.n, problem.upper - problem.lower
    for margin in (share * mu for share in _MARGINS):
        x = push_inside(w[:n], problem.lower, problem.upper, margin * np.minimum(np.maximum(1, np.abs(w[:n])), width))
        if is_defined(problem, inside := np.concatenate([x, w[n:]])):
            break
    method = _Barrier(problem, inside, mu)
    yield Step(w, method.error(0.0), "start")
    if not abs(method.here.barrier(mu)) < inf:
        return UNDEFINED_START
    finished_at = _FINISH_BELOW
    while largest(method.here.x) < _DIVERGED:
        while method.mu > _SMALLEST_MU and method.error(method.mu) <= _NEAR_THE_PATH * method.mu:
            method.mu = min(_MU_CUT * method.mu, method.mu * sqrt(method.mu))
            method.filter.clear()
        before, newton = method.here, method.newton()
        length = newton and method.search(*newton)
        error = method.error(0.0)
        if length is not None:
            details = {"mu": method.mu, "objective": method.here.objective / method.map.rows[0]}
            w, improved = method.map.columns * method.u, method.here.improves_on(before)
            yield Step(w, error, "barrier", length, details, improved=improved)
        if error < _FINISH_AGAIN * finished_at or (length is None and error < _FINISH_AGAIN):
            finished_at, binding = error, method.here.gaps < method.duals
            bounds, rows = np.split(binding, [method.sides.count])
            held = [method.sides.held(bounds), np.zeros(method.y.size, bool), ~rows]
            yield from active_set.finish(method.map, method.system, method.u, np.concatenate(held), _DUAL_SHIFT)
        if length is None:
            if not method.restore():
                return Stop("no step improves either the objective or the constraints")
            yield Step(method.map.columns * method.u, method.error(0.0), "restoration", 1.0, {"mu": method.mu})
    return Stop("the iterates run off to infinity")
