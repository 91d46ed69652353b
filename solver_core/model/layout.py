"""Parts of x, and how the rows, bounds and starts that are written for them are laid out on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Indices
from solver_core.errors import InputError
from solver_core.expressions.hints import shape_in_words
from solver_core.expressions.language.axes import along, axes_of
from solver_core.expressions.language.scope import Scope
from solver_core.expressions.tokens import Text
from solver_core.expressions.values import Value
from solver_core.labels import Axes, Group, Names, Set, axes_in_words
from solver_core.quoting import quoted


class Part(NamedTuple):
    """Entries of x in a shape of their own. `variable` is the one that holds them all, if any, from `offset` on."""

    text: str
    entries: Indices
    axes: Axes
    variable: Group | None
    offset: int

    def coordinates(self) -> dict[str, tuple[Set, Indices]]:
        """For each axis, its own or its variable's, the position in that set of each entry's label."""
        found = {}
        if self.variable and self.variable.axes:
            indices = np.unravel_index(self.entries - self.offset, self.variable.shape)
            found = {axis.name: (axis.set, at) for axis, at in zip(self.variable.axes, indices, strict=True)}
        for axis in self.axes:
            positions = np.broadcast_to(along(axis.positions, (axis,), self.axes), self.entries.shape)
            found[axis.name] = axis.set, positions
        return found


def whole(names: Names, place: int) -> Part:
    group, offset = names.groups[place], int(names.offsets[place])
    return Part(group.name, np.arange(offset, offset + group.size).reshape(group.shape), group.axes, group, offset)


def parts_named(sources: Sequence[Text], scope: Scope, x: Value, names: Names) -> list[Part]:
    """The parts that texts such as `q` and `k[1:]` stand for."""
    parts = []
    for value, source in zip(scope.expressions(sources), sources, strict=True):
        entries = np.asarray(value.at - x.at[0])
        if not entries.size or np.count_nonzero((entries < 0) | (entries >= x.size) | (value.scales != 1)):
            raise InputError(source.where, f"{quoted(source.text)} is not a variable or an indexed part of one")
        first, last = names.offsets.searchsorted([entries.min(), entries.max()], side="right") - 1
        variable = names.groups[first] if first == last else None
        parts.append(Part(source.text, entries, axes_of(value), variable, int(names.offsets[first])))
    return parts


def laid_out(value: Value, part: Part, where: str) -> Value:
    """The value in the part's shape: by label if either has named axes, and else as NumPy broadcasts."""
    if not value.shape:
        return value.broadcast(part.entries.shape)
    if axes_of(value) or (part.variable and part.variable.axes):
        return _by_label(value, part, where)
    try:
        return value.broadcast(part.entries.shape)
    except ValueError:
        if part.variable is None or part.variable.shape != value.shape:
            raise misfit(value.shape, part.text, part.entries.shape, where) from None
    return value.ravel()[part.entries - part.offset]


def misfit(shape: tuple[int, ...], name: str, wanted: tuple[int, ...], where: str) -> InputError:
    return InputError(where, f"this is {shape_in_words(shape)}, but {quoted(name)} is {shape_in_words(wanted)}")


def _by_label(value: Value, part: Part, where: str) -> Value:
    own, coordinates = axes_of(value), part.coordinates()
    axes = part.variable.axes if part.variable else ()
    target = quoted(part.variable.name if part.variable else part.text)
    target += f" is over {axes_in_words(axes)}" if axes else " has no named axes"
    if not own:
        detail = f"this is {shape_in_words(value.shape)} with no named axes, but {target}"
        raise InputError(where, f"{detail}: give its data a `shape` of sets, so that labels can be matched")
    if left := [axis for axis in own if axis.name not in coordinates]:
        cure = _cure(left[0].set, axes)
        detail = f"this is over {axes_in_words(own)}, but {target}, so {axes_in_words(left)} is left over: {cure}"
        raise InputError(where, detail)
    index = []
    for axis in own:
        source, positions = coordinates[axis.name]
        index.append(places := axis.places(source, positions))
        if (absent := np.flatnonzero(places < 0)).size:
            lacking = axis.lacks(source.labels[np.ravel(positions)[absent[0]]])
            raise InputError(where, f'{lacking}, but {quoted(part.text)} has it: name a part, as in `"for": "k[1:]"`')
    return value[tuple(index)].broadcast(part.entries.shape)


def _cure(extra: Set, axes: Axes) -> str:
    """How a set that is left over is most likely meant to meet one of these axes."""
    for axis in axes:
        for name, link in axis.set.links.items():
            if link.target is extra:
                return f"look it up through the link, as in `v[{axis.name}.{name}]`"
        for name, link in extra.links.items():
            if link.target is axis.set:
                return f"add it up by its link, as in `sum(v, by={extra.name}.{name})`"
        if (extra.find_all(axis.labels) >= 0).all():
            return f"add it up with `sum(v, axis={extra.name})`, or match the labels with `v[{axis.name}]`"
    return f"add it up with `sum(v, axis={extra.name})`, or pick one label"
