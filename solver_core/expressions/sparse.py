"""Sparse matrices whose pattern is known now and whose numbers are computed later."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices
from solver_core.expressions.graph import Graph, spread
from solver_core.expressions.values import Value, join, sum_runs


class Entries(NamedTuple):
    """Coordinates and values. Entries at the same place add up."""

    rows: Indices
    columns: Indices
    values: Value

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def T(self) -> Entries:
        return Entries(self.columns, self.rows, self.values)

    def take(self, chosen: Any) -> Entries:
        if type(chosen) is np.ndarray and chosen.dtype == bool:
            chosen = chosen.nonzero()[0]  # Once, rather than for each array.
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def keys(self) -> Indices:
        """One number for each place, in row-major order."""
        return (self.rows << 32) + self.columns

    def canonical(self) -> Entries:
        """Sorted by row and then column, with one entry at each place."""
        keys = self.keys()
        if self.size < 2 or not np.count_nonzero(keys[1:] <= keys[:-1]):
            return self
        order = keys.argsort(kind="stable")
        starts = run_starts(keys[order])
        if starts.size == self.size:
            return self.take(order)
        firsts = order[starts]
        return Entries(self.rows[firsts], self.columns[firsts], sum_runs(self.values[order], starts))

    def to_dense(self, shape: tuple[int, int]) -> Value:
        graph, own = self.values.graph, self.canonical()
        graph.allow(shape[0] * shape[1])
        at, scale = np.zeros(shape, np.intp), np.zeros(shape)
        at[own.rows, own.columns], scale[own.rows, own.columns] = own.values.at, own.values.scale
        return Value(graph, at, scale)


class Sparse(NamedTuple):
    """A sparse parameter, or what `@`, `.T` and scalar factors make of one."""

    entries: Entries
    shape: tuple[int, int]

    def with_values(self, values: Value) -> Sparse:
        return Sparse(self.entries._replace(values=values), self.shape)


def run_starts(ordered: NDArray[np.integer]) -> Indices:
    """Where each run of equal numbers begins."""
    first = np.ones(ordered.size, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return first.nonzero()[0]


def from_dense(matrix: Value) -> Entries:
    rows, columns = np.indices(matrix.shape).reshape(2, matrix.size)
    return Entries(rows, columns, matrix.ravel())


def gathered(graph: Graph, parts: Sequence[Entries]) -> Entries:
    """The sum of these matrices, not yet canonical."""
    if len(parts) == 1:
        return parts[0]
    values, none = join(graph, [part.values for part in parts]), np.zeros(0, np.intp)
    rows, columns = [part.rows for part in parts], [part.columns for part in parts]
    return Entries(np.concatenate([none, *rows]), np.concatenate([none, *columns]), values)


def multiplications(left: Entries, right: Entries) -> int:
    """The work in `product`."""
    return int(np.bincount(right.rows, minlength=left.columns.max(initial=0) + 1)[left.columns].sum())


def product(left: Entries, right: Entries) -> Entries:
    right = right.canonical()
    lengths = np.bincount(right.rows, minlength=left.columns.max(initial=0) + 1)
    counts = lengths[left.columns]
    left.values.graph.allow(int(counts.sum()))
    first, second = np.arange(left.size).repeat(counts), spread((lengths.cumsum() - lengths)[left.columns], counts)
    return Entries(left.rows[first], right.columns[second], left.values[first] * right.values[second]).canonical()
