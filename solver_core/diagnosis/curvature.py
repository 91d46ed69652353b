"""Second-order conditions: whether a KKT point is a minimum."""

from collections.abc import Callable, Iterator
from enum import Enum

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import TINY, Array, Indices, generic_vector, largest
from solver_core.diagnosis.active import ActiveSet, active_set, inward
from solver_core.diagnosis.cone import DENSE, Cone, flat_directions, negative_direction
from solver_core.diagnosis.feasible import restore
from solver_core.diagnosis.kinks import across_kinks
from solver_core.kkt import natural_residual
from solver_core.linalg.matrix import (
    SMALL,
    Matrix,
    diagonal_of,
    is_finite,
    magnitudes,
    scale,
    stored_entries,
    take,
    to_dense,
)
from solver_core.linalg.symmetric import is_semidefinite, seems_semidefinite
from solver_core.problem import Problem

BINDING = 1e-7  # Ten times the default tolerance, so that a row that is zero to that tolerance counts.
SINGULAR_MARGIN = 1e-13  # Lets an exact Hessian that is only semidefinite pass a Cholesky factorisation.
_FLAT = 1e-3  # Where a slope of 1e-8 counts as zero, a curvature below this may be zero too: x³ has both at x = 6e-5.
_PER_RESIDUAL = 1e4  # A residual r leaves x³ a curvature near √r, which this times r covers from r = 1e-8 up.
_PENALTY = 1e4  # Times the Hessian. Less fails more true minima; more drowns the Hessian in rounding.
_PROBES = (1e-2, 1e-1)  # Long enough for a cubic or quartic fall to pass rounding, and short enough to be local.
_OBJECTIVE_NOISE = 1e-12  # A fall of less than this share may be the rounding of a long sum.
_HALVINGS = 5  # Rounding errors seldom triple four times running.
_FLAT_AXES = 3  # Each costs up to four probes, and the mixtures cover the other directions.
_FACTORIZED_ENTRIES = 100_000  # A larger Hessian is not factorised merely to choose a method.
_CLIPPED_AWAY = 1e-6  # What the cone leaves of a unit direction is noise below this.


class Convexity(Enum):
    DOUBTFUL, LIKELY, SURE = range(3)


def convexity(problem: Problem, w: Array) -> Convexity:
    """Of a problem with an objective. It is likely if the equalities are affine and the Lagrangian is convex at w."""
    if not (problem.affine or all(problem.h.affine)):
        return Convexity.DOUBTFUL
    hessian = _hessian(problem, w)
    is_tested = stored_entries(hessian) <= _FACTORIZED_ENTRIES
    if not (is_semidefinite if is_tested else seems_semidefinite)(hessian):
        return Convexity.DOUBTFUL
    return Convexity.SURE if is_tested and problem.affine else Convexity.LIKELY


def _hessian(problem: Problem, w: Array) -> Matrix:
    jacobian, x = problem.kkt.jacobian(w), slice(problem.n)
    return jacobian if w.size == problem.n else take(jacobian, x, x)


def descent_direction(problem: Problem, w: Array, value: Array) -> Array | None:
    """A feasible direction along which the objective falls from this KKT point; None at a local minimum.

    Its length is a step worth trying first. With curved constraints, a step along it needs a correction. Where the
    problem has kinks, w and the rows' `value` are those of its lifting.
    """
    if problem.objective is None:
        return None
    n, size = problem.n, problem.kkt.size
    lifting = problem.lifted()
    at_kink = lifting.is_on_kink(w) if lifting else not problem.affine and problem.explain_kink(w[:n]) is not None
    if at_kink and lifting:
        lifted = lifting.problem
        across = across_kinks(lifted, w, active_set(lifted, w, value, BINDING))
        if (step := _probe(problem, problem.objective, w[:size], value[:size], across)) is not None:
            return step
    w, value = w[:size], value[:size]
    jacobian = problem.kkt.jacobian(w)
    margin = -SINGULAR_MARGIN if problem.affine else _FLAT
    if not at_kink and plainly_convex(jacobian, n, margin):
        return None
    if problem.affine and size > SMALL and is_semidefinite(_hessian(problem, w)):
        return None
    active = active_set(problem, w, value, BINDING)
    free = (active.basic | active.weak)[:n].nonzero()[0]
    if free.size and not at_kink and _convex_on_constraints(jacobian, free, _binding(problem, active), margin):
        return None
    if not free.size or not is_finite(take(jacobian, None, free)):
        return None
    units = np.maximum(np.abs(w[free]), 1.0)
    hessian, cone = critical_cone(problem, w, jacobian, active, free, units)

    def whole(direction: Array) -> Array:
        step = np.zeros(n)
        step[free] = units * direction
        return step

    if not at_kink and (direction := negative_direction(hessian, cone, curvature_floor(problem, w, value))) is not None:
        return whole(direction)
    if problem.affine:
        return None
    doubtful = _doubtful(hessian, cone, np.inf if at_kink else _FLAT)
    return _probe(problem, problem.objective, w, value, map(whole, doubtful))


def curvature_floor(problem: Problem, w: Array, value: Array) -> float:
    """How negative a curvature must be before the point's own inaccuracy cannot account for it."""
    return 0.0 if problem.affine else _FLAT + _PER_RESIDUAL * largest(natural_residual(w, value, *problem.box))


def plainly_convex(matrix: Matrix, size: int, margin: float) -> bool:
    """A cheap sufficient test that every curvature of the leading size × size block is above the margin."""
    if isinstance(matrix, np.ndarray) and size <= DENSE:
        shifted = matrix[:size, :size].copy()
        shifted.ravel()[:: size + 1] -= margin
        return not lapack.dpotrf(shifted.T, 0, 0, 1)[1]
    within = (np.arange(matrix.shape[0]) < size).astype(float)
    return bool(((2 * diagonal_of(matrix) - magnitudes(matrix) @ within)[:size] >= margin).all())


def _binding(problem: Problem, active: ActiveSet) -> Indices:
    return problem.n + active.basic[problem.n :].nonzero()[0]


def _convex_on_constraints(jacobian: Matrix, free: Indices, binding: Indices, margin: float) -> bool:
    """A sufficient test for a small problem: a steep penalty on the binding rows makes the Hessian definite."""
    if not isinstance(jacobian, np.ndarray) or free.size > DENSE:
        return False
    columns = jacobian.take(free, 1)
    hessian, rows = columns.take(free, 0), columns.take(binding, 0)
    if rows.size:
        weights = (_PENALTY * (largest(hessian) + 1)) / (np.einsum("ij,ij->i", rows, rows) + TINY)
        hessian = hessian + (rows.T * weights).dot(rows)
    return plainly_convex(hessian, free.size, margin)


def critical_cone(
    problem: Problem, w: Array, jacobian: Matrix, active: ActiveSet, free: Indices, units: Array
) -> tuple[Matrix, Cone]:
    """The Lagrangian's Hessian and the critical cone, in these variables and units."""
    columns = scale(take(jacobian, None, free), None, units)
    weak_rows = problem.n + active.weak[problem.n :].nonzero()[0]
    signs = (inward(problem, w) * active.weak)[free]
    cone = Cone(take(columns, _binding(problem, active)), take(columns, weak_rows), signs)
    return scale(take(columns, free), units), cone


def _doubtful(hessian: Matrix, cone: Cone, ceiling: float) -> Iterator[Array]:
    """Directions in which the curvature is too slight to decide: a few of a basis, then mixtures of it."""
    if cone.signs.size <= DENSE:
        basis = flat_directions(to_dense(hessian), cone.equal, ceiling)
    else:
        flat = diagonal_of(hessian) < ceiling
        basis = flat[None, :].astype(float)[: int(flat.any())]
    mixtures = []
    if len(basis) > 1:
        turns = generic_vector(3 * cone.signs.size).reshape(3, -1) - 1.5
        mixtures = list(np.vstack([np.where(cone.signs, cone.signs, 1.0), turns]) @ basis.T @ basis)
    for direction in (*basis[:_FLAT_AXES], *mixtures):
        for signed in (direction, -direction):
            inside = np.where(cone.signs * signed < 0, 0.0, signed)
            if (size := largest(inside)) > _CLIPPED_AWAY:
                yield inside / size


def _probe(
    problem: Problem, objective: Callable[[Array], float], w: Array, value: Array, directions: Iterator[Array]
) -> Array | None:
    """A step to a nearby feasible point that is lower by more than the slope left at w can explain."""
    n = problem.n
    x, residual = w[:n], np.abs(natural_residual(w, value, *problem.box))
    for direction in directions:
        for length in _PROBES:
            step = np.clip(x + length * direction, problem.lower, problem.upper) - x
            # The slope of the Lagrangian rules out most steps without the cost of making them feasible.
            if not step @ (problem.kkt.value(np.concatenate([x + step, w[n:]]))[:n] - value[:n]) < 0:
                continue
            if (trial := restore(problem, x + step)) is None or largest(trial - x) > 2 * largest(step):
                continue
            # What the constraints' and the bounds' own small residuals at w are worth in the objective is no gain.
            here = objective(x)
            doubt = residual[:n] @ np.abs(trial - x) + np.abs(value * w)[n:].sum()
            doubt += np.abs(value[:n]) @ np.where(residual[:n] < np.abs(value[:n]), residual[:n], 0.0)
            if objective(trial) < here - 2 * doubt - _OBJECTIVE_NOISE * max(abs(here), 1.0):
                return trial - x
            if not doubt and np.array_equal(trial, x + step) and _falls_steadily(objective, x, step):
                return step
    return None


def _falls_steadily(objective: Callable[[Array], float], x: Array, step: Array) -> bool:
    """A fall too faint to tell from rounding by its size, such as that of −x³⁰, can be told by its regularity."""
    falls = objective(x) - np.array([objective(x + step / 2**halvings) for halvings in range(_HALVINGS)])
    return bool(falls[-1] > 0 and (falls[:-1] > 3 * falls[1:]).all())
