"""A barrier method that descends the objective, and so heads for a minimum rather than for any KKT point.

The filter search, the inertia correction and the rule for μ are Wächter and Biegler's (2006). A sparse matrix's
inertia is not known, so there the step's own curvature is tested instead (Chiang and Zavala, 2016).
"""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.linalg.direct import Singular, Solve
from solver_core.linalg.factor import least_squares
from solver_core.linalg.matrix import Matrix, block, identity, row_sizes, scale, take
from solver_core.linalg.newton import NewtonSystem
from solver_core.linalg.symmetric import negative_eigenvalues
from solver_core.methods.interior.sides import Sides, longest_step
from solver_core.methods.newton import active_set
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.problem import Problem
from solver_core.start import initial_w, is_defined, push_inside
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_LARGEST_SLOPE = 100.0
_SMALLEST_MU = 1e-18
_DIVERGED = 1e20
_RESTORING_STEPS = 30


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
        lower = self.objective < other.objective - 1e-5 * abs(other.objective)
        return self.theta < 0.97 * other.theta - 1e-8 or (lower and self.theta <= max(other.theta, 1e-6))


class _Barrier:
    """The state of the method, on a copy whose objective and rows have slopes of at most 100 at the start."""

    def __init__(self, problem: Problem, w: Array, mu: float) -> None:
        n = self.n = problem.n
        self.problem, self.mu, self.first_z = problem, mu, n + problem.h.size
        slopes = row_sizes(problem.kkt.jacobian(w))
        slopes[:n] = largest(problem.kkt.value(np.concatenate([w[:n], 0 * w[n:]]))[:n])
        rows = np.exp2(np.round(np.log2(np.clip(np.nan_to_num(_LARGEST_SLOPE / slopes, nan=1.0), 1e-8, 1.0))))
        self.map, self.system = ScaledMap(problem, rows, rows / rows[0]), NewtonSystem(n)
        self.sides, self.no_multipliers = Sides(problem.lower, problem.upper), np.zeros(w.size - n)
        self.fixed = np.concatenate([self.sides.fixed, self.no_multipliers])
        self.movable = 1 - self.fixed
        g = self.map.value(w)[self.first_z :]
        self.here = self.primal(w[:n], np.maximum(g, 0.1 * mu * np.maximum(1, np.abs(g))))
        self.y, self.duals = np.zeros(problem.h.size), np.minimum(10 * mu, 1e3 * mu / self.here.gaps)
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
        size = max(1.0, (np.abs(self.y).sum() + self.duals.sum()) / max(self.y.size + self.duals.size, 1) / 100)
        dual = max(largest(left * self.movable[: self.n]), largest(self.here.gaps * self.duals - mu))
        return max(dual / size, largest(self.here.violation))

    def newton(self) -> tuple[Solve, Array, Array] | None:
        """A solver with a matrix made convex on the constraints' tangent space, the right-hand side and the step."""
        n, sides, here, u = self.n, self.sides, self.here, self.u
        ratios, pushes = self.duals / here.gaps, self.mu / here.gaps
        diagonal = np.concatenate([sides.total(ratios[: sides.count]), 0 * self.y, 1 / ratios[sides.count :]])
        diagonal[n:] += 1e-11 * self.mu**0.25
        jacobian, rhs = self.map.jacobian(u), -self.map.value(u)
        rhs[:n] += sides.force(pushes[: sides.count])
        rhs[self.first_z :] += self.mu / u[self.first_z :]
        added = 0.0
        while added < 1e30:
            shifted = diagonal.copy()
            shifted[:n] += added
            if (found := self._convex_solve(jacobian, shifted, rhs)) is not None:
                self.convexity = added or self.convexity
                return found[0], rhs, found[1]
            added = (
                added * (8 if self.convexity else 100)
                if added
                else max(self.convexity / 3, 1e-20 if self.convexity else 1e-4)
            )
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
                if tangent @ rhs[:n] < 1e-12 * (tangent @ tangent):
                    return None
        except Singular:
            return None
        return (lambda b: factored(weights * b), step) if all_finite(step) else None

    def gap_changes(self, step: Array) -> Array:
        z, slack = self.duals[self.sides.count :], self.here.slack
        return np.concatenate([self.sides.along(step), (self.mu - slack * step[self.first_z :]) / z - slack])

    def _toward(self, step: Array, limit: float = 1.0) -> tuple[_Primal, float]:
        changes = self.gap_changes(step)
        length = min(limit, max(0.99, 1 - self.mu) * longest_step(self.here.gaps, changes))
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
        while not self._accepts(trial, length, slope):
            if length * largest(step[: self.n] / (1 + np.abs(here.x))) < 1e-13 or (length < 1e-7 and here.theta > 1e-6):
                return None
            trial, length = self._toward(step, length / 2)
        if not self._aims_at_objective(length, slope):
            self.filter.append(((1 - 1e-5) * here.theta, here.barrier(mu) - 1e-8 * here.theta))
        changes = (mu - self.duals * self.gap_changes(step)) / here.gaps - self.duals
        duals = self.duals + min(1.0, max(0.99, 1 - mu) * longest_step(self.duals, changes)) * changes
        self.here, self.y = trial, self.y + length * step[self.n : self.first_z]
        self.duals = np.clip(duals, 1e-10 * mu / trial.gaps, 1e10 * mu / trial.gaps)
        return length

    def _aims_at_objective(self, length: float, slope: float) -> bool:
        theta = self.here.theta
        return theta <= 1e-4 * self.theta_scale and slope < 0 and length * min(-slope, 1e100) ** 2.3 > theta**1.1

    def _accepts(self, trial: _Primal, length: float, slope: float) -> bool:
        here, old = self.here, self.here.barrier(self.mu)
        new = trial.barrier(self.mu) - 1e-14 * abs(old)
        if not (abs(new) < inf and trial.theta <= 1e4 * self.theta_scale and self._passes_filter(trial.theta, new)):
            return False
        if self._aims_at_objective(length, slope):
            return new <= old + 1e-4 * length * slope
        return trial.theta < (1 - 1e-5) * here.theta or new <= old - 1e-8 * here.theta

    def _passes_filter(self, theta: float, barrier: float) -> bool:
        return all(theta < past_theta or barrier < past_barrier for past_theta, past_barrier in self.filter)

    def restore(self) -> bool:
        """Damped Gauss-Newton steps on the violation alone, each scaled by the room that the bounds leave."""
        n, lower, upper, first = self.n, self.problem.lower, self.problem.upper, self.here
        self.filter.append((first.theta, first.barrier(self.mu)))
        slacks, damping = -take(identity(first.violation.size), None, slice(self.y.size, None)), 1e-4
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
            x = np.clip(here.x + room * step[:n], here.x - 0.99 * (here.x - lower), here.x + 0.99 * (upper - here.x))
            trial = self.primal(x, here.slack * np.maximum(1 + step[n:], 0.01))
            if not (trial.violation @ trial.violation < size and abs(trial.barrier(self.mu)) < inf):
                damping *= 10
                continue
            self.here, damping = trial, damping / 10
            if trial.theta < 0.5 * first.theta and self._passes_filter(trial.theta, trial.barrier(self.mu)):
                break
        self.y, self.duals = 0 * self.y, np.minimum(self.mu / self.here.gaps, 1e3)
        return self.here.theta < 0.9 * first.theta


def iterate(problem: Problem, guess: Guess, mu: float = 0.1) -> Steps:
    w = initial_w(problem, guess)
    n, width = problem.n, problem.upper - problem.lower
    for margin in (0.1 * mu, 1e-3 * mu, 1e-7 * mu):
        x = push_inside(w[:n], problem.lower, problem.upper, margin * np.minimum(np.maximum(1, np.abs(w[:n])), width))
        if is_defined(problem, inside := np.concatenate([x, w[n:]])):
            break
    method = _Barrier(problem, inside, mu)
    yield Step(w, method.error(0.0), "start")
    if not abs(method.here.barrier(mu)) < inf:
        return UNDEFINED_START
    finished_at = 1e-3
    while largest(method.here.x) < _DIVERGED:
        while method.mu > _SMALLEST_MU and method.error(method.mu) <= 10 * method.mu:
            method.mu = min(0.2 * method.mu, method.mu * sqrt(method.mu))
            method.filter.clear()
        before, newton = method.here, method.newton()
        length = newton and method.search(*newton)
        error = method.error(0.0)
        if length is not None:
            details = {"mu": method.mu, "objective": method.here.objective / method.map.rows[0]}
            yield Step(
                method.map.columns * method.u,
                error,
                "barrier",
                length,
                details,
                improved=method.here.improves_on(before),
            )
        if error < 1e-2 * finished_at or (length is None and error < 1e-2):
            finished_at, binding = error, method.here.gaps < method.duals
            held = [
                method.sides.held(binding[: method.sides.count]),
                np.zeros(method.y.size, bool),
                ~binding[method.sides.count :],
            ]
            yield from active_set.finish(method.map, method.system, method.u, np.concatenate(held), 1e-11)
        if length is None:
            if not method.restore():
                return Stop("no step improves either the objective or the constraints")
            yield Step(method.map.columns * method.u, method.error(0.0), "restoration", 1.0, {"mu": method.mu})
    return Stop("the iterates run off to infinity")
