"""Where to look for further solutions: at every pattern, or from seeded starts on faces of the box, with deflation."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from solver_core.arrays import Array
from solver_core.driver import tactics
from solver_core.driver.examiner import Examiner, Verified
from solver_core.driver.restatement import Restatement, as_posted, with_kinks_lifted
from solver_core.driver.run import Run
from solver_core.driver.several import deflation
from solver_core.driver.several.collection import is_among
from solver_core.driver.several.enumeration import Enumeration, is_small
from solver_core.driver.tactics import Tactic
from solver_core.driver.verdict import Finding, judge
from solver_core.linalg.matrix import add_diagonal, diagonal_of, take
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.meter import Meter
from solver_core.problem import Problem
from solver_core.result import Options, Result
from solver_core.start import guess_at, initial_w, random_x
from solver_core.steps import Guess, Steps

_REACHES = (1.0, 3.0, 0.3, 10.0, 1.0, 3.0, 100.0)
_STEPS, _PATIENCE = 60, 20  # Another start is a better use of more.
_PIVOTS = 5  # For each unknown.
_PIVOTING_SIZE = 300
_DEFLATIONS = 8  # From one start.
_STRICTLY = 1e-6  # Of the diagonal: far above what the test for a semidefinite matrix allows for rounding.


class Explorer:
    """`named` is the one method to use, if the caller named one."""

    def __init__(self, examiner: Examiner, meter: Meter, first: Array, named: Tactic | None) -> None:
        self._examiner, self._meter, self._named, self._known = examiner, meter, named, first[None]
        self._options = Options(examiner.tolerance, trace="none")
        self.why_no_more: str | None = None

    def results(self) -> Iterator[Result | None]:
        """New solutions, and None after each start."""
        examiner = self._examiner
        if _is_strongly_monotone(examiner.posted):
            self.why_no_more = "the problem is affine and strongly monotone"
            return
        if self._named is None and is_small(examiner.judged):
            yield from self._enumerated()
        if self.why_no_more is None:
            yield from self._restarted()

    def _enumerated(self) -> Iterator[Result]:
        examiner = self._examiner
        enumeration = Enumeration(examiner.judged)
        for w in enumeration.points():
            if not is_among(w[: examiner.posted.n], self._known):
                found = examiner.solution_near(w, "auto")
                enumeration.is_complete &= found is not None
                yield from self._if_new(found)
        if enumeration.is_complete:
            self.why_no_more = "every way in which the bounds and the constraints can bind was tried"

    def _restarted(self) -> Iterator[Result | None]:
        examiner, rng = self._examiner, np.random.default_rng(0)
        views = [as_posted(examiner.problem)]
        if examiner.lifting and not self._named:
            views.insert(0, with_kinks_lifted(examiner.problem, examiner.lifting))
        units = None if self._named else examiner.units
        views = [view.then(units.restate(view.problem)) for view in views] if units else views
        view, columns = views[0], units.columns[: examiner.posted.n] if units else 1.0
        choices = [self._named] if self._named else _tactics(view.problem)
        origin = initial_w(view.problem, view.guess(Guess(examiner.start[: examiner.posted.n])))
        for turn in count():
            centre = rng.choice([origin[: view.problem.n], rng.choice(self._known) / columns])
            w = _on_a_face(view.problem, centre, _REACHES[turn % len(_REACHES)], rng) if turn else origin
            tactic = choices[turn % len(choices)]
            steps = tactic.steps(view.problem, guess_at(view.problem, w), examiner.tolerance)
            limit = tactic.limit if self._named else _PIVOTS * w.size if tactic is tactics.PIVOTING else _STEPS
            yield from self._if_new(self._follow(view, tactic.algorithm, steps, limit, tactic.patience))
            for _ in range(0 if self._named else _DEFLATIONS):
                steps = deflation.iterate(view.problem, w, self._known / columns)
                if not (new := list(self._if_new(self._follow(view, "semismooth", steps, _STEPS, _PATIENCE)))):
                    break
                yield from new
            yield None

    def _follow(self, view: Restatement, algorithm: str, steps: Steps, limit: int, patience: float) -> Verified | None:
        run = self._new_run()
        run.units = None if self._named else self._examiner.units
        return run.attempt(algorithm, view.follow(steps), limit, patience).solution

    def _new_run(self) -> Run:
        return Run(self._examiner, self._options, self._meter, None)

    def _if_new(self, found: Verified | None) -> Iterator[Result]:
        if found is not None and not is_among(found.point.x, self._known):
            self._known = np.vstack([self._known, found.point.x])
            yield judge(self._new_run(), Finding("solved", found), found.algorithm)


def _tactics(problem: Problem) -> list[Tactic]:
    if problem.objective is not None:
        return [tactics.BARRIER, tactics.NEWTON, tactics.NEAR_BARRIER, tactics.ACTIVE_SET]
    pivoting = [tactics.PIVOTING] * (problem.affine and problem.kkt.size <= _PIVOTING_SIZE)
    return [tactics.NEWTON, tactics.ACTIVE_SET, tactics.NEAR_INTERIOR, *pivoting]


def _on_a_face(problem: Problem, centre: Array, reach: float, rng: np.random.Generator) -> Array:
    """A random point around the centre, with a random share of its entries and multipliers put on their bounds."""
    lower, upper = problem.box
    x = random_x(problem, centre, reach * (1 + np.abs(centre)), rng)
    w = np.append(x, reach * rng.random(lower.size - x.size))
    bound = np.where((lower > -np.inf) & ((upper == np.inf) | (rng.random(w.size) < 0.5)), lower, upper)
    w = np.where(np.isfinite(bound) & (rng.random(w.size) < rng.uniform(-0.3, 1.0)), bound, w)
    return initial_w(problem, guess_at(problem, w))


def _is_strongly_monotone(problem: Problem) -> bool:
    """Then two solutions have the same x, provided that all share one convex set."""
    if not problem.affine or (problem.players and problem.players.is_coupled):
        return False
    movable = np.flatnonzero(problem.lower < problem.upper)
    matrix = take(problem.F.jacobian(np.zeros(problem.n)), movable, movable)
    diagonal = diagonal_of(matrix)
    return bool((diagonal > 0).all()) and is_semidefinite(add_diagonal(matrix, -_STRICTLY * diagonal))
