"""A smaller problem with the same solutions."""

from solver_core.driver.presolve.definitions import without_definitions
from solver_core.driver.presolve.rows import without_needless_rows
from solver_core.driver.restatement import Restatement
from solver_core.linalg.matrix import SMALL
from solver_core.problem import Problem

_LEAST_SHARE = 0.1  # Of the unknowns. Removing fewer saves less than restoring each step costs.


def reduced(problem: Problem) -> Restatement | None:
    """None where nothing is worth removing."""
    if problem.kkt.size <= SMALL or problem.appended:
        return None
    least = _LEAST_SHARE * problem.kkt.size
    outer = without_needless_rows(problem, least)
    inner = without_definitions(problem if outer is None else outer.problem, least)
    return outer.then(inner) if outer and inner else outer or inner
