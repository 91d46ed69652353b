"""The safeguard that all five published methods share: when one stops making progress, pose its problem better.

The same method goes on, first on an equilibrated copy of the problem, and then on copies with a proximal term in F.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.kkt import complete, natural_residual
from solver_core.linalg.matrix import add, transpose
from solver_core.methods.parts.proximal import Round, proximal_loop
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.published.common import Method, PublishedSettings
from solver_core.problem import Problem
from solver_core.scaling import equilibrate
from solver_core.steps import Guess, Step, Steps, Stop

_PATIENCE, _PROGRESS = 15, 0.7  # Steps in which the merit must fall by this factor. Fewer cut off a slow start.
_PROXIMAL_STEPS, _ROUGHLY = 10, 0.1  # A round's steps, to cut its residual by this factor. Its centre moves anyway.
_QUICK, _CUTS = 3, (0.2, 0.7)  # λ falls further after so few steps. Laxer rounds than semismooth's allow deeper cuts.
_IDLE_ROUNDS = 60  # Leaving a valley takes many rounds in which the residual rises.
_STRONGEST_PULL = 1e6  # A copy that fails when λ dwarfs F fails for another reason.


def recovering(
    printed: type[Method[Any]], safeguarded: type[Method[Any]]
) -> Callable[[Problem, Guess, Any, float], Steps]:
    def iterate(problem: Problem, guess: Guess, settings: PublishedSettings, tolerance: float) -> Steps:
        if not settings.safeguards:
            return printed(problem, settings).steps(guess)
        return _Recovery(problem, lambda posed, at: safeguarded(posed, settings).steps(at), tolerance).steps(guess)

    return iterate


@dataclass(slots=True)
class _Leg:
    """One run of the method."""

    first: Step
    last: Step
    steps: int = 0
    reached: bool = False
    stop: Stop | None = None


class _Recovery:
    def __init__(self, problem: Problem, method: Callable[[Problem, Guess], Steps], tolerance: float) -> None:
        self.problem, self.method, self.tolerance = problem, method, tolerance
        self.best: Step | None = None
        self.least = inf

    def steps(self, guess: Guess) -> Steps:
        problem = self.problem
        leg = yield from self._follow(self.method(problem, guess), None)
        start, stop = leg.first, leg.stop or Stop("the merit function no longer falls")
        if self.best is None:
            return stop
        for origin in (self.best, start):
            copy = _Copy(problem, origin.w, 0.0)
            yield from self._follow(self.method(copy.problem, copy.guess(origin)), copy)
        for centre in (start, self.best):
            yield from self._proximal_rounds(centre)
        return stop

    def _proximal_rounds(self, centre: Step) -> Generator[Step, None, None]:
        idle, mark = 0, inf

        def solve(centre: Step, pull: float) -> Round[Step]:
            nonlocal idle, mark
            copy = _Copy(self.problem, centre.w, pull)
            leg = yield from self._follow(self.method(copy.problem, copy.guess(centre)), copy)
            centre, cut = (leg.last, _CUTS[leg.steps > _QUICK]) if leg.reached else (centre, None)
            residual = _residual(self.problem, centre)
            idle, mark = (0, residual) if residual < _PROGRESS * mark else (idle + 1, mark)
            return centre, cut

        return proximal_loop(solve, centre, lambda pull: idle < _IDLE_ROUNDS and pull < _STRONGEST_PULL)

    def _follow(self, steps: Steps, copy: "_Copy | None") -> Generator[Step, None, _Leg]:
        """Pass the steps on while they make progress or, with a proximal term, until they roughly solve the copy."""
        step = next(steps)
        leg, progressed, merit_mark = _Leg(step, step), 0, inf
        goal = _ROUGHLY * _residual(copy.problem, step) if copy and copy.pull else None
        while True:
            leg.last = step if copy is None else copy.posted(step)
            if (residual := _residual(self.problem, leg.last)) < self.least:
                self.best, self.least = leg.last, residual
            # A copy starts at a point already seen, which is news only if its bounds' multipliers were all it lacked.
            if copy is None or leg.steps or residual <= self.tolerance:
                yield leg.last
            if step.merit < _PROGRESS * merit_mark:
                progressed, merit_mark = leg.steps, step.merit
            if copy and goal is not None:
                leg.reached = leg.steps > 0 and _residual(copy.problem, step) <= goal
                if leg.reached or leg.steps == _PROXIMAL_STEPS:
                    return leg
            elif leg.steps - progressed == _PATIENCE:
                return leg
            try:
                step = next(steps)
            except StopIteration as end:
                leg.stop = end.value
                return leg
            leg.steps += 1


def _residual(problem: Problem, step: Step) -> float:
    value = problem.kkt.value(step.w) if step.value is None else step.value
    return largest(natural_residual(step.w, value, *problem.box))


class _Copy:
    """The problem in the unknowns w/S, with the map S K(w) + λ (x − centre)/S. One S on both sides keeps it a VI."""

    def __init__(self, problem: Problem, centre: Array, pull: float) -> None:
        sizes = abs(problem.kkt.jacobian(centre))
        self._posted, self.pull = problem, pull
        self.scales = scales = equilibrate(add(sizes, transpose(sizes)))[1]
        pulls = np.where(np.arange(scales.size) < problem.n, pull, 0.0)
        self.problem = ScaledMap(problem, scales, scales).as_problem(pulls, centre / scales)

    def guess(self, step: Step) -> Guess:
        point, of_x = complete(self._posted, step.w, self._posted.kkt.value(step.w)), self.scales[: self._posted.n]
        return Guess(*self._posted.split(step.w / self.scales), of_x * point.z_lower, of_x * point.z_upper)

    def posted(self, step: Step) -> Step:
        of_x, own = self.scales[: self._posted.n], step.bound_multipliers
        w = self.scales * step.w
        return replace(
            step,
            w=w,
            details={**step.details, "lambda": self.pull},
            value=self._posted.kkt.value(w),
            bound_multipliers=own and (own[0] / of_x, own[1] / of_x),
        )
