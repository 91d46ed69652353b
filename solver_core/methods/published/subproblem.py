"""Solves, to rounding, the variational inequality of an affine map over a problem's own set X.

A projection onto X is such a problem, and so are the steps of `gap_newton` and `broyden`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from math import inf

import numpy as np

from solver_core.arrays import Array, all_finite, clip, largest
from solver_core.callables import affine_function
from solver_core.kkt import assemble_kkt, natural_residual
from solver_core.linalg.matrix import Matrix, is_finite
from solver_core.meter import checkpoint
from solver_core.methods.interior import interior_point
from solver_core.methods.newton import active_set, semismooth
from solver_core.methods.pivoting.complementary import solve_box_lcp
from solver_core.problem import Problem
from solver_core.start import guess_at
from solver_core.steps import Guess, Step

_EXACT = 2e-15  # Ten roundings: no step can improve on this relative error.
_ACCURATE = 1e-10  # Enough once the steps stop gaining: a hundredth of the default tolerance.
_LEAST_SIZE = 1e-3  # Near 0 the error is judged absolutely, or no point would pass.
_MOST_PIVOTED_UNKNOWNS = 300  # Pivoting is exact, but its cost grows with the cube of the size.
_ACTIVE_SET_STEPS, _INTERIOR_STEPS, _NEWTON_STEPS = 15, 120, 60  # Several times what each needs when it succeeds.


def solve_affine(problem: Problem, M: Matrix, q: Array, w: Array) -> Array | None:
    """(x, y, z) that solves the problem with M x + q in place of F, or None. The search starts from w."""
    if not (is_finite(M) and all_finite(q)):
        return None
    F = affine_function(M, q)
    kkt = assemble_kkt(F, problem.g, problem.h, problem.curvature)
    return solve_exactly(replace(problem, F=F, kkt=kkt, objective=None, players=None), w, largest(q))


def solve_exactly(problem: Problem, w: Array, size: float) -> Array | None:
    """`size` is that of the problem's constant terms, against which rounding is judged."""
    lower, upper = problem.box
    if problem.affine and w.size <= _MOST_PIVOTED_UNKNOWNS:
        M, q = problem.kkt.jacobian(w), problem.kkt.value(np.zeros(w.size))
        return solve_box_lcp(M, q, lower, upper, w, 40 * w.size + 400, restarts=4)
    best, least = w, inf
    for steps in _attempts(problem, w):
        for step in steps:
            checkpoint()
            point = clip(step.w, lower, upper)
            residual = largest(natural_residual(point, problem.kkt.value(point), lower, upper))
            error, previous = residual / max(size, largest(point[: problem.n]), _LEAST_SIZE), least
            if error < least:
                best, least = point, error
            if least <= _EXACT or (least <= _ACCURATE and not error < previous / 2):
                return best
        if least <= _ACCURATE:
            return best
    return best if least <= 100 * _ACCURATE else None


def _attempts(problem: Problem, w: Array) -> Iterator[Iterator[Step]]:
    """The cheap method first, since w often has the right active set."""
    guess, interior = guess_at(problem, w), interior_point.InteriorPointSettings()
    yield islice(active_set.iterate(problem, guess), _ACTIVE_SET_STEPS)
    yield islice(interior_point.iterate(problem, guess, interior, 0.0), _INTERIOR_STEPS)
    yield islice(semismooth.iterate(problem, guess, semismooth.SemismoothSettings(), 0.0), _NEWTON_STEPS)
    # Far outside X a steep g can overflow, or give Newton's method a step of one unit at a time.
    afresh = Guess(np.full(problem.n, np.nan))
    yield islice(interior_point.iterate(problem, afresh, interior, 0.0), _INTERIOR_STEPS)
