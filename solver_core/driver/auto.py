"""`auto`: a short sequence of attempts, chosen by the problem's structure, each left as soon as it stalls."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, cycle, islice, product
from math import inf
from typing import TypeAlias

import numpy as np

from solver_core.arrays import EPSILON, Array, all_finite, generic_vector, largest
from solver_core.diagnosis.curvature import Convexity, convexity
from solver_core.diagnosis.homogeneity import scale_free_entries
from solver_core.diagnosis.rounding import first_at_rounding
from solver_core.driver import tactics
from solver_core.driver.examiner import Verified
from solver_core.driver.presolve import reduced
from solver_core.driver.restatement import (
    Restatement,
    as_posted,
    joined_roles,
    with_entry_held,
    with_kinks_lifted,
    with_small_multipliers,
)
from solver_core.driver.run import Run
from solver_core.driver.tactics import Tactic
from solver_core.driver.units import natural_units
from solver_core.driver.verdict import Finding, improvement_on, look_for_proof
from solver_core.kkt import join
from solver_core.meter import Interrupted
from solver_core.problem import Problem
from solver_core.start import guess_at, initial_w, random_x, read_start
from solver_core.steps import Guess, Stop

_ESCAPES = 6
_REACHES = (1.0, 10.0, 0.3, 3.0, 100.0)
_MOST_RESTARTS = 45
# Restarts times unknowns, so that a large problem gets few.
_RESTART_WORK = 3000
_NUMERAIRES = 3  # The first may be a free good.
_COLLAPSED = 1e-2  # Entries that end below this share of their starts may have shrunk together.
_CHEAP_TO_TEST = 2000  # Variables. The test for a free scale is a factorisation, several times a Newton step's.
_SMALLER_MULTIPLIERS = (1e-2, 1e-4)  # The shares of their size that multipliers are asked to shrink to.
_HOPELESS = 100  # Tolerances. With less rounding than this, another path may well end within one.
_FIRST_TACTICS = 3  # From where the signs settle, Newton's steps succeed at once or not at all.

_Plan: TypeAlias = Iterable[tuple[Restatement, Tactic, Guess]]
"""Attempts to make in turn. Each guess is in the terms of its restatement."""


def auto(run: Run, guess: Guess, *, briefly: bool = False) -> Finding:
    """`briefly` leaves out the reserves and the restarts, for a caller who has other problems to try."""
    search = _Search(run, Guess(guess.x, guess.y, guess.z, guess.z_lower, guess.z_upper, run.examiner.start))
    try:
        return search.result(briefly)
    except Interrupted:
        if search.fallback is None and run.examiner.rounded is None:
            raise
        return search.fallback or Finding("almost_solved")


class _Search:
    def __init__(self, run: Run, guess: Guess) -> None:
        self.run, self.examiner, self.problem, self.guess = run, run.examiner, run.problem, guess
        self.fallback: Finding | None = None
        """The best KKT point that was passed over in the hope of a better one."""
        self.fallback_rank = (True, inf)
        self.escapes = 0
        self.stop: Stop | None = None
        self.has_tried_remedies = self.has_tried_holding = False
        self.views = self.restatements()

    def restatements(self) -> list[Restatement]:
        """The forms in which the problem is tried, the most promising first."""
        problem, lifting = self.problem, self.examiner.lifting
        views = [as_posted(problem)]
        if lifting is not None:
            # Most uses of `where` leave the slopes continuous.
            views.insert(1 if lifting.is_faithful else 0, with_kinks_lifted(problem, lifting))
        if units := self.examiner.units:
            self.run.units = units
            views = [view.then(units.restate(view.problem)) for view in views] + views
        elif lifting is None and (smaller := reduced(problem)):
            views.insert(0, smaller)
        return views

    @cached_property
    def smooth_views(self) -> list[Restatement]:
        """The forms that have the objective and just the unknowns that were posted."""
        return [view for view in self.views if view.problem.kkt.size == self.problem.kkt.size]

    @property
    def smooth(self) -> Restatement:
        return self.smooth_views[0]

    def result(self, briefly: bool) -> Finding:
        found = (
            self.first_of(chain.from_iterable(self.opening(view, self.guess) for view in self.views))
            or self.polish()
            or self.proof()
            or (None if briefly else self.persistently())
        )
        return found or self.fallback or Finding("stalled", stop=self.stop)

    def persistently(self) -> Finding | None:
        return (
            self.first_of(self.rescaled_at_the_best_point())
            or self.first_of(self.each(self.views[0], tactics.reserves(self.views[0].problem)))
            or self.polish()
            or self.first_of(self.restarts())
            or self.polish()
        )

    def opening(self, view: Restatement, guess: Guess) -> _Plan:
        start = view.guess(guess)
        if start.placed is None:
            start = replace(start, placed=initial_w(view.problem, start))
        shape = view.problem.objective and convexity(view.problem, initial_w(view.problem, start))
        self.examiner.is_convex |= shape is Convexity.SURE and self.problem.affine
        is_warm = all_finite(guess.x)
        chosen = tactics.opening(view.problem, start, looks_convex=shape is not Convexity.DOUBTFUL, is_warm=is_warm)
        return ((view, tactic, start) for tactic in chosen)

    def each(self, view: Restatement, chosen: Iterable[Tactic]) -> _Plan:
        start = view.guess(self.guess)
        return ((view, tactic, start) for tactic in chosen)

    def proof(self) -> Finding | None:
        return None if self.examiner.rounded else look_for_proof(self.run)

    def first_of(self, plan: _Plan) -> Finding | None:
        for attempt in plan:
            rounded = self.examiner.rounded
            if found := self.attempt(*attempt) or (rounded is None and self.past_rounding()):
                return found
            if self.examiner.misleading and (found := self.remedies()):
                return found
        return None

    def attempt(self, view: Restatement, tactic: Tactic, guess: Guess) -> Finding | None:
        run = self.run
        steps = view.follow(tactic.steps(view.problem, guess, run.tolerance))
        role = joined_roles(tactic.role, view.role)
        outcome = run.attempt(tactic.algorithm, steps, tactic.limit, tactic.patience, role)
        if outcome.stop and outcome.stop.warning:
            self.stop = outcome.stop
        solution = outcome.solution or self.beside_rounding()
        return None if solution is None else self.as_answer(solution, tactic)

    def beside_rounding(self) -> Verified | None:
        """Looks at a point that only rounding may keep from the tolerance, before more attempts are spent."""
        run, problem = self.run, self.problem
        if not problem.affine or run.best is None or self.examiner.rounded is not None:
            return None
        w = first_at_rounding(problem, [run.best.w, *reversed(run.history)], run.tolerance)
        return None if w is None else self.examiner.solution_near(w, run.best_algorithm)

    def as_answer(self, solution: Verified, tactic: Tactic | None = None) -> Finding | None:
        """A KKT point is the answer unless someone does better beside it, or it was reached by climbing."""
        problem, x, first = self.problem, solution.point.x, self.examiner.start
        improvement = improvement_on(self.examiner, solution)
        finding = Finding("solved", solution, True, improvement)
        if improvement is None and not (tactic in tactics.LEAPING and _is_feasible_below(problem, first, x)):
            return (_has_collapsed(problem, x, first) and self.with_scale_held()) or finding
        level = 0.0 if problem.objective is None else problem.objective(x)
        if (rank := (improvement is not None, level)) < self.fallback_rank:
            self.fallback, self.fallback_rank = finding, rank
        if improvement is None:
            return self.first_of(self.each(self.smooth, [tactics.BARRIER])) or finding
        return self.first_of(self.escapes_from(x, improvement.step))

    def escapes_from(self, x: Array, step: Array) -> _Plan:
        problem = self.problem
        for reach in (1e-2, -1e-2, 1.0) if problem.objective else (1.0,):
            if self.escapes == _ESCAPES:
                return
            self.escapes += 1
            if problem.objective is None:
                yield from self.opening(self.views[0], Guess(np.clip(x + step, problem.lower, problem.upper)))
                return
            start = Guess(_along(problem, x, step, reach, self.units_of_x))
            yield self.smooth, tactics.NEAR_BARRIER, self.smooth.guess(start)
            if self.examiner.lifting:
                yield from self.opening(self.views[0], guess_at(problem, self.run.history[-1]))

    @property
    def units_of_x(self) -> Array:
        return np.ones(self.problem.n) if self.run.units is None else self.run.units.columns[: self.problem.n]

    def remedies(self) -> Finding | None:
        """For a search that was led to a small residual at no solution, or nowhere."""
        if self.has_tried_remedies:
            return None
        self.has_tried_remedies = True
        return self.with_scale_held() or self.first_of(self.by_signs())

    def with_scale_held(self) -> Finding | None:
        problem = self.problem
        if self.has_tried_holding:
            return None
        self.has_tried_holding = True
        if (entries := scale_free_entries(problem, self.examiner.start)) is None:
            return None
        self.examiner.free_scale = entries
        for index in entries[:_NUMERAIRES].tolist():
            for view in self.views:
                if view.problem.n == problem.n:
                    level = initial_w(view.problem, view.guess(self.guess))[index] or 1.0
                    held = view.then(with_entry_held(view.problem, index, level))
                    if found := self.first_of(self.opening(held, self.guess)):
                        return found
        return None

    def by_signs(self) -> _Plan:
        """An equation may have been written either way round, and so the flow is also tried backwards.

        Units that were read in a tail put the default start further out still, so the posted form gets a turn too.
        """
        for form, tactic in product(self.smooth_views, () if self.problem.affine else tactics.SIGNS):
            yield from self.each(form, [tactic])
            reached = guess_at(self.problem, self.run.history[-1])
            # The units that suited the start may not suit this point.
            for view in self.views if self.run.units is None else self.views[len(self.views) // 2 :]:
                yield from islice(self.opening(view, reached), _FIRST_TACTICS)

    def rescaled_at_the_best_point(self) -> _Plan:
        """A nonlinear model's terms change as the point moves."""
        if self.run.best is not None and self.fallback is None:
            judged, best = self.examiner.judged, self.run.best.w[: self.problem.kkt.size]
            view = next(view for view in reversed(self.views) if view.problem is judged)
            guess = self.guess if self.problem.affine else guess_at(self.problem, best)
            yield from self.opening(view.then(natural_units(judged, guess).restate(judged)), guess)

    def polish(self) -> Finding | None:
        """Newton steps from the best point, and an end to the search if only rounding is left there."""
        run, view = self.run, self.views[0]
        if run.best is None or self.fallback is not None:
            return None
        start = view.guess(guess_at(self.problem, run.best.w[: self.problem.kkt.size]))
        if found := self.attempt(view, tactics.POLISH, start):
            return found
        if solution := run.last_look(polish=True):
            return self.as_answer(solution)
        return self.past_rounding() or self.remedies()

    def past_rounding(self) -> Finding | None:
        """Another path may end at a smaller solution, where rounding matters less."""
        if (rounded := self.examiner.rounded) is None or self.fallback is not None:
            return None
        if improvement_on(self.examiner, rounded):
            self.examiner.rounded = None
            return None
        return self.first_of(self.other_paths(rounded)) or Finding("almost_solved")

    def other_paths(self, rounded: Verified) -> _Plan:
        if _is_rounded_everywhere(self.problem, self.run.tolerance):
            return
        # Where a constraint leaves no room, an interior path sends its multiplier towards infinity.
        size = largest(join(rounded.point)[self.problem.n :])
        for share in _SMALLER_MULTIPLIERS if EPSILON * size > self.run.tolerance / 100 else ():
            view = with_small_multipliers(self.problem, self.run.tolerance / (share * size))
            yield from self.each(view, [tactics.BRIEF_INTERIOR])
        yield from self.each(self.views[-1], tactics.OTHER_PATHS)

    def restarts(self) -> _Plan:
        """The model's own start and the default one, then seeded starts at several distances around each."""
        plans = zip(*(self.restarts_in(view) for view in self.views), strict=False)
        count = int(np.clip(_RESTART_WORK / self.problem.kkt.size, 4, _MOST_RESTARTS))
        return chain.from_iterable(islice(plans, count))

    def restarts_in(self, view: Restatement) -> Iterator[tuple[Restatement, Tactic, Guess]]:
        problem, rng = view.problem, np.random.default_rng(0)
        guesses = self.guess, read_start(self.problem, None), Guess(np.full(self.problem.n, np.nan))
        starts = (initial_w(problem, Guess(view.guess(guess).x))[: problem.n] for guess in guesses)
        centres = list({x.tobytes(): x for x in starts}.values())
        scattered = (
            random_x(problem, centre, reach * (1 + np.abs(centre)), rng)
            for reach in cycle(_REACHES)
            for centre in reversed(centres)
        )
        choices = [replace(tactic, role="restart") for tactic in tactics.for_restarts(problem)]
        return ((view, tactic, Guess(x)) for x in chain(centres[1:], scattered) for tactic in choices)


def _is_rounded_everywhere(problem: Problem, tolerance: float) -> bool:
    """Whether an affine equation's constant is so large that every solution has terms which round too much."""
    if not problem.affine:
        return False
    lower, upper = problem.box
    constants = problem.kkt.value(np.zeros(lower.size))[np.isinf(lower) & np.isinf(upper)]
    return EPSILON * largest(constants) > _HOPELESS * tolerance


def _has_collapsed(problem: Problem, x: Array, start: Array) -> bool:
    """Whether a fair share of the entries have ended far below their starts."""
    if problem.affine or x.size > _CHEAP_TO_TEST:
        return False
    count = sum([0 < now < _COLLAPSED * then for now, then in zip(x.tolist(), start.tolist(), strict=False)])
    return count > max(1, x.size / 5)


def _is_feasible_below(problem: Problem, w: Array, x: Array) -> bool:
    if problem.affine or problem.objective is None:
        return False
    first, level = problem.objective(w[: problem.n]), problem.objective(x)
    if not first < level - 1e-6 * max(abs(level), abs(first)):
        return False
    _, minus_h, g = problem.split(problem.kkt.value(w))
    return bool(largest(minus_h) <= 1e-12 and (g >= 0).all())


def _along(problem: Problem, x: Array, direction: Array, reach: float, units: Array) -> Array:
    """A step along the direction, with a little noise that breaks every other symmetry of the point at once."""
    sizes = units + np.abs(x)
    step = reach * (direction / largest(direction / sizes) + 1e-2 * sizes * (generic_vector(x.size) - 1.5))
    return np.clip(x + step, problem.lower, problem.upper)
