"""What has been learnt of a sparsity pattern, kept for the later steps, attempts and solves that meet it again.

Only what depends on the pattern alone belongs here, so that no answer depends on what was solved before.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp

from solver_core.linalg.matrix import entry_rows, with_data

T = TypeVar("T")
Triangle: TypeAlias = Literal["upper", "lower", "both"]

_KEPT = 3  # A solve alternates between few patterns: the Newton matrix, its restatement and a least-squares system.


class Layout:
    """A square matrix or one of its triangles, with a full diagonal, by columns as the factorisations read it.

    The matrix's entries at `taken`, which lie in `rows` and `columns`, go to `places`; its diagonal goes to `diagonal`.
    """

    def __init__(self, matrix: sp.csr_array, triangle: Triangle) -> None:
        size, rows, columns = matrix.shape[0], entry_rows(matrix), matrix.indices
        wanted = {"both": columns != rows, "upper": columns < rows, "lower": columns > rows}[triangle]
        self.taken = np.flatnonzero(wanted)
        self.rows, self.columns = rows[self.taken], columns[self.taken]
        # Each row gains its diagonal entry, which shifts what follows.
        self.places = np.arange(self.taken.size) + self.rows + (self.columns > self.rows)
        indices, is_diagonal = np.empty(self.taken.size + size, np.int32), np.ones(self.taken.size + size, bool)
        is_diagonal[self.places] = False
        self.diagonal = np.flatnonzero(is_diagonal)
        indices[self.places], indices[self.diagonal] = self.columns, np.arange(size)
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.rows, minlength=size) + 1)], dtype=np.int32)
        # A symmetric matrix's triangle by rows is the other one by columns.
        self.pattern = sp.csc_array((np.ones(indices.size), indices, starts), (size, size))
        if triangle == "both":
            numbered = sp.csr_array((np.arange(indices.size), indices, starts), (size, size)).tocsc()
            moved = np.empty(indices.size, np.intp)
            moved[numbered.data] = np.arange(indices.size)
            self.places, self.diagonal = moved[self.places], moved[self.diagonal]
            self.pattern = numbered.astype(float)


class Analyses:
    def __init__(self, matrix: sp.csr_array) -> None:
        self._pattern = with_data(matrix, np.empty(0))
        self._found: dict[Hashable, Any] = {}

    def fits(self, matrix: sp.csr_array) -> bool:
        known = self._pattern
        if known.indices is matrix.indices and known.indptr is matrix.indptr:
            return True
        return np.array_equal(known.indptr, matrix.indptr) and np.array_equal(known.indices, matrix.indices)

    def get(self, key: Hashable, analyse: Callable[[], T]) -> T:
        if key not in self._found:
            self._found[key] = analyse()
        found: T = self._found[key]
        return found


class _Recent(threading.local):
    """Each thread has its own, since an analysis may hold a solver's workspace."""

    def __init__(self) -> None:
        self.analyses: list[Analyses] = []


_recent = _Recent()


def analyses_of(matrix: sp.csr_array) -> Analyses:
    """For a square matrix in canonical form."""
    found = next((known for known in _recent.analyses if known.fits(matrix)), None) or Analyses(matrix)
    _recent.analyses = [found, *(known for known in _recent.analyses if known is not found)][:_KEPT]
    return found
