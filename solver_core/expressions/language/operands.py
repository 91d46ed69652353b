"""A node's operands, each as the kind of thing that the node needs, or else a mistake in the user's own words."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.expressions import hints
from solver_core.expressions.language.axes import Labelled, Members, Quoted, aligned, axes_of, labelled
from solver_core.expressions.namespace import Namespace
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.syntax import Node, Syntax
from solver_core.expressions.tokens import Mistake, Text, quote
from solver_core.expressions.values import ShapeMismatch, Value
from solver_core.labels import axes_in_words

_LARGEST_INDEX = 2.0**53


class Operands:
    """`columns[i]` holds token i of each text, and `values` the value of each node so far."""

    def __init__(
        self, scope: Namespace, sources: Sequence[Text], syntax: Syntax, columns: Sequence[Sequence[str]]
    ) -> None:
        self.scope, self.graph, self.sources, self.syntax, self.columns = scope, scope.graph, sources, syntax, columns
        self.values: list[Any] = []

    def array(self, place: int) -> Value | Sparse:
        value = self.values[place]
        if isinstance(value, Value | Sparse):
            return value
        if isinstance(value, Members):
            if value.target.numbers is None:
                cure = "use it as an index, in `axis=`, or in a condition such as `good == 'Energy'`"
                raise self.about(place, f"holds labels that are not numbers: {cure}")
            return value.over_axis(self.graph, value.target.numbers[value.positions])
        if isinstance(value, Quoted):
            raise self.about(place, "is a label, which has a meaning only in an index or a condition")
        if isinstance(value, list):
            raise self.about(place, "is not an array of numbers")
        raise self.about(place, "has a meaning only within an index, as in `x[:, None]`")

    def dense(self, place: int) -> Value:
        value = self.values[place]
        if isinstance(value, Value) or isinstance(value := self.array(place), Value):
            return value
        raise self.about(place, "is a sparse matrix, which may be used only with `@`, `.T` and scalar factors")

    def unnamed(self, place: int, use: str) -> Value:
        if axes := axes_of(value := self.dense(place)):
            cure = "write a lag with `shift`, a row for each part with `for`, or drop the names with `reshape(v, -1)`"
            raise self.about(place, f"is over {axes_in_words(axes)}, and {use} goes by position: {cure}")
        return value

    def broadcast(self, places: Sequence[int], function: Callable[..., Value]) -> Value:
        """A function of these operands, entry by entry."""
        values = [self.dense(place) for place in places]
        if not self.scope.sets or not self.are_named(places, values):
            return function(*values)
        values, axes = aligned(values)
        return labelled(function(*values), axes)

    def are_named(self, places: Sequence[int], values: Sequence[Value | Sparse]) -> bool:
        """Whether any has named axes. Then the others must be single numbers."""
        named = next((place for place, value in zip(places, values, strict=True) if isinstance(value, Labelled)), None)
        for place, value in zip(places, values, strict=True):
            if named is not None and value.shape and not isinstance(value, Labelled):
                other = f"{self.quote(self.syntax.nodes[named])} is over {axes_in_words(axes_of(self.dense(named)))}"
                own = f"is {hints.shape_in_words(value.shape)} with no named axes"
                raise self.about(place, f"{own}, but {other}: give it a `shape` of sets, so that labels can be matched")
        return named is not None

    def whole_number(self, place: int) -> int:
        if self.dense(place).shape:
            raise self.about(place, "must be a single whole number")
        return int(self.integers(place))

    def whole_numbers(self, place: int) -> list[int]:
        """One, or a tuple or a list of them."""
        if isinstance(self.values[place], list):
            return list(map(self.whole_number, self.syntax.nodes[place].operands))
        return self.integers(place).ravel().tolist()

    def known(self, place: int) -> Array:
        numbers = self.scope.known_now(self.dense(place))
        if numbers is None:
            raise self.about(place, "depends on the variables, so it cannot be an index")
        return numbers

    def integers(self, place: int) -> Indices:
        numbers = self.known(place)
        whole = np.rint(numbers)
        good = (abs(numbers - whole) < 1e-9) & (abs(whole) < _LARGEST_INDEX)
        if not good.all():
            raise self.about(place, f"must be a whole number to be an index, but holds {numbers[~good].flat[0]:g}")
        return np.asarray(whole, np.intp)

    def about(self, place: int, complaint: str) -> Mistake:
        node = self.syntax.nodes[place]
        return Mistake(f"{self.quote(node)} {complaint}", node.first)

    def mismatch(self, node: Node, mismatch: ShapeMismatch, trouble: str) -> Mistake:
        places = sorted(node.operands[place] for place in (mismatch.first, mismatch.second))
        first, second = (
            f"{self.quote(self.syntax.nodes[place])} is {hints.shape_in_words(self.dense(place).shape)}"
            for place in places
        )
        return Mistake(f"{first} and {second}, {trouble}", self.syntax.nodes[places[1]].first)

    def quote(self, node: Node) -> str:
        return quote(self.sources[0].text, node.first, node.last)
