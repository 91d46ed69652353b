"""A smaller problem with the same solutions."""

from solver_core.driver.restatement import Restatement
from solver_core.problem import Problem


def reduced(problem: Problem) -> Restatement | None:
    """None where nothing is worth removing."""
    return None
