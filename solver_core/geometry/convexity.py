"""Looks for evidence that X is not convex. Finding none proves nothing."""

from itertools import combinations

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.linalg.matrix import is_finite, row_sizes, take, to_dense, transpose_times
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.problem import Problem
from solver_core.start import random_x

_REACHES = (0.3, 1.0, 1.0, 3.0, 3.0, 10.0, 100.0, 1000.0)  # Most samples lie near, where X is likeliest to hold them.
_MOST_ROWS = 12  # Each costs up to two Hessians, and the rows of one block tend to curve alike.
_LARGEST_SUPPORT = 300  # Dense eigenvalues take milliseconds here, and seconds at ten times the size.
_BROKEN = 1e-9  # A midpoint that misses by less may be the rounding of a flat face.
_BENT = 1e-5  # Of the Hessian's largest entry: above the error of one made by differences.


def why_not_convex(problem: Problem) -> str | None:
    """A clause that names the row at fault."""
    if not problem.h.affine.all():
        return f"{problem.labels.h[np.argmin(problem.h.affine)]} is a nonlinear equality"
    curved = np.flatnonzero(~problem.g.affine)
    if not curved.size:
        return None
    random, centre = np.random.default_rng(0), np.clip(0.0, problem.lower, problem.upper)
    points = [random_x(problem, centre, reach, random) for reach in _REACHES]
    points.append(np.clip(centre + 10.0, problem.lower, problem.upper))
    points += [np.clip(2 * centre - x, problem.lower, problem.upper) for x in points[-4:]]
    values = [problem.g.value(x) for x in points]
    for (first, g1), (second, g2) in combinations(zip(points, values, strict=True), 2):
        if (both := (g1 >= 0) & (g2 >= 0) & ~problem.g.affine).any():
            broken = both & (problem.g.value((first + second) / 2) < -_BROKEN * (1 + np.minimum(g1, g2)))
            if broken.any():
                return f"{problem.labels.g[np.argmax(broken)]} holds at two points but not half way between them"
    for row in random.permutation(curved)[:_MOST_ROWS]:
        held = [x for x, g in zip(points, values, strict=True) if g[row] >= 0]
        if any(_bends_outwards(problem, row, x) for x in held[:2]):
            return f"{problem.labels.g[row]} curves the wrong way"
    return None


def _bends_outwards(problem: Problem, row: int, x: Array) -> bool:
    """Whether the row has positive curvature along its own level set. That spares x y ≥ 1 for positive x and y."""
    weights = np.zeros(problem.g.size)
    weights[row] = 1.0
    bend = problem.curvature(x, np.zeros(problem.h.size), weights)
    if not is_finite(bend) or is_semidefinite(bend):
        return False
    normal = transpose_times(problem.g.jacobian(x), weights)
    support = np.flatnonzero((row_sizes(bend) > 0) | (normal != 0))
    if support.size > _LARGEST_SUPPORT or not 0 < largest(normal) < np.inf:
        return False
    unit, block = normal[support] / np.linalg.norm(normal), to_dense(take(bend, support, support))
    tangent = np.eye(support.size) - np.outer(unit, unit)
    return bool(np.linalg.eigvalsh(tangent @ block @ tangent)[0] < -_BENT * largest(block))
