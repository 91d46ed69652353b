"""Semismooth Newton on the minimum function: guess which bounds hold, and solve the other rows as equations.

This is the primal-dual active-set method (Hintermüller, Ito and Kunisch, 2002). Its steps are the cheapest there
are and it ends exactly, but it may cycle, so it gives up at the first sign of trouble.
"""

from collections.abc import Generator
from math import inf

import numpy as np

from solver_core.arrays import EPSILON, LONG_SUM, TINY, Array, Mask, all_finite, clip, largest
from solver_core.kkt import natural_residual
from solver_core.linalg.errors import Singular
from solver_core.linalg.matrix import SMALL
from solver_core.linalg.newton import INEXACT, NewtonSystem
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.parts.search import backtrack
from solver_core.problem import Problem
from solver_core.scaling import row_weights
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_SHORTEST_STEP = 1 / 8  # A step that must be shorter has the wrong active set, and a safer method should take over.
_TOLERATED_GROWTH = 4.0  # Of the last three merits. A change of active set often raises the merit before it falls.
_BLOW_UP = 1e16  # A step that multiplies the merit by more than this came from a singular system.
_FINISHING_STEPS, _FINISHING_FALL = 10, 0.25  # From near a solution the merit falls faster than this in two steps.
_ASTRAY = 100  # Times the merit that a finish began from. An affine problem's steps seldom come back from there.
_UNSETTLED = 1e-2  # The accuracy of a step on a new active set. More is wasted if that changes again.
_DAMPING = 1e-5  # Times the residual, as a proximal term. With less, a wrongly freed entry sends the step far away.
_BELOW_BIAS = 0.1  # Of the proximal term, which a step is off by anyway.
_FLIP = 1e-3  # An entry changes sides only for this share of the residual, or degenerate ones would flip for ever.


def iterate(problem: Problem, guess: Guess, tolerance: float = 0.0) -> Steps:
    kkt, (lower, upper), system = problem.kkt, problem.box, NewtonSystem(problem.n, INEXACT, persistent=False)
    w = initial_w(problem, guess)
    weights = row_weights(kkt.jacobian(w))

    def at(point: Array) -> tuple[float, Array, Array, Array]:
        gap = natural_residual(point, weights * (value := kkt.value(point)), lower, upper)
        return 0.5 * float(gap.dot(gap)), point, value, gap

    def search(w: Array, step: Array, ceiling: float) -> tuple[tuple[float, Array, Array, Array], float] | None:
        return backtrack(
            lambda length: at(w + length * step if problem.affine else clip(w + length * step, lower, upper)),
            lambda trial, _: trial[0] < ceiling and trial[2].dot(trial[2]) < inf,
            shortest=_SHORTEST_STEP,
        )

    merit, w, value, gap = at(w)
    recent = [merit]
    yield Step(w, merit, "start", value=value)
    active_set = b""
    while True:
        free = (gap == weights * value).astype(float)
        before, active_set, accuracy = active_set, free.tobytes(), _UNSETTLED
        if active_set == before and w.size > SMALL:  # A small system is solved exactly, whatever is asked.
            accuracy = min(INEXACT, 0.1 * tolerance / (largest(gap / weights) + TINY)) or INEXACT
        direction = system.solve(kkt.jacobian(w), 1.0 - free, weights * free, -gap, accuracy)
        if direction is None:
            return Stop("the active set gives a singular system")
        ceiling = _BLOW_UP * recent[0] if problem.affine else _TOLERATED_GROWTH * max(recent[-3:])
        if (found := search(w, direction, ceiling)) is None:
            return Stop("the active-set step leads away from a solution")
        (merit, w, value, gap), length = found
        yield Step(w, merit, "active_set", length, {"free": int(free.dot(free))}, value)
        if merit in recent:
            return Stop("the active sets cycle")
        recent.append(merit)


def finish(scaled: ScaledMap, system: NewtonSystem, u: Array, held: Mask, shift: float) -> Generator[Step, None, bool]:
    """Steps from near a solution, where `held` marks the entries of u that seem to lie on a bound.

    The proximal `shift` makes a degenerate system solvable, and keeps what the equations leave open where it is.
    It returns whether only rounding was left at the end.
    """
    lower, upper = scaled.lower, scaled.upper
    before = natural_residual(u, scaled.value(u), lower, upper)
    astray = _ASTRAY * 0.5 * float(before.dot(before)) if scaled.problem.affine else inf
    u = np.where(held, np.where(u - lower < upper - u, lower, upper), u)
    value, solve, merits = scaled.value(u), None, [inf, inf, inf]
    gap = np.where(held, 0.0, value)
    ceiling = np.sqrt(_BLOW_UP) * float(gap.dot(gap))
    for _ in range(_FINISHING_STEPS):
        try:
            if solve is None:
                pull = shift + _DAMPING * min(largest(gap), 1.0)
                solve = system.invert(scaled.jacobian(u), np.where(held, 1.0, pull), np.where(held, 0.0, 1.0))
            # Accuracy beyond the proximal term's, or beyond rounding, is wasted.
            u = u - solve(gap, min(max(_BELOW_BIAS * pull, EPSILON / (largest(gap) + TINY)), _UNSETTLED))
        except Singular:
            return False
        if not scaled.problem.affine:
            u = clip(u, lower, upper)
        if not all_finite(value := scaled.value(u)):
            return False
        gap = natural_residual(u, value, lower, upper)
        merits.append(0.5 * float(gap.dot(gap)))
        if merits[-1] > ceiling + 1:
            return False
        yield Step(scaled.columns * u, merits[-1], "active_set", 1.0, {"free": int(held.size - held.sum())})
        if merits[-1] > min(_FINISHING_FALL * merits[-3], astray):
            break
        changed = ((gap != value) != held) & (np.abs(gap) > _FLIP * np.abs(gap).max())
        if changed.any() or not scaled.problem.affine:
            held, solve = held ^ changed, None
        gap = np.where(held, u - np.where(u - lower < upper - u, lower, upper), value)
    return largest(gap) <= LONG_SUM * largest(abs(scaled.jacobian(u)) @ np.abs(u))
