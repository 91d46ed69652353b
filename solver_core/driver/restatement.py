"""Another problem with the same solutions, which a method may find easier. The verdict is never made on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from solver_core.linalg.matrix import add_diagonal
from solver_core.problem import ON_KINK, Function, Lifting, Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Restatement:
    problem: Problem
    guess: Callable[[Guess], Guess]
    """A start for the problem as posted → one for this."""
    restored: Callable[[Step], Step]
    """A step on this problem → one on the problem as posted. Its `value` is that of the posted `kkt`, or None."""
    role: str = ""

    def then(self, inner: "Restatement") -> "Restatement":
        """`inner` restates this restatement's problem."""
        return Restatement(
            inner.problem,
            lambda guess: inner.guess(self.guess(guess)),
            lambda step: self.restored(inner.restored(step)),
            joined_roles(self.role, inner.role),
        )

    def follow(self, steps: Steps) -> Steps:
        return steps if self.restored is _same else self._restoring(steps)

    def _restoring(self, steps: Steps) -> Steps:
        try:
            while True:
                yield self.restored(next(steps))
        except StopIteration as end:
            return end.value
        finally:
            steps.close()


def joined_roles(*roles: str) -> str:
    return ", ".join(filter(None, roles))


def _same(given: T) -> T:
    return given


def as_posted(problem: Problem) -> Restatement:
    return Restatement(problem, _same, _same)


def with_kinks_lifted(problem: Problem, lifting: Lifting) -> Restatement:
    """Its steps keep their slopes, which the verdict needs."""

    def guess(given: Guess) -> Guess:
        return Guess(*lifting.problem.split(lifting.extend(initial_w(problem, given), ON_KINK)))

    return Restatement(lifting.problem, guess, _same, "kinks lifted")


def with_entry_held(problem: Problem, index: int, level: float) -> Restatement:
    """A solution of this solves the problem too if the entry's own row happens to be met."""
    held = np.arange(problem.n) == index
    lower, upper = (np.where(held, level, bound) for bound in (problem.lower, problem.upper))
    narrowed = replace(problem, lower=lower, upper=upper)
    return Restatement(narrowed, lambda guess: replace(guess, placed=None), _same, "scale held")


def with_small_multipliers(problem: Problem, pull: float) -> Restatement:
    """Each constraint gives way by `pull` times its multiplier, which selects the least of those that would do."""
    kkt, pulls = problem.kkt, pull * (np.arange(problem.kkt.size) >= problem.n).astype(float)
    yielding = Function(lambda w: kkt.value(w) + pulls * w, lambda w: add_diagonal(kkt.jacobian(w), pulls), kkt.affine)
    role = "least multipliers"
    return Restatement(replace(problem, kkt=yielding), _same, lambda step: replace(step, value=None), role)
