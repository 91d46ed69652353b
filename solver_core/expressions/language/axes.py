"""Arrays whose axes are named after sets, and how they broadcast: by name, never by position."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.expressions.array_functions import allow_axes
from solver_core.expressions.graph import Graph
from solver_core.expressions.sparse import Entries
from solver_core.expressions.tokens import Mistake, TooLarge
from solver_core.expressions.values import Value, literal
from solver_core.labels import Axes, Axis, Label, Set, axes_in_words, label_text
from solver_core.quoting import nearest, quoted


class Labelled(Value):
    """A value with a set on each axis. Arithmetic on it gives a plain value, which `labelled` names again."""

    __slots__ = ("axes",)

    def __init__(self, value: Value, axes: Axes) -> None:
        super().__init__(value.graph, value.at, value.scale)
        self.axes = axes


@dataclass(frozen=True, slots=True)
class Quoted:
    """A label in quotes."""

    label: Label


@dataclass(frozen=True, slots=True)
class Members:
    """A set's name, or a link: for each label along `axis`, the position of one in `target`."""

    axis: Axis
    target: Set
    positions: Indices

    @staticmethod
    def of(own: Set) -> "Members":
        return Members(Axis(own), own, np.arange(own.size))

    def follow(self, name: str) -> "Members":
        links = self.target.links
        if name not in links:
            cure = nearest(name, links) if links else "it is a plain list of labels"
            raise Mistake(f"`{self.target.name}` has no link {quoted(name)}: {cure}")
        return Members(self.axis, links[name].target, links[name].positions[self.positions])

    def over_axis(self, graph: Graph, numbers: Any) -> Labelled:
        return Labelled(literal(graph, numbers), (self.axis,))


def axes_of(value: object) -> Axes:
    return value.axes if isinstance(value, Labelled) else ()


def labelled(value: Value, axes: Sequence[Axis]) -> Value:
    return Labelled(value.broadcast(tuple(axis.size for axis in axes)), tuple(axes)) if axes else value


def all_axes(graph: Graph, each: Iterable[Axes]) -> Axes:
    """In the order in which they first appear."""
    found: dict[str, Axis] = {}
    for axes in each:
        for axis in axes:
            if not (first := found.setdefault(axis.name, axis)).matches(axis):
                raise Mistake(_different_labels(first, axis))
    result = tuple(found.values())
    allow_axes(len(result))
    try:
        graph.allow(prod(axis.size for axis in result))
    except TooLarge as excess:
        raise TooLarge(f"over {axes_in_words(result)}, {excess.detail}", limit=excess.limit) from None
    return result


def along(array: Any, own: Axes, axes: Axes) -> Any:
    """An array over some of these axes, arranged so that NumPy broadcasts it over them all."""
    if not own:
        return array
    places = {axis.name: place for place, axis in enumerate(own)}
    order = [places[axis.name] for axis in axes if axis.name in places]
    return array.transpose(order).reshape([axis.size if axis.name in places else 1 for axis in axes])


def aligned(values: Sequence[Value]) -> tuple[list[Value], Axes]:
    """Labelled arrays and single numbers, as plain values that broadcast to the axes of them all."""
    axes = all_axes(values[0].graph, map(axes_of, values))

    def arranged(value: Value) -> Value:
        return value.rearranged(lambda array: along(array, axes_of(value), axes))

    return list(map(arranged, values)), axes


def place_of(name: str, axes: Axes) -> int:
    for place, axis in enumerate(axes):
        if axis.name == name:
            return place
    own = f"is over {axes_in_words(axes)}" if axes else "has no named axes"
    raise Mistake(f"there is no axis `{name}`: the argument {own}")


def sum_by(value: Value, links: Sequence[Members]) -> Value:
    """Adds up the members of a table by where its links point. Their sets take the table's place among the axes."""
    table, graph = links[0].axis, value.graph
    if any(link.axis.name != table.name for link in links):
        raise Mistake("the links in `by=` must belong to one table")
    if not value.shape:
        value = labelled(value, (table,))
    axes = axes_of(value)
    place, targets = place_of(table.name, axes), [Axis(link.target) for link in links]
    others = [*axes[:place], *axes[place + 1 :]]
    names = [axis.name for axis in (*others, *targets)]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise Mistake(f"the result would have the axis `{twice}` twice: point one link at an alias of `{twice}`")
    result = all_axes(graph, [(*axes[:place], *targets, *axes[place + 1 :])])
    sizes, width = [axis.size for axis in targets], prod(axis.size for axis in others)
    groups = np.ravel_multi_index([link.positions[axes[place].positions] for link in links], sizes)
    terms = value.rearranged(lambda array: np.moveaxis(array, place, 0)).ravel()
    sums = Entries(groups.repeat(width), np.tile(np.arange(width), groups.size), terms).to_dense((prod(sizes), width))
    own = (*targets, *others)
    return labelled(sums.rearranged(lambda a: along(a.reshape([axis.size for axis in own]), own, result)), result)


def _different_labels(first: Axis, second: Axis) -> str:
    odd = np.setxor1d(first.positions, second.positions)
    why = f"only one has {quoted(label_text(first.set.labels[odd[0]]))}" if odd.size else "they differ in order"
    return (
        f"two operands have different labels on the axis `{first.name}` ({why}): labels are matched, not positions, "
        f"so write a lag as `shift(v, 1, axis={first.name})`, and cut a row with its `for`"
    )
