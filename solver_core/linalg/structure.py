"""The solvers that suit a sparse Newton matrix's pattern, each set up when it is first needed."""

from functools import cached_property
from math import inf
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array
from solver_core.linalg import plans
from solver_core.linalg.direct import Band
from solver_core.linalg.errors import TooCostly
from solver_core.linalg.iterative import Diagonal, Thinned
from solver_core.linalg.matrix import (
    Inverse,
    LowRank,
    Solve,
    Sparse,
    bordered,
    diagonal_of,
    sparse_part,
    stored_entries,
)
from solver_core.linalg.patterns import analyses_of
from solver_core.linalg.schur import Arrow, Woodbury
from solver_core.linalg.symmetric import is_symmetric
from solver_core.linalg.unpivoted import QuasiDefinite, StaticLU

_ITERATIVE_SIZE, _ITERATIVE_ENTRIES = 4000, 60_000  # From either on, a few steps cost less than an analysis.
_LEAST_ITERATIVE, _CHEAP_FACTOR = 700, 5e6  # A smaller matrix iterates only if its factor would be dear.
_LIGHT_ENTRIES = 10_000  # About a millisecond's factorisation.
_MOST_CONSTRAINED = 0.1  # With more multipliers and linear entries, diagonal scaling leaves hundreds of steps.


class _Direct(Protocol):
    def factor(self, matrix: Any, a: Array, b: Array) -> Solve: ...


class _Iterative(Protocol):
    def factor(self, matrix: Any, a: Array, b: Array) -> Inverse: ...


class Structure:
    """`jacobian` is the latest matrix on the pattern, and its first `primal` unknowns are variables."""

    def __init__(self, jacobian: Sparse, primal: int) -> None:
        self.jacobian, self._primal, self._size = jacobian, primal, jacobian.shape[0]
        self._analyses = analyses_of(sparse_part(jacobian))
        self._latest: tuple[Sparse, sp.csr_array, QuasiDefinite | StaticLU] | None = None

    def fits(self, jacobian: Sparse) -> bool:
        return type(jacobian) is type(self.jacobian) and self._analyses.fits(sparse_part(jacobian))

    @cached_property
    def signs(self) -> Array | None:
        """Those that make the matrix symmetric, if it is a programme's."""
        signs = np.where(np.arange(self._size) < self._primal, 1.0, -1.0)
        return signs if is_symmetric(self.jacobian, signs) else None

    @cached_property
    def band(self) -> Band | None:
        matrix = self.jacobian
        if isinstance(matrix, LowRank) or (self._is_light_programme and not Band.is_evident(matrix)):
            return None
        return Band.find(matrix, self._analyses)

    @cached_property
    def eliminating(self) -> _Direct | None:
        if isinstance(self.jacobian, LowRank):
            return Woodbury.find(self.jacobian)
        return None if self._is_light_programme else Arrow.find(self.jacobian)

    @property
    def _is_light_programme(self) -> bool:
        """Its LDLᵀ costs less than looking for a shortcut."""
        return stored_entries(self.jacobian) < _LIGHT_ENTRIES and self.signs is not None

    @cached_property
    def iterative(self) -> list[_Iterative]:
        """The caller removes one that fails."""
        scaled = self._size - self._primal <= _MOST_CONSTRAINED * self._size
        if scaled and self._size > self._primal and self.signs is not None:
            scaled = np.count_nonzero(diagonal_of(self.jacobian)) >= (1 - _MOST_CONSTRAINED) * self._size
        is_large = self._size >= _ITERATIVE_SIZE or stored_entries(self.jacobian) >= _ITERATIVE_ENTRIES
        if not (is_large or (scaled and self._size > _LEAST_ITERATIVE and self._direct_cost() > _CHEAP_FACTOR)):
            return []
        found: list[_Iterative] = [Diagonal(self.signs, self._direct_cost)] if scaled else []
        if self.signs is not None or not plans.AVAILABLE or isinstance(self.jacobian, LowRank):
            return found
        # Diagonal scaling first has only the steps that cost next to nothing.
        return [*(Diagonal(None, None) for _ in found), Thinned(self._direct_cost), *found]

    def factor_unpivoted(self, a: Array, b: Array, shift: float) -> Solve:
        square, solver = self._unpivoted()
        if not (rank := square.shape[0] - a.size):
            return solver.factor(square, a, b, shift)
        solve = solver.factor(square, np.pad(a, (0, rank)), np.pad(b, (0, rank), constant_values=1.0), shift)
        return lambda r: solve(np.pad(r, (0, rank)))[: r.size]

    @property
    def operations(self) -> float:
        """Of the latest factorisation without pivoting, as far as they are known; else 0."""
        return 0.0 if self._latest is None else self._latest[2].operations

    def _direct_cost(self) -> float:
        try:
            return self._unpivoted()[1].cost()
        except TooCostly:
            return inf

    def _unpivoted(self) -> tuple[sp.csr_array, QuasiDefinite | StaticLU]:
        """The matrix with its sums as extra unknowns, and the solver for that."""
        jacobian, latest = self.jacobian, self._latest
        if latest is None or latest[0] is not jacobian:
            square = bordered(jacobian) if isinstance(jacobian, LowRank) else jacobian
            if latest is not None and latest[2].analyses.fits(square):
                solver = latest[2]
            elif square is jacobian and self.signs is not None:
                solver = QuasiDefinite(square, self._analyses, self.signs)
            else:
                solver = StaticLU(square, analyses_of(square))
            latest = self._latest = jacobian, square, solver
        return latest[1:]
