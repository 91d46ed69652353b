"""`auto`: a short sequence of attempts, chosen by the problem's structure, each left as soon as it stalls."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, cycle, islice
from math import inf

import numpy as np

from solver_core import diagnosis
from solver_core.arrays import Array, generic_vector, largest
from solver_core.driver import tactics
from solver_core.driver.run import Run, Verified
from solver_core.driver.tactics import Tactic
from solver_core.driver.verdict import Finding, look_for_proof
from solver_core.kkt import join
from solver_core.meter import Interrupted
from solver_core.problem import Problem
from solver_core.start import guess_at, initial_w, initial_x, random_x, read_start
from solver_core.steps import Guess, Stop

_ESCAPES = 6
_FAR = 1e5
_REACHES = (1.0, 10.0, 0.3, 3.0, 100.0)
_MOST_RESTARTS = 45
# Restarts times unknowns, so that a large problem gets few.
_RESTART_WORK = 3000


def auto(run: Run, guess: Guess) -> Finding:
    placed = initial_w(run.problem, guess)
    search = _Search(run, Guess(guess.x, guess.y, guess.z, guess.z_lower, guess.z_upper, placed))
    try:
        return search.result()
    except Interrupted:
        if search.fallback is None:
            raise
        return search.fallback


class _Search:
    def __init__(self, run: Run, guess: Guess) -> None:
        self.run, self.problem, self.guess = run, run.problem, guess
        self.fallback: Finding | None = None
        """The best KKT point that was passed over in the hope of a better one."""
        self.fallback_rank = (True, inf)
        self.escapes = 0
        self.stop: Stop | None = None

    def result(self) -> Finding:
        problem, guess = self.problem, self.guess
        found = (
            self.first_of((tactic, guess) for tactic in tactics.opening(problem, guess))
            or self.polish()
            or look_for_proof(self.run)
            or self.first_of((tactic, guess) for tactic in tactics.reserves(problem))
            or self.polish()
            or self.first_of(self.restarts())
            or self.polish()
        )
        return found or self.fallback or Finding("stalled", stop=self.stop)

    def first_of(self, attempts: Iterator[tuple[Tactic, Guess]]) -> Finding | None:
        return next(filter(None, (self.attempt(tactic, guess) for tactic, guess in attempts)), None)

    def attempt(self, tactic: Tactic, guess: Guess) -> Finding | None:
        run = self.run
        steps = tactic.steps(self.problem, guess, run.tolerance)
        outcome = run.attempt(tactic.algorithm, steps, tactic.limit, tactic.patience, tactic.role)
        if outcome.stop and outcome.stop.warning:
            self.stop = outcome.stop
        if (solution := outcome.solution) is None:
            return None
        if self.problem.objective is not None:
            return self.as_minimum(solution, self.problem.objective, tactic)
        if diagnosis.lies_at_infinity(self.problem, join(solution.point), solution.value, run.tolerance):
            self.fallback = self.fallback or Finding("solved", solution)
            return None
        return Finding("solved", solution)

    def as_minimum(self, solution: Verified, objective: Callable[[Array], float], tactic: Tactic) -> Finding | None:
        """A KKT point answers `minimize` unless it lies at infinity, is a saddle, or was reached by climbing."""
        x, first = solution.point.x, self.run.first
        assert first is not None
        if largest(x) > _FAR * (1 + largest(first)) and (proven := look_for_proof(self.run)):
            return proven
        direction, level = diagnosis.descent_direction(self.problem, solution.point), objective(x)
        finding = Finding("solved", solution, is_minimum=direction is None)
        if direction is None and not (tactic in tactics.LEAPING and _is_feasible_below(self.problem, first, level)):
            return finding
        if (rank := (direction is not None, level)) < self.fallback_rank:
            self.fallback, self.fallback_rank = finding, rank
        if direction is None:
            return self.attempt(tactics.BARRIER, self.guess) or finding
        for reach in (1e-2, -1e-2, 1.0):
            if self.escapes < _ESCAPES:
                self.escapes += 1
                start = Guess(_along(self.problem, x, direction, reach))
                if found := self.attempt(tactics.NEAR_BARRIER, start):
                    return found
        return None

    def polish(self) -> Finding | None:
        """Newton steps from the best point, and an end to the search if only rounding is left there."""
        run = self.run
        if run.best is None or self.fallback is not None:
            return None
        if found := self.attempt(tactics.POLISH, guess_at(self.problem, run.best.w)):
            return found
        if (best := run.verify_best()) is None or not diagnosis.is_almost_solved(self.problem, best.point):
            return None
        # Another path may end at a smaller solution, where rounding matters less.
        return self.first_of((tactic, self.guess) for tactic in tactics.OTHER_PATHS) or Finding("almost_solved")

    def restarts(self) -> Iterator[tuple[Tactic, Guess]]:
        """The model's own start and the default one, then seeded starts at several distances around each."""
        problem, rng = self.problem, np.random.default_rng(0)
        guesses = self.guess, read_start(problem, None), Guess(np.full(problem.n, np.nan))
        centres = list({(x := initial_x(problem, guess, inside=True)).tobytes(): x for guess in guesses}.values())
        scattered = (
            random_x(problem, centre, reach * (1 + np.abs(centre)), rng)
            for reach in cycle(_REACHES)
            for centre in reversed(centres)
        )
        choices = [replace(tactic, role="restart") for tactic in tactics.for_restarts(problem)]
        attempts = ((tactic, Guess(x)) for x in chain(centres[1:], scattered) for tactic in choices)
        return islice(attempts, int(np.clip(_RESTART_WORK / problem.kkt.size, 4, _MOST_RESTARTS)))


def _is_feasible_below(problem: Problem, w: Array, level: float) -> bool:
    assert problem.objective is not None
    if problem.affine or not problem.objective(w[: problem.n]) < level - 1e-6 * (1 + abs(level)):
        return False
    _, minus_h, g = problem.split(problem.kkt.value(w))
    return bool(largest(minus_h) <= 1e-12 and (g >= 0).all())


def _along(problem: Problem, x: Array, direction: Array, reach: float) -> Array:
    """A step along the direction, with a little noise that breaks every other symmetry of the point at once."""
    noise = 1e-2 * (1 + np.abs(x)) * (generic_vector(x.size) - 1.5)
    step = reach * (direction / largest(direction / (1 + np.abs(x))) + noise)
    return np.clip(x + step, problem.lower, problem.upper)
