"""Sets of labels, the links between them, and the axes that they make."""

from __future__ import annotations

import re
import unicodedata
import zlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.quoting import nearest, quoted

Label: TypeAlias = str | int | tuple[str | int, ...]
"""A tuple names a member of a table by its links."""

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,15})(?:\.0+)?")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(?:\.0+)?)?(Z|[-+]\d\d:\d\d)?")


@dataclass(frozen=True, eq=False)
class Link:
    """For each member of a table, the position of a label in `target`."""

    target: Set
    positions: Indices


@dataclass(frozen=True, eq=False)
class Set:
    """Without `own` labels, a member is named by its links."""

    name: str
    own: Sequence[Label] | None
    links: Mapping[str, Link] = field(default_factory=dict)

    @cached_property
    def size(self) -> int:
        return next(iter(self.links.values())).positions.size if self.own is None else len(self.own)

    @cached_property
    def levels(self) -> list[str]:
        """The names of the parts of a label that is a tuple; else empty."""
        if self.own is not None:
            return []
        names = [level for name, link in self.links.items() for level in link.target.levels or [name]]
        return names if len(names) > 1 else []

    @cached_property
    def labels(self) -> Sequence[Label]:
        if self.own is not None:
            return self.own
        columns: list[Any] = []
        for link in self.links.values():
            picked = list(map(link.target.labels.__getitem__, link.positions.tolist()))
            columns += zip(*picked, strict=True) if link.target.levels else [picked]
        return list(zip(*columns, strict=True)) if self.levels else columns[0]

    @cached_property
    def numbers(self) -> Array | None:
        """The labels as numbers, if they all are whole numbers, in quotes or not."""
        if all(type(label) is int or (type(label) is str and _WHOLE.fullmatch(label)) for label in self.labels):
            return np.array(self.labels, float)
        return None

    @cached_property
    def fingerprint(self) -> Hashable:
        """Equal for equal sets, among sets whose links lead to equal ones."""
        links = tuple((name, link.target.name, link.positions.tobytes()) for name, link in self.links.items())
        return self.name, self.own and tuple(self.own), links

    def find(self, label: Label) -> int:
        """Its position, or −1. A whole number or a date is found in any of its usual spellings."""
        found = self._positions.get(label)
        return self._by_spelling.get(spelling(label), -1) if found is None else found

    def find_all(self, labels: Sequence[Label]) -> Indices:
        found = np.fromiter(map(self._positions.get, labels, repeat(-1)), np.intp, len(labels))
        if (others := np.flatnonzero(found < 0)).size:
            found[others] = [self.find(labels[place]) for place in others.tolist()]
        return found

    def lacks(self, label: Label) -> str:
        """The sentence for a label that `find` did not find."""
        text, texts = label_text(label), list(map(label_text, self.labels))
        message, folded = f"{quoted(text)} is not a label of `{self.name}`", text.strip().casefold()
        if text in texts:
            return f"{quoted(text)} could be either of two members of `{self.name}`: give its links one by one"
        if twin := next((other for other in texts if other.strip().casefold() == folded), None):
            difference = "spaces at an end" if twin.strip() == text.strip() else "capitals"
            return f"{message}: did you mean {quoted(twin)}? They differ only in {difference}"
        return f"{message}: {nearest(text, texts)}"

    @cached_property
    def _positions(self) -> dict[Label, int]:
        return dict(zip(self.labels, range(self.size), strict=True))

    @cached_property
    def _by_spelling(self) -> dict[str, int]:
        positions: dict[str, int] = {}
        for position, text in enumerate(map(spelling, self.labels)):
            positions[text] = -1 if text in positions else position
        return positions


@dataclass(frozen=True, eq=False)
class Axis:
    """A set's labels along an array: all of them, or those at the positions `kept`."""

    set: Set
    kept: Indices | None = None

    @property
    def name(self) -> str:
        return self.set.name

    @property
    def size(self) -> int:
        return self.set.size if self.kept is None else self.kept.size

    @property
    def positions(self) -> Indices:
        return np.arange(self.set.size) if self.kept is None else self.kept

    @cached_property
    def labels(self) -> Sequence[Label]:
        labels = self.set.labels
        return labels if self.kept is None else [labels[position] for position in self.kept.tolist()]

    @cached_property
    def key(self) -> str:
        """The set's name; for a part of it, followed by what tells that part from others, as in `hour[1:]`."""
        if self.kept is None:
            return self.name
        first, end = (int(self.kept[0]), int(self.kept[-1]) + 1) if self.size else (0, 0)
        if not self.size or not np.array_equal(self.kept, np.arange(first, end)):
            return f"{self.name}[{self.size} of {self.set.size}, {zlib.crc32(self.kept.astype('<i8').tobytes()):08x}]"
        return f"{self.name}[{first or ''}:{end - self.set.size or ''}]"

    def matches(self, other: Axis) -> bool:
        """Whether two axes of one set hold the same labels."""
        return self.kept is other.kept or np.array_equal(self.positions, other.positions)

    def cut(self, chosen: slice | Indices) -> Axis:
        kept = self.positions[chosen]
        return Axis(self.set, None if np.array_equal(kept, np.arange(self.set.size)) else kept)

    def places(self, source: Set, positions: Indices) -> Indices:
        """Where along this axis the labels lie that a set has at these positions; −1 for one that is not here."""
        if source is not self.set:
            positions = self.set.find_all(source.labels)[positions]
        if self.kept is None:
            return positions
        places = np.full(self.set.size + 1, -1)
        places[self.kept] = np.arange(self.size)
        return places[positions]

    def lacks(self, label: Label) -> str:
        if self.set.find(label) < 0:
            return self.set.lacks(label)
        return f"{quoted(label_text(label))} has been cut from the axis `{self.name}` here"


Axes: TypeAlias = tuple[Axis, ...]


def label_text(label: Label) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def axes_in_words(axes: Sequence[Axis]) -> str:
    return " × ".join(f"`{axis.name}`" for axis in axes)


def spelling(label: Label) -> str:
    """One text for all the ways to write a label: 2030, "2030" and "2030.0"; a date with or without its midnight."""
    if not isinstance(label, str):
        return ", ".join(map(spelling, label)) if isinstance(label, tuple) else str(label)
    if whole := _WHOLE.fullmatch(label):
        return whole[1]
    if moment := _MOMENT.fullmatch(label):
        day, minute, second, zone = moment.groups()
        return f"{day}T{minute or '00:00'}{second or ':00'}{'+00:00' if zone == 'Z' else zone or ''}"
    return unicodedata.normalize("NFC", label)
