"""What each node of a parsed expression means: checks its names and shapes, and appends its steps to the graph."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from solver_core.expressions import array_functions as arrays
from solver_core.expressions import hints
from solver_core.expressions.language import conditions, indexing
from solver_core.expressions.language.axes import Labelled, Members, Quoted, axes_of
from solver_core.expressions.language.calls import FUNCTIONS, Calls
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.syntax import Node
from solver_core.expressions.tokens import Mistake, label_in
from solver_core.expressions.values import ShapeMismatch, Value, literal, stack, total
from solver_core.quoting import quoted

CONSTANTS = {"pi": math.pi, "π": math.pi, "None": None}
_LOGIC: dict[str, Callable[..., Value]] = {"&": conditions.both, "|": conditions.either, "~": conditions.negated}


class NotAlike(Exception):
    """These texts share a template, but cannot be lowered as one vector."""


class Semantics(Calls):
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
                return self.product(node.kind, *node.operands)
            case "^":
                return self.broadcast(node.operands, operator.pow)
            case "@":
                return self.matmul(*node.operands)
            case "call":
                return self.call(node)
            case "index":
                return self.indexed(*node.operands)
            case "slice":
                return self.sliced(node)
            case "list":
                return self.listed(node)
            case "tuple":
                return [self.values[place] for place in node.operands]
            case "join":
                return self.joined(node)
            case "label":
                return Quoted(label_in(self.columns[node.first][0]))
            case "compare":
                return self.compared(node.detail, *node.operands)
            case "&" | "|" | "~":
                return self.broadcast(node.operands, _LOGIC[node.kind])
        return self.member(node)

    def number(self, node: Node) -> Value:
        tokens = self.columns[node.first]
        numbers = [float(tokens[0])] if all_alike(tokens) else list(map(float, tokens))
        if math.inf in numbers:
            raise Mistake(f"{self.quote(node)} is too large for a double", node.first)
        return literal(self.graph, numbers[0] if len(numbers) == 1 else numbers)

    def name(self, node: Node) -> Any:
        tokens, names, sets = self.columns[node.first], self.scope.names, self.scope.sets
        name = tokens[0]
        if not all_alike(tokens):
            if not names.keys() >= set(tokens):
                raise NotAlike
            return stack([names[token] for token in tokens])  # type: ignore[misc]
        if name in names:
            return names[name]
        if name in sets:
            return Members.of(sets[name])
        if name in CONSTANTS:
            return None if name == "None" else literal(self.graph, math.pi)
        if home := next((own for own in sets.values() if own.own and own.find(name) >= 0), None):
            raise Mistake(f"`{name}` is a label of `{home.name}`: put it in quotes, as `'{name}'`", node.first)
        raise Mistake(hints.unknown_name(name, self.scope.declared, FUNCTIONS), node.first)

    def member(self, node: Node) -> Any:
        """What follows a dot: a set's link, or the transpose."""
        owner = self.values[node.operands[0]]
        if isinstance(owner, Members):
            return owner.follow(node.detail)
        if node.detail != "T":
            cure = f"write a function as {quoted(node.detail + '(x)')}"
            raise Mistake(f"only `.T` may follow a value, and only a set has links: {cure}", node.last - 1)
        return self.transpose(node.operands[0])

    def sum(self, node: Node) -> Value | Sparse:
        if len(node.operands) == 1 and isinstance(matrix := self.values[node.operands[0]], Sparse):
            return matrix.with_values(-matrix.entries.values)

        def signed_total(*terms: Value) -> Value:
            return total([term if sign > 0 else -term for term, sign in zip(terms, node.detail, strict=True)])

        # `a <= b` is b − a, but its axes come in the order in which they are written.
        if self.scope.sets and node.operands[0] > node.operands[-1]:
            return self.broadcast(node.operands[::-1], lambda a, b: signed_total(b, a))
        return self.broadcast(node.operands, signed_total)

    def compared(self, sign: str, *places: int) -> Value:
        a, b = (self.values[place] for place in places)
        are_numbers = all(isinstance(side, Members) and side.target.numbers is not None for side in (a, b))
        if isinstance(a, Members | Quoted) and isinstance(b, Members | Quoted) and not are_numbers:
            return conditions.compare_labels(self.graph, sign, a, b)
        return self.broadcast(places, partial(conditions.compare, sign))

    def listed(self, node: Node) -> Any:
        if all(isinstance(self.values[place], Members | Quoted) for place in node.operands):
            return [self.values[place] for place in node.operands]
        items = [self.unnamed(place, "a list") for place in node.operands]
        for place, item in enumerate(items):
            if item.shape != items[0].shape:
                raise self.mismatch(node, ShapeMismatch(0, place), "but a list needs one shape; `concatenate` joins")
        arrays.allow_axes(len(items[0].shape) + 1)
        return stack(items)

    def joined(self, node: Node) -> Value:
        places = node.operands[:-1] if node.detail else node.operands
        parts = [self.unnamed(place, "`concatenate`") for place in places]
        if not node.detail:
            return arrays.concatenate(parts, 0)
        if self.values[node.operands[-1]] is None:
            return arrays.concatenate([part.ravel() for part in parts], 0)
        return arrays.concatenate(parts, self.whole_number(node.operands[-1]))

    def sliced(self, node: Node) -> Any:
        for place in node.operands:
            if isinstance(self.values[place], Quoted):
                raise self.about(place, "is a label, but a slice goes by position: use a subset, or `where`")
        parts = [None if self.values[place] is None else self.whole_number(place) for place in node.operands]
        if parts[2:] == [0]:
            raise Mistake("the step of a slice cannot be 0")
        return slice(*parts)

    def indexed(self, place: int, *items: int) -> Value:
        value = self.dense(place)
        if isinstance(value, Labelled):
            return indexing.index(value, [self.item(item) for item in items])
        if self.scope.sets and any(isinstance(self.values[at], Labelled | Members | Quoted | list) for at in items):
            raise self.about(place, "has no named axes, so it cannot be indexed by label: give it a `shape` of sets")
        return arrays.index(value, list(map(self.subscript, items)))

    def subscript(self, place: int) -> Any:
        value = self.values[place]
        return value if value is None or value is ... or isinstance(value, slice) else self.integers(place)

    def item(self, place: int) -> Any:
        value = self.values[place]
        if isinstance(value, Value | Sparse):
            return indexing.Positions(self.integers(place), axes_of(value))
        if isinstance(value, list) and not all(isinstance(each, Quoted) for each in value):
            raise self.about(place, "must list labels in quotes, or numbers")
        return value


def all_alike(tokens: Sequence[str]) -> bool:
    return tokens.count(tokens[0]) == len(tokens)
