"""The registry of methods that can be asked for by name."""

import numpy as np

from solver_core.methods.interior import interior_point
from solver_core.methods.newton import semismooth
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.pivoting import lemke
from solver_core.methods.published import broyden, continuation, gap_newton, projection, qp_free
from solver_core.problem import Problem

ALGORITHMS: dict[str, Algorithm] = {
    module.ALGORITHM.name: module.ALGORITHM
    for module in (qp_free, broyden, projection, continuation, gap_newton, semismooth, interior_point, lemke)
}
NOT_FOR_A_LEADER = "a leader with followers takes a series of solves, which only `auto` makes"


def objections(problem: Problem) -> dict[str, str | None]:
    """Why each method, with its default settings, does not apply to the problem; None where it does."""
    if problem.leader:
        return dict.fromkeys(ALGORITHMS, NOT_FOR_A_LEADER)
    with np.errstate(all="ignore"):
        return {name: method.objection(problem, method.settings()) for name, method in ALGORITHMS.items()}
