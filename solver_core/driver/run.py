"""The record of one solve: it pulls steps from algorithms, counts them, traces them and keeps the best point."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, nan
from time import perf_counter
from typing import Any

import numpy as np

from solver_core.arrays import Array, all_finite, clip, largest
from solver_core.kkt import complete, natural_residual, residuals_at
from solver_core.meter import Interrupted, Meter
from solver_core.problem import Function, Problem
from solver_core.result import Attempt, Options, Point, Residuals, Status, TraceEntry
from solver_core.steps import Step, Steps, Stop

_FULL_TRACE_NUMBERS = 100_000
_HISTORY = 12
# An attempt makes progress while its residual or its merit keeps falling by this factor.
_PROGRESS = 0.7
_HURRIED_PATIENCE = 4


@dataclass(frozen=True, slots=True)
class Verified:
    """A point with its residuals, evaluated afresh on the problem as posted."""

    point: Point
    value: Array
    residuals: Residuals
    algorithm: str


@dataclass(slots=True)
class Outcome:
    """How one attempt ended."""

    status: Status = "stalled"
    stop: Stop | None = None
    solution: Verified | None = None


class Run:
    def __init__(
        self, problem: Problem, options: Options, meter: Meter, on_step: Callable[[TraceEntry], None] | None
    ) -> None:
        self._posted, self._options, self._meter, self._on_step = problem, options, meter, on_step
        self.problem = _metered(problem, meter)
        self.tolerance = options.tolerance
        self.iterations = 0
        self.attempts: list[Attempt] = []
        self.trace: list[TraceEntry] = []
        self.history: deque[Array] = deque(maxlen=_HISTORY)
        self.first: Array | None = None
        self.best: Step | None = None
        self.best_residual = inf
        self.best_algorithm = ""
        self._with_iterates = options.trace in ("auto", "full")
        self._numbers = 0

    def attempt(self, algorithm: str, steps: Steps, limit: int, patience: float = inf, role: str = "") -> Outcome:
        """Follow the steps until one is solved, for at most `limit` of them and `patience` without progress."""
        outcome, began = Outcome(), self.iterations
        try:
            self._follow(algorithm, steps, limit, patience, outcome)
        except Interrupted as interruption:
            outcome.status = interruption.status
            raise
        finally:
            steps.close()
            self.attempts.append(Attempt(algorithm, outcome.status, self.iterations - began, role))
        return outcome

    def settle_for(self, w: Array, algorithm: str) -> None:
        """Record a start that a limit kept every method from reaching."""
        step = Step(w, nan, "start")
        self._record(algorithm, step, self._residual(step), repeated_start=False)

    def verify(self, step: Step, algorithm: str) -> Verified:
        """The step's point, moved onto any bound that it overshoots unless that is what keeps it from the tolerance."""
        lower, upper = self.problem.box
        inside = clip(step.w, lower, upper) + 0.0
        found = self._evaluate(step, inside, algorithm)
        if found.residuals.worst <= self.tolerance or np.array_equal(inside, step.w):
            return found
        return min(found, self._evaluate(step, step.w, algorithm), key=lambda option: option.residuals.worst)

    def verify_best(self) -> Verified | None:
        """The best point, with the best multipliers for its bounds rather than a method's own."""
        if self.best is None:
            return None
        return self.verify(replace(self.best, bound_multipliers=None), self.best_algorithm)

    def _evaluate(self, step: Step, w: Array, algorithm: str) -> Verified:
        value = self._posted.kkt.value(w)
        point = self._point(step, w, value)
        return Verified(point, value, residuals_at(self._posted, point, value), algorithm)

    def _follow(self, algorithm: str, steps: Steps, limit: int, patience: float, outcome: Outcome) -> None:
        taken, progressed, residual_mark, merit_mark = 0, 0, inf, inf
        halfway = (perf_counter() + self._meter.deadline) / 2 if patience < inf else inf
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                outcome.stop = end.value
                return
            self.iterations += taken > 0
            residual = self._residual(step)
            self._record(algorithm, step, residual, repeated_start=taken == 0 and bool(self.attempts))
            if residual <= self.tolerance and (found := self.verify(step, algorithm)).residuals.worst <= self.tolerance:
                outcome.status, outcome.solution = "solved", found
                return
            self._meter.check()
            if self.iterations == self._options.max_iterations:
                raise Interrupted("iteration_limit")
            if residual < _PROGRESS * residual_mark:
                progressed, residual_mark = taken, residual
            if step.improved:
                progressed = taken
            if 0 <= step.merit < _PROGRESS * merit_mark:
                progressed, merit_mark = taken, step.merit
            # Half of the time that was left belongs to later attempts, unless this one is getting somewhere.
            if perf_counter() > halfway:
                patience = min(patience, _HURRIED_PATIENCE)
            if taken >= limit or taken - progressed >= patience:
                outcome.status = "iteration_limit" if taken >= limit else "stalled"
                return
            taken += 1

    def _point(self, step: Step, w: Array, value: Array) -> Point:
        if step.bound_multipliers is None:
            return complete(self._posted, w, value)
        return Point(*self._posted.split(w), *step.bound_multipliers)

    def _residual(self, step: Step) -> float:
        value = self._posted.kkt.value(step.w) if step.value is None else step.value
        if step.bound_multipliers is not None:
            return residuals_at(self._posted, self._point(step, step.w, value), value).worst
        residual = largest(natural_residual(step.w, value, *self.problem.box))
        return residual if residual < inf and all_finite(value) else inf

    def _record(self, algorithm: str, step: Step, residual: float, repeated_start: bool) -> None:
        if self.first is None:
            self.first = step.w
        self.history.append(step.w)
        if residual < self.best_residual:
            self.best, self.best_residual, self.best_algorithm = step, residual, algorithm
        # The trace has one entry per iteration, so the starts of later attempts appear only if they end the solve.
        if repeated_start and residual > self.tolerance:
            return
        entry = TraceEntry(
            self.iterations, algorithm, residual, step.merit, step.kind, step.length, step.details, self._iterate(step)
        )
        if self._options.trace != "none":
            self.trace.append(entry)
        if self._on_step is not None:
            self._on_step(entry)

    def _iterate(self, step: Step) -> dict[str, Array] | None:
        if not self._with_iterates:
            return None
        x, y, z = self._posted.split(step.w)
        iterate = {"x": x, "y": y, "z": z}
        self._numbers += step.w.size
        if step.bound_multipliers is not None:
            iterate["z_lower"], iterate["z_upper"] = step.bound_multipliers
            self._numbers += 2 * x.size
        if self._numbers < _FULL_TRACE_NUMBERS or self._options.trace == "full":
            return iterate
        self._with_iterates = False
        for entry in self.trace:
            entry.iterate = None
        return None


def _metered(problem: Problem, meter: Meter) -> Problem:
    """The same problem, counting the evaluations of F and stopping at the limits whenever it is evaluated."""

    def count_value() -> None:
        meter.values += 1
        meter.check()

    def count_jacobian() -> None:
        meter.jacobians += 1

    def counted(function: Function) -> Function:
        value, jacobian = _remembered(function.value, count_value), _remembered(function.jacobian, count_jacobian)
        return Function(value, jacobian, function.affine)

    return problem.evaluated_by(counted(problem.F), counted(problem.kkt))


def _remembered(function: Callable[[Array], Any], count: Callable[[], None]) -> Callable[[Array], Any]:
    """A second call at the same point is free."""
    key, result = None, None

    def call(point: Array) -> Any:
        nonlocal key, result
        if (asked := point.tobytes()) != key:
            count()
            key, result = asked, function(point)
        return result

    return call
