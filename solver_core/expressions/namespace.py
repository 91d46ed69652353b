"""What the expressions of one model share: its names, its data, and each sub-expression that has been read."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.expressions.graph import Graph, Source, Step
from solver_core.expressions.sparse import Entries, Sparse
from solver_core.expressions.syntax import Node, Syntax
from solver_core.expressions.tape import runner
from solver_core.expressions.tokens import Text
from solver_core.expressions.values import Value
from solver_core.labels import Axes, Set


class Origin(NamedTuple):
    """The steps from address `start` on were made for this node, whose result lies at `at`."""

    start: int
    sources: Sequence[Text]
    syntax: Syntax
    node: Node
    at: Indices
    axes: Axes = ()


class Namespace:
    def __init__(self, graph: Graph, declared: Mapping[str, object], sets: Mapping[str, Set]) -> None:
        self.graph, self.declared, self.sets = graph, declared, sets
        self.names: dict[str, Value | Sparse] = {}
        self.origins: list[Origin] = []
        self.shared: dict[Hashable, tuple[int, Any]] = {}
        """Each distinct sub-expression so far, with a serial number and its value."""
        self.most_rows = graph.limit
        """The limit on the entries of a whole expression's value."""
        self.structural: set[Hashable] = set()
        """The keys of the data that served as indices, and so shaped the graph."""
        self.numbers: dict[Hashable, Array] = {}
        self._tape = np.empty(0)
        self._computed: set[Step] = set()

    def data(self, key: Hashable, data: Any) -> Value | Sparse:
        """A dense or a canonical CSR array, as numbers that each binding supplies under `key`."""
        numbers = self.numbers[key] = flat_numbers(data)
        at = self.graph.add(Source(numbers.size, key)).addresses
        if isinstance(data, np.ndarray):
            return Value(self.graph, at.reshape(data.shape))
        self.graph.allow(max(data.shape))
        rows = np.arange(data.shape[0]).repeat(np.diff(data.indptr))
        return Sparse(Entries(rows, data.indices.astype(np.intp), Value(self.graph, at)), data.shape)

    def known_now(self, value: Value) -> Array | None:
        """The numbers in a value, for use as indices; None if they depend on the variables."""
        if value.is_literal:
            return value.scales
        steps, waiting = set(), [value.at.ravel()]
        while waiting:
            addresses = np.unique(waiting.pop())
            while addresses.size:
                step = self.graph.step_at(addresses[0])
                addresses = addresses[addresses.searchsorted(step.place.stop) :]
                if step.is_input:
                    return None
                if step not in steps and step not in self._computed:
                    steps.add(step)
                    waiting += step.reads()
        if steps and self._tape.size < self.graph.size:
            self._tape = np.concatenate([self._tape, np.empty(self.graph.size)])
        for step in sorted(steps, key=lambda step: step.start):
            runner(step)(self._tape, self.numbers)
        self._computed |= steps
        self.structural.update(step.key for step in steps if isinstance(step, Source) and step.key is not None)
        return np.asarray(self._tape[value.at] * value.scale)


def flat_numbers(data: Any) -> Array:
    """The entries of a dense array, or the stored ones of a sparse array."""
    return data.ravel() if isinstance(data, np.ndarray) else data.data
