"""What each node of a parsed expression means: checks its names and shapes, and appends its steps to the graph."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.expressions import array_functions as arrays
from solver_core.expressions import hints
from solver_core.expressions.namespace import Namespace
from solver_core.expressions.operations import EXTREMES, UNARY
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.syntax import Node, Syntax
from solver_core.expressions.tokens import Mistake, Text, quote
from solver_core.expressions.values import ShapeMismatch, Value, apply, common_shape, literal, stack, total

FUNCTIONS = frozenset({*UNARY, *EXTREMES, *arrays.REDUCTIONS, "dot", "concatenate"})
CONSTANTS = {"pi": math.pi, "π": math.pi, "None": None}
_LARGEST_INDEX = 2.0**53


class NotAlike(Exception):
    """These texts share a template, but cannot be lowered as one vector."""


class Semantics:
    """`columns[i]` holds token i of each text, and `values` the value of each node so far."""

    def __init__(
        self, scope: Namespace, sources: Sequence[Text], syntax: Syntax, columns: Sequence[Sequence[str]]
    ) -> None:
        self.scope, self.graph, self.sources, self.syntax, self.columns = scope, scope.graph, sources, syntax, columns
        self.values: list[Any] = []

    def evaluate(self, node: Node) -> Any:
        match node.kind:
            case "number":
                return self.number(node)
            case "name":
                return self.name(node)
            case "constant":
                return literal(self.graph, node.detail) if isinstance(node.detail, float) else node.detail
            case "sum":
                return self.sum(node)
            case "*" | "/":
                return self.product(node)
            case "^":
                return self.dense(node.operands[0]) ** self.dense(node.operands[1])
            case "@":
                return arrays.matmul(*map(self.array, node.operands))
            case "call":
                return self.call(node)
            case "index":
                return arrays.index(self.dense(node.operands[0]), list(map(self.subscript, node.operands[1:])))
            case "slice":
                return self.sliced(node)
            case "list":
                return self.listed(node)
            case "join":
                return arrays.concatenate(list(map(self.dense, node.operands)))
        value = self.array(node.operands[0])
        return (
            Sparse(value.entries.T, value.shape[::-1]) if isinstance(value, Sparse) else value.rearranged(np.transpose)
        )

    def number(self, node: Node) -> Value:
        tokens = self.columns[node.first]
        numbers = [float(tokens[0])] if all_alike(tokens) else list(map(float, tokens))
        if math.inf in numbers:
            raise Mistake(f"{self.quote(node)} is too large for a double", node.first)
        return literal(self.graph, numbers[0] if len(numbers) == 1 else numbers)

    def name(self, node: Node) -> Any:
        tokens, names = self.columns[node.first], self.scope.names
        name = tokens[0]
        if not all_alike(tokens):
            if not names.keys() >= set(tokens):
                raise NotAlike
            return stack([names[token] for token in tokens])  # type: ignore[misc]
        if name in names:
            return names[name]
        if name not in CONSTANTS:
            raise Mistake(hints.unknown_name(name, self.scope.declared, FUNCTIONS), node.first)
        return None if name == "None" else literal(self.graph, math.pi)

    def sum(self, node: Node) -> Value | Sparse:
        if len(node.operands) == 1 and isinstance(matrix := self.values[node.operands[0]], Sparse):
            return _with_values(matrix, -matrix.entries.values)
        terms = map(self.dense, node.operands)
        return total([term if sign > 0 else -term for term, sign in zip(terms, node.detail, strict=True)])

    def product(self, node: Node) -> Value | Sparse:
        first, second = node.operands
        if node.kind == "*" and isinstance(self.values[second], Sparse):
            first, second = second, first
        left, right = self.array(first), self.dense(second)
        if isinstance(left, Sparse) and not right.shape:
            numbers = left.entries.values
            return _with_values(left, numbers * right if node.kind == "*" else numbers / right)
        return self.dense(first) * right if node.kind == "*" else self.dense(first) / right

    def call(self, node: Node) -> Value | Sparse:
        name, has_axis = node.detail
        places = node.operands[:-1] if has_axis else node.operands
        if name not in FUNCTIONS:
            raise Mistake(hints.unknown_function(name, self.scope.declared, FUNCTIONS), node.first)
        if name == "concatenate":
            raise Mistake("`concatenate` takes one list: write `concatenate([u, v])`", node.first)
        if has_axis and name not in arrays.REDUCTIONS:
            raise Mistake(f"`{name}` takes no `axis=`: only `sum`, `prod` and `norm` do", node.first)
        self.check_arguments(node, name, places)
        if name in UNARY:
            return apply(UNARY[name], self.dense(places[0]))
        if name in EXTREMES:
            values = list(map(self.dense, places))
            common_shape(values)
            return reduce(lambda a, b: apply(EXTREMES[name], a, b), values)
        if name == "dot":
            axes = [len(self.array(place).shape) for place in places]
            if max(axes) > 2:
                raise Mistake("`dot` takes vectors and matrices; use `@` for stacks of them")
            return arrays.matmul(*map(self.array, places)) if min(axes) else self.product(node._replace(kind="*"))
        return arrays.reduce(name, self.dense(places[0]), self.whole_number(node.operands[-1]) if has_axis else None)

    def check_arguments(self, node: Node, name: str, places: Sequence[int]) -> None:
        if name in EXTREMES:
            if len(places) < 2:
                raise Mistake(
                    f"`{name}` compares two or more arguments entry by entry: write `{name}(a, b)`", node.first
                )
            return
        wanted = 2 if name == "dot" else 1
        if len(places) == wanted:
            return
        message = f"`{name}` takes {hints.count(wanted, 'argument')}, not {len(places)}"
        if len(places) > wanted:
            comma = self.syntax.nodes[places[wanted - 1]].last + 1
            if cure := hints.decimal_comma(self.sources[0].text, comma):
                raise Mistake(cure, comma)
            if name in arrays.REDUCTIONS:
                message += f": name an axis as `{name}(v, axis=0)`, and list numbers as `{name}([a, b])`"
        raise Mistake(message, node.first)

    def listed(self, node: Node) -> Value:
        items = [self.dense(place) for place in node.operands]
        for place, item in enumerate(items):
            if item.shape != items[0].shape:
                raise self.mismatch(node, ShapeMismatch(0, place), "but a list needs one shape; `concatenate` joins")
        arrays.allow_axes(len(items[0].shape) + 1)
        return stack(items)

    def sliced(self, node: Node) -> Any:
        parts = [self.whole_number(place) for place in node.operands]
        if parts[2:] == [0]:
            raise Mistake("the step of a slice cannot be 0")
        return slice(*parts)

    def subscript(self, place: int) -> Any:
        return self.integers(place) if isinstance(self.values[place], Value | Sparse) else self.values[place]

    def whole_number(self, place: int) -> int | None:
        if self.values[place] is None:
            return None
        if self.dense(place).shape:
            raise self.about(place, "must be a single whole number")
        return int(self.integers(place))

    def integers(self, place: int) -> Indices:
        numbers = self.scope.known_now(self.dense(place))
        if numbers is None:
            raise self.about(place, "depends on the variables, so it cannot be an index")
        whole = np.rint(numbers)
        good = (abs(numbers - whole) < 1e-9) & (abs(whole) < _LARGEST_INDEX)
        if not good.all():
            raise self.about(place, f"must be a whole number to be an index, but holds {numbers[~good].flat[0]:g}")
        return np.asarray(whole, np.intp)

    def array(self, place: int) -> Value | Sparse:
        if not isinstance(self.values[place], Value | Sparse):
            raise self.about(place, "has a meaning only within an index, as in `x[:, None]`")
        return self.values[place]

    def dense(self, place: int) -> Value:
        value = self.values[place]
        if type(value) is Value:
            return value
        self.array(place)
        raise self.about(place, "is a sparse matrix, which may be used only with `@`, `.T` and scalar factors")

    def about(self, place: int, complaint: str) -> Mistake:
        node = self.syntax.nodes[place]
        return Mistake(f"{self.quote(node)} {complaint}", node.first)

    def mismatch(self, node: Node, mismatch: ShapeMismatch, trouble: str) -> Mistake:
        places = sorted(node.operands[place] for place in (mismatch.first, mismatch.second))
        first, second = (
            f"{self.quote(self.syntax.nodes[place])} is {hints.shape_in_words(self.values[place].shape)}"
            for place in places
        )
        return Mistake(f"{first} and {second}, {trouble}", self.syntax.nodes[places[1]].first)

    def quote(self, node: Node) -> str:
        return quote(self.sources[0].text, node.first, node.last)


def all_alike(tokens: Sequence[str]) -> bool:
    return tokens.count(tokens[0]) == len(tokens)


def _with_values(matrix: Sparse, values: Value) -> Sparse:
    return Sparse(matrix.entries._replace(values=values), matrix.shape)
