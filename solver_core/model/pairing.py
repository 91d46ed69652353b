"""The rows of F, one for each entry of x: in x's order, or by the part of x that each block is `for`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solver_core.errors import InputError
from solver_core.expressions.hints import count, shape_in_words
from solver_core.expressions.language.axes import axes_of
from solver_core.expressions.language.scope import Reading, Scope
from solver_core.expressions.tokens import Mistake, Text, is_name
from solver_core.expressions.values import Value, join
from solver_core.labels import Names, axes_in_words
from solver_core.model.layout import Part, laid_out, parts_named, whole
from solver_core.model.spec import AffineBlock, Block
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


def rows_of(reading: Reading, source: Text) -> Rows:
    if len(reading.relations) > 1:
        cure = "give the variable bounds, or put the chain in `g`"
        raise Mistake(f"a row of F holds one relation at most: {cure}", reading.relations[1][1]).located(source)
    if not reading.relations:
        return Rows(reading.values[0])
    return Rows(reading.values[0], AT_LEAST if reading.relations[0][0] in ("<=", ">=") else EQUAL)


def in_order(blocks: Sequence[Block], rows: Sequence[Rows], x: Value, names: Names) -> Field:
    """A block with named axes is the rows of the variable at which it begins."""
    laid, done = [], 0
    for block, own in zip(blocks, rows, strict=True):
        if not isinstance(block, AffineBlock) and (axes := axes_of(own.value)):
            place, where = int(names.offsets.searchsorted(done)), block.expression.where
            if place >= len(names.groups) or names.offsets[place] != done:
                detail = f"this is over {axes_in_words(axes)}, but does not begin where a variable does"
                raise InputError(where, f"{detail}: say which variable each block of F is `for`")
            own = own._replace(value=laid_out(own.value, whole(names, place), where))
        laid.append(own)
        done += block.matrix.shape[0] if isinstance(block, AffineBlock) else own.value.size
    if done != x.size:
        detail = f"F has {count(done, 'row')}, but x has {count(x.size, 'entry', 'entries')}"
        if len(rows) == 1 and len(rows[0].value.shape) > 1:
            detail += f": the expression is {shape_in_words(rows[0].value.shape)}"
        raise InputError("/problem/F", detail)
    return _joined(laid, x)


def paired(blocks: Sequence[Block], rows: Sequence[Rows], scope: Scope, x: Value, names: Names) -> Field:
    targets, sources = [], []
    for block in blocks:
        if isinstance(block, AffineBlock) or block.paired_with is None:
            where = block.where if isinstance(block, AffineBlock) else block.expression.where
            raise InputError(where, "either every block of F says which variable it is `for`, or none does")
        targets.append(block.paired_with)
        sources.append(block.expression)
    parts = _parts(targets, scope, x, names)
    order = _order(parts, targets, names)
    laid = [
        own._replace(value=laid_out(own.value, part, source.where))
        for own, part, source in zip(rows, parts, sources, strict=True)
    ]
    value, relations = _joined(laid, x)
    return Field(value[order], None if relations is None else relations[order])


def _parts(targets: Sequence[Text], scope: Scope, x: Value, names: Names) -> list[Part]:
    places = {group.name: place for place, group in enumerate(names.groups)}
    indexed = [target for target in targets if target.text not in places]
    for target in indexed:
        if is_name(target.text):
            raise InputError(target.where, f"{quoted(target.text)} is not a variable{suggestion(target.text, places)}")
    found = iter(parts_named(indexed, scope, x, names))
    return [whole(names, places[target.text]) if target.text in places else next(found) for target in targets]


def _order(parts: Sequence[Part], targets: Sequence[Text], names: Names) -> NDArray[np.intp]:
    """For each entry of x, the place of its row among those written."""
    entries = np.concatenate([part.entries.ravel() for part in parts])
    counts = np.bincount(entries, minlength=names.offsets[-1])
    if (twice := np.flatnonzero(counts > 1)).size:
        second = np.flatnonzero(entries == twice[0])[1]
        place = int(np.cumsum([part.entries.size for part in parts]).searchsorted(second, side="right"))
        name = _name_of(int(twice[0]), counts > 1, names)
        raise InputError(targets[place].where, f"F already has a block for {name}")
    if (missing := np.flatnonzero(counts == 0)).size:
        raise InputError("/problem/F", f"F has no block for {_name_of(int(missing[0]), counts == 0, names)}")
    return entries.argsort(kind="stable")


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
