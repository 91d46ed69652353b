"""Moves each entry against the sign of its row, by steps that grow until that sign turns (Riedmiller and Braun, 1993).

Signs are the same however faint a row is, so this neither leaps into a tail, as Newton's step does, nor stays in one.
"""

import numpy as np

from solver_core.arrays import all_finite, clip, largest
from solver_core.kkt import natural_residual
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_FIRST = 0.1  # Of an entry's size.
_GROWTH, _SHRINKAGE = 1.3, 0.5  # Their product is below 1, so that an entry that keeps turning settles.
_SETTLED = 1e-4  # Of an entry's size. Newton's method takes over from there.


def iterate(problem: Problem, guess: Guess, sense: float = 1.0) -> Steps:
    w, (lower, upper) = initial_w(problem, guess), problem.box
    value = problem.kkt.value(w)
    lengths, last = _FIRST * np.where(w == 0, 1.0, np.abs(w)), np.zeros(w.size)
    yield Step(w, largest(lengths), "start", value=value)
    while True:
        # A row that has underflowed has no sign: it lies beyond the last one that had, or else far from 0.
        signs = np.where(value == 0, np.where(last == 0, np.sign(w), -last), sense * np.sign(value))
        signs[(natural_residual(w, value, lower, upper) == 0) & (value != 0)] = 0.0
        lengths *= np.where(signs * last > 0, _GROWTH, np.where(signs * last < 0, _SHRINKAGE, 1.0))
        if (np.abs(signs) * lengths <= _SETTLED * np.abs(w)).all():
            return Stop("the signs have settled")
        trial = clip(w - signs * lengths, lower, upper)
        while not all_finite(there := problem.kkt.value(trial)) and largest(lengths) > 0:
            lengths = _SHRINKAGE * np.minimum(lengths, np.abs(trial - w))
            trial = w - signs * lengths
        w, value, last = trial, there, np.where(value == 0, last, signs)
        yield Step(w, largest(lengths), "signs", 1.0, value=value)
