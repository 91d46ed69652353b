"""The record of a solve that is made of several, on problems of their own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from solver_core.arrays import Array
from solver_core.driver.examiner import Examiner
from solver_core.driver.restatement import joined_roles
from solver_core.driver.run import FULL_TRACE_NUMBERS, Run
from solver_core.meter import Interrupted, Meter
from solver_core.problem import Problem
from solver_core.result import Attempt, Options, TraceEntry
from solver_core.steps import Guess


class Series:
    """Iterations, attempts and the trace run on from each part to the next, and the limits hold for the whole."""

    def __init__(
        self, posted: Problem, options: Options, meter: Meter, on_step: Callable[[TraceEntry], None] | None
    ) -> None:
        self._posted, self._options, self._meter, self._on_step = posted, options, meter, on_step
        self.tolerance = options.tolerance
        self.iterations = 0
        self.attempts: list[Attempt] = []
        self.trace: list[TraceEntry] = []
        self._with_iterates, self._entries = options.trace in ("auto", "full"), 0

    @contextmanager
    def part(
        self,
        problem: Problem,
        guess: Guess,
        role: str,
        shown: Callable[[Array], Array],
        *,
        tolerance: float | None = None,
        most_steps: int | None = None,
    ) -> Iterator[Run]:
        """A run that ends quietly after `most_steps`. `shown` turns its unknowns into those that were posted."""
        self._meter.check()
        left = None if self._options.max_iterations is None else self._options.max_iterations - self.iterations
        is_last = left is not None and (most_steps is None or left <= most_steps)
        trace = "full" if self._with_iterates else "none"
        options = Options(tolerance or self.tolerance, left if is_last else most_steps, trace=trace)  # type: ignore[arg-type]
        examiner = Examiner(problem, guess, options.tolerance, self._meter)
        run = Run(examiner, options, self._meter, lambda entry: self._record(entry, shown))
        try:
            yield run
        except Interrupted as interruption:
            if is_last or interruption.status != "iteration_limit":
                raise
        finally:
            self.iterations += run.iterations
            self.attempts += [replace(own, role=joined_roles(own.role, role)) for own in run.attempts]
            run.trace = []

    def _record(self, entry: TraceEntry, shown: Callable[[Array], Array]) -> None:
        if (iteration := self.iterations + entry.iteration) < self._entries:
            return
        self._entries, iterate = iteration + 1, None
        is_long = self._entries * self._posted.kkt.size >= FULL_TRACE_NUMBERS
        if self._with_iterates and is_long and self._options.trace == "auto":
            self._with_iterates = False
            for earlier in self.trace:
                earlier.iterate = None
        if self._with_iterates and entry.iterate:
            w = shown(np.concatenate([entry.iterate[part] for part in "xyz"]))
            iterate = dict(zip("xyz", self._posted.split(w), strict=True))
        entry = replace(entry, iteration=iteration, iterate=iterate)
        if self._options.trace != "none":
            self.trace.append(entry)
        if self._on_step is not None:
            self._on_step(entry)
