"""Bounds on a sparse factorisation's work that cost less than ordering the whole, and may show it to be light."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Indices, Mask
from solver_core.linalg.direct import Band
from solver_core.linalg.matrix import add_diagonal, entry_rows, with_data
from solver_core.linalg.patterns import Analyses
from solver_core.linalg.plans import Plan

_MOST_LEFT = 0.6  # Of the unknowns. With more, their pattern costs as much to form and order as the whole one.
_MOST_JOINED = 30  # Pairs for each unknown that the short rows join, beyond which the same holds.


class Work(NamedTuple):
    operations: float
    entries: float


def work_within(matrix: sp.csr_array, analyses: Analyses, operations: float) -> Work | None:
    """That of a plain order which takes at most these operations, if one does. Minimum degree seldom does worse.

    Rows that are shorter than their neighbours go first. The rest is taken as full, or as a band, or else is ordered.
    """
    rows, columns, size = entry_rows(matrix), matrix.indices, matrix.shape[0]
    degrees, is_left = np.maximum(np.diff(matrix.indptr), np.bincount(columns, minlength=size)), np.zeros(size, bool)
    is_left[busier_ends(rows, columns, degrees)[rows != columns]] = True
    left, short = float(np.count_nonzero(is_left)), degrees[~is_left].astype(float)
    first = Work(float(short @ short), float(short.sum()))
    rest: Work | None = Work(left**3 / 3, left**2 / 2)
    if first.operations + left**3 / 3 > operations:
        if left <= _MOST_LEFT * size and first.operations <= _MOST_JOINED * size:
            remainder = _remainder(matrix, is_left)
            rest = _as_band(remainder, None, operations) or _as_ordered(remainder)
        else:
            first, rest = Work(0.0, 0.0), _as_band(matrix, analyses, operations)
    if rest is None or first.operations + rest.operations > operations:
        return None
    return Work(first.operations + rest.operations, first.entries + rest.entries)


def _remainder(matrix: sp.csr_array, is_left: Mask) -> sp.csr_array:
    """The pattern of what is left, with every two neighbours of an eliminated row joined."""
    left, gone = np.flatnonzero(is_left), np.flatnonzero(~is_left)
    pattern = with_data(matrix, np.ones(matrix.nnz, np.float32))
    rows = (pattern + pattern.T)[left]
    coupling = rows[:, gone]
    return add_diagonal(rows[:, left] + coupling @ coupling.T, 1.0)


def _as_band(matrix: sp.csr_array, analyses: Analyses | None, operations: float) -> Work | None:
    if np.diff(matrix.indptr).max() ** 2 > 4 * operations / matrix.shape[0]:  # No band is narrower than a row.
        return None
    band = Band.narrowest(matrix, analyses)
    work = Work(band.size * band.below * band.above, band.size * (band.below + band.above + 1))
    return work if work.operations <= operations else None


def _as_ordered(symmetric: sp.csr_array) -> Work:
    plan = Plan(sp.csc_array(sp.tril(symmetric)), "ldlt")
    return Work(plan.operations, plan.entries)


def busier_ends(rows: Indices, columns: Indices, degrees: Indices) -> Indices:
    """Of each entry's row and column, the one with more entries, or else the later one."""
    ranks = degrees * np.int64(degrees.size) + np.arange(degrees.size)
    return np.where(ranks[rows] > ranks[columns], rows, columns)
