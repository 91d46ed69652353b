"""Numbers over sets: nested lists in the sets' order, or nested objects by label."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.errors import InputError
from solver_core.labels import Axes, Axis, Label, axes_in_words, label_text
from solver_core.labels.names import entry_text
from solver_core.quoting import quoted
from visolve._engine.reading.fields import child, subject, wrong_type

ReadNumbers = Callable[[Any, str], Array]
"""(a number or nested lists, their pointer) → the numbers, with NaN for one that is missing."""


def read_over(value: Any, where: str, axes: Axes, read: ReadNumbers, missing: Array | float | None) -> Array:
    """An array over these axes. `missing` stands for what is not given; without it, that is refused."""
    array = _block(value, where, axes, read)
    if not (absent := np.isnan(array)).any():
        return array
    if missing is not None:
        return np.where(absent, missing, array)
    entry = entry_text(np.unravel_index(absent.argmax(), array.shape), axes)[1:-1]
    more = f" and {absent.sum() - 1:,} more" if absent.sum() > 1 else ""
    cure = "give one, or a `default`" if where.endswith("/data") else "give one for every label"
    owner = subject(where.removesuffix("/data"))
    raise InputError(where, f"{owner} has no value for {quoted(entry)}{more} in {axes_in_words(axes)}: {cure}")


def _block(value: Any, where: str, axes: Axes, read: ReadNumbers) -> Array:
    shape = tuple(axis.size for axis in axes)
    if type(value) is dict:
        if not axes:
            raise wrong_type(value, where, "a number, since no axis is left for its labels")
        return _by_label(value, where, axes, read)
    array = read(value, where)
    if array.shape not in ((), shape) and not (len(shape) == 1 and array.shape == (*shape, 1)):
        wanted = f"{axes_in_words(axes)} has {' × '.join(map(str, shape))} labels" if axes else "one number is needed"
        raise InputError(where, f"{subject(where)} has {' × '.join(map(str, array.shape))} entries, but {wanted}")
    return array.reshape(shape) if array.shape else np.full(shape, array)


def _by_label(value: dict[str, Any], where: str, axes: Axes, read: ReadNumbers) -> Array:
    axis, rest = axes[0], axes[1:]
    keys, items = _members(value, axis)
    array = np.full([own.size for own in axes], np.nan)
    places = _places(keys, where, axis)
    if keys and not rest and set(map(type, items)) <= {int, float}:
        try:
            array[places] = read(items, where)
            return array
        except InputError:
            pass  # Said below, with the label.
    for place, key, item in zip(places.tolist(), keys, items, strict=True):
        array[place] = _block(item, _pointer(where, key), rest, read)
    return array


def _members(value: dict[str, Any], axis: Axis) -> tuple[list[Any], list[Any]]:
    """A member of a table may be one key, "Seattle, Miami", or one level of objects for each of its links."""
    if not axis.set.levels or all(axis.set.find(key) >= 0 for key in value):
        return list(value), list(value.values())
    pairs: list[tuple[tuple[str, ...], Any]] = [((), value)]
    for _ in axis.set.levels:
        pairs = [
            pair
            for keys, item in pairs
            for pair in ([((*keys, k), v) for k, v in item.items()] if type(item) is dict else [(keys, item)])
        ]
    return [keys for keys, _ in pairs], [item for _, item in pairs]


def _places(keys: list[Label], where: str, axis: Axis) -> Indices:
    places = axis.set.find_all(keys)
    if (unknown := np.flatnonzero(places < 0)).size:
        raise InputError(_pointer(where, keys[unknown[0]]), axis.set.lacks(keys[unknown[0]]))
    if (twice := np.flatnonzero(np.bincount(places) > 1)).size:
        first, second = (keys[at] for at in np.flatnonzero(places == twice[0])[:2])
        detail = f"{quoted(label_text(first))} and {quoted(label_text(second))} are one label of `{axis.name}`"
        raise InputError(_pointer(where, second), f"{detail}: remove one of them")
    return places


def _pointer(where: str, key: Label) -> str:
    for step in key if isinstance(key, tuple) else (key,):
        where = child(where, str(step))
    return where


def size_of(axes: Axes) -> int:
    return prod(axis.size for axis in axes)
