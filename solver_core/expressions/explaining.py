"""Finds the sub-expression behind a NaN or a kink, and quotes it as the user wrote it."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from solver_core.arrays import Array, Indices, Mask
from solver_core.expressions.graph import Kernel, Source, is_addresses
from solver_core.expressions.namespace import Origin
from solver_core.expressions.operations import (
    ATAN2,
    COMPARISONS,
    CUBE,
    DIVIDE,
    EXTREMES,
    KINKED,
    POWER,
    ROOT,
    SMOOTH,
    SQUARE,
    UNARY,
    XLOGY,
)
from solver_core.expressions.program import Program
from solver_core.expressions.slopes import slope
from solver_core.expressions.syntax import Node
from solver_core.expressions.tape import Numbers, runner
from solver_core.expressions.tokens import quote
from solver_core.expressions.values import Value, join
from solver_core.labels.names import entry_text

_NEAR = 1e-6
_MAY_BE_STEEP = frozenset({DIVIDE, POWER, ATAN2, XLOGY, *SMOOTH.values()})
_NOT_SMOOTH = KINKED | COMPARISONS


class Explainer:
    """`rows` are the posted functions. `moved` gives the present address of each one that `origins` speaks of."""

    def __init__(self, rows: Value, bounds: Value, origins: Sequence[Origin], moved: Indices) -> None:
        self.graph, self.rows, self.origins, self.moved = rows.graph, rows.at, origins, moved
        self.bounds, self._length = bounds.at, self.graph.size
        self.has_kinks = any(isinstance(step, Kernel) and step.operation in _NOT_SMOOTH for step in self.graph.steps)

    @np.errstate(all="ignore")
    def undefined(self, numbers: Numbers, x: Array) -> str | None:
        tape = self._tape(self.rows, numbers, x)
        bad = self.rows[~np.isfinite(tape[self.rows])]
        if not bad.size:
            return self._steep(numbers, x, tape)
        while bad.size:
            address = int(bad[0])
            step = self.graph.step_at(address)
            read = np.concatenate([bad[:0], *step.reads(np.array([address - step.start]))])
            bad = read[~np.isfinite(tape[read])]
        return self._clause(address, "is undefined" if np.isnan(tape[address]) else "is infinite", tape)

    @np.errstate(all="ignore")
    def kink(self, numbers: Numbers, x: Array, parameter: Source | None = None) -> str | None:
        """The nearest kink in the variables; or, given a parameter, in it and not in the variables."""
        if not self.has_kinks:
            return None
        rows, among = self.rows, self.graph.degrees() > 0
        if parameter:
            rows, among = np.concatenate([rows, self.bounds]), self.graph.dependents(parameter) & ~among
        tape, nearest, address = self._tape(rows, numbers, x), _NEAR, None
        for step, entries in self._kernels(rows, _NOT_SMOOTH, among, tape):
            first, *rest = _operands(step, entries, tape)
            gaps = abs(first - rest[0]) / (1 + abs(first)) if rest else abs(first)
            gaps = np.nan_to_num(np.sqrt(gaps) if step.operation is ROOT else gaps, nan=np.inf)
            if gaps.min() <= nearest:
                nearest, address = gaps.min(), step.start + int(entries[gaps.argmin()])
        if address is None:
            return None
        is_switch = getattr(self.graph.step_at(address), "operation", None) in COMPARISONS
        return self._clause(address, "is where it switches" if is_switch else "is at its kink", tape)

    @np.errstate(all="ignore")
    def switch(self, numbers: Numbers, x: Array, address: int) -> str | None:
        """A clause naming the comparison at this address."""
        return self._clause(address, "switches", self._tape(self.rows, numbers, x))

    def _steep(self, numbers: Numbers, x: Array, tape: Array) -> str | None:
        is_varying, addresses, slopes = self.graph.degrees() > 0, [], []
        for step, entries in self._kernels(self.rows, _MAY_BE_STEEP, is_varying, tape):
            for place, operand in enumerate(step.operands):
                varying = entries[is_varying[operand[entries]]] if is_addresses(operand) else entries[:0]
                if varying.size and (found := slope(self.graph, step, place)) is not None:
                    addresses.append(step.start + varying)
                    slopes.append(found[varying])
        steep = ~np.isfinite(Program(join(self.graph, slopes), hot=False).bind(numbers)(x))
        if not steep.any():
            return None
        return self._clause(int(np.concatenate(addresses)[steep][0]), "has no finite slope", tape)

    def _tape(self, rows: Indices, numbers: Numbers, x: Array) -> Array:
        tape = np.zeros(self._length)
        for step in self.graph.needed(rows):
            runner(step)(tape, x if step.is_input else numbers)
        return tape

    def _kernels(
        self, rows: Indices, operations: frozenset[object], among: Mask, tape: Array
    ) -> Iterator[tuple[Kernel, Indices]]:
        """The kernels of these operations that the rows depend on, each with those of its entries that are marked."""
        for step, entries in self.graph.needed_entries(rows, tape):
            if isinstance(step, Kernel) and step.operation in operations:
                marked = entries[among[step.start + entries]]
                if marked.size:
                    yield step, marked

    def _clause(self, address: int, trouble: str, tape: Array) -> str | None:
        old = int((self.moved == address).argmax())
        place = bisect_right(self.origins, old, key=lambda origin: origin.start)
        if not place:
            return None
        _, sources, syntax, node, at, axes = self.origins[place - 1]
        position = np.argwhere(at == old)[:1].ravel().tolist()
        source = sources[position.pop() if len(sources) > 1 and position else 0]
        entry = f" at entry {entry_text(position, axes)}" if position else ""
        clause = f"{quote(source.text, node.first, node.last)} in {source.where} {trouble}{entry}"
        step, parts = self.graph.step_at(address), [syntax.nodes[operand] for operand in node.operands]
        if not isinstance(step, Kernel) or step.operation not in _operations_of(node):
            return clause
        pairs = list(zip(parts, _operands(step, address - step.start, tape), strict=False))
        facts = [
            f"{quote(source.text, part.first, part.last)} = {value:.6g}"
            for part, value in (pairs[1:] if node.kind == "/" else pairs)  # A numerator's factor is not in the step.
            if part.kind != "number"
        ]
        return f"{clause}, where {' and '.join(facts)}" if facts else clause


def _operations_of(node: Node) -> Sequence[object]:
    """The operations whose operands are exactly those that the user wrote for this node."""
    if node.kind == "call" and len(node.operands) <= 2 and not node.detail[1]:
        return [(UNARY if len(node.operands) == 1 else EXTREMES).get(node.detail[0])]
    return {"/": [DIVIDE], "^": [POWER, SQUARE, CUBE]}.get(node.kind, [])


def _operands(step: Kernel, entries: Indices | int, tape: Array) -> list[Array]:
    return [tape[operand[entries]] if is_addresses(operand) else operand[entries] for operand in step.operands]
