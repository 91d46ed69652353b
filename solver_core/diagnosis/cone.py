"""The search for negative curvature within a polyhedral cone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from solver_core.arrays import Array, Indices, generic_vector, largest
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import Matrix, block, diagonal_of, identity, scale, take, to_dense
from solver_core.linalg.scales import row_weights
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.meter import checkpoint

DENSE = 300  # Up to this many free variables, eigenvalues decide: ten times as many take seconds for each face.

_DIRECTION_ERROR = 1e-8  # An eigenvector may have only half its digits, and so may a slope or curvature along it.
_NO_DIGITS = 1e-14  # An eigenvalue or a squared residual this small, beside the largest, is all rounding.
_DEPENDENT = 1e-10  # A singular value of unit rows: above their rounding, and well below `_DIRECTION_ERROR`.
_AXIS_NOISE = 1e-12  # A diagonal entry this small may be the rounding of zero.
_FACES = 256  # All those of eight inequalities.
_WORK = 1e8  # Faces times size³: a fraction of a second of eigenvalues.
_LARGE_FACES = 8  # However large the problem, enough to add crossed walls a few times over.
_EIGENVECTORS = 4  # The least may leave the cone where the next stays in; later ones show on smaller faces.
_CONJUGATE_STEPS = 300  # Negative curvature shows early, so more would only delay a true minimum.


@dataclass(frozen=True, slots=True)
class Cone:
    """The directions d with `equal @ d = 0`, `inward @ d ≥ 0` and `signs * d ≥ 0`."""

    equal: Matrix
    inward: Matrix
    signs: Array


def negative_direction(hessian: Matrix, cone: Cone, floor: float) -> Array | None:
    """A unit direction in the cone whose curvature is below −floor, and beyond rounding.

    The least curvature lies along an eigenvector of one of the cone's faces (Kaplan, 2000). There are exponentially
    many, so the search, which is complete for up to eight inequalities, takes the likeliest first and has a budget.
    """
    size = cone.signs.size
    dense = size <= DENSE
    if not dense and is_semidefinite(hessian):
        return None
    equal, walls = _unit_rows(cone.equal), _walls(cone)
    if dense:
        hessian, equal, walls = to_dense(hessian), to_dense(equal), to_dense(walls)
    magnitudes = abs(hessian)
    pending: list[tuple[int, ...]] = [()]
    seen = set(pending)
    for _ in range(int(np.clip(_WORK / size**3, _LARGE_FACES, _FACES))):
        if not pending:
            break
        checkpoint()
        face = pending.pop()
        rows = block([[equal], [take(walls, np.array(face))]]) if face else equal
        candidates = [
            sign * d
            for d in (_by_eigenvalues(hessian, rows) if dense else _by_conjugate_gradients(hessian, rows))
            if d @ (hessian @ d) < -max(floor, _DIRECTION_ERROR * float(np.abs(d) @ (magnitudes @ np.abs(d))))
            for sign in (1, -1)
        ]
        for direction in candidates:
            if (walls @ direction >= -_DIRECTION_ERROR).all():
                return direction
        if candidates:
            fresh = [child for child in _subfaces(face, walls @ candidates[0], dense) if child not in seen]
            seen.update(fresh)
            pending += reversed(list(dict.fromkeys(fresh)))
    return _negative_axis(hessian, equal, walls, floor)


def flat_directions(hessian: Array, equal: Matrix, ceiling: float) -> Array:
    """An orthonormal basis, as rows, of the directions that keep `equal` at zero and curve by less than `ceiling`."""
    curvatures, directions = _spectrum(hessian, to_dense(_unit_rows(equal)))
    return directions[curvatures < ceiling + _DIRECTION_ERROR * largest(curvatures)]


def _unit_rows(matrix: Matrix) -> Matrix:
    return scale(matrix, row_weights(matrix))


def _walls(cone: Cone) -> Matrix:
    """All the cone's inequalities, as rows."""
    signed = np.flatnonzero(cone.signs)
    axes = scale(take(identity(cone.signs.size), signed), cone.signs[signed])
    return block([[_unit_rows(cone.inward)], [axes]])


def _subfaces(face: tuple[int, ...], clearance: Array, singly: bool) -> Iterator[tuple[int, ...]]:
    """First with every wall that the direction or its opposite crosses, then with one more wall at a time."""
    if np.abs(clearance) @ clearance < 0:
        clearance = -clearance
    additions: list[Indices] = [np.flatnonzero(sign * clearance < -_DIRECTION_ERROR) for sign in (1, -1)]
    if singly:
        additions += list(np.argsort(clearance)[:, None])
    return (tuple(sorted({*face, *walls.tolist()})) for walls in additions)


def _spectrum(hessian: Array, rows: Array) -> tuple[Array, Array]:
    """The eigenvalues on the null space of the rows, rising, and their directions as rows."""
    basis = np.eye(hessian.shape[0])
    if rows.size:
        _, singular, right, _ = lapack.dgesdd(rows)
        basis = right[np.count_nonzero(singular > _DEPENDENT) :]
    if not basis.size:
        return np.zeros(0), basis
    curvatures, vectors, _ = lapack.dsyevd(basis @ hessian @ basis.T)
    return curvatures, vectors.T @ basis


def _by_eigenvalues(hessian: Matrix, rows: Matrix) -> Array:
    curvatures, directions = _spectrum(to_dense(hessian), to_dense(rows))
    return directions[curvatures < -_NO_DIGITS * largest(to_dense(hessian))][:_EIGENVECTORS]


def _by_conjugate_gradients(hessian: Matrix, rows: Matrix) -> list[Array]:
    """Conjugate gradients on the null space either converge, or meet a direction of negative curvature."""
    try:
        project = MinimumNorm(rows).null_part if rows.shape[0] else np.asarray
    except Singular:
        return []
    residual = direction = project(generic_vector(hessian.shape[0]) - 1.4)  # Of both signs, with a sum that is not 0.
    first = square = float(residual @ residual)
    for _ in range(_CONJUGATE_STEPS):
        if not square > _NO_DIGITS * max(first, 1.0):
            break
        image = hessian @ direction
        if (curvature := direction @ image) <= 0:
            unit = project(direction / np.linalg.norm(direction))
            return [unit] if largest(rows @ unit) <= _DIRECTION_ERROR else []
        residual = project(residual - square / curvature * image)
        square, previous = float(residual @ residual), square
        direction = residual + square / previous * direction
    return []


def _negative_axis(hessian: Matrix, equal: Matrix, walls: Matrix, floor: float) -> Array | None:
    """What a search cut short may have missed: a single variable that can move, and curves downward."""
    diagonal = diagonal_of(hessian)
    for index in np.argsort(diagonal)[: min(_FACES, np.count_nonzero(diagonal < -max(floor, _AXIS_NOISE)))]:
        for direction in np.eye(1, diagonal.size, index) * [[1.0], [-1.0]]:
            if not (equal @ direction).any() and (walls @ direction >= 0).all():
                return direction
    return None
