"""Tests of symmetry and of definiteness."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from solver_core.arrays import Array, generic_vector, largest
from solver_core.linalg.errors import Singular
from solver_core.linalg.krylov import conjugate_gradients, until
from solver_core.linalg.matrix import (
    SMALL,
    LowRank,
    Matrix,
    Solve,
    add_diagonal,
    diagonal_of,
    entry_rows,
    is_finite,
    magnitudes,
    scale,
    to_dense,
    transpose_times,
)
from solver_core.linalg.unpivoted import cholesky
from solver_core.meter import count_factorization

_DEFINITE_SHIFT = 1e-10  # On a unit diagonal: lets a singular matrix pass Cholesky, and hides no real curvature.
_ASYMMETRY = 1e-12  # What rounding may leave between a long row's sum and its column's.
_DIAGONAL_NOISE = 1e-14  # What rounding may take from a diagonal entry that is a short sum.
_PROBING_STEPS = 30  # They find an eigenvalue below about −1% of the largest.
_MOST_DENSE_ENTRIES = 20_000_000  # 160 MB, and a Cholesky factorisation of about a second.


def is_symmetric(matrix: Matrix, signs: Array | None = None) -> bool:
    """Whether diag(signs) @ matrix is symmetric, judged by its action on one fixed generic vector."""
    probe = generic_vector(matrix.shape[0])
    signs = np.ones(probe.size) if signs is None else signs
    gap = np.abs(signs * (matrix @ probe) - transpose_times(matrix, signs * probe))
    return bool((gap <= _ASYMMETRY * (magnitudes(matrix) @ probe)).all())


def is_semidefinite(matrix: Matrix) -> bool:
    """Whether vᵀ matrix v ≥ 0 for every v, up to rounding. False also where that is too costly to show."""
    if not matrix.shape[0]:
        return True
    # Most matrices that pass need no scaling: they are nearly definite as they stand, or diagonally dominant.
    if isinstance(matrix, np.ndarray):
        symmetric = matrix + matrix.T
        symmetric.flat[:: len(matrix) + 1] *= 1 + _DEFINITE_SHIFT
        if not lapack.dpotrf(symmetric, overwrite_a=True)[1]:
            return is_finite(matrix)
    diagonal = diagonal_of(matrix)
    if isinstance(matrix, sp.csr_array):
        if _is_dominant(matrix, diagonal):
            return is_finite(matrix)
        if (part := _small_part(matrix)) is not None:
            return is_semidefinite(part)
    if not is_finite(matrix) or diagonal.min() < -_DIAGONAL_NOISE * largest(diagonal):
        return False
    unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, largest(diagonal) or 1.0))
    scaled = scale(matrix, unit, unit)
    if isinstance(scaled, LowRank):
        if _low_rank_is_semidefinite(scaled):
            return True
        if unit.size**2 > _MOST_DENSE_ENTRIES:
            return False
        scaled = to_dense(scaled)
    shifted = add_diagonal(scaled + scaled.T, _DEFINITE_SHIFT)
    if isinstance(shifted, np.ndarray):
        return not lapack.dpotrf(shifted, overwrite_a=True)[1]
    return _is_dominant(shifted, diagonal_of(shifted)) or _cholesky(shifted) is not None


def seems_semidefinite(matrix: Matrix) -> bool:
    """A guess for a symmetric matrix that is too large to factorise for one: no descent meets negative curvature."""
    diagonal = diagonal_of(matrix)
    if not (is_finite(matrix) and diagonal.min() >= 0):
        return False
    unit, least = np.where(diagonal > 0, diagonal, 1.0) ** -0.5, 0.0

    def apply(v: Array) -> Array:
        nonlocal least
        image = unit * (matrix @ (unit * v))
        least = min(least, v.dot(image) / v.dot(v))
        return image

    conjugate_gradients(apply, generic_vector(unit.size) - 1.5, until(_DEFINITE_SHIFT, _PROBING_STEPS))
    return least >= -_DEFINITE_SHIFT


def _small_part(matrix: sp.csr_array) -> Array | None:
    """The rows and columns that have entries, if they are few."""
    is_used = np.diff(matrix.indptr) > 0
    is_used[matrix.indices] = True
    if (size := np.count_nonzero(is_used)) > SMALL:
        return None
    places = np.cumsum(is_used) - 1
    entries = size * places[entry_rows(matrix)] + places[matrix.indices]
    return np.bincount(entries, matrix.data, size * size).astype(float).reshape(size, size)


def _is_dominant(matrix: sp.csr_array, diagonal: Array) -> bool:
    sizes, ones = magnitudes(matrix), np.ones(diagonal.size)
    return bool((4 * (1 + _DIAGONAL_NOISE) * diagonal >= sizes @ ones + transpose_times(sizes, ones)).all())


def _cholesky(symmetric: sp.csr_array) -> Solve | None:
    count_factorization()
    try:
        return cholesky(symmetric)
    except Singular:
        return None


def _low_rank_is_semidefinite(matrix: LowRank) -> bool:
    """With S definite, S + W C Wᵀ is so exactly when C⁻¹ + Wᵀ S⁻¹ W has the inertia of C = [0, I; I, 0]."""
    size, rank = matrix.left.shape
    if 2 * size * rank > _MOST_DENSE_ENTRIES:
        return False
    solve = _cholesky(add_diagonal(matrix.sparse + matrix.sparse.T, _DEFINITE_SHIFT))
    if solve is None or not rank:
        return solve is not None
    sides = np.vstack([matrix.left.T.toarray(), matrix.right.toarray()])
    capacitance = np.roll(np.eye(2 * rank), rank, axis=0) + sides @ np.column_stack([solve(v) for v in sides])
    return int((np.linalg.eigvalsh(capacitance) < 0).sum()) == rank


def negative_eigenvalues(symmetric: Array) -> int | None:
    """How many there are, from Bunch and Kaufman's factorisation; None for a singular matrix."""
    factors, pivots, info = lapack.dsytrf(symmetric)
    if info:
        return None
    # Each 2 × 2 pivot has one eigenvalue of either sign.
    return int(np.count_nonzero(factors.diagonal()[pivots > 0] < 0) + np.count_nonzero(pivots < 0) // 2)
