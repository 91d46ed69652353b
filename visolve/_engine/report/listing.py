"""A result's numbers under the model's own names, grouped so that a reader can take them in at any size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.labels import Axes, Axis, Group, Names, Set
from visolve._labelled import set_of
from visolve._text import counted, number
from visolve.result import ConstraintBlock, Numbers, Result, Shaped

SOLVED = ("solved", "almost_solved")
WRONG = ("violated", "undefined")

_MOST_ROWS = 60
_SHORT_ARRAY = 12
_MOST_ARRAYS = 16


@dataclass(frozen=True)
class Part:
    """Entries too many to list, which are summarised together."""

    title: str
    indices: Indices


@dataclass(frozen=True)
class Listing:
    """Flat arrays with a name for each entry. A mark is a few words such as `binding`, or empty."""

    names: Names
    values: Array
    marks: np.ndarray
    multipliers: Array | None = None
    importance: Array | None = None
    """By default, an entry matters by its size."""

    def parts(self, apart: Sequence[int] = ()) -> tuple[Indices, list[Part]]:
        """The entries to list one by one, and the rest; but for the groups at the places `apart`."""
        groups, offsets = self.names.groups, self.names.offsets
        loose = np.ones(self.values.size, dtype=bool)
        parts = []
        for own in apart:
            loose[offsets[own] : offsets[own + 1]] = False
        if loose.sum() > _MOST_ROWS:
            long = np.flatnonzero(np.diff(offsets) > _SHORT_ARRAY).tolist()
            for place in [at for at in long if at not in apart][:_MOST_ARRAYS]:
                indices = np.arange(offsets[place], offsets[place + 1])
                parts.append(Part(groups[place].name + groups[place].suffix, indices))
                loose[indices] = False
        rest = np.flatnonzero(loose)
        if rest.size <= _MOST_ROWS:
            return rest, parts
        return rest[:0], [*parts, Part(f"{self.names[rest[0]]} … {self.names[rest[-1]]}", rest)]

    def summary(self, part: Part) -> str:
        values = self.values[part.indices]
        known = values[np.isfinite(values)]
        span = f" from {number(known.min())} to {number(known.max())}" if known.size else ""
        marks, counts = np.unique(self.marks[part.indices], return_counts=True)
        marked = "".join(f", {count:,} {mark}" for mark, count in zip(marks, counts, strict=True) if mark)
        return counted(values.size, "entry", "entries") + span + marked

    def standing_out(self, part: Part) -> Indices:
        """What is wrong comes first, then what matters most."""
        importance = np.abs(self.values if self.importance is None else self.importance)[part.indices]
        return part.indices[np.lexsort((-importance, ~np.isin(self.marks[part.indices], WRONG)))]

    def multiplier(self, index: int) -> str:
        return "" if self.multipliers is None or np.isnan(self.multipliers[index]) else number(self.multipliers[index])


def axes_in(result: Result, keys: Sequence[str]) -> Axes:
    labels = ([*map(tuple, result.labels[key])] if key in result.links else result.labels[key] for key in keys)
    return tuple(Axis(Set(set_of(key), own)) for key, own in zip(keys, labels, strict=True))


def named_group(result: Result, name: str, shape: tuple[int, ...]) -> Group:
    return Group(name, shape, axes=axes_in(result, result.axes.get(name, ())))


def of_values(values: Mapping[str, Shaped], result: Result) -> Listing:
    arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
    flat = _joined([array.ravel() for array in arrays.values()])
    names = Names([named_group(result, name, array.shape) for name, array in arrays.items()])
    return Listing(names, flat, np.where(np.isnan(flat), "undefined", ""))


def of_variables(result: Result, tolerance: float) -> Listing:
    """A bound is marked where its multiplier shows that it holds the variable, which is known only at a solution."""
    listing = of_values(result.values, result)
    if result.solution is None or result.status not in SOLVED:
        return listing
    lower, upper = (np.asarray(side, dtype=float) for side in (result.solution.z_lower, result.solution.z_upper))
    noise = _noise(result, tolerance)
    held = [lower - upper > noise, upper - lower > noise]
    marks = np.select(held, ["at lower bound", "at upper bound"], "")
    return Listing(listing.names, listing.values, marks, np.select(held, [lower, upper], np.nan))


def of_constraints(result: Result, tolerance: float) -> Listing:
    """The rows of g, then those of h. A value within the tolerance of zero reads as zero."""
    g, h = result.constraints.g, result.constraints.h
    values = _joined([block.values for block in g + h])
    is_equation = np.arange(values.size) >= sum(len(block.values) for block in g)
    values[np.abs(values) <= _noise(result, tolerance)] = 0
    marks = np.select(
        [np.isnan(values), values == 0, is_equation | (values < 0)],
        ["undefined", np.where(is_equation, "met", "binding"), "violated"],
        "slack",
    )
    multipliers = _joined([block.multipliers for block in g + h])
    importance = np.where(marks == "violated", values, multipliers)
    return Listing(Names([group_of(block, result) for block in g + h]), values, marks, multipliers, importance)


def steepest(
    parameter: str, sensitivities: list[Numbers], variables: Names, result: Result
) -> tuple[list[str], list[list[str]]]:
    """Headings and named rows of dx/dθ: all of a small matrix, and of a large one the parts that move most."""
    slopes = np.array(sensitivities, dtype=float)
    rows, columns = (
        np.sort(np.argsort(-np.abs(slopes).max(axis=axis, initial=0), kind="stable")[:most])
        for axis, most in ((1, _MOST_ROWS // 2), (0, _SHORT_ARRAY // 2))
    )
    axes = axes_in(result, result.axes.get(parameter, ()))
    shape = tuple(axis.size for axis in axes) or (() if slopes.shape[1] == 1 else slopes.shape[1:])
    entries = Group(parameter, shape, axes=axes)
    headings = [f"per unit of {entries.entry(column)}" for column in columns]
    return headings, [[variables[row], *map(number, slopes[row, columns])] for row in rows]


def warnings_by_code(results: Sequence[Result]) -> dict[str, str]:
    """A sweep's warnings, each kind once: its first message, and how often it came."""
    found: dict[str, list[tuple[int, str]]] = {}
    for index, result in enumerate(results):
        for notice in result.diagnostics.warnings:
            found.setdefault(notice.code, []).append((index, notice.message))
    return {
        code: f"Case {first}{f' and {len(others):,} more' if others else ''}: {message}"
        for code, ((first, message), *others) in found.items()
    }


def group_of(block: ConstraintBlock, result: Result) -> Group:
    rows = None if block.rows is None else np.array(block.rows)
    return Group(block.name, tuple(block.shape), rows, block.suffix, axes_in(result, block.axes))


def _noise(result: Result, tolerance: float) -> float:
    return max(tolerance, result.diagnostics.residual or 0.0) if result.status in SOLVED else tolerance


def _joined(pieces: Sequence) -> Array:
    return np.concatenate([np.empty(0), *(np.asarray(piece, dtype=float) for piece in pieces)])
