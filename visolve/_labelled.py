"""A response's arrays as a Python user wants them: a float, a NumPy array, or with pandas a table by label."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

_MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?([-+]\d\d:\d\d)?")


@dataclass(frozen=True)
class Labelling:
    """A response's `labels` and `links`."""

    labels: Mapping[str, list]
    links: Mapping[str, list[str]]

    def array(self, name: str, values: Any, axes: Sequence[str]) -> Any:
        """One named axis gives a Series, and more a DataFrame whose columns lie along the last."""
        if not isinstance(values, list):
            return float("nan") if values is None else values
        array = import_module("numpy").array(values, float)
        if not axes:
            return array
        try:
            pandas = import_module("pandas")
        except ImportError:
            return array
        if len(axes) == 1:
            return pandas.Series(array, self._index(pandas, axes), name=name)
        rows, columns = self._index(pandas, axes[:-1]), self._index(pandas, axes[-1:])
        return pandas.DataFrame(array.reshape(len(rows), len(columns)), rows, columns)

    def entries(self, name: str, values: Any, axes: Sequence[str]) -> Iterator[tuple[str, Any]]:
        """Each number under its own name, such as `ship[Seattle, Miami]`."""
        if not isinstance(values, list):
            return iter([(name, values)])
        shape, flat = flattened(values)
        sides = [map(label_text, self.labels[key]) for key in axes] or [map(str, range(side)) for side in shape]
        return ((f"{name}[{', '.join(at)}]", value) for at, value in zip(product(*sides), flat, strict=True))

    def _index(self, pandas: Any, axes: Sequence[str]) -> Any:
        sizes = [len(self.labels[key]) for key in axes]
        places = import_module("numpy").indices(sizes).reshape(len(axes), -1)
        levels = [
            _level(pandas, name, column)[at]
            for key, at in zip(axes, places, strict=True)
            for name, column in self.columns(key).items()
        ]
        return levels[0] if len(levels) == 1 else pandas.MultiIndex.from_arrays(levels)

    def columns(self, key: str) -> dict[str, list]:
        """An axis's labels under its set's name; for a table that is named by its links, under each link's."""
        labels = self.labels[key]
        if key not in self.links:
            return {set_of(key): labels}
        return {name: [label[place] for label in labels] for place, name in enumerate(self.links[key])}


def set_of(key: str) -> str:
    """`hour` for the axis `hour[1:]`."""
    return key.partition("[")[0]


def label_text(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, list) else str(label)


def flattened(values: list) -> tuple[list[int], list]:
    """The shape of nested lists, and their entries in row-major order."""
    shape = [len(values)]
    while values and isinstance(values[0], list):
        shape.append(len(values[0]))
        values = [entry for row in values for entry in row]
    return shape, values


def data_frame(rows: list[dict[str, Any]], index_name: str) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("a table needs pandas: run `pip install pandas`") from None
    return pandas.DataFrame(rows).rename_axis(index_name)


def _level(pandas: Any, name: str, labels: list) -> Any:
    """Dates are sent in full, with a `T`, and only that form turns back into dates."""
    if labels and all(isinstance(label, str) and _MOMENT.fullmatch(label) for label in labels):
        has_zone = _MOMENT.fullmatch(labels[0])[2] is not None  # type: ignore[index]
        return pandas.to_datetime(labels, format="ISO8601", utc=has_zone).rename(name)
    return pandas.Index(labels, name=name)
