"""The smooth problems that stand in for a leader's: one branch of the followers' conditions, or a relaxation of all.

Each of the followers' entries is paired with its row E. A branch says which side of each pair holds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from solver_core.arrays import Array, Indices
from solver_core.kkt import problem_of_kkt
from solver_core.labels import Group, Labels, Names, picked_names
from solver_core.linalg.matrix import SMALL, Matrix, add, block, scale, take, to_dense
from solver_core.problem import Function, Lifting, Problem, Rounding

Sides: TypeAlias = NDArray[np.int8]
ROW_ZERO, AT_LOWER, AT_UPPER, UNDECIDED = 0, 1, -1, 2
"""The value of a side that holds an entry is the sign that its row must then have."""


@dataclass(frozen=True, slots=True)
class Smooth:
    """`problem`, whose unknowns are `signs` times those at `order` among the program's and any that follow them."""

    problem: Problem
    order: Indices
    signs: Array
    size: int

    def inward(self, u: Array) -> Array:
        return self.signs * u[self.order]

    def outward(self, w: Array) -> Array:
        return _spread(self.signs * w, self.order, self.size)


class Pairs:
    """Among the program's unknowns, `entries` are the followers', and `rows` the multipliers of their rows."""

    def __init__(self, program: Problem, entries: Indices) -> None:
        end = program.n + program.h.size
        self.program, self.entries, self.rows = program, entries, np.arange(end - entries.size, end)
        self.lower, self.upper = program.lower[entries], program.upper[entries]
        self.is_fixed = self.lower == self.upper
        self.has_lower, self.has_upper = (np.isfinite(bound) & ~self.is_fixed for bound in (self.lower, self.upper))
        self.is_bounded = self.has_lower | self.has_upper
        self._own = np.arange(program.n + program.h.size - entries.size), np.arange(end, program.kkt.size)

    def nearer_bound(self, u: Array) -> tuple[Sides, Array]:
        """Its side, and the distance to it."""
        below, above = u[self.entries] - self.lower, self.upper - u[self.entries]
        return np.where(below <= above, AT_LOWER, AT_UPPER).astype(np.int8), np.minimum(below, above)

    def likeliest(self, u: Array) -> Sides:
        """The branch that is nearest to a point."""
        sides, distance = self.nearer_bound(u)
        return sides * (self.is_bounded & (distance <= sides * self.program.kkt.value(u)[self.rows]))

    def branch(self, sides: Sides) -> Smooth:
        """An undecided pair keeps only what holds on each of its sides."""
        program, is_open = self.program, sides == UNDECIDED
        signs = np.where(is_open, 1.0 * self.has_lower - self.has_upper, sides) * ~self.is_fixed
        zero, signed = self.rows[(sides == ROW_ZERO) & ~self.is_fixed], self.rows[signs != 0]
        order = np.concatenate([self._own[0], zero, self._own[1], signed])
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.entries] = np.where(sides == AT_UPPER, self.upper, self.lower)
        upper[self.entries] = np.where(sides == AT_LOWER, self.lower, self.upper)
        n, names = program.n, program.labels
        labels = Labels(
            names.x,
            Names([*names.g.groups, picked_names(names.h, signed - n)]),
            Names([picked_names(names.h, np.append(self._own[0][n:], zero) - n)]),
        )
        signs = np.append(np.ones(order.size - signed.size), signs[signs != 0])
        smooth = _rearranged(program, program.kkt, order, signs, labels, lower=lower, upper=upper)
        if program.lifting is None:
            return smooth
        return replace(
            smooth, problem=replace(smooth.problem, lifting=cache(partial(_lifted, smooth, program.lifting)))
        )

    def relaxed(self, room: float) -> Smooth:
        """Scholtes's (2001): a row equals a slack, whose product with the distance to a bound is at most `room`."""
        program, size, n = self.program, self.program.kkt.size, self.program.n
        rows, slacks = self.rows[self.is_bounded], size + np.cumsum(self.is_bounded) - 1
        pair = np.append(np.flatnonzero(self.has_lower), np.flatnonzero(self.has_upper))
        bounds = np.append(self.lower[self.has_lower], self.upper[self.has_upper])
        entry, slack, product = self.entries[pair], slacks[pair], size + rows.size + np.arange(pair.size)
        slacks, total = slacks[self.is_bounded], size + rows.size + pair.size
        pattern = (
            np.concatenate([rows, slacks, entry, slack, entry, slack, product, product]),
            np.concatenate([slacks, rows, slack, entry, product, product, entry, slack]),
        )

        def value(u: Array) -> Array:
            gaps, pulls = u[entry] - bounds, u[product]
            terms = np.concatenate([-u[slacks], u[rows], pulls * u[slack], pulls * gaps, room - gaps * u[slack]])
            found = np.bincount(np.concatenate([rows, slacks, entry, slack, product]), terms, total).astype(float)
            found[:size] += program.kkt.value(u[:size])
            return found

        def jacobian(u: Array) -> Matrix:
            gaps, pulls, ones = u[entry] - bounds, u[product], np.ones(rows.size)
            data = np.concatenate([-ones, ones, pulls, pulls, u[slack], gaps, -u[slack], -gaps])
            if total > SMALL:
                padded = block([[program.kkt.jacobian(u[:size]), None], [None, sp.csr_array((total - size,) * 2)]])
                return add(padded, sp.csr_array((data, pattern), (total, total)))
            matrix = np.bincount(pattern[0] * total + pattern[1], data, total**2).reshape(total, total).astype(float)
            matrix[:size, :size] += to_dense(program.kkt.jacobian(u[:size]))
            return matrix

        equalities = np.append(self._own[0][n:], self.rows[~self.is_fixed])
        order = np.concatenate([np.arange(n), slacks, equalities, self._own[1], product])
        sizes = n + slacks.size, self._own[1].size + pair.size, equalities.size
        affine = np.append(program.kkt.affine, np.zeros(total - size, bool))
        affine[entry] = False
        return _rearranged(
            replace(program, rounding=None),
            Function(value, jacobian, affine),
            order,
            np.ones(order.size),
            Labels(*(Names([Group("relaxed", (length,))]) for length in sizes)),
            lower=np.append(program.lower, np.where(self.has_upper, -np.inf, 0.0)[self.is_bounded]),
            upper=np.append(program.upper, np.where(self.has_lower, np.inf, 0.0)[self.is_bounded]),
        )

    def with_slacks(self, u: Array) -> Array:
        """The variables of a relaxation, from a point of the program."""
        return np.append(u[: self.program.n], np.nan_to_num(self.program.kkt.value(u)[self.rows[self.is_bounded]]))


def _rearranged(program: Problem, kkt: Function, order: Indices, signs: Array, labels: Labels, **bounds: Any) -> Smooth:
    n, objective, errors, is_signed = program.n, program.objective, program.rounding, (signs < 0).any()
    assert objective is not None

    def outward(w: Array) -> Array:
        return _spread(signs * w, order, kkt.size)

    def jacobian(w: Array) -> Matrix:
        matrix = take(kkt.jacobian(outward(w)), order, order)
        if isinstance(matrix, sp.csr_array):
            matrix.sort_indices()
        return scale(matrix, signs, signs) if is_signed else matrix

    def rounding(w: Array, _: Array) -> Rounding:
        assert errors is not None
        correction, doubt = errors(u := outward(w), kkt.value(u))
        return Rounding(signs * correction[order], doubt[order])

    affine, constant = kkt.affine[order], cache(lambda: jacobian(np.zeros(order.size)))
    slopes: Callable[[Array], Matrix] = (lambda _: constant()) if affine.all() else jacobian
    problem = problem_of_kkt(
        Function(lambda w: signs * kkt.value(outward(w))[order], slopes, affine),
        labels,
        objective=lambda variables: objective(variables[:n]),
        maximize=program.maximize,
        explain_undefined=lambda variables: program.explain_undefined(variables[:n]),
        explain_kink=lambda variables: program.explain_kink(variables[:n]),
        rounding=errors and rounding,
        largest_constant=program.largest_constant,
        **bounds,
    )
    return Smooth(problem, order, signs, kkt.size)


def _lifted(branch: Smooth, lifting: Callable[[], Lifting]) -> Lifting:
    """The branch with the leader's kinks lifted, from the program's lifting."""
    whole, problem, size = lifting(), branch.problem, branch.order.size
    slopes, is_faithful = np.arange(branch.size, whole.problem.kkt.size), whole.is_faithful
    labels = replace(problem.labels, g=Names([*problem.labels.g.groups, Group("kink", slopes.shape)]))
    order, signs = np.append(branch.order, slopes), np.append(branch.signs, np.ones(slopes.size))
    program = replace(whole.problem, objective=problem.objective)
    moved = _rearranged(program, program.kkt, order, signs, labels, lower=problem.lower, upper=problem.upper)
    kkt, rounding = moved.problem.kkt, moved.problem.rounding
    return Lifting(
        replace(problem, kkt=kkt, labels=labels, objective=None, rounding=rounding, appended=program.appended),
        lambda w, reach: np.append(w, whole.extend(branch.outward(w[:size]), reach)[slopes]),
        (lambda w: is_faithful(moved.outward(w))) if is_faithful else None,
    )


def _spread(values: Array, places: Indices, size: int) -> Array:
    whole = np.zeros(size)
    whole[places] = values
    return whole
