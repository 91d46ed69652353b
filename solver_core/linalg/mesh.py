"""The part of a matrix that is like a diffusion on a mesh, whatever its units and whatever few rows are not."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask
from solver_core.linalg.direct import dense_lu
from solver_core.linalg.matrix import Solve, Sparse, scale, sparse_part, take, to_dense, with_data

_MOST_POSITIVE, _MOST_DEFICIT = 1.25, 0.1  # In diagonals. Further from an M-matrix, Gauss-Seidel may not smooth.
_LONGEST_BORDER = 30  # Each of its unknowns that is free costs a cycle in every step.
_ROUGH_SHARE = 0.02  # So many rows may be further from an M-matrix: Krylov steps make up for them.
_WIDEST_STENCIL = 40  # Entries in a row, on average. A hexahedral mesh has 27.
_LONG_ROW = 20  # Times the mean. Such a row or column would fill the coarse grids.
_LEVELLING_SWEEPS = 12  # They smooth out a change of units from one cell to the next.
_LEVEL = 1e-2  # In diagonals: a mean row sum below this needs no better units.


@dataclass(frozen=True, slots=True)
class Mesh:
    """The `inner` unknowns, in `units` that make a constant nearly a null vector; the others are the border.

    `matrix` is the inner part, times the units on either side.
    """

    inner: Indices
    units: Array
    matrix: sp.csr_array

    @classmethod
    def find(cls, whole: Sparse) -> "Mesh | None":
        """Sums that feed many rows are left to the Krylov steps."""
        matrix, size = sparse_part(whole), whole.shape[0]
        lengths = np.maximum(np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=size))
        inner = np.flatnonzero((matrix.diagonal() > 0) & (lengths <= _LONG_ROW * matrix.nnz / size))
        if size - inner.size > _LONGEST_BORDER or lengths[inner].sum() > _WIDEST_STENCIL * size:
            return None
        if inner.size < size:
            matrix = take(matrix, inner, inner)
        diagonal = matrix.diagonal()
        # In any units, a mesh's couplings are mostly negative.
        unit = diagonal**-0.5
        positive = unit * (with_data(matrix, np.maximum(matrix.data, 0)) @ unit)
        if (rough := positive > _MOST_POSITIVE).mean() > _ROUGH_SHARE:
            return None
        units = _level_units(matrix, diagonal)
        if (rough | (matrix @ units < -_MOST_DEFICIT * diagonal * units)).mean() > _ROUGH_SHARE:
            return None
        return cls(inner, units, scale(matrix, units, units))


def _level_units(matrix: sp.csr_array, diagonal: Array) -> Array:
    """The posted units, those that level the diagonal, or those after smoothing: whichever first has no deficit."""

    def deficit(units: Array) -> float:
        return float(np.maximum(-(matrix @ units) / (diagonal * units), 0).mean())

    units = min(np.ones(diagonal.size), diagonal**-0.5, key=deficit)
    for _ in range(_LEVELLING_SWEEPS):
        if deficit(units) < _LEVEL**2:
            break
        units = units * np.clip(1 - 0.6 * (matrix @ units) / (diagonal * units), 0.5, np.inf)
    return units


def with_border(matrix: Sparse, inner: Mask, solve_inner: Solve) -> Solve:
    """An approximate inverse of the whole from one of its `inner` part, by the Schur complement of the border."""
    inside, border = np.flatnonzero(inner), np.flatnonzero(~inner)
    if not border.size:
        return solve_inner
    columns, below = to_dense(take(matrix, None, border)), to_dense(take(matrix, border))[:, inside]
    responses = np.column_stack([solve_inner(column) for column in columns[inside].T.copy()])
    solve_border = dense_lu(columns[border] - below @ responses)

    def solve(r: Array) -> Array:
        solution, first = np.empty(r.size), solve_inner(r[inside])
        solution[border] = last = solve_border(r[border] - below @ first)
        solution[inside] = first - responses @ last
        return solution

    return solve
