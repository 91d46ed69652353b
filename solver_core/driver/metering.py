"""A problem whose evaluations are counted, remembered, and stopped at the limits."""

from collections.abc import Callable
from typing import Any

from solver_core.arrays import Array
from solver_core.meter import Meter
from solver_core.problem import Function, Problem


def metered(problem: Problem, meter: Meter) -> Problem:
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
