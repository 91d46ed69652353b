"""The attempts that `auto` can make, and their order for each structure of problem. Cheap ones come first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from solver_core.linalg.matrix import SMALL, diagonal_of
from solver_core.methods.interior import barrier, interior_point
from solver_core.methods.newton import active_set, josephy, multilevel, semismooth, signs
from solver_core.methods.pivoting import lemke
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Steps

_FLAT_SHARE = 0.1  # Of the variables. A few flat ones are soon caught by the inequalities.
_CROWDED_SHARE = 0.1  # Constraints for each variable.
_PIVOTING_SIZE = 5000  # Pivots grow in number and in cost with the size, and above it would use up the time.


@dataclass(frozen=True, slots=True, eq=False)
class Tactic:
    """`limit` and `patience` are in steps: in all, and since the last progress."""

    algorithm: str
    role: str
    steps: Callable[[Problem, Guess, float], Steps]
    limit: int
    patience: float


def _interior(**settings: float | str) -> Callable[[Problem, Guess, float], Steps]:
    chosen = interior_point.InteriorPointSettings.read(settings)
    return lambda problem, guess, tolerance: interior_point.iterate(problem, guess, chosen, tolerance)


def _newton(**settings: float) -> Callable[[Problem, Guess, float], Steps]:
    chosen = semismooth.SemismoothSettings.read(settings)
    return lambda problem, guess, tolerance: semismooth.iterate(problem, guess, chosen, tolerance)


ACTIVE_SET = Tactic("semismooth", "active set", active_set.iterate, 60, 5)
NEWTON = Tactic("semismooth", "", _newton(), 500, 15)
BRIEF_ACTIVE_SET = replace(ACTIVE_SET, patience=2)
BRIEF_NEWTON = Tactic("semismooth", "long steps only", _newton(shortest_step=0.01, fallbacks=False, memory=2), 50, 6)
WARY_NEWTON = replace(BRIEF_NEWTON, patience=3)
UNSCALED_NEWTON = Tactic("semismooth", "unscaled", _newton(scale=False, memory=10), 200, 25)
REGARDLESS = Tactic("semismooth", "without a search", lambda p, g, _: semismooth.iterate_regardless(p, g), 100, 50)
PROXIMAL = Tactic("semismooth", "proximal", lambda p, g, _: semismooth.iterate_proximally(p, g), 400, 80)
INTERIOR = Tactic("interior_point", "", _interior(), 400, 30)
NEAR_INTERIOR = replace(INTERIOR, steps=_interior(start_margin=1))
WIDE_INTERIOR = Tactic("interior_point", "wide start", _interior(start_margin=100, regularization=1e-8), 400, 40)
BALANCED_INTERIOR = Tactic("interior_point", "rescaled", _interior(scaling="geometric", regularization=1e-10), 400, 30)
BARRIER = Tactic("interior_point", "barrier", lambda p, g, _: barrier.iterate(p, g), 3000, 60)
NEAR_BARRIER = replace(BARRIER, role="leaving a saddle", steps=lambda p, g, _: barrier.iterate(p, g, mu=1e-4))
PIVOTING = Tactic("lemke", "", lambda p, g, t: lemke.iterate(p, g, lemke.LemkeSettings(restarts=8), t), 30_000, 30_000)
LINEARIZED = Tactic("lemke", "linearized", lambda p, g, _: josephy.iterate(p, g), 100, 12)
POLISH = replace(NEWTON, role="from the best point", patience=6)
BRIEF_INTERIOR = replace(INTERIOR, limit=150, patience=15)

SIGNS = (
    Tactic("semismooth", "signs only", lambda p, g, _: signs.iterate(p, g), 300, 300),
    Tactic("semismooth", "signs only, backwards", lambda p, g, _: signs.iterate(p, g, -1.0), 300, 300),
)
OTHER_PATHS = (BALANCED_INTERIOR, WIDE_INTERIOR)
# These come before the barrier method for speed, but do not look at the objective.
LEAPING = (BRIEF_ACTIVE_SET, BRIEF_NEWTON, WARY_NEWTON)


def opening(problem: Problem, guess: Guess, *, looks_convex: bool, is_warm: bool) -> Iterator[Tactic]:
    """What solves nearly every well-posed problem."""
    descent = [] if problem.objective is None else [BARRIER]
    if descent and not looks_convex:
        yield descent.pop()
    if mesh := multilevel.find_mesh(problem, guess):
        yield Tactic("semismooth", "multigrid", partial(multilevel.iterate, mesh=mesh), 200, 15)
    if problem.affine:
        if problem.kkt.size == problem.n or problem.kkt.size <= SMALL:
            yield ACTIVE_SET
        elif (is_warm or not _is_crowded(problem)) and not _is_nearly_linear(problem, guess):
            yield BRIEF_ACTIVE_SET  # Among constraints, an active set seldom survives a setback.
        yield INTERIOR
        if problem.kkt.size <= _PIVOTING_SIZE:
            yield NEWTON
    elif problem.kkt.size <= SMALL:
        yield from (BRIEF_ACTIVE_SET, *descent, NEWTON, INTERIOR)
    else:
        yield from (BRIEF_NEWTON if problem.kkt.size == problem.n else WARY_NEWTON, *descent, INTERIOR, NEWTON)


def reserves(problem: Problem) -> Iterator[Tactic]:
    """What fails on other problems than the opening does."""
    if not problem.affine and problem.objective is None and problem.kkt.size <= _PIVOTING_SIZE:
        yield REGARDLESS
    yield from OTHER_PATHS
    if problem.kkt.size <= _PIVOTING_SIZE:
        yield PIVOTING if problem.affine else LINEARIZED
    elif problem.affine:
        yield NEWTON
    yield from (PROXIMAL, UNSCALED_NEWTON)


def for_restarts(problem: Problem) -> list[Tactic]:
    if problem.affine or problem.kkt.size > _PIVOTING_SIZE:
        return [NEWTON, NEAR_INTERIOR]
    return [NEWTON, NEAR_INTERIOR, BARRIER if problem.objective else LINEARIZED]


def _is_crowded(problem: Problem) -> bool:
    """Whether constraints are so many that a blind guess at those which bind is singular, or far off."""
    has_choices = problem.g.size or np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any()
    return bool(has_choices) and problem.kkt.size - problem.n > _CROWDED_SHARE * problem.n


def _is_nearly_linear(problem: Problem, guess: Guess) -> bool:
    """Whether many entries are held by no bound, curvature or equality, so that active-set steps are singular."""
    w, n = initial_w(problem, guess), problem.n
    flat = (diagonal_of(problem.kkt.jacobian(w))[:n] == 0) & (problem.lower < w[:n]) & (w[:n] < problem.upper)
    return bool(flat.sum() > problem.h.size + _FLAT_SHARE * n)
