"""Contradictions among linear rows: proposed by linear programming, then checked without trusting it."""

from dataclasses import dataclass
from itertools import pairwise
from math import fsum, inf

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import TINY, Array, Mask, all_finite
from solver_core.diagnosis.linear_programs import LinearSystem, cancelling_weights
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import entry_rows, scale, transpose

_CANCELLED = 4 * np.finfo(float).eps  # A sum this small beside its terms is what rounding the data leaves of zero.
_REACH = 1e9  # The gap must outweigh what is left of such a sum, even where the terms are this times the constants.
_LEAST_GAP = 1e-13  # Of the constants' sizes: a smaller gap may be the rounding of the data.
_ZERO_CONSTANT = 1e-9  # Constants that are themselves only rounding, as in x = 1e-17 beside x = 0, prove nothing.


@dataclass(frozen=True, slots=True)
class Contradiction:
    """Weights on the rows, on x − lower and on upper − x, under which they sum to a negative constant."""

    rows: Array
    lower: Array
    upper: Array


def find_contradiction(system: LinearSystem, seconds: float = inf) -> Contradiction | None:
    """A checked proof that no x satisfies the system. As a rule, none of its rows can be spared."""
    values = system.matrix @ np.clip(0.0, system.lower, system.upper) + system.offset
    if np.where(system.equal, values == 0, values >= 0).all():
        return None
    if proof := _single_row(system):
        return proof
    rows, offset, equal = _with_bounds_as_rows(system)
    size = system.offset.size
    for weights in cancelling_weights(rows, offset, equal, seconds):
        bounded = abs(rows[size:]).T @ weights[size:] > 0
        if proof := _checked(system, _polished(system.matrix, weights[:size], ~bounded)):
            return proof
    return None


def _checked(system: LinearSystem, weights: Array) -> Contradiction | None:
    """Whether these weights on the rows prove the system empty. Its sums are exact."""
    if not all_finite(weights) or (weights[~system.equal] < 0).any():
        return None
    sums, terms = _exact_sums(system.matrix, weights), abs(system.matrix).T @ np.abs(weights)
    cancelled = np.abs(sums) <= _CANCELLED * terms
    on_lower, on_upper = (np.where(cancelled, 0.0, np.maximum(sign * sums, 0)) for sign in (-1, 1))
    low, high = on_lower > 0, on_upper > 0
    constants = np.concatenate(
        [weights * system.offset, -on_lower[low] * system.lower[low], on_upper[high] * system.upper[high]]
    )
    if not (all_finite(constants) and all_finite(sums)):
        return None
    gap, size = -fsum(constants), np.abs(constants).sum()
    leftover = np.max(np.abs(sums[cancelled]) / np.maximum(terms[cancelled], TINY), initial=0.0)
    noise = _ZERO_CONSTANT * min(np.abs(weights).sum(), terms.sum())
    if gap <= max(size * max(_LEAST_GAP, _REACH * leftover), noise):
        return None
    return Contradiction(weights, on_lower, on_upper)


def _single_row(system: LinearSystem) -> Contradiction | None:
    """The plainest conflict there is: one row that the bounds keep from zero."""
    matrix, size = system.matrix, system.offset.size
    for sign, allowed in ((1.0, True), (-1.0, system.equal)):
        data = sign * matrix.data
        best = np.where(data > 0, system.upper[matrix.indices], np.where(data < 0, system.lower[matrix.indices], 0.0))
        highest = np.where(allowed, np.bincount(entry_rows(matrix), data * best, size) + sign * system.offset, np.inf)
        if highest.min() < 0 and (proof := _checked(system, sign * np.eye(1, size, int(highest.argmin()))[0])):
            return proof
    return None


def _with_bounds_as_rows(system: LinearSystem) -> tuple[sp.csr_array, Array, Mask]:
    unit = sp.eye_array(system.lower.size, format="csr")
    used = abs(system.matrix).sum(axis=0) > 0
    low, high = used & np.isfinite(system.lower), used & np.isfinite(system.upper)
    offset = np.concatenate([system.offset, -system.lower[low], system.upper[high]])
    equal = np.concatenate([system.equal, np.zeros(offset.size - system.equal.size, bool)])
    return sp.vstack([system.matrix, unit[low], -unit[high]], "csr"), offset, equal


def _polished(matrix: sp.csr_array, weights: Array, cancel: Mask) -> Array:
    """The weights, the largest made 1, corrected so that these columns cancel to the last digit."""
    support = np.flatnonzero(weights)
    if not support.size:
        return weights
    weights = weights / np.abs(weights).max()
    short = np.array([float(f"{weight:.12g}") for weight in weights[support]])
    part = matrix[support]
    part = part[:, np.flatnonzero(cancel & (abs(part).sum(axis=0) > 0))]
    movable = np.arange(support.size) != np.abs(short).argmax()
    if (sums := _exact_sums(part, short)).any():
        try:
            solver = MinimumNorm(transpose(scale(part[movable], short[movable])))
        except Singular:
            return weights
        for _ in range(2):
            short[movable] -= short[movable] * solver.solve(sums)
            sums = _exact_sums(part, short)
    weights[support] = short
    return weights


def _exact_sums(matrix: sp.csr_array, weights: Array) -> Array:
    """matrixᵀ weights, rounded once: the halves of two doubles multiply exactly (Dekker, 1971)."""
    support = np.flatnonzero(weights)
    part = matrix[support].tocsc()
    products = [a * b for a in _halves(part.data) for b in _halves(weights[support][part.indices])]
    flat = np.column_stack(products).ravel()
    if not all_finite(flat):
        return np.full(matrix.shape[1], np.nan)
    pieces = flat.tolist()
    return np.array([fsum(pieces[begin:end]) for begin, end in pairwise((4 * part.indptr).tolist())])


def _halves(values: Array) -> tuple[Array, Array]:
    spread = values * (2.0**27 + 1)
    high = spread - (spread - values)
    return high, values - high
