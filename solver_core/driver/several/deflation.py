"""Newton's method, pushed away from the solutions that are known (Farrell, Croci and Surowiec, 2020).

The Fischer-Burmeister function is multiplied by Π (1 + 1/‖x − root‖²), which changes only the length of each step.
"""

import numpy as np

from solver_core.arrays import Array, all_finite, clip, largest
from solver_core.linalg.newton import NewtonSystem
from solver_core.methods.parts.ncp import BoxFunction
from solver_core.problem import Problem
from solver_core.scaling import row_weights
from solver_core.steps import UNDEFINED_START, Step, Steps, Stop

_SHIFT = 1e-9  # Lets a step be taken where rows are dependent.
_LONGEST = 5.0  # Times each entry's size. There is no line search, which would stop between the roots.
_SHARES = (1.0, 0.3, 0.1, 0.01)  # Of a step, until the functions are defined.


def iterate(problem: Problem, w: Array, roots: Array) -> Steps:
    """`roots` has a known x in each row."""
    box, system, n = BoxFunction(*problem.box), NewtonSystem(problem.n, persistent=False), problem.n
    value, length, units = problem.kkt.value(w), 0.0, 1 + np.abs(roots)
    while all_finite(value):
        jacobian = problem.kkt.jacobian(w)
        weights = row_weights(jacobian)
        phi = box.value(w, weights * value)
        yield Step(w, float(phi @ phi) / 2, "deflated" if length else "start", abs(length), value=value)
        in_w, in_value = box.slopes(w, weights * value)
        if (step := system.solve(jacobian, in_w + _SHIFT, in_value * weights, -phi)) is None:
            return Stop("the Newton matrix is singular")
        offsets = (w[:n] - roots) / units
        squares, towards = np.mean(offsets**2, axis=1), np.mean(offsets * step[:n] / units, axis=1)
        length = 1 / (1 + np.sum(2 * towards / (squares * (1 + squares))))
        length /= max(1.0, largest(length * step / (1 + np.abs(w))) / _LONGEST)
        if not 0 < largest(length * step) < np.inf:
            return Stop("the step vanishes")
        for share in _SHARES:
            if all_finite(value := problem.kkt.value(trial := clip(w + share * length * step, *problem.box))):
                break
        w = trial
    return UNDEFINED_START
