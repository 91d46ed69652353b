"""Reads a model's expressions and blocks into one graph, checking that its parts fit together."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices
from solver_core.errors import InputError, LimitError
from solver_core.expressions.array_functions import matmul
from solver_core.expressions.graph import Graph, Source
from solver_core.expressions.hints import shape_in_words
from solver_core.expressions.language.axes import axes_of, labelled
from solver_core.expressions.language.scope import Reading, Scope
from solver_core.expressions.tokens import Mistake, Text
from solver_core.expressions.values import Value, join, literal, sum_last_axis
from solver_core.labels import Group, Labels, Names, Set, axes_in_words
from solver_core.model.declarations import declared_names
from solver_core.model.layout import laid_out, whole
from solver_core.model.linear import GRADIENT, is_linear_data, quadratic_of
from solver_core.model.owners import Owners
from solver_core.model.pairing import Rows, by_player, in_order, paired, rows_of
from solver_core.model.spec import (
    AffineBlock,
    Block,
    Data,
    ExpressionBlock,
    ModelLimits,
    ModelSpec,
    Objective,
)

BOUND_FIELDS = ("lower", "upper", "start")
_ALONE = np.ones(1, bool)
_VARYING_BOUND = (
    ". If whoever chooses this variable takes the others as given, make it a constraint in that player's own `g`; "
    "the problem's `g` would push on the other variables too, which is a different problem"
)


class Reader:
    """`parts` holds the model's arrays by role: "F" or "objectives", "g", "h", and "bounds" (those that are text).

    In a game, "posted" has the rows of F that players gave. It and "objectives" are 0 where the other one applies.

    Purely linear data stays out of the graph, unless `spell_out` asks for it.
    """

    def __init__(
        self, spec: ModelSpec, n: int, data: Mapping[Hashable, Data], limits: ModelLimits, *, spell_out: bool
    ) -> None:
        self.spec, self.n, self.data = spec, n, data
        self.skips_linear = is_linear_data(spec) and not spell_out
        self.graph = Graph(limits.entries)
        self.scope = Scope(self.graph, declared_names(spec), spec.sets, limits.nesting)
        self.x = Value(self.graph, self.graph.add(Source(n, offset=0)).addresses)
        self.names = Names([Group(variable.name, variable.shape, axes=variable.axes) for variable in spec.variables])
        for variable, start, end in zip(spec.variables, self.names.offsets, self.names.offsets[1:], strict=False):
            at = self.x.at[start:end].reshape(variable.shape) if variable.shape else self.x.at[start]
            self.scope.declare(variable.name, labelled(Value(self.graph, at), variable.axes))
        for name in spec.parameters:
            value = self.scope.data(name, data[name])
            self.scope.declare(name, labelled(value, spec.axes.get(name, ())) if isinstance(value, Value) else value)
        self.scope.define(spec.definitions)
        self.scope.most_rows = max(limits.constraints, n)
        self.owners: Owners | None = None
        self.relations: NDArray[np.int8] | None = None
        """How each row of F was written, if any is a relation."""
        self.has_objective = _ALONE
        """For each player."""
        self._row_owners: dict[str, list[Indices]] = {"h": [], "g": []}
        self.parts = {"bounds": self._bounds(), **self._goal()}
        (self.parts["g"], g_names), (self.parts["h"], h_names) = self._rows("g", spec.g), self._rows("h", spec.h)
        self.players = None
        if self.owners:
            row_owner = np.concatenate([np.zeros(0, np.intp), *self._row_owners["h"], *self._row_owners["g"]])
            self.players = replace(self.owners.players, row_owner=row_owner)
        self.labels = Labels(self.names, g_names, h_names)
        if (rows := g_names.offsets[-1] + h_names.offsets[-1]) > limits.constraints:
            where = "/problem/g" if g_names.offsets[-1] >= h_names.offsets[-1] else "/problem/h"
            raise LimitError(
                where, f"g and h have {rows:,} rows, and the limit is {limits.constraints:,}", limit="constraints"
            )

    def _bounds(self) -> Value:
        given = list(written_bounds(self.spec))
        values = self.scope.expressions([source for _, _, source in given])
        fitted = []
        for value, (place, _, source) in zip(values, given, strict=True):
            value, fixed = laid_out(value, whole(self.names, place), source.where), self.spec.variables[place].fixed
            fitted.append(value if fixed is None else value * literal(self.graph, np.isnan(fixed)))
        degrees = self.graph.degrees() if given else np.zeros(0)
        for value, (_, field, source) in zip(values, given, strict=True):
            if degrees[value.at].any():
                cure = "" if field == "start" else _VARYING_BOUND
                raise InputError(source.where, f"`{field}` may use parameters, but not variables{cure}")
        return join(self.graph, fitted)

    def _goal(self) -> dict[str, Value]:
        spec = self.spec
        if spec.players:
            return self._game()
        if spec.F:
            return {"F": self._field()}
        if not spec.objective:
            return {"F": literal(self.graph, np.zeros(self.n))}
        return self._objective(spec.objective)

    def _objective(self, given: Objective) -> dict[str, Value]:
        if not quadratic_of(self.spec):
            return {"objectives": self._objectives([given], [None])}
        if self.skips_linear:
            return {}
        product, offset = self._product(GRADIENT), self._data(GRADIENT, "offset")
        objective = sum_last_axis(self.x * (product * 0.5 + offset)) + self._data(GRADIENT, "constant")
        return {"F": product + offset, "objectives": objective.ravel()}

    def _game(self) -> dict[str, Value]:
        spec = self.spec
        self.owners = owners = Owners(spec, self.scope, self.x, self.names)
        aims = {place: player.objective for place, player in enumerate(spec.players) if player.objective}
        values = [self._objectives([*aims.values()], [owners.each[place] for place in aims])]
        self.has_objective = np.repeat([place in aims for place in range(len(spec.players))], np.diff(owners.first))
        if spec.objective:
            values.append(self._objective(spec.objective)["objectives"])
            self.has_objective = np.append(self.has_objective, True)
        padded = join(self.graph, [literal(self.graph, 0.0), *values])
        parts = {"objectives": padded[self.has_objective.cumsum() * self.has_objective]}
        if spec.F:
            parts["posted"], self.relations = by_player(
                spec, self._rows_of_field(), owners.parts, self.scope, self.x, self.names
            )
        return parts

    def _objectives(self, objectives: Sequence[Objective], each: Sequence[Set | None]) -> Value:
        sources = []
        for objective in objectives:
            if not isinstance(objective.goal, Text):
                raise InputError(objective.goal.where, "a player's objective must be an expression")
            sources.append(objective.goal)
        values = []
        for value, source, objective, own in zip(
            self.scope.expressions(sources), sources, objectives, each, strict=True
        ):
            _check_objective(value, source, own)
            values.append(-value if objective.maximize else value)
        return join(self.graph, values)

    def _rows_of_field(self) -> list[Rows]:
        blocks = self.spec.F
        readings = iter(self.scope.relations([b.expression for b in blocks if isinstance(b, ExpressionBlock)]))
        return [
            Rows(self._affine(("F", place))) if isinstance(b, AffineBlock) else rows_of(next(readings), b.expression)
            for place, b in enumerate(blocks)
        ]

    def _field(self) -> Value:
        blocks, rows = self.spec.F, self._rows_of_field()
        if any(isinstance(block, ExpressionBlock) and block.paired_with for block in blocks):
            value, self.relations = paired(blocks, rows, self.scope, self.x, self.names)
        else:
            value, self.relations = in_order(blocks, rows, self.x, self.names)
        return value

    def _rows(self, field: str, blocks: Sequence[Block]) -> tuple[Value, Names]:
        readings = iter(self.scope.relations([b.expression for b in blocks if isinstance(b, ExpressionBlock)]))
        values, groups = [], []
        for place, block in enumerate(blocks):
            if isinstance(block, AffineBlock):
                name, suffix = (
                    block.name or block_name(field, block.where, place),
                    f" ({block.side})" if block.side else "",
                )
                values.append(self._affine((field, place)))
                groups.append(Group(name, block.matrix.shape[:1], block.rows, suffix))
                self._note_owners(field, block, values[-1])
                continue
            reading, name = next(readings), block.name or block_name(field, block.expression.where, place)
            for value, suffix in zip(reading.values, _suffixes(field, reading, block.expression), strict=True):
                values.append(value)
                groups.append(Group(name, value.shape or ((1,) if name == field else ()), None, suffix, axes_of(value)))
                self._note_owners(field, block, value)
        return join(self.graph, values), Names(groups)

    def _note_owners(self, field: str, block: Block, value: Value) -> None:
        if self.owners:
            self._row_owners[field].append(self.owners.of_rows(block, value))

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


def _check_objective(value: Value, source: Text, each: Set | None) -> None:
    axes = axes_of(value)
    found = f"over {axes_in_words(axes)}" if axes else shape_in_words(value.shape)
    if each is None and value.size != 1:
        detail = f"an objective must be a single number, but this is {found}"
        raise InputError(source.where, f"{detail}: add its entries up with `sum(…)`, or pick one")
    if each is not None and [(axis.set, axis.kept is None) for axis in axes] != [(each, True)]:
        detail = f"with `each`, the objective must be over all of `{each.name}` and nothing else, but this is {found}"
        raise InputError(source.where, detail)


def block_name(field: str, where: str, place: int) -> str:
    """That of a block without a name of its own: by its place in the posted list, where a ranged block counts once."""
    posted = re.match(rf"/problem/(?:(players|followers)/([0-9]+)/)?{field}(?:/([0-9]+))?", where)
    if not posted:
        return f"{field}[{place}]"
    return (f"{posted[1]}[{posted[2]}]." if posted[1] else "") + field + (f"[{posted[3]}]" if posted[3] else "")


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
