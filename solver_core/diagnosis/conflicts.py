"""The linear conditions that every solution meets, and conflicts among them in the model's own names."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask, all_finite
from solver_core.diagnosis.farkas import find_contradiction
from solver_core.diagnosis.linear_programs import LinearSystem, linear_system
from solver_core.diagnosis.wording import bound_text, listed, row_name
from solver_core.linalg.matrix import Matrix, entry_rows, is_finite, scale, take
from solver_core.problem import Problem

_ROWS_SHOWN = 8  # What a sentence can hold. The certificate names them all.
_PASSES = 100  # Each carries a bound one row further, and a cycle of rows may tighten for ever.
_CLEAR = 1e-6  # Off its bound by far more than the tolerance, so that no accepted point is on it.
_SUM_NOISE = 1e-12  # Loosens each implied bound by more than its row's rounding, so that it stays true.


@dataclass(frozen=True, slots=True)
class Conditions:
    """The system's first rows are these `rows` of the KKT map, times `signs`. Any others define shared sums."""

    system: LinearSystem
    rows: Indices
    signs: Array


@dataclass(frozen=True, slots=True)
class Conflict:
    """`names` and `weights` give these `rows` of the KKT map, and then some bounds. `clause` says it in words."""

    rows: Indices
    names: list[str]
    weights: list[float]
    clause: str


def polyhedron(problem: Problem) -> Conditions:
    """The affine constraints and the bounds."""
    rows = problem.n + np.flatnonzero(problem.kkt.affine[problem.n :])
    return _conditions(problem, rows, np.ones(rows.size), rows < problem.n + problem.h.size, problem.n)


def sign_conditions(problem: Problem) -> Conditions:
    """The affine rows of the KKT map: ≥ 0 where w has no upper bound, ≤ 0 where it has no lower one."""
    has_lower, has_upper = map(np.isfinite, problem.box)
    rows = np.flatnonzero(problem.kkt.affine & ~(has_lower & has_upper))
    signs = np.where(has_upper[rows], -1.0, 1.0)
    return _conditions(problem, rows, signs, ~(has_lower | has_upper)[rows], has_lower.size)


def with_complementarity(conditions: Conditions) -> Conditions:
    """Where the conditions force a variable off its bound, its row must be zero."""
    system, rows = conditions.system, conditions.rows
    lower, upper, equal = system.lower, system.upper, system.equal.copy()
    bound = np.where(conditions.signs > 0, lower[rows], upper[rows])
    for _ in range(_PASSES):
        before = lower, upper
        both_ways = sp.vstack([system.matrix, -system.matrix[equal]], "csr")
        lower, upper = _tightened(both_ways, np.concatenate([system.offset, -system.offset[equal]]), lower, upper)
        clearance = np.where(conditions.signs > 0, lower[rows] - bound, bound - upper[rows])
        equal[: rows.size] |= clearance > _CLEAR * (1 + np.abs(bound))
        if (lower > upper).any() or all(map(np.allclose, before, (lower, upper))):
            break
    return replace(conditions, system=replace(system, equal=equal))


def conflict_in(problem: Problem, conditions: Conditions, seconds: float = inf) -> Conflict | None:
    found = find_contradiction(conditions.system, seconds)
    if found is None:
        return None
    used = np.flatnonzero(found.rows[: conditions.rows.size])
    rows, weights = conditions.rows[used], conditions.signs[used] * found.rows[used]
    relations = np.where(conditions.system.equal[used], "=", np.where(weights > 0, ">=", "<="))
    # The KKT map holds −h, and the certificate speaks of h.
    weights[(problem.n <= rows) & (rows < problem.n + problem.h.size)] *= -1
    low, high = np.flatnonzero(found.lower), np.flatnonzero(found.upper)
    names = [row_name(problem, row) for row in rows.tolist()]
    bounds = [bound_text(problem, i, side) for side, at in ((">=", low), ("<=", high)) for i in at.tolist()]

    def condition(place: int) -> str:
        return f"{names[place]} {relations[place]} 0" if rows[place] < problem.n else names[place]

    # Rows taken evenly from a long conflict show more of its blocks than its first few would.
    shown = np.unique(np.linspace(0, rows.size - 1, _ROWS_SHOWN).round().astype(np.intp))
    clause = listed(np.concatenate([shown, np.setdiff1d(np.arange(rows.size), shown)]), condition, _ROWS_SHOWN)
    clause += " cannot hold" if rows.size == 1 else " cannot hold together"
    if bounds:
        clause += f" with {listed(np.arange(len(bounds)), bounds.__getitem__)}"
    weights = np.concatenate([weights, found.lower[low], found.upper[high]])
    return Conflict(rows, names + bounds, weights.tolist(), clause)


def _conditions(problem: Problem, rows: Indices, signs: Array, equal: Mask, width: int) -> Conditions:
    """In the first `width` entries of w."""
    matrix, offset = _coefficients(problem, rows)
    lower, upper = (bound[:width] for bound in problem.box)
    system = linear_system(scale(take(matrix, None, slice(width)), signs), signs * offset, equal, lower, upper)
    return Conditions(system, rows, signs)


def _coefficients(problem: Problem, rows: Indices) -> tuple[Matrix, Array]:
    """Read at 0, where the constants are exact, unless an undefined row spoils the others there."""
    size = problem.kkt.size
    for w in (np.zeros(size), np.clip(1.0, *problem.box)) if rows.size else ():
        matrix, value = take(problem.kkt.jacobian(w), rows), problem.kkt.value(w)[rows]
        if is_finite(matrix) and all_finite(value):
            return matrix, value - matrix @ w
    return sp.csr_array((rows.size, size)), np.zeros(rows.size)


def _tightened(matrix: sp.csr_array, offset: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds that each row of `matrix @ x + offset ≥ 0` implies for one variable, given those of the others."""
    rows, columns, rising = entry_rows(matrix), matrix.indices, matrix.data > 0
    most = matrix.data * np.where(rising, upper[columns], lower[columns])
    endless = ~np.isfinite(most)
    most[endless] = 0.0
    others = (np.bincount(rows, most, offset.size) + offset)[rows] - most
    rounding = _SUM_NOISE * (np.bincount(rows, np.abs(most), offset.size) + np.abs(offset))[rows]
    limit = -(others + rounding) / matrix.data
    known = np.bincount(rows, endless, offset.size)[rows] == endless
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, columns[known & rising], limit[known & rising])
    np.minimum.at(upper, columns[known & ~rising], limit[known & ~rising])
    return lower, upper
