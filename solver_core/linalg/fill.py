"""Bounds on a sparse factorisation's work that cost a fraction of an ordering, and so can show that none is needed."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Indices
from solver_core.linalg.direct import Band
from solver_core.linalg.matrix import entry_rows
from solver_core.linalg.patterns import Analyses


class Work(NamedTuple):
    operations: float
    entries: float


def work_within(matrix: sp.csr_array, analyses: Analyses, operations: float) -> Work | None:
    """That of a plain order which takes at most these operations, if one does. Minimum degree seldom does worse."""
    if (work := _short_rows_first(matrix)).operations <= operations:
        return work
    if np.diff(matrix.indptr).max() ** 2 > 4 * operations / matrix.shape[0]:  # No band is narrower than a row.
        return None
    band = narrowest_band(matrix, analyses)
    work = Work(band.size * band.below * band.above, band.size * (band.below + band.above + 1))
    return work if work.operations <= operations else None


def narrowest_band(matrix: sp.csr_array, analyses: Analyses) -> Band:
    return analyses.get("narrowest", partial(Band.narrowest, matrix))


def busier_ends(rows: Indices, columns: Indices, degrees: Indices) -> Indices:
    """Of each entry's row and column, the one with more entries, or else the later one."""
    ranks = degrees * np.int64(degrees.size) + np.arange(degrees.size)
    return np.where(ranks[rows] > ranks[columns], rows, columns)


def _short_rows_first(matrix: sp.csr_array) -> Work:
    """Of two unknowns that are joined, the one with more entries is left to the end, where all may fill in."""
    rows, columns, size = entry_rows(matrix), matrix.indices, matrix.shape[0]
    degrees = np.maximum(np.diff(matrix.indptr), np.bincount(columns, minlength=size))
    is_left = np.zeros(size, bool)
    is_left[busier_ends(rows, columns, degrees)[rows != columns]] = True
    left, first = float(np.count_nonzero(is_left)), degrees[~is_left].astype(float)
    return Work(float(first @ first) + left**3 / 3, float(first.sum()) + left**2 / 2)
