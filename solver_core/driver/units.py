"""A model in the units that its own terms suggest, so that the search does not depend on those it was written in."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solver_core.arrays import Array, Indices, all_finite, clip, largest
from solver_core.driver.restatement import Restatement
from solver_core.exact import finite_or_zero
from solver_core.kkt import natural_residual
from solver_core.linalg.krylov import conjugate_gradients, until
from solver_core.linalg.matrix import (
    SMALL,
    Matrix,
    entry_rows,
    is_finite,
    scale,
    sparse_part,
    stored_entries,
    take,
    to_dense,
    transpose_times,
)
from solver_core.linalg.symmetric import is_symmetric
from solver_core.problem import Function, Lifting, Players, Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step

_ORDINARY = 1e3  # Within this factor of 1, the methods' own scaling does as well as any.
# In log₂, over all slopes. Real data has a few odd ones among hundreds, and fitting those spoils an interior path.
_SPREAD = 6.0
# Unknowns, and entries of the Jacobian. A larger problem is left to the methods' own scaling until that fails.
_LARGEST, _MOST_ENTRIES = 2000, 30_000
_ONES = np.ones(SMALL)  # A product with these costs a third of what a sum along an axis does.
_ROUNDS = 6  # Of reading a nonlinear model where the last units point. A power p takes about p of them.
_SETTLED = 1.0  # A change in a unit's log₂ that is not worth another round.
_BOUND_WEIGHT = 0.1  # A bound is often a token 1e-9 or 1e6, so it counts only where nothing else does.
_RIDGE = 1e-3  # Leaves a unit at 1 when nothing speaks of it.
_CANCELLED = 1e-9  # Of a row's terms. A smaller constant is rounding.
_FITTED, _FITTING_STEPS = 1e-4, 200  # The units are rounded to powers of two, so little accuracy is needed.
_WIDEST = 300  # In log₂: products of three units must not overflow.


@dataclass(frozen=True, slots=True)
class Units:
    """The map rows · K(columns · u). They are powers of two, so that they round nothing."""

    rows: Array
    columns: Array

    def residual(self, problem: Problem, w: Array, value: Array) -> float:
        rows, columns = self.rows[: w.size], self.columns[: w.size]
        return largest(natural_residual(w, value * rows * columns, *problem.box) / columns)

    def restate(self, problem: Problem) -> Restatement:
        """`problem` is the one that these units were found for, or the same before its kinks were lifted."""
        rows, columns = self.rows[: problem.kkt.size], self.columns[: problem.kkt.size]
        of_x, of_y, of_z = problem.split(columns)

        def guess(given: Guess) -> Guess:
            y, z = (None if part is None else part / unit for part, unit in ((given.y, of_y), (given.z, of_z)))
            return Guess(given.x / of_x, y, z)

        def restored(step: Step) -> Step:
            value = None if step.value is None else step.value / rows
            return Step(columns * step.w, step.merit, step.kind, step.length, step.details, value, None, step.improved)

        return Restatement(self.applied_to(problem), guess, restored, "in its own units")

    def applied_to(self, problem: Problem) -> Problem:
        rows, columns = self.rows[: problem.kkt.size], self.columns[: problem.kkt.size]
        (of_F, of_h, of_g), (of_x, of_y, of_z) = problem.split(rows), problem.split(columns)
        of_g, of_z, money = of_g[: problem.g.size], of_z[: problem.g.size], of_F[0] / of_x[0]
        objective, lifting = problem.objective, problem.lifting

        def lifted() -> Lifting:
            assert lifting is not None
            found = lifting()
            return replace(
                found,
                problem=self.applied_to(found.problem),
                extend=lambda u, reach: found.extend(columns * u, reach) / self.columns,
            )

        return replace(
            problem,
            F=_scaled(problem.F, of_F, of_x),
            g=_scaled(problem.g, of_g, of_x),
            h=_scaled(problem.h, of_h, of_x),
            kkt=_scaled(problem.kkt, rows, columns),
            curvature=lambda x, y, z: scale(problem.curvature(of_x * x, of_y * y, of_z * z), of_F, of_x),
            lower=problem.lower / of_x,
            upper=problem.upper / of_x,
            objective=objective and (lambda x: money * objective(of_x * x)),
            players=problem.players and _players(problem, of_x),
            start=None if problem.start is None else problem.start / of_x,
            explain_undefined=lambda x: problem.explain_undefined(of_x * x),
            explain_kink=lambda x: problem.explain_kink(of_x * x),
            rounding=None,
            lifting=lifting and cache(lifted),
        )


def _players(problem: Problem, units: Array) -> Players:
    assert problem.players is not None
    costs = problem.players.costs
    return replace(problem.players, costs=costs and (lambda x: costs(units * x)))


def _scaled(function: Function, rows: Array, columns: Array) -> Function:
    def jacobian(u: Array) -> Matrix:
        return scale(function.jacobian(columns * u), rows, columns)

    constant = cache(lambda: jacobian(np.zeros(columns.size)))
    slopes = (lambda _: constant()) if function.affine.all() else jacobian
    return Function(lambda u: rows * function.value(columns * u), slopes, function.affine)


class Scales(NamedTuple):
    units: Units | None = None
    """The natural ones, if the slopes or the constants are so far from 1 that the search should begin there."""
    are_even: bool = False
    """Whether each row and each unknown is known to have slopes near 1."""


def scales_at(problem: Problem, w: Array, guess: Guess) -> Scales:
    if w.size > _LARGEST or stored_entries(jacobian := problem.kkt.jacobian(w)) > _MOST_ENTRIES:
        return Scales()
    offsets = problem.kkt.value(w) - jacobian @ w
    constants = largest(offsets)
    if w.size > SMALL:
        return Scales(_worthwhile_units(problem, guess, jacobian, constants))
    magnitudes, ones = np.abs(to_dense(jacobian)), _ONES[: w.size]
    sizes = ones.dot(magnitudes).tolist() + magnitudes.dot(ones).tolist()
    # A faint objective beside ordinary constraints shows in neither its rows' sums nor the largest constant.
    goal = largest(offsets[: problem.n]) + largest(magnitudes[: problem.n, : problem.n]) if w.size > problem.n else 0
    least = min(filter(None, (*sizes, constants, goal)), default=1.0)
    if max(*sizes, constants / 10) <= _ORDINARY and least >= 1 / _ORDINARY:
        return Scales(None, all(sizes))
    return Scales(natural_units(problem, guess))


def _worthwhile_units(problem: Problem, guess: Guess, jacobian: Matrix, constants: float) -> Units | None:
    if constants and not _ORDINARY**-2 < constants < _ORDINARY**4:
        return natural_units(problem, guess)
    if (spread := _spread(jacobian)) <= _SPREAD:
        return None
    units = natural_units(problem, guess)
    return units if _spread(scale(jacobian, units.rows, units.columns)) < spread / 3 else None


def _spread(matrix: Matrix) -> float:
    """The root mean square of the entries' log₂."""
    sizes = np.abs(matrix[matrix != 0] if isinstance(matrix, np.ndarray) else sparse_part(matrix).data)
    logs = np.log2(sizes[(sizes > 0) & (sizes < np.inf)])
    return float(np.sqrt(logs @ logs / max(logs.size, 1)))


def natural_units(problem: Problem, guess: Guess) -> Units:
    """Those in which the slopes, the constants and the start are nearest to 1, in the mean of their logarithms.

    This is Curtis and Reid's (1972) scaling, with the constants as a column whose unit is known. Where there are
    multipliers or an objective, the rows of F keep in step with their variables, so that a gradient stays one.
    """
    given, (lower, upper) = guess.x, (problem.lower, problem.upper)
    origin = _reading(problem, np.zeros(problem.n))
    first = clip(finite_or_zero(given), lower, upper)
    reading = _reading(problem, first) or _reading(problem, initial_w(problem, Guess(given))[: problem.n])
    if reading is None:
        return Units(np.ones(problem.kkt.size), np.ones(problem.kkt.size))
    fit = _Fit(problem, reading[1], given)
    logs = fit.logs(*reading)
    # Without a start, a nonlinear model is read again at the point that its units suggest.
    for turn in range(0 if problem.affine or all_finite(given) else _ROUNDS):
        units = np.exp2(logs[: problem.n])
        x = np.where(np.isnan(given), first + np.where(first < upper, 1, -1) * units, first)
        if (reading := _reading(problem, clip(x, (lower + first) / 2, (upper + first) / 2))) is None:
            break
        change = fit.logs(reading[0] if origin is None else origin[0], reading[1]) - logs
        logs += change / (turn + 2)
        if largest(change) < _SETTLED:
            break
    return fit.units(np.round(logs).clip(-_WIDEST, _WIDEST))


def _reading(problem: Problem, x: Array) -> tuple[Array, Matrix] | None:
    """The constants and the slopes in x of the rows, linearised at x with no multipliers."""
    w = np.concatenate([x, np.zeros(problem.kkt.size - x.size)])
    value, jacobian = problem.kkt.value(w), problem.kkt.jacobian(w)
    if not (all_finite(value) and is_finite(jacobian)):
        return None
    constants, magnitudes = np.abs(value - jacobian @ w), abs(jacobian)
    constants[constants <= _CANCELLED * (magnitudes @ np.abs(w))] = 0.0
    if problem.appended:  # The slopes at kinks are about 1 in any units.
        slopes = (np.arange(w.size) >= w.size - problem.appended[0].size).astype(float)
        constants[: x.size] += (magnitudes @ slopes)[: x.size]
    return constants, take(jacobian, None, slice(x.size))


class _Fit:
    """The unknowns are logarithms: of the units of x, of each row's weight, and of the objective's weight.

    Each equation adds up three of them, where the place `self.none` stands for a term that is absent.
    """

    def __init__(self, problem: Problem, slopes: Matrix, start: Array) -> None:
        self.problem, n, rows = problem, problem.n, np.arange(problem.kkt.size)
        self.objective, self.none = n + rows.size, n + rows.size + 1
        is_tied = (rows < n) & (problem.objective is not None or rows.size > n or is_symmetric(slopes))
        self.of_rows = np.array([np.where(is_tied, rows, n + rows), np.where(is_tied, self.objective, self.none)])
        bounds = finite_or_zero(np.abs([problem.lower, problem.upper])).max(axis=0)
        sizes = np.append(finite_or_zero(np.abs(start)), bounds)
        known = np.flatnonzero(sizes)
        self.anchors = np.array([known % n, *np.full((2, known.size), self.none)])
        self.anchor_logs, self.anchor_weights = np.log2(sizes[known]), np.where(known < n, 1.0, _BOUND_WEIGHT)

    def logs(self, constants: Array, slopes: Matrix) -> Array:
        if isinstance(slopes, np.ndarray):
            rows, columns = slopes.nonzero()
            sizes = slopes[rows, columns]
        else:
            stored = sparse_part(slopes)
            kept = np.flatnonzero(stored.data)
            rows, columns, sizes = entry_rows(stored)[kept], stored.indices[kept], stored.data[kept]
        fixed = np.flatnonzero(constants)
        terms = np.vstack([self.of_rows[:, np.append(rows, fixed)], np.append(columns, 0 * fixed + self.none)])
        places, width = np.hstack([terms, self.anchors]), self.none + 1
        targets = np.append(-np.log2(np.abs(np.append(sizes, constants[fixed]))), self.anchor_logs)
        weights = np.append(np.ones(terms.shape[1]), self.anchor_weights) * (places != self.none)
        return _least_squares(places, weights, weights[0] * targets, width)

    def units(self, logs: Array) -> Units:
        problem, rows = self.problem, logs[self.of_rows].sum(axis=0)
        columns = np.concatenate([logs[: problem.n], rows[problem.n :] - logs[self.objective]])
        if problem.appended:
            columns[-problem.appended[0].size :] = 0.0
        return Units(np.exp2(rows), np.exp2(columns))


def _least_squares(places: Indices, weights: Array, targets: Array, width: int) -> Array:
    """Column k of `places` and of `weights` gives the terms of equation k."""
    right = np.bincount(places.ravel(), (weights * targets).ravel(), width)
    if width <= 2 * SMALL:
        pairs, products = width * places[:, None] + places, weights[:, None] * weights
        normal = np.bincount(pairs.ravel(), products.ravel(), width**2).astype(float, copy=False)
        normal[:: width + 1] += _RIDGE**2
        return lapack.dposv(normal.reshape(width, width).T, right, overwrite_a=True)[1]
    unit = (np.bincount(places.ravel(), (weights * weights).ravel(), width) + _RIDGE**2) ** -0.5
    entries = (weights * unit[places]).T.ravel(), places.T.ravel(), np.arange(0, places.size + 1, len(places))
    matrix, ridge = sp.csr_array(entries, (targets.size, width)), (_RIDGE * unit) ** 2

    def apply(v: Array) -> Array:
        return transpose_times(matrix, matrix @ v) + ridge * v

    return unit * conjugate_gradients(apply, unit * right, until(_FITTED, _FITTING_STEPS))[0]
