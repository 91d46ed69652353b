"""Walks parsed expressions into the graph, doing once whatever they have in common."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from solver_core.expressions.language.axes import axes_of
from solver_core.expressions.language.calls import is_entrywise
from solver_core.expressions.language.semantics import NotAlike, Semantics, all_alike
from solver_core.expressions.namespace import Namespace, Origin
from solver_core.expressions.syntax import CHOICES, CONDITIONS, Node, Syntax
from solver_core.expressions.tokens import Mistake, Text, TooLarge
from solver_core.expressions.values import ShapeMismatch, Value, common_shape


class Lowering(Semantics):
    """Lowers one expression, or at once many that differ only in their numbers and scalar names.

    A node on which they differ must be a scalar in each text: its value here is the vector of those.
    A node on which they agree is computed once for the whole model, wherever it recurs.
    """

    def __init__(
        self, scope: Namespace, sources: Sequence[Text], syntax: Syntax, columns: Sequence[Sequence[str]]
    ) -> None:
        super().__init__(scope, sources, syntax, columns)
        self.identities: list[int | None] = []
        """For each node, a number that equal sub-expressions share; None where the texts differ."""

    def results(self) -> list[list[Any]]:
        """For each result of the syntax, its value in each text."""
        shared = self.scope.shared
        for node in self.syntax.nodes:
            if (key := self.key(node)) is None:
                self.check_alike(node)
                identity, value = None, self.lower(node, self.sources)
            else:
                if key not in shared:
                    shared[key] = len(shared), self.lower(node, self.sources[:1])
                identity, value = shared[key]
            self.identities.append(identity)
            self.values.append(value)
        return [self.for_each_text(result) for result in self.syntax.results]

    def key(self, node: Node) -> Hashable:
        if node.kind in ("number", "name", "label"):
            tokens = self.columns[node.first]
            return tokens[0] if all_alike(tokens) else None
        operands = [self.identities[place] for place in node.operands]
        return None if None in operands else (node.kind, node.detail, *operands)

    def check_alike(self, node: Node) -> None:
        operands = node.operands
        # With more arguments the spacing, which a template does not hold, may show a decimal comma.
        if node.kind == "call" and len(operands) > 2 and node.detail[0] not in CHOICES:
            raise NotAlike
        if any(type(self.values[place]) is not Value for place in operands):
            raise NotAlike
        if not _broadcasts(node) and node.kind not in ("number", "name", "index"):
            raise NotAlike
        if node.kind == "index":
            indexed, operands = operands[0], operands[1:]
            if self.identities[indexed] is None or len(self.dense(indexed).shape) != len(operands):
                raise NotAlike
        if any(self.identities[place] is not None and self.dense(place).shape for place in operands):
            raise NotAlike

    def for_each_text(self, place: int) -> list[Any]:
        if self.identities[place] is not None:
            return [self.array(place)] * len(self.sources)
        vector = self.dense(place)
        return [Value(self.graph, at, scale) for at, scale in zip(vector.at, vector.scales.tolist(), strict=True)]

    def lower(self, node: Node, sources: Sequence[Text]) -> Any:
        start = self.graph.size
        try:
            self.check_rows(node)
            value = self.evaluate(node)
        except ShapeMismatch as mismatch:
            raise self.mismatch(node, mismatch, "which cannot be broadcast together") from None
        except Mistake as mistake:
            if mistake.token is None:
                mistake.detail, mistake.token = f"in {self.quote(node)}, {mistake.detail}", node.first
            raise
        if self.graph.size > start and isinstance(value, Value):
            self.scope.origins.append(Origin(start, sources, self.syntax, node, value.at, axes_of(value)))
        return value

    def check_rows(self, node: Node) -> None:
        """Refuses a broadcast that would give too many rows, before the memory for it is taken."""
        operands = [self.values[place] for place in node.operands]
        if len(operands) < 2 or not _broadcasts(node) or any(type(operand) is not Value for operand in operands):
            return
        rows = math.prod(common_shape(operands))
        if rows > self.scope.most_rows:
            kept = set(self.syntax.results)
            for place, later in reversed(list(enumerate(self.syntax.nodes))):
                if place in kept and later is node:
                    detail = f"broadcasting gives {rows:,} rows, and the limit is {self.scope.most_rows:,}"
                    raise TooLarge(detail, limit="constraints")
                if place in kept and _broadcasts(later):
                    kept.update(later.operands)


def _broadcasts(node: Node) -> bool:
    """Whether it works entry by entry."""
    if node.kind == "call":
        return is_entrywise(node)
    return node.kind in ("sum", "*", "/", "^") or node.kind in CONDITIONS
