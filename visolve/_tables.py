"""pandas tables in a request, as sets and as data by label. pandas is known by its classes, and never imported."""

import datetime
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

from visolve.errors import InvalidRequestError
from visolve.result import ErrorDetail

Path = tuple[str | int, ...]

_WORD = re.compile(r"[^\W\d]\w*")
_OWN_VALUES = ("lower", "upper", "start", "fixed")


def refusal(path: Path, detail: str) -> InvalidRequestError:
    pointer = "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path)
    return InvalidRequestError(detail, errors=[ErrorDetail(pointer=pointer, detail=detail)])


def is_table(value: object) -> bool:
    """Whether it is a Series or a DataFrame."""
    return hasattr(value, "axes") and any(kind.__module__.startswith("pandas") for kind in type(value).__mro__)


def label(value: Any) -> Any:
    """One label as JSON holds it; None for one that is missing."""
    if type(value) in (str, int):
        return value
    if type(value).__name__ in ("NaTType", "NAType") or value is None or value != value:
        return None
    if isinstance(value, tuple | list):
        return tuple(map(label, value))
    if isinstance(value, datetime.date):
        return (
            value if isinstance(value, datetime.datetime) else datetime.datetime(*value.timetuple()[:3])
        ).isoformat()
    if hasattr(value, "dtype"):
        return label((value.astype("datetime64[us]") if value.dtype.kind == "M" else value).item())
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    return str(value)


def with_tables_read(document: dict[str, Any]) -> dict[str, Any]:
    """The request with each Series and DataFrame in the form that its labels call for. The given one is not changed."""
    problem = document.get("problem")
    if not isinstance(problem, Mapping):
        return document
    if not isinstance(problem.get("sets"), Mapping):
        _warn_of_orders(problem.get("parameters"))
        return document
    return _Tables(problem).request(document)


class _Tables:
    def __init__(self, problem: Mapping[str, Any]) -> None:
        self.problem, self.names = problem, set(problem["sets"])
        self.columns: dict[str, list[tuple[str, Any]]] = {}
        self.sets = {name: self.read_set(name, value) for name, value in problem["sets"].items()}
        self.shapes: dict[str, list[str]] = {}

    def request(self, document: dict[str, Any]) -> dict[str, Any]:
        problem = {**self.problem, "sets": self.sets}
        if isinstance(given := problem.get("parameters") or {}, Mapping):
            own = {name: self.parameter(value, ("problem", "parameters", name)) for name, value in given.items()}
            problem["parameters"] = self.column_parameters(given) | own
            self.shapes = {name: _sets_in(value) for name, value in problem["parameters"].items()}
        if isinstance(variables := problem.get("variables"), list | tuple):
            problem["variables"] = [self.variable(item, place) for place, item in enumerate(variables)]
        document = {**document, "problem": problem}
        if isinstance(start := document.get("start"), Mapping) and isinstance(start.get("values"), Mapping):
            document["start"] = {**start, "values": self.known_shapes(start["values"], ("start", "values"))}
        if isinstance(cases := document.get("cases"), list | tuple):
            document["cases"] = [self.known_shapes(case, ("cases", place)) for place, case in enumerate(cases)]
        return document

    def read_set(self, name: str, value: Any) -> Any:
        if is_table(value) and value.ndim == 2:
            return self.table(name, value)
        if isinstance(value, Mapping):
            return {key: self.read_set(name, item) for key, item in value.items()}
        if getattr(value, "nlevels", 1) > 1:
            return self.table(name, value.to_frame().iloc[:, :0])
        return _labels(value) if isinstance(value, list | tuple | range) or hasattr(value, "tolist") else value

    def table(self, name: str, frame: Any) -> Any:
        path, index, table = ("problem", "sets", name), frame.index, {}
        if frame.columns.has_duplicates:
            raise refusal(path, f"`{name}` has the column `{frame.columns[frame.columns.duplicated()][0]}` twice")
        for place, level in enumerate(index.names):
            if level not in self.names and index.nlevels > 1:
                raise refusal(path, f"the index level `{level}` of `{name}` is not a set: declare it, or rename it")
            if level in self.names or not self.is_row_numbers(frame):
                table[level if level in self.names - {name} else "labels"] = _labels(index.get_level_values(place))
        for column, values in frame.items():
            if column in self.names:
                table.setdefault("labels" if column == name else column, _labels(values))
            elif isinstance(column, str) and _WORD.fullmatch(column):
                self.columns.setdefault(column, []).append((name, values))
        if index.nlevels == 1 and index.name in table and len(table) > 1 and index.is_unique:
            table.setdefault("labels", table[index.name])
        return table

    def is_row_numbers(self, frame: Any) -> bool:
        """An index of unnamed whole numbers, beside columns that name the members, is what `read_csv` leaves."""
        is_counting = frame.index.name is None and frame.index.dtype.kind == "i"
        return is_counting and any(column in self.names for column in frame.columns)

    def column_parameters(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Each column of numbers. One that the model never names is left out if it could only be refused."""
        rest = {key: value for key, value in self.problem.items() if key not in ("sets", "parameters")}
        words, parameters = set(_WORD.findall(" ".join(_texts(rest)))), {}
        for column, ((owner, values), *others) in self.columns.items():
            is_clean = values.dtype.kind in "biuf" and not values.isna().any() and not others
            if column in given or not (is_clean or column in words):
                continue
            if others:
                detail = f"both `{owner}` and `{others[0][0]}` have a column `{column}`: rename one of them"
                raise refusal(("problem", "sets", others[0][0]), detail)
            parameters[column] = {"shape": owner, "data": _numbers(values)}
        return parameters

    def parameter(self, value: Any, path: Path) -> Any:
        if shape := _sets_in(value):
            return {**value, "data": self.over(value.get("data"), shape, (*path, "data"))}
        if not is_table(value) or all(type(axis).__name__ == "RangeIndex" and axis.name is None for axis in value.axes):
            return value
        shape = [name for axis in value.axes for name in self.sets_along(axis, path)]
        return {"shape": shape, "data": self.over(value, shape, path)}

    def sets_along(self, axis: Any, path: Path) -> list[str]:
        """The sets of one axis of a table: those that it is named after, or the only one that has its labels."""
        if axis.nlevels > 1:
            tables = [name for name in self.sets if set(self.levels(name)) == set(axis.names)]
            if len(tables) == 1 and len(axis) < prod(len(self.own_labels(level)) or len(axis) for level in axis.names):
                return tables
        if self.names.issuperset(axis.names):
            return list(axis.names)
        texts = set(map(str, _labels(axis)))
        if len(same := [name for name in self.sets if set(map(str, self.own_labels(name))) == texts]) == 1:
            return same
        named = next(name for name in axis.names if name not in self.names)
        trouble = "an axis with no name" if named is None else f"an axis `{named}`, which is not a set"
        sets = ", ".join(f"`{name}`" for name in same or self.sets)
        raise refusal(path, f"`{path[-1]}` has {trouble}: name it after its set with `rename_axis` (one of {sets})")

    def own_labels(self, name: str) -> Sequence[Any]:
        value = self.sets.get(name)
        value = self.sets.get(value) if isinstance(value, str) else value
        value = value.get("labels") if isinstance(value, dict) else value
        return value if isinstance(value, list) else ()

    def levels(self, name: str) -> list[str]:
        """The names that the levels of an index have, if it runs along this set."""
        table = self.sets.get(name)
        return list(table) if isinstance(table, dict) and "labels" not in table else [name]

    def variable(self, item: Any, place: int) -> Any:
        if not (shape := _sets_in(item)):
            return item
        self.shapes[str(item.get("name"))] = shape
        path = ("problem", "variables", place)
        return {key: self.over(own, shape, (*path, key)) if key in _OWN_VALUES else own for key, own in item.items()}

    def known_shapes(self, named: Any, path: Path) -> Any:
        if not isinstance(named, Mapping):
            return named
        return {name: self.over(value, self.shapes.get(name, []), (*path, name)) for name, value in named.items()}

    def over(self, value: Any, shape: Sequence[str], path: Path) -> Any:
        """A table, or a dictionary with tuples for keys, as nested objects by label in the order of these sets."""
        if isinstance(value, Mapping) and shape:
            keys = [key if isinstance(key, tuple) else (key,) for key in _labels(list(value))]
            return _nested(
                keys, [self.over(item, shape, path) if type(item) is dict else item for item in value.values()], path
            )
        if not (is_table(value) and shape):
            return value
        if value.ndim == 2 and value.shape[1] == 1 and len(shape) == 1:
            value = value.iloc[:, 0]
        wanted = [level for name in shape for level in self.levels(name)]
        names = [name for axis in value.axes for name in axis.names]
        order = _order(names, wanted, self.names)
        if order is None:
            raise refusal(path, f"this table has the axes {names}, but it must have {wanted}: use `rename_axis`")
        sides = [_labels(axis) if axis.nlevels > 1 else list(zip(_labels(axis))) for axis in value.axes]
        keys = sides[0] if value.ndim == 1 else [row + column for row in sides[0] for column in sides[1]]
        if order != sorted(order):
            keys = [tuple([key[place] for place in order]) for key in keys]
        return _nested(keys, _numbers(value), path)


def _order(names: list[Any], wanted: list[str], sets: set[str]) -> list[int] | None:
    """For each wanted level, the table's own: by name, and in order among those that are named after no set."""
    if len(names) != len(wanted):
        return None
    if len(names) == 1:
        return [0]
    loose = [place for place, name in enumerate(names) if name not in wanted and name not in sets]
    order = [names.index(level) if level in names else loose.pop(0) if loose else -1 for level in wanted]
    return order if sorted(order) == list(range(len(names))) else None


def _nested(keys: list[tuple], values: list[Any], path: Path) -> dict[str, Any]:
    root: dict[str, Any] = {}
    for key, value in zip(keys, values, strict=True):
        if None in key:
            raise refusal(path, f"a label is missing in the row {key}")
        owner = root
        for step in key[:-1]:
            owner = owner.setdefault(str(step), {})
        if not isinstance(owner, dict) or (last := str(key[-1])) in owner:
            raise refusal(path, f"the label `{', '.join(map(str, key))}` is repeated: give it one value")
        owner[last] = value
    return root


def _labels(values: Any) -> list[Any]:
    items = list(values) if getattr(getattr(values, "dtype", None), "kind", "M") == "M" else values.tolist()
    return items if set(map(type, items)) <= {str, int} else list(map(label, items))


def _numbers(table: Any) -> list[Any]:
    """Flat, with None for what is missing. Text is left for the solver to refuse, or to read as a number."""
    array = table.to_numpy()
    if array.dtype.kind in "biuf":
        return array.astype(float).ravel().tolist()
    items = table.astype(object).where(table.notna(), None).to_numpy().ravel().tolist()
    return [float(item) if isinstance(item, bool) else item for item in items]


def _sets_in(value: Any) -> list[str]:
    shape = value.get("shape") if isinstance(value, Mapping) else None
    sides: list[Any] = list(shape) if isinstance(shape, list | tuple) else [shape]
    return sides if all(isinstance(side, str) for side in sides) else []


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from () if key == "description" else _texts(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _warn_of_orders(parameters: Any) -> None:
    """Without sets a table is read by position, which is wrong if another has its labels in another order."""
    first: dict[frozenset, tuple[str, list]] = {}
    for name, value in parameters.items() if isinstance(parameters, Mapping) else ():
        for axis in value.axes if is_table(value) else ():
            labels = axis.tolist()
            other, order = first.setdefault(frozenset(Counter(labels).items()), (name, labels))
            if order != labels:
                cure = "give `sets` to align them by label, or `reindex` one"
                message = f"`{other}` and `{name}` hold the same labels in different orders, and are read by position"
                warnings.warn(f"{message}: {cure}", stacklevel=6)
                return
