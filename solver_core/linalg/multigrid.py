"""Ruge and Stüben's (1987) algebraic multigrid, for matrices like those of diffusion and convection.

The coarse grids are chosen once. Any principal submatrix then gets a V-cycle from the same interpolations, cut
down to its rows (the truncation of Gräser and Kornhuber, 2009).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices
from solver_core.linalg.direct import dense_lu
from solver_core.linalg.matrix import entry_rows, row_sizes, with_data, with_entries
from solver_core.meter import checkpoint, count_factorization

try:
    from pyamg.classical.interpolate import direct_interpolation
    from pyamg.classical.split import RS
    from pyamg.relaxation.relaxation import gauss_seidel

    AVAILABLE = True
except ImportError:  # It has no wheels for some platforms.
    AVAILABLE = False

_COARSEST = 100  # A dense LU of this size costs less than a further level.
_STRONG = 0.25  # Ruge and Stüben's θ: the share of a row's strongest coupling that counts as strong.
_MOST_FILL = 3.0  # Coarse matrices that fill in beyond this are not those of a mesh.
_MOST_KEPT = 0.9  # A mesh keeps about half its points; above this the levels hardly shrink.
_COARSE_SHIFT = 1e-8  # Truncation leaves some coarse points with empty or dependent rows.


@dataclass(frozen=True, slots=True)
class Level:
    """A grid's matrix, the interpolation from the next coarser grid, and the points that it keeps."""

    matrix: sp.csr_array
    interpolation: sp.csr_array
    restriction: sp.csr_array
    kept: Indices


def coarsen(matrix: sp.csr_array) -> list[Level] | None:
    """The levels from the finest down, the coarsest grid left out; None where coarsening fills the matrix."""
    levels, most = [], _MOST_FILL * matrix.nnz
    matrix = _narrow(matrix)
    while matrix.shape[0] > _COARSEST:
        checkpoint()
        strong = _strong_couplings(matrix)
        splitting = RS(strong)
        interpolation = _narrow(direct_interpolation(matrix, strong, splitting))
        kept = np.flatnonzero(splitting)
        if kept.size > _MOST_KEPT * splitting.size or matrix.nnz > most or not np.isfinite(interpolation.data).all():
            return None
        levels.append(Level(matrix, interpolation, interpolation.T.tocsr(), kept))
        matrix = levels[-1].restriction @ (matrix @ interpolation)
    return levels


def _strong_couplings(matrix: sp.csr_array) -> sp.csr_array:
    pulls = with_data(matrix, np.maximum(-matrix.data, 0))
    return with_entries(pulls, np.flatnonzero(pulls.data > _STRONG * row_sizes(pulls)[entry_rows(matrix)]))


def _narrow(matrix: sp.csr_array) -> sp.csr_array:
    """pyamg takes 32-bit indices only, and may sort them in place."""
    return sp.csr_array(
        (matrix.data.copy(), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )


class VCycle:
    """An approximate inverse of `part`, the submatrix on the points `free` of the first level's grid."""

    def __init__(self, levels: list[Level], part: sp.csr_array, free: Indices) -> None:
        count_factorization()
        self.stages: list[tuple[sp.csr_array, sp.csr_array, sp.csr_array]] = []
        for level in levels:
            interpolation = level.interpolation if self.stages else level.interpolation[free]
            restriction = level.restriction if self.stages else interpolation.T.tocsr()
            self.stages.append((part, interpolation, restriction))
            part = restriction @ (part @ interpolation)
        diagonal = part.diagonal()
        self.coarsest = dense_lu(part.toarray() + np.diag(np.where(diagonal == 0, 1.0, _COARSE_SHIFT * diagonal)))

    def __call__(self, b: Array, depth: int = 0) -> Array:
        if depth == len(self.stages):
            return self.coarsest(b)
        matrix, interpolation, restriction = self.stages[depth]
        x = np.zeros(b.size)
        gauss_seidel(matrix, x, b, sweep="forward")
        x += interpolation @ self(restriction @ (b - matrix @ x), depth + 1)
        gauss_seidel(matrix, x, b, sweep="backward")
        return x
