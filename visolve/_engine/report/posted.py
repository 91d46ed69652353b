"""What a report takes from the request, read just as the solver read it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import cached_property

import numpy as np

from solver_core.model.spec import AffineBlock, Data, Objective, Quadratic
from visolve._engine.limits import Limits
from visolve._engine.reading.decoding import decode
from visolve._engine.reading.request import read_request
from visolve._text import number

_SHORT_VECTOR = 8

# The request has already been accepted, perhaps by a server with higher limits than this process has.
_NO_LIMITS = Limits(**{limit.name: 2**62 for limit in fields(Limits)})


class Posted:
    def __init__(self, request_body: bytes) -> None:
        document = decode(request_body)
        request = read_request(document, _NO_LIMITS, sweep="cases" in document)
        self._spec = request.spec
        self.parameters = request.spec.parameters
        self.cases = request.cases or []
        self.tolerance = request.options.tolerance

    @cached_property
    def constraint_texts(self) -> dict[str, str]:
        """The expression behind each constraint's name, where the name stands for just one."""
        blocks = [*self._blocks("g"), *self._blocks("h")]
        uses = Counter(name for name, _ in blocks)
        return {name: text for name, text in blocks if uses[name] == 1}

    def statements(self) -> Iterator[tuple[str, str]]:
        """The model as its author wrote it, a labelled line at a time."""
        if self._spec.objective:
            yield _goal(self._spec.objective, "")
        for place, player in enumerate(self._spec.players):
            yield _goal(player.objective, f"{player.name or f'players[{place}]'}: ")
        for field in ("F", "g", "h"):
            yield from self._blocks(field)
        for name, definition in self._spec.definitions.items():
            yield f"{name} =", definition.text
        for name, value in self.parameters.items():
            yield f"{name} =", _data_text(value)

    def _blocks(self, field: str) -> Iterator[tuple[str, str]]:
        for block in getattr(self._spec, field):
            if isinstance(block, AffineBlock):
                yield block.name or _place(block.where), f"linear data, {_sides(block.matrix)}"
            elif block.paired_with:
                yield f"F for {block.paired_with.text}", block.expression.text
            else:
                yield block.name or _place(block.expression.where), block.expression.text


def case_text(case: Mapping[str, Data]) -> str:
    return ", ".join(f"{name} = {_data_text(value)}" for name, value in case.items()) or "as posted"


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


def _place(pointer: str) -> str:
    """`g[2]` for /problem/g/2/expr, and `g` for a block that stands alone."""
    field, index, *_ = [*pointer.split("/")[2:], ""]
    return f"{field}[{index}]" if index.isdecimal() else field
