"""A problem's sets: lists of labels, aliases, and tables with links."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from solver_core.errors import InputError, LimitError
from solver_core.labels import Axes, Axis, Label, Link, Set, label_text
from solver_core.labels.sets import spelling
from solver_core.quoting import nearest, quoted
from visolve import problem as wire
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import child, items_of, read_mapping, read_object, read_string, subject, wrong_type
from visolve._engine.reading.numbers import MOST_AXES
from visolve._text import counted

_WHERE = "/problem/sets"
_MOST_SETS = 10_000
_LONGEST_CHAIN = 32  # Of aliases and links, and the most links that may name one member.
_LARGEST_LABEL = 2**53


def read_sets(value: Any, limits: Limits) -> dict[str, Set]:
    posted = read_mapping(value, _WHERE, 'an object of names and labels, such as {"plant": ["Seattle", "Miami"]}')
    if len(posted) > _MOST_SETS:
        raise LimitError(_WHERE, f"there are {len(posted):,} sets, and a model may have at most {_MOST_SETS:,}")
    reader = _SetReader(posted, limits)
    return {name: reader.named(name, _WHERE) for name in posted}


def read_axes(value: Any, where: str, sets: Mapping[str, Set]) -> Axes:
    """A `shape` that is a set or a list of sets."""
    items = items_of(value, where)
    if len(items) > MOST_AXES:
        raise InputError(where, f"an array can have at most {MOST_AXES} axes")
    axes: dict[str, Axis] = {}
    for item, place in items:
        name = read_string(item, place, "the name of a set, since a shape is all sets or all lengths")
        if name not in sets:
            raise _unknown_set(name, place, sets)
        if name in axes:
            raise InputError(place, f'`{name}` is an axis twice: declare an alias, as in "other": "{name}", for one')
        axes[name] = Axis(sets[name])
    return tuple(axes.values())


class _SetReader:
    """Reads each set once, when it is first needed, so that they may come in any order."""

    def __init__(self, posted: dict[str, Any], limits: Limits) -> None:
        self._posted, self._limits = posted, limits
        self._read: dict[str, Set] = {}
        self._open: list[str] = []
        self._labels = 0

    def named(self, name: str, asked_at: str) -> Set:
        if name not in self._read:
            if name not in self._posted:
                raise _unknown_set(name, asked_at, self._posted)
            if name in self._open:
                cycle = " → ".join(map(quoted, [*self._open[self._open.index(name) :], name]))
                raise InputError(asked_at, f"the sets refer to each other in a circle, {cycle}")
            if len(self._open) > _LONGEST_CHAIN:
                raise LimitError(asked_at, f"a chain of aliases and links may be at most {_LONGEST_CHAIN} long")
            self._open.append(name)
            self._read[name] = self._counted(self._set(name, self._posted[name], child(_WHERE, name)))
            self._open.pop()
        return self._read[name]

    def _counted(self, own: Set) -> Set:
        where = child(_WHERE, own.name)
        if len(own.levels) > _LONGEST_CHAIN:
            raise LimitError(where, f"a member can be named by at most {_LONGEST_CHAIN} links: give `labels`")
        self._labels += own.size * (max(len(own.levels), len(own.links)) + (own.own is not None))
        if self._labels > self._limits.entries:
            raise LimitError(
                where, f"with this set there are {self._labels:,} labels, over {self._limits.stated('entries')}"
            )
        return own

    def _set(self, name: str, value: Any, where: str) -> Set:
        if type(value) is str:
            original = self.named(value.strip(), where)
            return Set(name, original.own, original.links)
        if type(value) is list:
            return Set(name, _distinct(value, where))
        if type(value) is not dict or not value:
            raise wrong_type(value, where, "a list of labels, another set's name, or a table of links")
        own = None if value.get("labels") is None else _distinct(value["labels"], f"{where}/labels")
        links = {key: self._link(key, item, child(where, key)) for key, item in value.items() if key != "labels"}
        if own is None and not links:
            raise InputError(where, f"{subject(where)} needs `labels` or a link")
        table = Set(name, own, links)
        for key, link in links.items():
            if link.positions.size != table.size:
                sizes = counted(link.positions.size, "label"), counted(table.size, "member")
                raise InputError(
                    child(where, key), f"the link {quoted(key)} has {sizes[0]}, but the table has {sizes[1]}"
                )
        if own is None:
            _refuse_equal_members(table, where)
        return table

    def _link(self, key: str, value: Any, where: str) -> Link:
        if type(value) is dict:
            read_object(value, where, wire.Link)
            target = self.named(read_string(value["in"], f"{where}/in"), f"{where}/in")
            value, where = value["labels"], f"{where}/labels"
        elif key not in self._posted:
            cure = 'a link with a name of its own is {"in": set, "labels": […]}, and numbers belong in `parameters`'
            raise InputError(where, f"{_unknown_set(key, where, self._posted).detail}; {cure}")
        else:
            target = self.named(key, where)
        labels = _labels(value, where, may_join=bool(target.levels))
        positions = target.find_all(labels)
        if (unknown := np.flatnonzero(positions < 0)).size:
            raise InputError(f"{where}/{unknown[0]}", target.lacks(labels[unknown[0]]))
        return Link(target, positions)


def _unknown_set(name: str, where: str, known: Mapping[str, Any]) -> InputError:
    return InputError(
        where, f"{quoted(name)} is not a set: {nearest(name, known) if known else 'declare it in `sets`'}"
    )


def _labels(value: Any, where: str, *, may_join: bool = False) -> list[Label]:
    if type(value) is not list or not value:
        raise wrong_type(value, where, "a list of at least one label")
    kinds = set(map(type, value))
    if (kinds == {str} and all(value)) or (kinds == {int} and max(map(abs, value)) < _LARGEST_LABEL):
        return value
    return [
        tuple(_label(part, f"{where}/{place}") for part in item)
        if may_join and type(item) is list
        else _label(item, f"{where}/{place}")
        for place, item in enumerate(value)
    ]


def _label(value: Any, where: str) -> str | int:
    if type(value) is str and value:
        return value
    if type(value) in (int, float) and abs(value) < _LARGEST_LABEL and value == int(value):
        return int(value)
    if value is None or value == "" or value != value:
        raise InputError(where, f"{subject(where)} is missing: every member needs a label")
    raise wrong_type(value, where, "a label: text in quotes, or a whole number")


def _distinct(value: Any, where: str) -> list[Label]:
    labels = _labels(value, where)
    keys = labels if len(set(map(type, labels))) == 1 else list(map(spelling, labels))
    if len(set(keys)) < len(keys):
        first: dict[Label, int] = {}
        for place, key in enumerate(keys):
            if first.setdefault(key, place) != place:
                detail = f"the label {quoted(label_text(labels[place]))} is repeated, at {first[key]} and at {place}"
                raise InputError(f"{where}/{place}", f"{detail}: a set holds each label once")
    return labels


def _refuse_equal_members(table: Set, where: str) -> None:
    columns = np.array([link.positions for link in table.links.values()])
    order = np.lexsort(columns)
    if (equal := np.flatnonzero(~np.diff(columns[:, order]).any(axis=0))).size:
        first, second = order[equal[0] : equal[0] + 2]
        detail = f"the member {quoted(label_text(table.labels[first]))} is repeated, at {first} and at {second}"
        raise InputError(where, f"{detail}: remove one, or tell them apart with `labels`")
