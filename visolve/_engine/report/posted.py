"""What a report takes from the request, read just as the solver read it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import cached_property

import numpy as np

from solver_core.labels import Group, label_text
from solver_core.model.reading import block_name
from solver_core.model.spec import AffineBlock, Data, Objective, Quadratic
from visolve._engine.limits import Limits
from visolve._engine.reading.decoding import decode
from visolve._engine.reading.request import read_request
from visolve._text import number

_SHORT_VECTOR = 8
_FEW_CHANGES = 3

# The request has already been accepted, perhaps by a server with higher limits than this process has.
_NO_LIMITS = Limits(**{limit.name: 2**62 for limit in fields(Limits)})


class Posted:
    def __init__(self, request_body: bytes) -> None:
        document = decode(request_body)
        request = read_request(document, _NO_LIMITS, sweep="cases" in document)
        self._spec = request.spec
        self.parameters = request.spec.parameters
        self.cases = request.cases or []
        self.description, self.axes = request.spec.description, request.spec.axes
        self.tolerance = request.options.tolerance

    @cached_property
    def constraint_texts(self) -> dict[str, str]:
        """The expression behind each constraint's name, where the name stands for just one."""
        blocks = [*self._blocks("g"), *self._blocks("h")]
        uses = Counter(name for name, *_ in blocks)
        return {name: text for name, text, _ in blocks if uses[name] == 1}

    @cached_property
    def descriptions(self) -> dict[str, str]:
        """By the name of a variable."""
        return {variable.name: variable.description for variable in self._spec.variables if variable.description}

    def case_text(self, case: Mapping[str, Data]) -> str:
        return ", ".join(self._change(name, value) for name, value in case.items()) or "as posted"

    def _change(self, name: str, value: Data) -> str:
        """Data over sets, by the entries that differ from those posted."""
        if name in self.axes and 0 < (changed := np.flatnonzero(value != self.parameters[name])).size <= _FEW_CHANGES:
            group = Group(name, value.shape, axes=self.axes[name])
            return ", ".join(f"{group.entry(at)} = {number(np.ravel(value)[at])}" for at in changed.tolist())
        return f"{name} = {_data_text(value)}"

    def statements(self) -> Iterator[tuple[str, str, str]]:
        """The model as its author wrote it: each line's label, its text and its description."""
        for name, own in self._spec.sets.items():
            more = f"; … ({own.size:,} in all)" if own.size > _SHORT_VECTOR else ""
            yield f"set {name}", "; ".join(map(label_text, own.labels[:_SHORT_VECTOR])) + more, ""
        if self._spec.objective:
            yield *_goal(self._spec.objective, ""), ""
        for place, player in enumerate(self._spec.players):
            who = f"each {player.each.text}" if player.each else player.name or f"{self._spec.players_field}[{place}]"
            chosen = f"{who}: chooses", ", ".join(part.text for part in player.variables)
            yield *(_goal(player.objective, f"{who}: ") if player.objective else chosen), player.description or ""
        for field in ("F", "g", "h"):
            yield from self._blocks(field)
        for name, definition in self._spec.definitions.items():
            yield f"{name} =", definition.text, ""
        for name, value in self.parameters.items():
            over = " × ".join(axis.name for axis in self.axes.get(name, ()))
            yield f"{name} =", _data_text(value) + (over and f", by {over}"), ""

    def _blocks(self, field: str) -> Iterator[tuple[str, str, str]]:
        for place, block in enumerate(getattr(self._spec, field)):
            if isinstance(block, AffineBlock):
                name, text = block_name(field, block.where, place), f"linear data, {_sides(block.matrix)}"
            elif block.paired_with:
                name, text = f"F for {block.paired_with.text}", block.expression.text
            else:
                name, text = block_name(field, block.expression.where, place), block.expression.text
            yield block.name or name, text, block.description or ""


def _data_text(value: Data) -> str:
    """A number or a short vector as it is, and anything larger by its shape."""
    if not isinstance(value, np.ndarray):
        return f"a sparse {_sides(value)} matrix"
    if value.ndim == 0:
        return number(float(value))
    if value.ndim == 1 and value.size <= _SHORT_VECTOR:
        return f"[{', '.join(map(number, value))}]"
    return f"{_sides(value)} numbers"


def _sides(value: Data) -> str:
    return " × ".join(f"{side:,}" for side in value.shape)


def _goal(objective: Objective, prefix: str) -> tuple[str, str]:
    text = "½ xᵀP x + qᵀx + r" if isinstance(objective.goal, Quadratic) else objective.goal.text
    return prefix + ("maximize" if objective.maximize else "minimize"), text
