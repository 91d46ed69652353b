"""Functions as a request's expressions. A few terms are written out; many of one pattern become a sum over a table."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Array, Indices
from visolve._ampl.functions import Functions, Terms
from visolve._ampl.naming import Family, Namespace
from visolve._ampl.operators import template

_FEWEST_FOR_A_TABLE = 40
_TERMS_THAT_A_TABLE_COSTS = 4
_MOST_NAMING_LINKS = 8


class Declared(NamedTuple):
    """A variable or a definition."""

    name: str
    family: Family
    over: str | None


class Writer:
    def __init__(self, functions: Functions, columns: int, *, tables: bool) -> None:
        self.names = Namespace()
        self.sets: dict[str, Any] = {}
        self.parameters: dict[str, Any] = {}
        self.declared: list[Declared] = []
        self._functions, self._tables = functions, tables
        self._array_of, self._label_of = np.zeros(columns, np.intp), np.empty(columns, object)
        self._pieces: dict[int, list[Terms]] = defaultdict(list)
        self._place = np.zeros(functions.constants.size, np.intp)

    def declare(self, family: Family) -> Declared:
        name = self.names.fresh(family.name)
        self._array_of[family.members], self._label_of[family.members] = len(self.declared), family.labels
        self.declared.append(Declared(name, family, self.new_set(name, family.labels) if family.labels else None))
        return self.declared[-1]

    def new_set(self, owner: str, labels: list[str]) -> str:
        self.sets[name := self.names.fresh(f"{owner}_index")] = labels
        return name

    def parameter(self, text: str, values: Array, over: str | None) -> str:
        name = self.names.fresh(text)
        self.parameters[name] = {"shape": over, "data": values.tolist()} if over else float(values[0])
        return name

    def reference(self, column: int) -> str:
        name, label = self.declared[self._array_of[column]].name, self._label_of[column]
        return name if label is None else f"{name}['" + label.replace("'", "''") + "']"

    def gather(self, blocks: Sequence[Sequence[int]]) -> None:
        """Sorts the terms by block of functions, and by the arrays that they read. Call it once all is declared."""
        block_of = np.full(self._place.size, -1)
        for block, rows in enumerate(blocks):
            block_of[rows], self._place[rows] = block, np.arange(len(rows))
        for terms in self._functions.terms:
            for piece in _split(terms, [block_of[terms.owners], *(self._array_of[own] for own in terms.columns)]):
                self._pieces[int(block_of[piece.owners[0]])].append(piece)

    def is_regular(self, block: int) -> bool:
        """Whether one array expression is the better way to write it."""
        pieces = self._pieces[block]
        count = sum(piece.owners.size for piece in pieces)
        return self._tables and count >= max(_FEWEST_FOR_A_TABLE, _TERMS_THAT_A_TABLE_COSTS * len(pieces))

    def array(self, block: int, over: str) -> list[str]:
        """The terms of a whole block, whose rows are the members of a set."""
        return [self._table(piece, over) for piece in self._pieces[block]]

    def scalars(self, block: int, size: int) -> list[list[str]]:
        """The terms of each row of a block."""
        rows: list[list[str]] = [[] for _ in range(size)]
        for piece in self._pieces[block]:
            if self._tables and piece.owners.size >= _FEWEST_FOR_A_TABLE:
                is_long = np.bincount(places := self._place[piece.owners])[places] >= _FEWEST_FOR_A_TABLE
                for own in _split(piece[is_long], [piece.owners[is_long]]):
                    rows[self._place[own.owners[0]]].append(self._table(own, None))
                piece = piece[~is_long]
            texts = [map(self.reference if own.dtype.kind == "i" else numeral, own.tolist()) for own in piece.leaves]
            form, places = template(piece.pattern), self._place[piece.owners]
            for place, weight, *leaves in zip(places.tolist(), piece.weights.tolist(), *texts, strict=True):
                rows[place].append(_weighted(numeral(weight), form.format(*leaves)))
        return rows

    def _table(self, terms: Terms, rows: str | None) -> str:
        table, links = self.names.fresh("terms"), {}
        if rows:
            links["row"] = {
                "in": rows,
                "labels": list(map(self.sets[rows].__getitem__, self._place[terms.owners].tolist())),
            }

        def leaf(values: Any) -> str:
            if (values == values[0]).all():
                return self.reference(values[0]) if values.dtype.kind == "i" else numeral(float(values[0]))
            if values.dtype.kind != "i":
                return self.parameter("number", values, table)
            array = self.declared[self._array_of[values[0]]]
            link = {"in": array.over, "labels": self._label_of[values].tolist()}
            key = next((key for key, other in links.items() if other == link), f"i{len(links)}")
            links[key] = link
            return f"{array.name}[{table}.{key}]"

        text, size = template(terms.pattern).format(*map(leaf, terms.leaves)), terms.owners.size
        # Without a link, only the weights are sure to spread the term over the table.
        text = _weighted(leaf(terms.weights) if links else self.parameter("number", terms.weights, table), text)
        # Members that are named by their links let a message say which row and which variables it means.
        members = zip(*(link["labels"] for link in links.values()), strict=True)
        is_named = len(links) <= _MOST_NAMING_LINKS and len(set(members)) == size
        self.sets[table] = links if is_named else {"labels": list(range(size)), **links}
        return f"sum({text}, by={table}.row)" if rows else f"sum({text})"


def _split(terms: Terms, keys: list[Indices]) -> Iterator[Terms]:
    """A part for each combination of keys."""
    if not terms.owners.size:
        return
    table = np.array(keys)
    order = np.lexsort(table[::-1])
    for part in np.split(order, np.flatnonzero(np.diff(table[:, order]).any(axis=0)) + 1):
        yield terms[part]


def numeral(value: float) -> str:
    return repr(value).removesuffix(".0")


def _weighted(weight: str, text: str) -> str:
    return text if weight == "1" else f"-{text}" if weight == "-1" else f"{weight}*{text}"


def total(terms: Sequence[str]) -> str:
    signed = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(signed) if terms else "0"
