"""Points that meet the tolerance only by lying far out or beside a pole: −log x has a slope of 1e-8 at 1e8."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Array, Mask, largest
from solver_core.diagnosis.active import ActiveSet, active_set, inward
from solver_core.diagnosis.feasible import restore
from solver_core.diagnosis.wording import named
from solver_core.linalg.factor import solve_linear
from solver_core.linalg.matrix import SMALL, Matrix, take
from solver_core.problem import Problem
from solver_core.result import Notice

_FAR = 10.0  # exp(−x) meets the default tolerance at 18. Nearer points are spared the factorisation.
_STILL_MOVING = 0.02  # Newton's step on exp(−x) is 1, or 5% of x at 18; at a true solution it is about 0.
_STEEP = 1e6  # The slope of log x within 1e-6 of its pole. Gentler ones are spared the evaluation.
OBJECTIVE_NOISE = 1e-12  # A fall of less than this share may be the rounding of a long sum.


def asymptote_notice(problem: Problem, w: Array, value: Array, jacobian: Matrix, active: ActiveSet) -> Notice | None:
    step = _outward_step(problem, w, value, jacobian, active) if w.size <= SMALL else None
    if step is None:
        return None
    message = (
        f"A further step would still carry {named(problem, _running(problem, w, step).nonzero()[0])} outward: "
        "the rows may only tend to zero at infinity. Tighten the tolerance to see, or add a bound."
    )
    return Notice("diverging", message)


def lies_at_infinity(problem: Problem, w: Array, value: Array, tolerance: float) -> bool:
    """Whether a solution would get the warning `diverging`."""
    if problem.affine or w.size > SMALL or largest(w[: problem.n]) < _FAR:
        return False
    active = active_set(problem, w, value, tolerance)
    return _outward_step(problem, w, value, problem.kkt.jacobian(w), active) is not None


def falling_step(
    problem: Problem, objective: Callable[[Array], float], w: Array, value: Array, jacobian: Matrix, active: ActiveSet
) -> Array | None:
    """A step further out that lowers the objective, or one onto a bound where it is −∞."""
    n = problem.n
    x = w[:n]
    if largest(value[:n]) > _STEEP:
        nearest = np.where(inward(problem, w)[:n] > 0, problem.lower, problem.upper)
        edge = np.where(active.basic[:n], x, nearest)
        if objective(edge) == -np.inf and (edge != x).any():
            return edge - x
    step = _outward_step(problem, w, value, jacobian, active)
    trial = None if step is None else restore(problem, x + step)
    if trial is None or not objective(trial) < objective(x) - OBJECTIVE_NOISE * abs(objective(x)):
        return None
    return trial - x


def _outward_step(problem: Problem, w: Array, value: Array, jacobian: Matrix, active: ActiveSet) -> Array | None:
    """Newton's step in x, if it is still a fair share of some large entry. At a true solution it is next to nothing."""
    if problem.affine or largest(w[: problem.n]) < _FAR:
        return None
    basic = active.basic.nonzero()[0]
    solution = solve_linear(take(jacobian, basic, basic), value[basic])
    if solution is None:
        return None
    step = np.zeros(w.size)
    step[basic] = -solution
    step = step[: problem.n]
    return step if _running(problem, w, step).any() else None


def _running(problem: Problem, w: Array, step: Array) -> Mask:
    x = w[: problem.n]
    endless = np.isinf(np.where(step > 0, problem.upper, problem.lower))
    return endless & (np.abs(x) >= _FAR) & (step * x > _STILL_MOVING * x * x)
