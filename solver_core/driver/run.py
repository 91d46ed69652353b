"""The record of one solve: it pulls steps from algorithms, counts them, traces them and keeps the best point."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from time import perf_counter

from solver_core.arrays import Array, all_finite, largest
from solver_core.driver.examiner import Examiner, Verified
from solver_core.driver.units import Units
from solver_core.kkt import natural_residual, residuals_at
from solver_core.meter import Interrupted, Meter
from solver_core.problem import ON_KINK
from solver_core.result import Attempt, Options, Point, Status, TraceEntry
from solver_core.steps import Step, Steps, Stop

FULL_TRACE_NUMBERS = 100_000
_HISTORY = 12
# An attempt makes progress while its residual or its merit keeps falling by this factor.
_PROGRESS = 0.7
_HURRIED_PATIENCE = 4
_NEARLY = 1e-11  # In the model's own units. Rounding in large rows may keep such a point from the tolerance for ever.
# Steps within the tolerance that are no solution. x² = 1e-30 takes 36 of them, while a fading row takes any number.
_MOST_MISLEADING = 64
# After so many of them in all, the model is taken to have a tail, and each later attempt is allowed only a few.
_TAIL_SEEN, _FEW_MISLEADING = 320, 2


@dataclass(slots=True)
class Outcome:
    """How one attempt ended."""

    status: Status = "stalled"
    stop: Stop | None = None
    solution: Verified | None = None


class Run:
    def __init__(
        self, examiner: Examiner, options: Options, meter: Meter, on_step: Callable[[TraceEntry], None] | None
    ) -> None:
        self._posted, self._options, self._meter, self._on_step = examiner.posted, options, meter, on_step
        self.examiner, self.problem, self.tolerance = examiner, examiner.problem, options.tolerance
        self.units: Units | None = None
        """Those in which progress is measured, if not the model's as posted."""
        self._size = self._posted.kkt.size
        self.iterations = 0
        self.attempts: list[Attempt] = []
        self.trace: list[TraceEntry] = []
        self.history: deque[Array] = deque(maxlen=_HISTORY)
        self.first: Array | None = None
        self.best: Step | None = None
        self.best_residual = inf
        self.best_algorithm = ""
        self._with_iterates = options.trace in ("auto", "full")
        self._numbers = self._misled = 0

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
        self._record(algorithm, step, *self._residuals(step), repeated_start=False)

    def last_look(self, *, polish: bool) -> Verified | None:
        """A solution at the best point, which a method's own multipliers, or its slope at a kink, may have hidden."""
        if self.best is None:
            return None
        examiner, algorithm = self.examiner, self.best_algorithm
        if not polish and self.examiner.as_it_stands(self.best.w, algorithm).residuals.worst > self.tolerance:
            return None
        if self._posted.lifting is None or not polish:
            return examiner.solution_near(self.best.w, algorithm, polish=polish)
        points = {id(w): w for w in (self.first, self.best.w, self.history[-1]) if w is not None}
        return next(filter(None, (examiner.solution_near(w, algorithm, reach=ON_KINK) for w in points.values())), None)

    def _follow(self, algorithm: str, steps: Steps, limit: int, patience: float, outcome: Outcome) -> None:
        taken, progressed, looks, residual_mark, merit_mark = 0, 0, 0, inf, inf
        allowed = _MOST_MISLEADING if self._misled < _TAIL_SEEN else _FEW_MISLEADING
        most_misled = self._misled + allowed if patience < inf else inf
        halfway = (perf_counter() + self._meter.deadline) / 2 if patience < inf else inf
        while True:
            try:
                step = next(steps)
            except StopIteration as end:
                outcome.stop = end.value
                return
            self.iterations += taken > 0
            as_posted, residual = self._residuals(step)
            self._record(algorithm, step, as_posted, residual, repeated_start=taken == 0 and bool(self.attempts))
            if as_posted <= self.tolerance or (self.units is not None and residual <= _NEARLY):
                looks, rounded = looks + 1, self.examiner.rounded
                # Far from where the model's own units were read, everything may look small in them.
                self._misled += as_posted <= self.tolerance
                # Polishing costs a few steps, so it is tried ever more seldom.
                if found := self.examiner.solution_near(
                    step.w, algorithm, polish=looks.bit_count() == 1, is_last=False
                ):
                    outcome.status, outcome.solution = "solved", found
                    return
                if patience < inf and self.examiner.rounded is not rounded:
                    outcome.status = "almost_solved"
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
            if taken >= limit or taken - progressed >= patience or self._misled >= most_misled:
                outcome.status = "iteration_limit" if taken >= limit else "stalled"
                return
            taken += 1

    def _residuals(self, step: Step) -> tuple[float, float]:
        """As the tolerance sees it, and as progress is measured."""
        w = step.w
        problem = self._posted if w.size == self._size else self.examiner.judged
        value = problem.kkt.value(w) if step.value is None else step.value
        if step.bound_multipliers is not None:
            residual = residuals_at(problem, Point(*problem.split(w), *step.bound_multipliers), value).worst
        elif not (residual := largest(natural_residual(w, value, *problem.box))) < inf:
            return inf, inf
        # A row may be infinite where it pushes against a bound. Squares are the quicker test, but can overflow.
        if not (value.dot(value) < inf or all_finite(value)):
            return inf, inf
        return residual, residual if self.units is None else self.units.residual(problem, w, value)

    def _record(self, algorithm: str, step: Step, residual: float, progress: float, repeated_start: bool) -> None:
        w = step.w if step.w.size == self._size else step.w[: self._size]
        if self.first is None:
            self.first = w
        self.history.append(w)
        if progress < self.best_residual:
            self.best, self.best_residual, self.best_algorithm = step, progress, algorithm
        # The trace has one entry per iteration, so the starts of later attempts appear only if they end the solve.
        if repeated_start and residual > self.tolerance:
            return
        entry = TraceEntry(
            self.iterations,
            algorithm,
            residual,
            step.merit,
            step.kind,
            step.length,
            step.details,
            self._iterate(step, w),
        )
        if self._options.trace != "none":
            self.trace.append(entry)
        if self._on_step is not None:
            self._on_step(entry)

    def _iterate(self, step: Step, w: Array) -> dict[str, Array] | None:
        if not self._with_iterates:
            return None
        x, y, z = self._posted.split(w)
        iterate = {"x": x, "y": y, "z": z}
        self._numbers += w.size
        if step.bound_multipliers is not None:
            iterate["z_lower"], iterate["z_upper"] = step.bound_multipliers
            self._numbers += 2 * x.size
        if self._numbers < FULL_TRACE_NUMBERS or self._options.trace == "full":
            return iterate
        self._with_iterates = False
        for entry in self.trace:
            entry.iterate = None
        return None
