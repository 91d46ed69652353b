"""The model's own names for the entries of x and the rows of g and h."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from solver_core.arrays import Indices
from solver_core.labels.sets import Axes, label_text


@dataclass(frozen=True, slots=True)
class Group:
    """Consecutive entries under one name. `rows` gives their posted row numbers where some rows were left out."""

    name: str
    shape: tuple[int, ...] = ()
    rows: Indices | None = None
    suffix: str = ""
    axes: Axes = ()

    @property
    def size(self) -> int:
        return prod(self.shape)

    def entry(self, offset: int) -> str:
        if not self.shape:
            return self.name + self.suffix
        index = np.unravel_index(offset, self.shape) if self.rows is None else (self.rows[offset],)
        return f"{self.name}{entry_text(index, self.axes)}{self.suffix}"


def entry_text(index: Sequence[int | np.integer], axes: Axes) -> str:
    """`[1, 2]`, or with named axes `[Monterrey, Miami]`."""
    labels = (
        (label_text(axis.labels[int(at)]) for axis, at in zip(axes, index, strict=True)) if axes else map(str, index)
    )
    return f"[{', '.join(labels)}]"


@dataclass(frozen=True)
class Names:
    """The names along one vector, made only when asked for: `names[7]` is `ship[1, 2]`."""

    groups: Sequence[Group]

    @cached_property
    def offsets(self) -> Indices:
        """Where each group begins, and then the total length."""
        return np.cumsum([0, *(group.size for group in self.groups)])

    def __getitem__(self, index: int | np.integer) -> str:
        place = int(np.searchsorted(self.offsets, index, side="right")) - 1
        return self.groups[place].entry(int(index - self.offsets[place]))


@dataclass(frozen=True, slots=True)
class _Picked(Group):
    """Its `name` is a template for the names of these `rows` of the source."""

    source: Names = Names(())

    def entry(self, offset: int) -> str:
        assert self.rows is not None
        return self.name.format(self.source[self.rows[offset]])


def picked_names(source: Names, entries: Indices, template: str = "{}") -> Group:
    return _Picked(template, entries.shape, entries, source=source)


@dataclass(frozen=True, slots=True)
class Labels:
    x: Names
    g: Names
    h: Names
