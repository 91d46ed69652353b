"""A file's rows, objective and defined variables, each as a constant plus terms. Terms of one pattern are one array.

Functions are numbered rows first, then the objective, then the defined variables. Columns are numbered variables first,
then the defined variables.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices
from visolve._ampl.operators import LINEAR, PER_OPERAND, SUM, VARIABLE, Pattern, evaluate, fold

Term: TypeAlias = tuple[float, Pattern, list[Any]]
"""A weight, a pattern, and its leaves: an `int` is a column, and a `float` a number."""

_DEEPEST = 24
"""An operator is written with up to three brackets, and a request may nest 100."""
_LONGEST_INNER_SUM = 12
_LAST = 2**62


@dataclass(frozen=True, slots=True)
class Terms:
    pattern: Pattern
    owners: Indices
    weights: Array
    leaves: list[Any]
    """An array for each leaf: of integers for columns, and of floats for numbers."""

    @property
    def columns(self) -> list[Indices]:
        return [leaf for leaf in self.leaves if leaf.dtype.kind == "i"]

    def __getitem__(self, chosen: Any) -> "Terms":
        return Terms(self.pattern, self.owners[chosen], self.weights[chosen], [leaf[chosen] for leaf in self.leaves])


@dataclass(frozen=True, slots=True)
class Functions:
    n: int
    m: int
    constants: Array
    terms: list[Terms]
    """A defined variable's terms come before any that use it."""
    levels: list[int]
    """Each defined variable uses only those of lower levels."""

    @property
    def addresses(self) -> Indices:
        """Each function's column, where the rows and the objective come after the defined variables."""
        return self.n + np.roll(np.arange(self.constants.size), self.m + 1)

    @np.errstate(all="ignore")
    def at(self, x: Array, rounded: Callable[[Any], Any] = lambda value: value) -> Array:
        """The rows' values. `rounded` is applied to every intermediate result."""
        tape = np.concatenate([x, self.constants[self.m + 1 :], self.constants[: self.m + 1]])
        address = self.addresses
        for terms in self.terms:
            leaves = [rounded(tape[leaf]) if leaf.dtype.kind == "i" else leaf for leaf in terms.leaves]
            np.add.at(tape, address[terms.owners], terms.weights * evaluate(terms.pattern, leaves, rounded))
        return tape[address[: self.m]]

    def term_counts(self) -> Indices:
        owners = np.concatenate([np.zeros(0, np.intp), *(terms.owners for terms in self.terms)])
        return np.bincount(owners, minlength=self.constants.size)

    def uses(self) -> sp.csr_array:
        """How many times each function names each column."""
        return self._matrix((t.owners, leaf, np.ones(leaf.size)) for t in self.terms for leaf in t.columns)

    def slopes(self) -> sp.csr_array:
        """The coefficients of the linear terms."""
        return self._matrix((t.owners, t.leaves[0], t.weights) for t in self.terms if t.pattern == LINEAR)

    def _matrix(self, entries: Iterable[tuple[Indices, Indices, Array]]) -> sp.csr_array:
        none = np.zeros(0, np.intp)
        rows, columns, values = map(np.concatenate, zip((none, none, np.zeros(0)), *entries, strict=True))
        return sp.csr_array((values, (rows, columns)), (self.constants.size, self.n + len(self.levels)))


@dataclass(slots=True)
class _Pile:
    owners: list[int] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    leaves: list[Any] = field(default_factory=list)


class Collector:
    """Gathers terms as they are read. What is too deep, or a long sum within a term, becomes a defined variable."""

    def __init__(self, n: int, m: int) -> None:
        self._n, self._m = n, m
        self._constants = [0.0] * (m + 1)
        self._levels: list[int] = []
        self._piles: dict[tuple[int, Pattern], _Pile] = defaultdict(_Pile)
        self._whole: set[Pattern] = set()
        self._parts: dict[Any, int] = {}

    def add(self, owner: int, constant: float, terms: Iterable[Term], level: int = _LAST) -> None:
        self._constants[owner] += constant
        for weight, pattern, leaves in terms:
            pile = self._piles[level, pattern]
            pile.owners.append(owner)
            pile.weights.append(weight)
            pile.leaves += leaves

    def add_linear(self, owner: int, columns: list[int], weights: list[float]) -> None:
        pile = self._piles[_LAST, LINEAR]
        pile.owners += [owner] * len(columns)
        pile.weights += weights
        pile.leaves += columns

    def define(self, constant: float, terms: list[Term]) -> int:
        """The new defined variable's column."""
        used = (leaf - self._n for _, _, leaves in terms for leaf in leaves if type(leaf) is int and leaf >= self._n)
        self._levels.append(level := 1 + max(map(self._levels.__getitem__, used), default=0))
        self._constants.append(0.0)
        self.add(len(self._constants) - 1, constant, terms, level)
        return self._n + len(self._levels) - 1

    def cut(self, pattern: Pattern, leaves: list[Any]) -> tuple[Pattern, list[Any]]:
        if len(pattern) <= _LONGEST_INNER_SUM or pattern in self._whole:
            return pattern, leaves
        shorter, leaves, _ = fold(pattern, lambda code, place: ((code,), [leaves[place]], 0), self._joined)
        self._whole.add(shorter)
        return shorter, leaves

    def _joined(self, code: int, operands: list[Any]) -> tuple[Pattern, list[Any], int]:
        pattern = (code, *(each for own, _, _ in operands for each in own))
        leaves = [leaf for _, own, _ in operands for leaf in own]
        depth = 1 + max(own for _, _, own in operands)
        if code % PER_OPERAND == SUM and len(operands) > _LONGEST_INNER_SUM:
            terms = [(1.0, own, its) for own, its, _ in operands]
        elif depth > _DEEPEST:
            terms = [(1.0, pattern, leaves)]
        else:
            return pattern, leaves, depth
        # A total that many rows repeat is defined once, which keeps the Jacobian sparse.
        if (key := (pattern, *leaves)) not in self._parts:
            self._parts[key] = self.define(0.0, terms)
        return (VARIABLE,), [self._parts[key]], 0

    def functions(self) -> Functions:
        terms = []
        for (_, pattern), pile in sorted(self._piles.items(), key=lambda item: (item[0][0], item[0][1] != LINEAR)):
            kinds = [np.intp if code == VARIABLE else float for code in pattern if code < 0]
            leaves = [np.array(pile.leaves[place :: len(kinds)], kind) for place, kind in enumerate(kinds)]
            own = Terms(pattern, np.array(pile.owners, np.intp), np.array(pile.weights), leaves)
            # A coefficient of 0 only marks where the Jacobian has an entry.
            if (own := own[own.weights != 0] if pattern == LINEAR else own).owners.size:
                terms.append(own)
        return Functions(self._n, self._m, np.array(self._constants), terms, self._levels)
