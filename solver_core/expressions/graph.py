"""The compiled form: a list of array steps that fill one tape of numbers.

Each step writes a run of consecutive addresses and reads earlier ones. An array is just an array of addresses, so
indexing, broadcasting, transposing and joining cost nothing once compiled.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Array, Indices, Mask
from solver_core.expressions.operations import (
    BOTH,
    COMPARISONS,
    DIVIDE,
    GATE,
    GUARD,
    MULTIPLY,
    TIMES_LOGARITHM,
    Operation,
)
from solver_core.expressions.tokens import TooLarge

ONE = 0
"""The address that holds 1. A literal is a multiple of it."""
NONLINEAR = 2
"""Degrees are 0 for a constant, 1 for an affine function of the input, and this for anything else."""

_MANY_SUMS, _FEW_TERMS = 1000, 6
_ARRAYS_IN_ALL = 8  # The whole tape may be this many times the limit on one array.


def is_addresses(operand: NDArray[Any]) -> bool:
    """A kernel's operand is either addresses or, as floats, the literal numbers themselves."""
    return operand.dtype.kind == "i"


def spread(starts: Indices, counts: Indices) -> Indices:
    """The ranges from each start, of each length, joined."""
    ends = counts.cumsum()
    return np.arange(ends[-1] if ends.size else 0) + (starts - ends + counts).repeat(counts)


@dataclass(eq=False, slots=True)
class Step:
    size: int
    start: int = field(default=0, init=False)

    @property
    def place(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def addresses(self) -> Indices:
        return np.arange(self.start, self.start + self.size)

    @property
    def is_input(self) -> bool:
        return False

    def reads(self, entries: Indices | None = None) -> list[Indices]:
        """The addresses that these entries are computed from; by default, all entries."""
        return []

    def fold(self, marks: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
        """For each entry, the marks at the addresses that it reads, combined."""
        return marks[self.place]

    def degrees(self, degrees: NDArray[np.int8]) -> NDArray[np.int8]:
        return self.fold(degrees, np.maximum)


@dataclass(eq=False, slots=True)
class Source(Step):
    """Numbers from outside: the input from `offset` on, or else the data stored under `key`."""

    key: Hashable = None
    offset: int | None = None

    @property
    def is_input(self) -> bool:
        return self.offset is not None

    def degrees(self, degrees: NDArray[np.int8]) -> NDArray[np.int8]:
        return np.full(self.size, self.is_input, np.int8)


@dataclass(eq=False, slots=True)
class Sum(Step):
    """A linear map, stored as a CSR matrix is. No entry is an empty sum."""

    bounds: Indices
    operands: Indices
    weights: Array

    def terms(self, entries: Indices) -> tuple[Indices, Indices]:
        """The places of these entries' terms, and how many each has."""
        starts = self.bounds[entries]
        counts = self.bounds[entries + 1] - starts
        return spread(starts, counts), counts

    def reads(self, entries: Indices | None = None) -> list[Indices]:
        return [self.operands if entries is None else self.operands[self.terms(entries)[0]]]

    def fold(self, marks: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
        terms, length = marks[self.operands], self.bounds.item(1)
        if self.size > _MANY_SUMS and length <= _FEW_TERMS and (np.diff(self.bounds) == length).all():
            return reduce(combine, terms.reshape(-1, length).T)  # `reduceat` spends most of its time between runs.
        return combine.reduceat(terms, self.bounds[:-1])


@dataclass(eq=False, slots=True)
class Kernel(Step):
    """One operation, entry by entry. At least one operand is addresses."""

    operation: Operation
    operands: tuple[NDArray[Any], ...]

    def reads(self, entries: Indices | None = None) -> list[Indices]:
        return [at if entries is None else at[entries] for at in self.operands if is_addresses(at)]

    def fold(self, marks: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
        first, *rest = (marks[at] for at in self.reads())
        return combine(first, rest[0]) if rest else first

    def degrees(self, degrees: NDArray[np.int8]) -> NDArray[np.int8]:
        if self.operation in (MULTIPLY, GATE, GUARD, TIMES_LOGARITHM):
            return self.fold(degrees, np.add)
        total = NONLINEAR * self.fold(degrees, np.maximum)
        if self.operation is DIVIDE and len(self.reads()) == 2:
            return np.where(degrees[self.operands[1]], total, degrees[self.operands[0]])
        return total


@dataclass(eq=False, slots=True)
class Product(Step):
    """A product of dense matrices that is large enough to be left to BLAS."""

    left: Indices
    right: Indices

    def reads(self, entries: Indices | None = None) -> list[Indices]:
        if entries is None:
            return [self.left.ravel(), self.right.ravel()]
        rows, columns = np.divmod(entries, self.right.shape[1])
        return [self.left[np.unique(rows)].ravel(), self.right[:, np.unique(columns)].ravel()]

    def fold(self, marks: NDArray[Any], combine: np.ufunc) -> NDArray[Any]:
        return combine.outer(combine.reduce(marks[self.left], 1), combine.reduce(marks[self.right], 0)).ravel()

    def degrees(self, degrees: NDArray[np.int8]) -> NDArray[np.int8]:
        return np.add.outer(degrees[self.left].max(1), degrees[self.right].max(0)).ravel()


AnyStep = TypeVar("AnyStep", bound=Step)


class Graph:
    """Steps are only ever added, so addresses stay valid while derivatives are appended."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.steps: list[Step] = []
        self.size = 0
        self.entries = 0
        """The addresses written and read: a measure of memory."""
        self.slopes: dict[tuple[Kernel, int], Any] = {}
        """Kept so that a gradient and a Jacobian share their steps."""
        self._starts: list[int] = []
        self._degrees = np.zeros(0, np.int8)
        self._steps_with_degrees = 0
        self.add(Source(1))

    def add(self, step: AnyStep) -> AnyStep:
        self.entries += step.size + sum(at.size for at in step.reads())
        if self.entries > _ARRAYS_IN_ALL * self.limit:
            raise TooLarge(
                f"the model's arrays pass {_ARRAYS_IN_ALL * self.limit:,} entries in all, the limit", limit="entries"
            )
        step.start = self.size
        self.steps.append(step)
        self._starts.append(self.size)
        self.size += step.size
        return step

    def allow(self, entries: int) -> None:
        """To be called before allocating."""
        if entries > self.limit:
            raise TooLarge(
                f"this needs an array of {entries:,} entries, and the limit is {self.limit:,}", limit="entries"
            )

    def step_at(self, address: int) -> Step:
        return self.steps[bisect_right(self._starts, address) - 1]

    def owners(self) -> NDArray[np.int32]:
        """For each address, the place of the step that writes it."""
        return np.arange(len(self.steps), dtype=np.int32).repeat([step.size for step in self.steps])

    def degrees(self) -> NDArray[np.int8]:
        if self._steps_with_degrees < len(self.steps):
            known = np.concatenate([self._degrees, np.zeros(self.size - self._degrees.size, np.int8)])
            for step in self.steps[self._steps_with_degrees :]:
                known[step.place] = np.minimum(step.degrees(known), NONLINEAR)
            self._degrees, self._steps_with_degrees = known, len(self.steps)
        return self._degrees

    def dependents(self, source: Source, *, smoothly: bool = False) -> Mask:
        """The addresses whose value depends on this source; with `smoothly`, other than through a comparison."""
        marks = np.zeros(self.size, bool)
        marks[source.place] = True
        for step in self.steps:
            if not (smoothly and isinstance(step, Kernel) and step.operation in COMPARISONS):
                marks[step.place] = step.fold(marks, np.maximum)
        return marks

    def needed(self, addresses: Indices) -> list[Step]:
        """The steps that must run, in order, to fill these addresses."""
        return [step for step, _ in self._walk_back(addresses, lambda step, _: step.reads())][::-1]

    def needed_entries(self, addresses: Indices, tape: Array | None = None) -> list[tuple[Step, Indices]]:
        """Like `needed`, but with just the entries that matter; given a tape, none behind a gate that is closed."""

        def reads(step: Step, entries: Indices) -> list[Indices]:
            found = step.reads(entries)
            if tape is not None and isinstance(step, Kernel) and step.operation is GUARD:
                return [found[0], found[1][tape[found[0]] != 0]]
            if tape is not None and isinstance(step, Kernel) and step.operation is BOTH:
                return [at[~np.isnan(tape[at])] for at in found]
            return found

        return list(self._walk_back(addresses, reads))[::-1]

    def _walk_back(
        self, addresses: Indices, reads: Callable[[Step, Indices], list[Indices]]
    ) -> Iterator[tuple[Step, Indices]]:
        wanted = np.zeros(self.size, bool)
        wanted[addresses] = True
        for step in reversed(self.steps):
            entries = wanted[step.place].nonzero()[0]
            if entries.size:
                yield step, entries
                for at in reads(step, entries):
                    wanted[at] = True
