"""The active-set method for large problems on meshes, with multigrid for its linear systems.

On a fine mesh an active set grows by one cell a step. So the first one comes from the same problem on ever finer
algebraic grids, and projected Jacobi sweeps move its edge between the steps (after Gräser and Kornhuber, 2009).
"""

from math import inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask, all_finite, clip, largest
from solver_core.kkt import natural_residual
from solver_core.linalg import multigrid
from solver_core.linalg.direct import Band
from solver_core.linalg.errors import Singular
from solver_core.linalg.krylov import minimal_residual, until
from solver_core.linalg.matrix import Solve, Sparse, diagonal_of, scale, sparse_part, take
from solver_core.linalg.mesh import Mesh, with_border
from solver_core.linalg.multigrid import Level, VCycle, coarsen
from solver_core.linalg.patterns import analyses_of
from solver_core.problem import Problem
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_LEAST_SIZE = 3000  # Below it, a direct factorisation costs less than building the grids.
_TANGLED = 0.4  # A band this wide is a random network's. Its coarse grids fill in, and plain Krylov steps suit it.
_SWEEPS = 8  # Each moves the active set's edge a cell. Many more cost as much as the step that they save.
_JACOBI_DAMPING = 0.8  # The best smoother for a five-point stencil; undamped sweeps leave the checkerboard mode.
_ROUGH, _FINER, _FINEST = 0.05, 1e-3, 1e-6  # Residual cuts. Accuracy is wasted on an active set that will change.
_FEW_CHANGES = 5  # With no more than these, the next active set is likely the last.
_COARSE_STEPS = 12  # A coarse grid gives only a guess, which more steps would not improve.
_KRYLOV_STEPS = 25  # A V-cycle that suits the matrix needs about ten.
_UNSUITED = 0.3  # One that leaves this share after all of them does not suit it.


class _Grid:
    """Inexact active-set steps on one grid. The finest has a `mesh`, which gives its units and its border."""

    def __init__(self, levels: list[Level], lower: Array, upper: Array, mesh: Mesh | None = None) -> None:
        self.levels, self.lower, self.upper = levels, lower, upper
        self.free: Mask = np.zeros(lower.size, bool)
        self.changes = lower.size
        self.inner, self.units = np.full(lower.size, mesh is None), np.ones(lower.size)
        if mesh is not None:
            self.inner[mesh.inner], self.units[mesh.inner] = True, mesh.units

    def smooth(self, matrix: Sparse, w: Array, value: Array) -> tuple[Array, Array]:
        """Sweeps on the linearisation at w, which leave the border alone; the new point and its linearised value."""
        offset = value - matrix @ w
        damping = np.divide(_JACOBI_DAMPING, diagonal_of(matrix), out=np.zeros(w.size), where=self.inner)
        for _ in range(_SWEEPS):
            w = w - damping * value
            np.clip(w, self.lower, self.upper, out=w)
            value = matrix @ w
            value += offset
        return w, value

    def step(self, matrix: Sparse, w: Array, value: Array, target: float) -> Array:
        """The better the active set is known, the more exactly its equations are solved, down to `target`."""
        w, value = self.smooth(matrix, w, value)
        free = ((w > self.lower) | (value < 0)) & ((w < self.upper) | (value > 0))
        self.changes = int(np.count_nonzero(free != self.free))
        self.free, places = free, np.flatnonzero(free)
        if not (remainder := value[places]).any():
            return w
        part = take(matrix, places, places)
        if self.changes:
            self.precondition = with_border(part, self.inner[places], self._cycle(sparse_part(part), places))
        wanted = _ROUGH if self.changes > _FEW_CHANGES else _FINER if self.changes else _FINEST
        reduction = min(max(wanted, target / largest(remainder)), _ROUGH)
        move, left = minimal_residual(part.__matmul__, remainder, self.precondition, until(reduction, _KRYLOV_STEPS))
        if not left < _UNSUITED:
            raise Singular
        w[places] -= move
        return w

    def _cycle(self, part: sp.csr_array, places: Indices) -> Solve:
        if not (inner := self.inner[places]).all():
            part, places = take(part, kept := np.flatnonzero(inner), kept), places[inner]
        units = self.units[places]
        cycle = VCycle(self.levels, scale(part, units, units), np.flatnonzero(self.free[self.inner]))
        return lambda r: units * cycle(units * r)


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


def find_mesh(problem: Problem, guess: Guess) -> Mesh | None:
    """For a problem that is large, like a diffusion, and neither a narrow band nor a tangle."""
    if not multigrid.AVAILABLE or problem.n < _LEAST_SIZE:
        return None
    jacobian = problem.kkt.jacobian(initial_w(problem, guess))
    if isinstance(jacobian, np.ndarray) or Band.is_evident(sparse_part(jacobian)):
        return None
    if (mesh := Mesh.find(jacobian)) is None:
        return None
    band = Band.narrowest(mesh.matrix, analyses := analyses_of(mesh.matrix))
    is_tangled = min(band.below, band.above) > _TANGLED * band.size
    return None if is_tangled or Band.find(mesh.matrix, analyses) else mesh


def iterate(problem: Problem, guess: Guess, tolerance: float, mesh: Mesh) -> Steps:
    kkt, (lower, upper), inner, units = problem.kkt, problem.box, mesh.inner, mesh.units

    def at(point: Array, kind: str, **details: int) -> Step:
        value = kkt.value(point)
        gap = natural_residual(point, value, lower, upper)
        return Step(point, 0.5 * float(gap.dot(gap)), kind, float(kind != "start"), details, value)

    w = initial_w(problem, guess)
    yield at(w, "start")
    if not (levels := coarsen(mesh.matrix)):
        return Stop("the matrix has no coarse grids")
    grid = _Grid(levels, lower, upper, mesh)
    try:
        # A start that comes with multipliers is a neighbouring problem's solution, and better than any coarse one.
        if guess.z_lower is None:
            w = clip(np.concatenate([w[: problem.n], 0 * w[problem.n :]]), lower, upper)  # No constraint binds yet.
            offset = units * kkt.value(w)[inner] - mesh.matrix @ (w[inner] / units)
            w[inner] = units * _from_coarser_grids(levels, offset, lower[inner] / units, upper[inner] / units)
            yield at(w := clip(w, lower, upper), "coarse_grids", levels=len(levels))
        while all_finite(w) and all_finite(value := kkt.value(w)):
            if isinstance(jacobian := kkt.jacobian(w), np.ndarray):
                break
            w = grid.step(jacobian, w, value, 0.1 * tolerance)
            if not problem.affine:
                w = clip(w, lower, upper)
            yield at(w, "multigrid", free=int(grid.free.sum()), changes=grid.changes)
    except Singular:
        pass
    return Stop("the multigrid steps diverge")
