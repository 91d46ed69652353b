"""The rows of F, one for each entry of x: in x's order, or by the part of x that each block is `for`."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Indices, Mask
from solver_core.errors import InputError
from solver_core.expressions.hints import count, shape_in_words
from solver_core.expressions.language.axes import axes_of
from solver_core.expressions.language.scope import Reading, Scope
from solver_core.expressions.tokens import Mistake, Text, is_name
from solver_core.expressions.values import Value, join, literal
from solver_core.labels import Names, axes_in_words
from solver_core.model.layout import Part, laid_out, parts_named, whole
from solver_core.model.spec import AffineBlock, Block, ExpressionBlock, ModelSpec
from solver_core.quoting import quoted, suggestion

BARE, AT_LEAST, EQUAL = range(3)
"""How a row was written: as a value, as an inequality, or as an equation."""


class Rows(NamedTuple):
    value: Value
    relation: int = BARE


class Field(NamedTuple):
    value: Value
    relations: NDArray[np.int8] | None
    """How each row was written, unless all are bare."""

    def picked(self, order: Indices) -> "Field":
        return Field(self.value[order], None if self.relations is None else self.relations[order])


def rows_of(reading: Reading, source: Text) -> Rows:
    if len(reading.relations) > 1:
        cure = "give the variable bounds, or put the chain in `g`"
        raise Mistake(f"a row of F holds one relation at most: {cure}", reading.relations[1][1]).located(source)
    if not reading.relations:
        return Rows(reading.values[0])
    return Rows(reading.values[0], AT_LEAST if reading.relations[0][0] in ("<=", ">=") else EQUAL)


def in_order(blocks: Sequence[Block], rows: Sequence[Rows], x: Value, names: Names) -> Field:
    laid = _laid_in_order(blocks, rows, names.offsets, partial(whole, names), "/problem/F", "x has")
    return _joined(laid, x)


def paired(blocks: Sequence[Block], rows: Sequence[Rows], scope: Scope, x: Value, names: Names) -> Field:
    laid, entries = _laid_by_pairs(blocks, rows, np.ones(x.size, bool), "/problem/F", scope, x, names)
    return _joined(laid, x).picked(entries.argsort(kind="stable"))


def by_player(
    spec: ModelSpec, rows: Sequence[Rows], owned: Sequence[Sequence[Part]], scope: Scope, x: Value, names: Names
) -> Field:
    """The rows of the players who have F, and 0 for every other entry of x. `owned` is what each player lists."""
    laid, order, done = [Rows(literal(x.graph, 0.0))], np.zeros(x.size, np.intp), 1
    for place, group in groupby(zip(spec.F, rows, strict=True), lambda pair: pair[0].player or 0):
        (blocks, own), parts, where = zip(*group, strict=True), owned[place], spec.players[place].where
        entries = np.concatenate([part.entries.ravel() for part in parts])
        if any(isinstance(block, ExpressionBlock) and block.paired_with for block in blocks):
            wanted = np.bincount(entries, minlength=x.size) > 0
            more, entries = _laid_by_pairs(blocks, own, wanted, f"{where}/F", scope, x, names)
        else:
            if (twice := np.flatnonzero(np.diff(ranked := np.sort(entries)) == 0)).size:
                detail = f"{quoted(names[ranked[twice[0]]])} is listed twice, so it is unclear which row of F is its"
                raise InputError(f"{where}/variables", detail)
            offsets = np.cumsum([0, *(part.entries.size for part in parts)])
            more = _laid_in_order(blocks, own, offsets, parts.__getitem__, f"{where}/F", "the player chooses")
        order[entries] = done + np.arange(entries.size)
        laid, done = laid + more, done + entries.size
    return _joined(laid, x).picked(order)


def _laid_in_order(
    blocks: Sequence[Block], rows: Sequence[Rows], offsets: Indices, part: Callable[[int], Part], where: str, has: str
) -> list[Rows]:
    """A block with named axes is the rows of the part at which it begins."""
    laid, done = [], 0
    for block, own in zip(blocks, rows, strict=True):
        if not isinstance(block, AffineBlock) and (axes := axes_of(own.value)):
            place = int(offsets.searchsorted(done))
            if place >= offsets.size - 1 or offsets[place] != done:
                detail = f"this is over {axes_in_words(axes)}, but does not begin where a variable does"
                raise InputError(block.expression.where, f"{detail}: say which variable each block of F is `for`")
            own = own._replace(value=laid_out(own.value, part(place), block.expression.where))
        laid.append(own)
        done += block.matrix.shape[0] if isinstance(block, AffineBlock) else own.value.size
    if done != offsets[-1]:
        detail = f"F has {count(done, 'row')}, but {has} {count(int(offsets[-1]), 'entry', 'entries')}"
        if len(rows) == 1 and len(rows[0].value.shape) > 1:
            detail += f": the expression is {shape_in_words(rows[0].value.shape)}"
        raise InputError(where, detail)
    return laid


def _laid_by_pairs(
    blocks: Sequence[Block], rows: Sequence[Rows], wanted: Mask, where: str, scope: Scope, x: Value, names: Names
) -> tuple[list[Rows], Indices]:
    """The rows, and the entry of x that each is for."""
    targets, sources = [], []
    for block in blocks:
        if isinstance(block, AffineBlock) or block.paired_with is None:
            place = block.where if isinstance(block, AffineBlock) else block.expression.where
            raise InputError(place, "either every block of F says which variable it is `for`, or none does")
        targets.append(block.paired_with)
        sources.append(block.expression)
    parts = _parts(targets, scope, x, names)
    entries = _covering(parts, targets, wanted, where, names)
    laid = [
        own._replace(value=laid_out(own.value, part, source.where))
        for own, part, source in zip(rows, parts, sources, strict=True)
    ]
    return laid, entries


def _parts(targets: Sequence[Text], scope: Scope, x: Value, names: Names) -> list[Part]:
    places = {group.name: place for place, group in enumerate(names.groups)}
    indexed = [target for target in targets if target.text not in places]
    for target in indexed:
        if is_name(target.text):
            raise InputError(target.where, f"{quoted(target.text)} is not a variable{suggestion(target.text, places)}")
    found = iter(parts_named(indexed, scope, x, names))
    return [whole(names, places[target.text]) if target.text in places else next(found) for target in targets]


def _covering(parts: Sequence[Part], targets: Sequence[Text], wanted: Mask, where: str, names: Names) -> Indices:
    """The parts' entries, which must be the wanted ones, once each."""
    entries = np.concatenate([part.entries.ravel() for part in parts])
    counts = np.bincount(entries, minlength=wanted.size)
    if (extra := np.flatnonzero(counts > wanted)).size:
        entry = int(extra[0])
        culprit = np.flatnonzero(entries == entry)[int(wanted[entry])]
        place = int(np.cumsum([part.entries.size for part in parts]).searchsorted(culprit, side="right"))
        name = _name_of(entry, counts > wanted, names)
        detail = f"F already has a block for {name}" if wanted[entry] else f"{name} is not in this player's `variables`"
        raise InputError(targets[place].where, detail)
    if (missing := np.flatnonzero(counts < wanted)).size:
        raise InputError(where, f"F has no block for {_name_of(int(missing[0]), counts < wanted, names)}")
    return entries


def _name_of(entry: int, marks: NDArray[np.bool_], names: Names) -> str:
    """The entry's name, or its variable's if all of that is marked."""
    place = int(names.offsets.searchsorted(entry, side="right")) - 1
    is_whole = marks[names.offsets[place] : names.offsets[place + 1]].all()
    return quoted(names.groups[place].name if is_whole else names[entry])


def _joined(rows: Sequence[Rows], x: Value) -> Field:
    value = join(x.graph, [own.value for own in rows])
    if not any(own.relation for own in rows):
        return Field(value, None)
    return Field(value, np.array([own.relation for own in rows], np.int8).repeat([own.value.size for own in rows]))
