"""Reads a model's expressions and blocks into one graph, checking that its parts fit together."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.errors import InputError, LimitError
from solver_core.expressions.array_functions import matmul
from solver_core.expressions.graph import Graph, Source
from solver_core.expressions.hints import count, shape_in_words
from solver_core.expressions.language.scope import Reading, Scope
from solver_core.expressions.tokens import Mistake, Text
from solver_core.expressions.values import Value, join, literal, stack, sum_last_axis
from solver_core.labels import Group, Labels, Names
from solver_core.model.declarations import declared_names
from solver_core.model.linear import GRADIENT, is_linear_data, quadratic_of
from solver_core.model.spec import (
    AffineBlock,
    Block,
    Data,
    ExpressionBlock,
    ModelLimits,
    ModelSpec,
    Objective,
    Variable,
)
from solver_core.problem import Players
from solver_core.quoting import quoted, suggestion

BOUND_FIELDS = ("lower", "upper", "start")


class Reader:
    """`parts` holds the model's arrays by role: "F" or "objectives", "g", "h", and "bounds" (those that are text).

    Purely linear data stays out of the graph, unless `spell_out` asks for it.
    """

    def __init__(
        self, spec: ModelSpec, n: int, data: Mapping[Hashable, Data], limits: ModelLimits, *, spell_out: bool
    ) -> None:
        self.spec, self.n, self.data = spec, n, data
        self.skips_linear = is_linear_data(spec) and not spell_out
        self.graph = Graph(limits.entries)
        self.scope = Scope(self.graph, declared_names(spec), limits.nesting)
        self.x = Value(self.graph, self.graph.add(Source(n, offset=0)).addresses)
        self.names = Names([Group(variable.name, variable.shape) for variable in spec.variables])
        for variable, start, end in zip(spec.variables, self.names.offsets, self.names.offsets[1:], strict=False):
            at = self.x.at[start:end].reshape(variable.shape) if variable.shape else self.x.at[start]
            self.scope.declare(variable.name, Value(self.graph, at))
        for name in spec.parameters:
            self.scope.declare(name, self.scope.data(name, data[name]))
        self.scope.define(spec.definitions)
        self.scope.most_rows = max(limits.constraints, n)
        self.players: Players | None = None
        self.parts = {"bounds": self._bounds(), **self._goal()}
        (self.parts["g"], g_names), (self.parts["h"], h_names) = self._rows("g", spec.g), self._rows("h", spec.h)
        self.labels = Labels(self.names, g_names, h_names)
        if (rows := g_names.offsets[-1] + h_names.offsets[-1]) > limits.constraints:
            where = "/problem/g" if g_names.offsets[-1] >= h_names.offsets[-1] else "/problem/h"
            raise LimitError(
                where, f"g and h have {rows:,} rows, and the limit is {limits.constraints:,}", limit="constraints"
            )

    def _bounds(self) -> Value:
        given = list(written_bounds(self.spec))
        values = self.scope.expressions([source for _, _, source in given])
        fitted = [
            _fitted(value, self.spec.variables[place], source)
            for value, (place, _, source) in zip(values, given, strict=True)
        ]
        degrees = self.graph.degrees() if given else np.zeros(0)
        for value, (_, field, source) in zip(values, given, strict=True):
            if degrees[value.at].any():
                cure = "" if field == "start" else ": put a bound that depends on variables in `g`"
                raise InputError(source.where, f"`{field}` may use parameters, but not variables{cure}")
        return join(self.graph, fitted)

    def _goal(self) -> dict[str, Value]:
        spec = self.spec
        if spec.players:
            self.players = self._players()
            return {"objectives": self._objectives([player.objective for player in spec.players])}
        if spec.F:
            return {"F": self._field()}
        if not spec.objective:
            return {"F": literal(self.graph, np.zeros(self.n))}
        if not quadratic_of(spec):
            return {"objectives": self._objectives([spec.objective])}
        if self.skips_linear:
            return {}
        product, offset = self._product(GRADIENT), self._data(GRADIENT, "offset")
        objective = sum_last_axis(self.x * (product * 0.5 + offset)) + self._data(GRADIENT, "constant")
        return {"F": product + offset, "objectives": objective.ravel()}

    def _objectives(self, objectives: Sequence[Objective]) -> Value:
        sources = []
        for objective in objectives:
            if not isinstance(objective.goal, Text):
                raise InputError(objective.goal.where, "a player's objective must be an expression")
            sources.append(objective.goal)
        values = []
        for value, source, objective in zip(self.scope.expressions(sources), sources, objectives, strict=True):
            if value.size != 1:
                detail = f"an objective must be a single number, but this is {shape_in_words(value.shape)}"
                raise InputError(source.where, f"{detail}: add its entries up with `sum(…)`, or pick one")
            values.append((-value if objective.maximize else value).reshape(()))
        return stack(values)

    def _players(self) -> Players:
        players = self.spec.players
        names = tuple(player.name or f"players[{place}]" for place, player in enumerate(players))
        claims = [(place, source) for place, player in enumerate(players) for source in player.variables]
        owner = np.full(self.n, -1)
        for (place, source), value in zip(claims, self.scope.expressions([claim[1] for claim in claims]), strict=True):
            entries = self._entries_of_x(value, source)
            if (taken := entries[(owner[entries] >= 0) & (owner[entries] != place)]).size:
                both = f"{names[owner[taken[0]]]} and {names[place]}"
                raise InputError(source.where, f"{quoted(self.names[taken[0]])} belongs to both {both}: choose one")
            owner[entries] = place
        if (unowned := np.flatnonzero(owner < 0)).size:
            more = f" (nor {count(unowned.size - 1, 'other')})" if unowned.size > 1 else ""
            detail = f"no player owns {quoted(self.names[unowned[0]])}{more}: each entry of x needs exactly one owner"
            raise InputError("/problem/players", detail)
        return Players(names, owner)

    def _entries_of_x(self, value: Value, source: Text) -> Indices:
        entries = value.at.ravel() - self.x.at[0]
        if not entries.size or np.count_nonzero((entries < 0) | (entries >= self.n) | (value.scales.ravel() != 1)):
            raise InputError(source.where, f"{quoted(source.text)} is not a variable or an indexed part of one")
        return entries

    def _field(self) -> Value:
        blocks = self.spec.F
        written = [block for block in blocks if isinstance(block, ExpressionBlock)]
        values = self.scope.expressions([block.expression for block in written])
        if any(block.paired_with for block in written):
            return self._paired(values)
        remaining = iter(values)
        parts = [
            self._affine(("F", place)) if isinstance(block, AffineBlock) else next(remaining)
            for place, block in enumerate(blocks)
        ]
        rows = sum(value.size for value in values) + sum(
            b.matrix.shape[0] for b in blocks if isinstance(b, AffineBlock)
        )
        if rows != self.n:
            detail = f"F has {count(rows, 'row')}, but x has {count(self.n, 'entry', 'entries')}"
            if len(blocks) == len(values) == 1 and len(values[0].shape) > 1:
                detail += f": the expression is {shape_in_words(values[0].shape)}"
            raise InputError("/problem/F", detail)
        return join(self.graph, parts)

    def _paired(self, values: Sequence[Value]) -> Value:
        variables = {variable.name: variable for variable in self.spec.variables}
        rows: dict[str, Value] = {}
        for place, block in enumerate(self.spec.F):
            if isinstance(block, AffineBlock) or block.paired_with is None:
                where = block.where if isinstance(block, AffineBlock) else block.expression.where
                raise InputError(where, "either every block of F says which variable it is `for`, or none does")
            name, where = block.paired_with.text, block.paired_with.where
            if name not in variables:
                raise InputError(where, f"{quoted(name)} is not a variable{suggestion(name, variables)}")
            if name in rows:
                raise InputError(where, f"F already has a block for `{name}`")
            rows[name] = _fitted(values[place], variables[name], block.expression)
        for name in variables:
            if name not in rows:
                raise InputError("/problem/F", f"F has no block for {quoted(name)}")
        return join(self.graph, [rows[name] for name in variables])

    def _rows(self, field: str, blocks: Sequence[Block]) -> tuple[Value, Names]:
        readings = iter(self.scope.relations([b.expression for b in blocks if isinstance(b, ExpressionBlock)]))
        values, groups = [], []
        for place, block in enumerate(blocks):
            if isinstance(block, AffineBlock):
                name, suffix = (
                    block.name or _unnamed(field, block.where, place),
                    f" ({block.side})" if block.side else "",
                )
                values.append(self._affine((field, place)))
                groups.append(Group(name, block.matrix.shape[:1], block.rows, suffix))
                continue
            reading, name = next(readings), block.name or _unnamed(field, block.expression.where, place)
            for value, suffix in zip(reading.values, _suffixes(field, reading, block.expression), strict=True):
                values.append(value)
                groups.append(Group(name, value.shape or ((1,) if name == field else ()), None, suffix))
        return join(self.graph, values), Names(groups)

    def _affine(self, key: Hashable) -> Value:
        return literal(self.graph, []) if self.skips_linear else self._product(key) + self._data(key, "offset")

    def _product(self, key: Hashable) -> Any:
        return matmul(self._data(key, "matrix"), self.x)

    def _data(self, key: Hashable, part: str) -> Any:
        return self.scope.data((key, part), self.data[key, part])


def written_bounds(spec: ModelSpec) -> Iterator[tuple[int, str, Text]]:
    """The bounds and starts that are expressions, each with its variable's place and its field."""
    for place, variable in enumerate(spec.variables):
        if Text in (type(variable.lower), type(variable.upper), type(variable.start)):
            for field in BOUND_FIELDS:
                if isinstance(given := getattr(variable, field), Text):
                    yield place, field, given


def misfit(shape: tuple[int, ...], variable: Variable, where: str) -> InputError:
    detail = f"this is {shape_in_words(shape)}, but {quoted(variable.name)} is {shape_in_words(variable.shape)}"
    return InputError(where, detail)


def _fitted(value: Value, variable: Variable, source: Text) -> Value:
    try:
        return value.broadcast(variable.shape)
    except ValueError:
        raise misfit(value.shape, variable, source.where) from None


def _unnamed(field: str, where: str, place: int) -> str:
    """By its place in the posted list, where a ranged block counts once."""
    posted = re.match(rf"/problem/{field}(?:/([0-9]+))?", where)
    return field if posted and not posted[1] else f"{field}[{posted[1] if posted else place}]"


def _suffixes(field: str, reading: Reading, source: Text) -> list[str]:
    """What tells the links of a chain apart, once its relations are known to belong in this field."""
    signs = [sign for sign, _ in reading.relations]
    for sign, place in reading.relations:
        if (sign in ("<=", ">=")) != (field == "g"):
            kind, home = ("an equation", "h") if field == "g" else ("an inequality", "g")
            raise Mistake(f"`{sign}` makes this {kind}, which belongs in `{home}`", place).located(source)
        if field == "g" and sign != signs[0]:
            raise Mistake("a chain must run one way, as `a <= e <= b` does", place).located(source)
    if len(signs) < 2:
        return [""]
    if len(signs) == 2 and field == "g":
        return [" (lower)", " (upper)"] if signs[0] == "<=" else [" (upper)", " (lower)"]
    return [f" (link {link})" for link in range(len(signs))]
