"""Sparse factorisations by rslab, whose time and memory are known beforehand and which stop at the time limit.

The library is young, so it may be absent, and whoever uses a factor checks its residual. A cost is in nanoseconds
of a typical core. It is counted rather than timed, so that a solve takes the same path every time.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import TIMEOUT_MAX, Timer
from typing import Any, Literal, TypeAlias

import scipy.sparse as sp

from solver_core.arrays import Array
from solver_core.linalg.errors import OutOfTime, Singular, TooCostly
from solver_core.linalg.matrix import Solve
from solver_core.meter import checkpoint, seconds_left

try:
    import rslab

    rslab.set_log_level("error")
    AVAILABLE = True
except ImportError:
    AVAILABLE = False

Kind: TypeAlias = Literal["ldlt", "lu", "klu"]
"""Supernodal LDLᵀ of a lower triangle, supernodal LU, or LU column by column without pivoting."""

_PER_OPERATION = {"ldlt": 0.06, "lu": 0.1, "klu": 0.4}
_PER_FACTOR_ENTRY, _PER_UNKNOWN = 10, 400
_ORDERING_PER_ENTRY, _ORDERING_PER_UNKNOWN, _DISSECTION = 100, 600, 5  # Nested dissection costs five minimum degrees.
_FASTEST_CORE = 3  # Times the typical one.
_WATCHED_COST = 2e6  # Below this, the thread that would stop a factorisation costs a tenth of it.
_WATCHED_BYTES, _MEMORY_SHARE = 1e8, 0.8  # The rest is for the method's own vectors and the answer.
_THREADED_COST = 2e7  # Below this, handing the work out costs what it saves.


def ordering_cost(matrix: sp.sparray, dissected: bool = False) -> float:
    cost: float = _ORDERING_PER_ENTRY * matrix.nnz + _ORDERING_PER_UNKNOWN * matrix.shape[0]
    return _DISSECTION * cost if dissected else cost


def factor_cost(kind: Kind, operations: float, entries: float, size: int) -> float:
    return _PER_OPERATION[kind] * operations + _PER_FACTOR_ENTRY * entries + _PER_UNKNOWN * size


def require_time(cost: float, stoppable: bool = True) -> None:
    """Work that can be stopped is refused only if the fastest machine could not finish it."""
    if cost > _WATCHED_COST and cost > 1e9 * (_FASTEST_CORE * _threads() if stoppable else 1) * seconds_left():
        checkpoint()
        raise OutOfTime


class Plan:
    """The analysis of a pattern, by minimum degree or by nested dissection."""

    def __init__(self, pattern: sp.csc_array, kind: Kind, dissected: bool = False, **settings: Any) -> None:
        require_time(ordering_cost(pattern, dissected), stoppable=False)
        if kind == "klu":
            settings |= {"parallel": False, "matching": False, "btf": False, "pivot_threshold": 0.0}
        else:
            settings |= {"ordering": "metis" if dissected else "amd", "threads": 1, "force_accept": True}
            if _threads() == 1:
                settings["solve_par_min_work"] = 2**62
        with _failing_as_singular():
            self._symbolic = rslab.analyze(pattern, path=kind, **settings)
            estimate = self._symbolic.estimate_memory()
        self.kind, self._bytes = kind, estimate["transient_peak_bytes"]
        self.operations = float(estimate["factor_flops"])
        self.entries: int = self._symbolic.factor_nnz
        self.arithmetic = _PER_OPERATION[kind] * self.operations
        """The part of the cost that a better order can save."""
        self.cost = factor_cost(kind, self.operations, self.entries, pattern.shape[0])

    def factor(self, data: Array, definite: bool = False, **settings: Any) -> Solve:
        """`data` is in the pattern's order. If it must be `definite`, any other matrix counts as singular."""
        require_time(self.cost)
        if self._bytes > _WATCHED_BYTES and self._bytes > _MEMORY_SHARE * _available_memory():
            raise TooCostly
        if self.kind != "klu" and self.arithmetic > _THREADED_COST:
            settings["threads"] = _threads()
        with _failing_as_singular(), _stopping_in_time(self.cost) as interrupt:
            factor = self._symbolic.factor(data, **settings, **interrupt)
        if definite and (factor.n_perturbed or factor.inertia[0] < factor.n):
            raise Singular

        def solve(b: Array) -> Array:
            solution: Array = factor.solve(b.copy()) if b.ndim == 1 else factor.solve_many(b.copy())
            return solution

        return solve


def _threads() -> int:
    """As many as BLAS is given, which is how a worker learns its share of the cores."""
    given = os.environ.get("OMP_NUM_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else os.cpu_count() or 1


@contextmanager
def _failing_as_singular() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in Rust arrives as a BaseException of a class that cannot be imported.
        if not isinstance(error, RuntimeError | ValueError) and type(error).__name__ != "PanicException":
            raise
        checkpoint()
        raise Singular from error


@contextmanager
def _stopping_in_time(cost: float) -> Iterator[dict[str, Any]]:
    if cost < _WATCHED_COST or (seconds := seconds_left()) > TIMEOUT_MAX:
        yield {}
        return
    interrupt = rslab.Interrupt()
    timer = Timer(seconds, interrupt.cancel)
    timer.start()
    try:
        yield {"interrupt": interrupt}
    finally:
        timer.cancel()


def _available_memory() -> float:
    try:
        import psutil  # Only now, since a small solve should not wait for it.
    except ImportError:
        return float("inf")
    return psutil.virtual_memory().available
