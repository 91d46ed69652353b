"""The active-set method for large bound-constrained problems on meshes, with multigrid for its linear systems.

On a fine mesh an active set grows by one cell a step. So the first one comes from the same problem on ever finer
algebraic grids, and projected Jacobi sweeps move its edge between the steps (after Gräser and Kornhuber, 2009).
"""

from math import inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Mask, all_finite, largest
from solver_core.kkt import natural_residual
from solver_core.linalg.direct import Singular, Solve
from solver_core.linalg.krylov import conjugate_residual
from solver_core.linalg.matrix import to_sparse
from solver_core.linalg.multigrid import Level, VCycle, coarsen
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_SWEEPS = 8  # Each moves the active set's edge a cell. Many more cost as much as the step that they save.
_JACOBI_DAMPING = 0.8  # The best smoother for a five-point stencil; undamped sweeps leave the checkerboard mode.
_ROUGH, _FINER, _FINEST = 0.05, 1e-3, 1e-6  # Residual cuts. Accuracy is wasted on an active set that will change.
_FEW_CHANGES = 5  # With no more than these, the next active set is likely the last.
_COARSE_STEPS = 12  # A coarse grid gives only a guess, which more steps would not improve.
_KRYLOV_STEPS = 25  # A V-cycle that suits the matrix needs about ten.


class _Grid:
    """Inexact active-set steps on one grid."""

    def __init__(self, levels: list[Level], lower: Array, upper: Array) -> None:
        self.levels, self.lower, self.upper = levels, lower, upper
        self.free: Mask = np.zeros(lower.size, bool)
        self.changes = lower.size

    def smooth(self, matrix: sp.csr_array, w: Array, value: Array) -> tuple[Array, Array]:
        """Sweeps on the linearisation at w; the new point and its linearised value."""
        offset, damping = value - matrix @ w, _JACOBI_DAMPING / matrix.diagonal()
        for _ in range(_SWEEPS):
            w = w - damping * value
            np.clip(w, self.lower, self.upper, out=w)
            value = matrix @ w
            value += offset
        return w, value

    def step(self, matrix: sp.csr_array, w: Array, value: Array, target: float) -> Array:
        """The better the active set is known, the more exactly its equations are solved, down to `target`."""
        w, value = self.smooth(matrix, w, value)
        free = ((w > self.lower) | (value < 0)) & ((w < self.upper) | (value > 0))
        self.changes = int(np.count_nonzero(free != self.free))
        self.free, places = free, np.flatnonzero(free)
        if not (remainder := value[places]).any():
            return w
        part = matrix[places][:, places]
        if self.changes:
            self.cycle: Solve = VCycle(self.levels, part, places)
        wanted = _ROUGH if self.changes > _FEW_CHANGES else _FINER if self.changes else _FINEST
        reduction = max(wanted, target / largest(remainder))
        w[places] -= conjugate_residual(part, remainder, self.cycle, min(reduction, _ROUGH), _KRYLOV_STEPS)[0]
        return w


def _from_coarser_grids(levels: list[Level], offset: Array, lower: Array, upper: Array) -> Array:
    """A first guess for `levels[0].matrix @ w + offset`, from its solution on a grid a third as fine or less."""
    depth = 0
    while depth < len(levels) and 3 * offset.size > levels[0].matrix.shape[0]:
        level, depth = levels[depth], depth + 1
        offset, lower, upper = level.restriction @ offset, lower[level.kept], upper[level.kept]
    w = np.clip(0.0, lower, upper)
    if coarser := levels[depth:]:
        w = np.clip(_from_coarser_grids(coarser, offset, lower, upper), lower, upper)
        grid, matrix = _Grid(coarser, lower, upper), coarser[0].matrix
        for _ in range(_COARSE_STEPS):
            w = grid.step(matrix, w, matrix @ w + offset, inf)
            # A line of cells is as near as the next grid can use.
            if grid.changes**2 <= w.size:
                break
    for level in reversed(levels[:depth]):
        w = level.interpolation @ w
    return w


def iterate(problem: Problem, guess: Guess, tolerance: float) -> Steps:
    kkt, lower, upper = problem.kkt, problem.lower, problem.upper

    def at(point: Array, kind: str, **details: int) -> Step:
        value = kkt.value(point)
        gap = natural_residual(point, value, lower, upper)
        return Step(point, 0.5 * float(gap.dot(gap)), kind, float(kind != "start"), details, value)

    w = initial_w(problem, guess)
    yield at(w, "start")
    matrix = to_sparse(kkt.jacobian(w))
    if not (levels := coarsen(matrix)):
        return Stop("the matrix has no coarse grids")
    grid = _Grid(levels, lower, upper)
    try:
        # A start that comes with multipliers is a neighbouring problem's solution, and better than any coarse one.
        if guess.z_lower is None:
            w = np.clip(_from_coarser_grids(levels, kkt.value(w) - matrix @ w, lower, upper), lower, upper)
            yield at(w, "coarse_grids", levels=len(levels))
        while all_finite(w) and all_finite(value := kkt.value(w)):
            w = grid.step(to_sparse(kkt.jacobian(w)), w, value, 0.1 * tolerance)
            if not problem.affine:
                w = np.clip(w, lower, upper)
            yield at(w, "multigrid", free=int(grid.free.sum()), changes=grid.changes)
    except Singular:
        pass
    return Stop("the multigrid steps diverge")
