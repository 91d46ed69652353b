"""Josephy's (1979) Newton method: each step solves the linearised complementarity problem, here by pivoting.

Its steps can cross to a quite different active set, which Newton steps on a merit function cannot.
"""

from collections import deque

import numpy as np

from solver_core.linalg.matrix import add_diagonal, is_finite
from solver_core.methods.newton.semismooth import Descent, SemismoothSettings
from solver_core.methods.pivoting.complementary import solve_box_lcp
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_PROXIMAL_TERMS = (0.0, 1e-3, 1e-1, 10.0)
_LENGTHS = 0.5 ** np.arange(14)


def iterate(problem: Problem, guess: Guess) -> Steps:
    w = initial_w(problem, guess)
    descent = Descent(problem, SemismoothSettings(), w)
    here = descent.at(w)
    yield Step(w, here.merit, "start", value=here.value)
    # The first steps are free to climb, since a start often lies in the wrong valley of the merit function.
    recent = deque([20 * here.merit], maxlen=5)
    while True:
        jacobian, found = problem.kkt.jacobian(here.w), None
        for proximal in _PROXIMAL_TERMS:
            matrix = add_diagonal(jacobian, proximal / descent.weights) if proximal else jacobian
            target = solve_box_lcp(matrix, here.value - matrix @ here.w, *problem.box, here.w, 10 * w.size + 200)
            if target is None:
                continue
            trials = ((descent.at(here.w + length * (target - here.w)), length) for length in _LENGTHS)
            better = (pair for pair in trials if pair[0].merit < (1 - 1e-4 * pair[1]) * max(recent))
            if found := next((pair for pair in better if is_finite(problem.kkt.jacobian(pair[0].w))), None):
                break
        if found is None:
            return Stop("no linearisation leads to a better point")
        here, length = found
        recent.append(here.merit)
        yield Step(here.w, here.merit, "linearized", float(length), {"lambda": proximal}, here.value)
