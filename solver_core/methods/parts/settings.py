"""Typed, range-checked constants of an algorithm, and their JSON Schema."""

import operator
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields
from math import isfinite
from typing import Any, Self, TypeVar

from solver_core.errors import InputError
from solver_core.quoting import nearest

T = TypeVar("T", bool, int, float, str)

_RANGES = {
    "exclusiveMinimum": (operator.gt, "above"),
    "minimum": (operator.ge, "at least"),
    "exclusiveMaximum": (operator.lt, "below"),
    "maximum": (operator.le, "at most"),
}
_TYPES = {
    bool: ("boolean", "true or false"),
    int: ("integer", "a whole number"),
    float: ("number", "a finite number"),
    str: ("string", "a string"),
}


def setting(
    default: T,
    description: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    choices: tuple[str, ...] | None = None,
) -> T:
    """A field of a `Settings` class. Its type is that of its default."""
    limits = dict(zip(_RANGES, (above, at_least, below, at_most), strict=True)) | {"enum": choices and list(choices)}
    schema = {"type": _TYPES[type(default)][0], "default": default, "description": description}
    return field(default=default, metadata=schema | {key: limit for key, limit in limits.items() if limit is not None})


def refuse_setting(name: str, detail: str) -> InputError:
    return InputError("/options/settings/" + name.replace("~", "~0").replace("/", "~1"), detail)


@dataclass(frozen=True)
class Settings:
    """A subclass checks relations between its fields in `__post_init__`, raising `refuse_setting(...)`."""

    given: frozenset[str] = frozenset()
    """The names that the caller set. Safeguards may adapt only the others."""

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        known = cls._constants()
        for name in values.keys() - known.keys():
            raise refuse_setting(name, f"unknown setting `{name}`: {nearest(name, known)}")
        return cls(frozenset(values), **{name: _checked(known[name], value) for name, value in values.items()})

    @classmethod
    def schema(cls) -> dict[str, Any]:
        properties = {name: dict(constant.metadata) for name, constant in cls._constants().items()}
        return {"type": "object", "additionalProperties": False, "properties": properties}

    @classmethod
    def _constants(cls) -> dict[str, Field[Any]]:
        return {constant.name: constant for constant in fields(cls) if constant.metadata}


def _checked(constant: Field[Any], value: Any) -> Any:
    name, kind = constant.name, type(constant.metadata["default"])
    if kind in (int, float) and isinstance(value, int | float | str) and not isinstance(value, bool):
        value = _as_number(value, kind)
    if type(value) is not kind:
        raise refuse_setting(name, f"`{name}` must be {_TYPES[kind][1]}")
    for key, (holds, words) in _RANGES.items():
        if key in constant.metadata and not holds(value, constant.metadata[key]):
            raise refuse_setting(name, f"`{name}` must be {words} {constant.metadata[key]:g}, not {value:g}")
    if value not in constant.metadata.get("enum", [value]):
        raise refuse_setting(name, f"`{name}` must be one of {', '.join(constant.metadata['enum'])}")
    return value


def _as_number(value: float | str, kind: type) -> float | None:
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return kind(number) if isfinite(number) and (kind is float or number.is_integer()) else None
