"""The Newton matrix diag(a) + diag(b) J of the methods on a box, solved in the way that J's structure allows.

A row with b = 0 is held: its unknown is known at once. The structure is analysed once for each pattern.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import structural_rank

from solver_core.arrays import Array, all_finite
from solver_core.linalg.direct import Band, dense_lu, pivoted_lu
from solver_core.linalg.errors import OutOfTime, Singular, TooCostly
from solver_core.linalg.iterative import Diagonal
from solver_core.linalg.matrix import (
    SMALL,
    Inverse,
    LowRank,
    Matrix,
    Solve,
    Sparse,
    add_diagonal,
    is_finite,
    scale,
    take,
    to_dense,
)
from solver_core.linalg.refinement import ROUGH, refine
from solver_core.linalg.structure import Structure
from solver_core.meter import Interrupted, count_factorization

INEXACT = 1e-4  # Accuracy enough for a method whose next step removes what this one leaves.
EXACT = 1e-11  # About what a pivoted LU leaves: asking for less only spends refinements.

_DENSE_SIZE = 300  # Up to here a dense LU costs less than the analysis of an unsymmetric pattern.
_CHEAP_PIVOTING = 2000  # Unknowns, up to which pivoting costs little more than a second try without it.
_ACCEPTABLE = 1e-6  # A step with this error converges like Newton's, so no safer solver is worth its cost.
_BETTER_THAN_NOTHING = 0.5  # Any share below 1 still gives a direction of descent.
_STATIC_SHIFT = 1e-9  # Keeps each pivot from zero, relative to its row. Iterative refinement takes it out again.
_PROXIMAL_SHIFT = 1e-8  # Its square is the rounding error, so that dependent rows keep their pivots' signs.
_FAINTEST, _STIFFEST = 1e-15, 2e-5  # A shift below the first is lost in rounding; above the second, steps crawl.
_SOFTENING = 10  # The shift falls by this factor after it has held a solve back.
_UNSTABLE = 0.1  # Refinement does not recover from a solve that leaves more than this share.
_DEAR, _DEAR_SIZE = 300, 700  # Operations for each unknown, and unknowns. Below, it costs under five solves.
_AFFORDABLE_PIVOTING = 2e9  # In the units of `plans`. A dearer step is better left rough.

_Checked: TypeAlias = Callable[[Array, float], Array | None]


class NewtonSystem:
    """`primal` counts the leading unknowns that are variables; the rest are multipliers.

    A solution that is not exact is refined until `accuracy` times the right-hand side is left, if it can be. Unless
    `persistent`, the first direct solver to fail has the last word, for a caller who has better things to try.
    """

    def __init__(self, primal: int, accuracy: float = EXACT, *, persistent: bool = True) -> None:
        self._primal, self._accuracy, self._persistent = primal, accuracy, persistent
        self._structure: Structure | None = None
        self._acceptable, self._shift = max(accuracy, _ACCEPTABLE), _STATIC_SHIFT
        self._least_shift, self._softens = _FAINTEST, False

    def solve(self, jacobian: Matrix, a: Array, b: Array, r: Array, accuracy: float | None = None) -> Array | None:
        """None where the matrix is singular or not finite."""
        if isinstance(jacobian, np.ndarray) and r.size <= SMALL:
            count_factorization()
            *_, solution, info = lapack.dgesv(_dense_newton_matrix(jacobian, a, b), r)
            return solution if not info and solution.dot(solution) < np.inf else None
        try:
            solution = self.invert(jacobian, a, b)(r, accuracy or self._accuracy)
        except Singular:
            return None
        return solution if all_finite(solution) else None

    def factor(self, jacobian: Matrix, a: Array, b: Array) -> Solve:
        """Both this and the solve that it returns may raise `Singular`."""
        inverse = self.invert(jacobian, a, b)
        return lambda r: inverse(r, self._accuracy)

    def invert(self, jacobian: Matrix, a: Array, b: Array) -> Inverse:
        """`factor`, for a caller who names the accuracy of each solve."""
        count_factorization()
        if a.size <= SMALL:
            return _exact(dense_lu(_dense_newton_matrix(to_dense(jacobian), a, b)))
        if isinstance(jacobian, np.ndarray):
            return _exact(_reduced_lu(jacobian, a, b))
        if isinstance(jacobian, sp.csr_array) and not jacobian.has_canonical_format:
            jacobian = jacobian.tocoo().tocsr()
        structure = self._analysed(jacobian)
        if a.size <= _DENSE_SIZE and (structure.signs is None or isinstance(jacobian, LowRank)):
            return _exact(_reduced_lu(to_dense(jacobian), a, b))
        if (band := self._band(structure)) is not None and not isinstance(jacobian, LowRank):
            return _exact(band.lu(jacobian.data * np.repeat(b, np.diff(jacobian.indptr)), a))
        if self._softens and self._shift <= _STIFFEST:
            self._shift, self._softens = max(self._shift / _SOFTENING, self._least_shift), False
        solvers = self._solvers(structure, a, b)
        solve = next(solvers)

        def solve_or_fall_back(r: Array, accuracy: float) -> Array:
            nonlocal solve
            while (solution := solve(r, accuracy)) is None:
                solve = next(solvers)
            return solution

        return solve_or_fall_back

    def _band(self, structure: Structure) -> Band | None:
        return structure.band

    def _analysed(self, jacobian: Sparse) -> Structure:
        known = self._structure
        if known is not None and known.jacobian is jacobian:
            return known
        if not is_finite(jacobian):
            raise Singular
        if known is None or not known.fits(jacobian):
            known = self._structure = Structure(jacobian, self._primal)
        known.jacobian = jacobian
        return known

    def _solvers(self, structure: Structure, a: Array, b: Array) -> Iterator[_Checked]:
        """Ever safer ways to solve. The last either answers or raises `Singular`."""
        jacobian = structure.jacobian

        def checked(inverse: Inverse, acceptable: float = self._acceptable) -> _Checked:
            def solve(r: Array, accuracy: float) -> Array | None:
                if accuracy >= ROUGH:
                    with suppress(Singular):
                        return inverse(r, accuracy)
                    return None
                found = refine(inverse, lambda v: a * v + b * (jacobian @ v), r, accuracy)
                if found.left == inf or found.left > max(acceptable, accuracy):
                    return None
                self._softens |= self._persistent and found.crawled and found.left < _BETTER_THAN_NOTHING
                return found.solution

            return solve

        if structure.eliminating is not None:
            with suppress(Singular):
                yield checked(_exact(structure.eliminating.factor(jacobian, a, b)))
            self._fall_back()
        if structure.iterative and not self._persistent and _is_singular_by_pattern(jacobian, a, b):
            raise Singular
        while structure.iterative:
            with suppress(Singular):
                yield checked(structure.iterative[0].factor(jacobian, a, b))
            structure.iterative.pop(0)
            count_factorization()
        if self._shift > _STIFFEST:
            with suppress(TooCostly):
                yield _exact(_reduced_lu(jacobian, a, b, _AFFORDABLE_PIVOTING))
        unpivoted = None
        try:
            yield checked(unpivoted := _exact(structure.factor_unpivoted(a, b, self._shift)))
        except TooCostly as refusal:
            with suppress(Singular):
                yield checked(Diagonal(structure.signs, lambda: inf).factor(jacobian, a, b))
            if isinstance(refusal, OutOfTime):
                raise Interrupted("time_limit") from None
            raise
        except Singular:
            pass
        self._fall_back()
        # Dependent rows spoil a programme's factors, and a larger shift cures that for less than pivoting costs.
        stiffest = _STATIC_SHIFT if structure.signs is None or a.size <= _CHEAP_PIVOTING else _PROXIMAL_SHIFT
        if self._shift < stiffest:
            self._shift = self._least_shift = min(_SOFTENING**2 * self._shift, stiffest)
            yield from self._solvers(structure, a, b)
        with suppress(TooCostly):
            yield _exact(_reduced_lu(jacobian, a, b, _AFFORDABLE_PIVOTING))
        if unpivoted is not None:
            yield checked(unpivoted, _BETTER_THAN_NOTHING)
        raise Singular

    def _fall_back(self) -> None:
        count_factorization()
        if not self._persistent:
            raise Singular


class ProximalSystem(NewtonSystem):
    """For a method that can take the shift on the diagonal as a proximal term, and that checks its own steps.

    A solution is refined as far as it can be, and returned however far that is. The shift follows what is reported.
    """

    def __init__(self, primal: int) -> None:
        super().__init__(primal, persistent=False)
        self._acceptable, self._shift = inf, _PROXIMAL_SHIFT

    def _band(self, structure: Structure) -> Band | None:
        """With several solves for each matrix, a programme's LDLᵀ takes half the time of a banded LU."""
        return structure.band if structure.signs is None or structure.iterative else None

    def is_dear(self, size: int) -> bool:
        """Whether a factorisation costs many solves. A large one is taken to, unless its operations were counted."""
        operations = self._structure.operations if self._structure else 0.0
        return operations > _DEAR * size if operations else size > _DEAR_SIZE

    def review(self, error: float, right_side: float, solution: float) -> None:
        """Takes the sizes in a rough solve that was not accurate enough. Raises `Singular` if it was unstable."""
        bias = 3 * self._shift * solution
        if not error < _UNSTABLE * right_side + bias:
            raise Singular
        self._softens |= error < bias

    def stiffen(self) -> bool:
        """Make the next factorisation safer, if it can be: no shortcuts, then larger shifts, then pivoting."""
        if (structure := self._structure) is None or self._band(structure) is not None or self._shift > _STIFFEST:
            return False
        if structure.eliminating is not None:
            structure.eliminating = None
        elif structure.iterative:
            structure.iterative.clear()
        else:
            self._shift = self._least_shift = max(10 * self._shift, _PROXIMAL_SHIFT)
        return True


def _is_singular_by_pattern(jacobian: Sparse, a: Array, b: Array) -> bool:
    if isinstance(jacobian, LowRank) or a.all() or (a + b * jacobian.diagonal()).all():
        return False
    return bool(structural_rank(add_diagonal(scale(jacobian, b), a)) < a.size)


def _exact(solve: Solve) -> Inverse:
    return lambda r, _accuracy: solve(r)


def _dense_newton_matrix(jacobian: Array, a: Array, b: Array) -> Array:
    matrix = np.multiply(b[:, None], jacobian, order="C")
    matrix.ravel()[:: a.size + 1] += a
    return matrix


def _reduced_lu(jacobian: Matrix, a: Array, b: Array, most_cost: float = inf) -> Solve:
    """Pivoted LU of the rows that are not held."""
    free = np.flatnonzero(b)
    part = jacobian if free.size == b.size else take(jacobian, free, free)
    reduced = add_diagonal(scale(part, b[free]), a[free])
    solve_free = pivoted_lu(reduced, most_cost)

    def solve(r: Array) -> Array:
        solution = np.divide(r, a, out=np.zeros(r.size), where=b == 0)
        rest = (r - b * (jacobian @ solution))[free]
        first = solve_free(rest)
        solution[free] = first + solve_free(rest - reduced @ first)
        return solution

    return solve
