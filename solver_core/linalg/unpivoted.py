"""Sparse factorisations in a fill-reducing order that is found once for each pattern.

A matrix whose symmetric part is definite, as a monotone problem's Newton matrix is, has one in any order. For a
convex programme it is the LDLᵀ of a symmetric quasi-definite matrix (Vanderbei, 1995). A factor with long columns
is computed in dense blocks, one with a dense core by dense products, and any other entry by entry.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property

import numpy as np
import qdldl
import scipy.sparse as sp

from solver_core.arrays import Array, Mask
from solver_core.linalg import plans
from solver_core.linalg.dense_core import DenseCore
from solver_core.linalg.direct import superlu
from solver_core.linalg.errors import Singular, TooCostly
from solver_core.linalg.fill import Work, work_within
from solver_core.linalg.matrix import Solve, row_sizes
from solver_core.linalg.patterns import Analyses, Layout, Triangle
from solver_core.linalg.plans import Kind, Plan

_FEW_ENTRIES = 15_000  # However these fill in, the factor takes under a second, so it need not be predicted.
_LIGHT_SIZE = 700  # Unknowns. However they fill in, dense blocks save only milliseconds.
_SUPERNODAL_WORK = 10_000  # Operations for each unknown, beyond which dense blocks repay their overhead.


class _Unpivoted(ABC):
    _KIND: Kind
    _TRIANGLE: Triangle

    def __init__(self, matrix: sp.csr_array, analyses: Analyses) -> None:
        self._first, self.analyses, self._size = matrix, analyses, matrix.shape[0]
        self._dissected, self._arithmetic = False, 0.0
        self.operations = 0.0
        """Of a factorisation, once they have been counted."""

    @abstractmethod
    def factor(self, matrix: sp.csr_array, a: Array, b: Array, shift: float) -> Solve:
        """Of diag(a) + diag(b) matrix, where each a is at least `shift` times its row's size."""

    def cost(self) -> float:
        """Of one factorisation, in the units of `plans`."""
        if not plans.AVAILABLE:
            return np.inf
        if work := self._light_work:
            return plans.factor_cost(self._KIND, work.operations, work.entries, self._size)
        return self._plan(self._dissected).cost

    @cached_property
    def _light_work(self) -> Work | None:
        return self.analyses.get(
            "light", lambda: work_within(self._first, self.analyses, _SUPERNODAL_WORK * self._size)
        )

    def _expected_operations(self) -> float:
        return (self._light_work or self._plan(False)).operations if plans.AVAILABLE else np.inf

    def _layout(self, triangle: Triangle) -> Layout:
        return self.analyses.get(("layout", triangle), lambda: Layout(self._first, triangle))

    def _plan(self, dissected: bool) -> Plan:
        pattern = self._layout(self._TRIANGLE).pattern
        settings = {"matching": False} if self._KIND == "lu" else {}
        return self.analyses.get((self._KIND, dissected), lambda: Plan(pattern, self._KIND, dissected, **settings))

    @cached_property
    def _is_heavy(self) -> bool:
        if not plans.AVAILABLE or self._layout("upper").pattern.nnz <= _FEW_ENTRIES:
            return False
        return self._expected_operations() > _SUPERNODAL_WORK * self._size

    def _best_plan(self) -> Plan:
        """Nested dissection is tried once the arithmetic that it might halve has cost half as much as it does."""
        plan = self._plan(self._dissected)
        self.operations = plan.operations
        if not self._dissected and 2 * plan.arithmetic > plan.cost:
            self._arithmetic += plan.arithmetic
            if 2 * self._arithmetic > plans.ordering_cost(self._first, dissected=True):
                with suppress(TooCostly):
                    self._dissected = self._plan(True).cost < plan.cost
        return self._plan(self._dissected)


class _Workspace:
    """qdldl's solver for one pattern. It holds one factorisation, so each user checks that it is still theirs."""

    def __init__(self, pattern: sp.csc_array) -> None:
        self._triangle = sp.csc_matrix(pattern)
        self._solver: qdldl.Solver | None = None
        self._loaded: Array | None = None

    def load(self, data: Array) -> qdldl.Solver:
        if data is not self._loaded:
            self._triangle.data, self._loaded = data, None
            try:
                if self._solver is None:
                    self._solver = qdldl.Solver(self._triangle, upper=True)
                else:
                    self._solver.update(self._triangle, upper=True)
            except (RuntimeError, ValueError) as error:
                raise Singular from error
            self._loaded = data
        return self._solver

    @cached_property
    def operations(self) -> float:
        assert self._solver is not None
        heights = np.diff(self._solver.factors()[0].indptr).astype(float)
        return float(heights @ heights)


class QuasiDefinite(_Unpivoted):
    """For a matrix whose rows, times `signs`, are symmetric. If it must be `definite`, any other counts as singular."""

    _KIND, _TRIANGLE = "ldlt", "lower"

    def __init__(self, matrix: sp.csr_array, analyses: Analyses, signs: Array, definite: bool = False) -> None:
        super().__init__(matrix, analyses)
        self._signs, self._definite = signs, definite
        self._matrix: sp.csr_array | None = None

    def cost(self) -> float:
        return super().cost() if self._core is None else self._core.cost

    @cached_property
    def _core(self) -> DenseCore | None:
        return None if self._definite else self.analyses.get("core", lambda: DenseCore.find(self._layout("upper")))

    def factor(self, matrix: sp.csr_array, a: Array, b: Array, shift: float) -> Solve:
        layout, free = self._layout("lower" if self._core is None and self._is_heavy else "upper"), b != 0
        if matrix is not self._matrix or layout is not self._filled or free.tobytes() != self._free.tobytes():
            self._load(matrix, layout, free)
        held = self._held
        divisor = np.where(free, b, 1.0) if held.size else b
        pivots, weights = np.maximum(a / divisor, shift * self._sizes), self._signs / divisor
        pivots += self._diagonal
        if held.size:
            pivots[held], weights[held] = 1.0, 0.0
        factored = self._factored(layout, pivots)

        def solve(r: Array) -> Array:
            if not (held.size and np.count_nonzero(r[held])):
                return factored(weights * r)
            known = np.divide(r, a, out=np.zeros(r.size), where=~free)
            return known + factored(weights * (r - b * (matrix @ known)))

        return solve

    def _load(self, matrix: sp.csr_array, layout: Layout, free: Mask) -> None:
        if matrix is not self._matrix:
            self._diagonal, self._sizes = matrix.diagonal(), row_sizes(matrix)
        self._matrix, self._filled, self._free, self._data = matrix, layout, free, np.zeros(layout.pattern.nnz)
        self._held = np.flatnonzero(~free)
        self._data[layout.places] = matrix.data[layout.taken] * (self._signs * free)[layout.rows] * free[layout.columns]
        self._around_core = None if self._core is None else self._core.load(self._data)

    def _factored(self, layout: Layout, pivots: Array) -> Solve:
        if self._around_core is not None:
            return self._around_core(self._signs * pivots)
        data = self._data.copy()
        data[layout.diagonal] = self._signs * pivots
        return self._in_blocks(data, pivots) if self._is_heavy else self._by_entries(layout, data)

    def _in_blocks(self, data: Array, pivots: Array) -> Solve:
        # On any other scale rslab takes the small pivots of equalities for zeros.
        return self._best_plan().factor(data, self._definite, scaling=np.where(pivots, np.abs(pivots), 1.0) ** -0.5)

    def _by_entries(self, layout: Layout, data: Array) -> Solve:
        workspace = self.analyses.get("qdldl", lambda: _Workspace(layout.pattern))
        if plans.AVAILABLE and data.size > _FEW_ENTRIES:
            plans.require_time(self.cost(), stoppable=False)
        solver = workspace.load(data)
        if self._definite and not (solver.factors()[1] > 0).all():
            raise Singular
        if self._size > _LIGHT_SIZE and not self.operations:
            self.operations = workspace.operations if data.size <= _FEW_ENTRIES else self._expected_operations()
            # A pattern that was too small to be analysed may still prove heavy.
            self._is_heavy = plans.AVAILABLE and self.operations > _SUPERNODAL_WORK * self._size
        return lambda r: workspace.load(data).solve(r)


def cholesky(symmetric: sp.csr_array) -> Solve:
    """Raises `Singular` unless the matrix is positive definite."""
    symmetric.sum_duplicates()
    ones = np.ones(symmetric.shape[0])
    return QuasiDefinite(symmetric, Analyses(symmetric), ones, definite=True).factor(symmetric, 0 * ones, ones, 0.0)


class StaticLU(_Unpivoted):
    _KIND, _TRIANGLE = "lu", "both"

    def factor(self, matrix: sp.csr_array, a: Array, b: Array, shift: float) -> Solve:
        layout = self._layout("both")
        data = np.empty(layout.pattern.nnz)
        data[layout.places] = matrix.data[layout.taken] * b[layout.rows]
        floor = shift * b * row_sizes(matrix)
        data[layout.diagonal] = b * matrix.diagonal() + np.maximum(a, floor)
        if self._is_heavy:
            return self._best_plan().factor(data, pivot_threshold=0.0)
        if not plans.AVAILABLE:
            square = sp.csc_array((data, layout.pattern.indices, layout.pattern.indptr), matrix.shape)
            return superlu(square.tocsr(), "MMD_AT_PLUS_A", pivot_threshold=0.0)
        plan = self.analyses.get("klu", lambda: Plan(layout.pattern, "klu"))
        self._is_heavy = plan.operations > _SUPERNODAL_WORK * self._size
        return plan.factor(data)
