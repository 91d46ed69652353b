"""Josephy's (1979) Newton method: each step solves the linearised complementarity problem, here by pivoting.

Its steps can cross to a quite different active set, which Newton steps on a merit function cannot.
"""

from collections import deque

from solver_core.arrays import Array
from solver_core.linalg.matrix import add_diagonal, is_finite
from solver_core.methods.newton.semismooth import Descent, SemismoothSettings, Trial
from solver_core.methods.parts.search import ARMIJO, backtrack
from solver_core.methods.pivoting.complementary import solve_box_lcp
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_PROXIMAL_TERMS = (0.0, 1e-3, 1e-1, 10.0)  # On rows of size 1: from Newton's step to nearly a projection step.
_SHORTEST_STEP = 1e-4  # A shorter one gains less than the next proximal term does.
_CLIMB, _MEMORY = 20, 5  # How high, and for how many steps. Less stays in the first valley; more wanders.


def iterate(problem: Problem, guess: Guess) -> Steps:
    w = initial_w(problem, guess)
    descent = Descent(problem, SemismoothSettings(), w)
    here = descent.at(w)
    yield Step(w, here.merit, "start", value=here.value)
    # The first steps are free to climb, since a start often lies in the wrong valley of the merit function.
    recent = deque([_CLIMB * here.merit], maxlen=_MEMORY)

    def accepts(trial: Trial, length: float) -> bool:
        return trial.merit < (1 - ARMIJO * length) * max(recent) and is_finite(problem.kkt.jacobian(trial.w))

    def search(w: Array, target: Array) -> tuple[Trial, float] | None:
        return backtrack(lambda length: descent.at(w + length * (target - w)), accepts, shortest=_SHORTEST_STEP)

    while True:
        jacobian = problem.kkt.jacobian(here.w)
        for proximal in _PROXIMAL_TERMS:
            matrix = add_diagonal(jacobian, proximal / descent.weights) if proximal else jacobian
            target = solve_box_lcp(matrix, here.value - matrix @ here.w, *problem.box, here.w, 10 * w.size + 200)
            if target is not None and (found := search(here.w, target)):
                break
        else:
            return Stop("no linearisation leads to a better point")
        here, length = found
        recent.append(here.merit)
        yield Step(here.w, here.merit, "linearized", length, {"lambda": proximal}, here.value)
