"""Warnings about a request that is valid, but probably not what its author meant."""

import re
from collections.abc import Iterator

import numpy as np

from solver_core.model.spec import ExpressionBlock, ModelSpec, Text
from solver_core.quoting import closest, listed, quoted
from solver_core.result import Notice
from visolve._engine.reading.request import Request

_ASCII_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def likely_mistakes(request: Request) -> list[Notice]:
    return [*_unused_parameters(request.spec), *_start_by_name(request)]


def words_in(spec: ModelSpec) -> set[str]:
    """The ASCII names that the model's expressions mention."""
    parts: list[object] = [*spec.definitions.values(), spec.objective and spec.objective.goal]
    parts += [block.expression for block in (*spec.F, *spec.g, *spec.h) if isinstance(block, ExpressionBlock)]
    for variable in spec.variables:
        parts += variable.lower, variable.upper, variable.start
    for player in spec.players:
        parts += player.objective and player.objective.goal, *player.variables
    return set(_ASCII_NAME.findall(" ".join([part.text for part in parts if type(part) is Text])))


def _unused_parameters(spec: ModelSpec) -> Iterator[Notice]:
    """A misspelt name in a what-if leaves the base case to be solved."""
    if not spec.parameters:
        return
    words = words_in(spec)
    if unused := [name for name in spec.parameters if name not in words and name.isascii()]:
        near = closest(unused[0], [name for name in spec.parameters if name in words])
        hint = f": was {quoted(unused[0])} meant to be {quoted(near)}?" if near else "."
        yield Notice("unused_parameter", f"No expression uses {listed(unused)}{hint}")


def _start_by_name(request: Request) -> Iterator[Notice]:
    """With variables x and y, `{"x": 1, "y": 2}` looks like a start for each."""
    for name, rows in (("y", "h"), ("z", "g")):
        given = getattr(request.start, name, None)
        if given is not None and np.ndim(given) == 0 and any(v.name == name for v in request.spec.variables):
            message = (
                f"`start.{name}` sets the multipliers of {rows}, not the variable `{name}`: "
                "give variables by name in `start.values`, or all of them as one flat list in `start.x`."
            )
            yield Notice("start_by_name", message)
