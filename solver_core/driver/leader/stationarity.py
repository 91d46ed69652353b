"""A leader's point and its residual, in the terms of the problem as posted."""

from dataclasses import replace

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.kkt import complete, residuals_at
from solver_core.problem import Leader, Problem
from solver_core.result import LeadersPoint, Residuals


def unknowns_of(leader: Leader, w: Array, adjoint: Array | None) -> Array:
    """Those of the leader's program."""
    u = np.zeros(leader.program().kkt.size)
    u[leader.places] = w
    if adjoint is not None:
        u[_rows(leader)] = adjoint[leader.followed]
    return u


def leaders_point(problem: Problem, u: Array, slopes: Array | None = None) -> tuple[LeadersPoint, Residuals]:
    """At these unknowns of the program. `slopes` is the value of its `kkt`."""
    leader, (lower, upper) = problem.leader, problem.box
    assert leader is not None
    slopes = leader.program().kkt.value(u) if slopes is None else slopes
    w, value, at = u[leader.places] + 0.0, slopes[leader.places], leader.followed
    d, E, mu, adjoint = value[at], slopes[_rows(leader)], u[_rows(leader)], np.zeros(w.size)
    value[at], adjoint[at] = E, mu
    point = complete(problem, w, value)
    a, b = (w - lower)[at], (upper - w)[at]
    pieces = [abs(E), abs(d)], [np.minimum(a, b), abs(mu)], [abs(E), a, -d, -mu], [abs(E), b, d, mu]
    gap = largest(np.fmin.reduce([np.max(piece, axis=0) for piece in pieces]))
    residuals = residuals_at(problem, point, value)
    residuals = replace(residuals, stationarity=max(residuals.stationarity, gap if gap < np.inf else np.inf))
    return LeadersPoint(point.x, point.y, point.z, point.z_lower, point.z_upper, adjoint), residuals


def _rows(leader: Leader) -> slice:
    program = leader.program()
    return slice(program.n + program.h.size - leader.followed.size, program.n + program.h.size)
