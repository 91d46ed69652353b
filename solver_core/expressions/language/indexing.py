"""An index into an array with named axes: labels, links, sets, and positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.expressions.array_functions import check_range
from solver_core.expressions.hints import count
from solver_core.expressions.language.axes import Labelled, Members, Quoted, all_axes, along, labelled
from solver_core.expressions.tokens import Mistake
from solver_core.expressions.values import Value
from solver_core.labels import Axes, Axis, axes_in_words, label_text
from solver_core.quoting import quoted


@dataclass(frozen=True, slots=True)
class Positions:
    """Places along one axis, as an array that has these axes of its own."""

    places: Indices
    axes: Axes = ()


def index(value: Labelled, items: Sequence[Any]) -> Value:
    """Each item is `Quoted` or a list of them, `Members`, `Positions`, a slice or `...`."""
    if any(item is None for item in items):
        raise Mistake("named axes broadcast by name, so they need no `None`: leave it out")
    placed = _one_for_each_axis(value.axes, _with_members_joined(value.axes, list(items)))
    picks = [_pick(axis, item) for axis, item in zip(value.axes, placed, strict=True)]
    axes = all_axes(value.graph, (pick.axes for pick in picks))
    return labelled(value[tuple(along(pick.places, pick.axes, axes) for pick in picks)], axes)


def _with_members_joined(axes: Axes, items: list[Any]) -> list[Any]:
    """In `ship['Seattle', 'Miami']` two labels name one member of a table."""
    for axis in axes:
        width = len(axis.set.levels)
        runs = [
            (start, tuple(item.label for item in items[start : start + width]))
            for start in range(len(items) - width + 1 if width else 0)
            if all(isinstance(item, Quoted) for item in items[start : start + width])
        ]
        known = [run for run in runs if axis.set.find(run[1]) >= 0]
        for start, label in (known or runs * (len(items) > len(axes)))[:1]:
            items[start : start + width] = [Quoted(label)]
    return items


def _one_for_each_axis(axes: Axes, items: list[Any]) -> list[Any]:
    dots = [place for place, item in enumerate(items) if item is ...]
    if len(dots) > 1:
        raise Mistake("an index may hold `...` only once")
    if (used := len(items) - len(dots)) > len(axes):
        raise Mistake(f"it is over {axes_in_words(axes)}, so it cannot take {count(used, 'index', 'indices')}")
    if dots:
        return [*items[: dots[0]], *[slice(None)] * (len(axes) - used), *items[dots[0] + 1 :]]
    if used == len(axes):
        return items
    placed: dict[Axis, Any] = {}
    for item in items:
        if (axis := _own_axis(axes, item)) in placed:
            raise Mistake(f"two items of the index belong to the axis `{axis.name}`")
        placed[axis] = item
    return [placed.get(axis, slice(None)) for axis in axes]


def _own_axis(axes: Axes, item: Any) -> Axis:
    in_full = f"give one item for each of {axes_in_words(axes)}, with `:` for an axis that stays whole"
    if isinstance(item, slice | Positions):
        raise Mistake(f"a position fits any axis: {in_full}")
    if isinstance(item, Members) and (same := [axis for axis in axes if axis.set is item.target]):
        return same[0]
    fitting, faults = [], []
    for axis in axes:
        try:
            _pick(axis, item)
            fitting.append(axis)
        except Mistake as fault:
            faults.append(fault.detail)
    if len(fitting) > 1:
        raise Mistake(f"an item of the index fits both `{fitting[0].name}` and `{fitting[1].name}`: {in_full}")
    if not fitting:
        likeliest = next((fault for fault in faults if "did you mean" in fault), faults[0])
        raise Mistake(f"an item of the index fits no axis of {axes_in_words(axes)}; {likeliest}")
    return fitting[0]


def _pick(axis: Axis, item: Any) -> Positions:
    if isinstance(item, Quoted):
        return Positions(np.array(_place(axis, item)))
    if isinstance(item, list):
        return _part(axis, np.array([_place(axis, each) for each in item]))
    if isinstance(item, Members):
        places = axis.places(item.target, item.positions)
        if (absent := np.flatnonzero(places < 0)).size:
            raise Mistake(axis.lacks(item.target.labels[item.positions[absent[0]]]))
        return Positions(places, (item.axis,))
    if isinstance(item, slice):
        ends = np.array([end for end in (item.start, item.stop) if end is not None], np.intp)
        _refuse_labels(axis, ends[ends > axis.size])
        return _part(axis, np.arange(axis.size)[item])
    _refuse_labels(axis, item.places)
    check_range(item.places, axis.size, f" along `{axis.name}`")
    if item.axes or not item.places.ndim:
        return item
    if item.places.ndim > 1:
        raise Mistake(f"a table of positions along `{axis.name}` has no named axes: give it a `shape` of sets")
    return _part(axis, item.places % axis.size)


def _place(axis: Axis, item: Quoted) -> int:
    position = axis.set.find(item.label)
    if position < 0 or (place := int(axis.places(axis.set, np.array(position)))) < 0:
        raise Mistake(axis.lacks(item.label))
    return place


def _part(axis: Axis, places: Indices) -> Positions:
    if (repeated := np.flatnonzero(np.bincount(places) > 1)).size:
        label = quoted(label_text(axis.labels[repeated[0]]))
        raise Mistake(
            f"the index takes {label} twice, but `{axis.name}` holds each label once: use a table with a link"
        )
    return Positions(places, (axis.cut(places),))


def _refuse_labels(axis: Axis, numbers: Indices) -> None:
    for number in np.unique(numbers).tolist():
        if axis.set.find(number) >= 0 and not (0 <= number < axis.size and str(axis.labels[number]) == str(number)):
            from_end = f", or `{number - axis.size}` for the position" if 0 <= number < axis.size else ""
            raise Mistake(
                f"{number} could be a position or a label of `{axis.name}`: write `'{number}'` for the label{from_end}"
            )
