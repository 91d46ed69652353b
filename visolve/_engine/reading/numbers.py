"""Numbers and lists of them, as NumPy arrays. A list of plain numbers is converted with no Python-level loop."""

import math
import re
from itertools import chain
from types import NoneType
from typing import Any

import numpy as np

from solver_core.arrays import Array, Mask, all_finite
from solver_core.errors import InputError, LimitError
from solver_core.quoting import quoted
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import subject, wrong_type
from visolve._text import counted

MOST_AXES = 8

_NO_BOUND = 1e20
_PLAIN = {float, int}
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)", re.ASCII | re.IGNORECASE)
_WITH_SEPARATORS = re.compile(r"[-+−]?\d[\d.]*[,'’_\s][\d,.'’_\s]*\d([eE][-+]?\d+)?")


def number_in(text: str) -> float | None:
    """The number that a string spells, if it does."""
    text = text.strip().replace("−", "-").replace("∞", "inf")
    return float(text) if _NUMBER.fullmatch(text) else None


def read_number(value: Any, where: str) -> float:
    number = _as_float(value, where)
    if not math.isfinite(number):
        raise _not_finite(number, where)
    return number


def read_integer(value: Any, where: str, least: int) -> int:
    number = read_number(value, where)
    if not number.is_integer() or number < least:
        raise InputError(where, f"{subject(where)} must be a whole number from {least} up, not {number:.15g}")
    return int(number)


def read_array(value: Any, where: str, limits: Limits) -> Array:
    """A finite number, or nested lists of them."""
    if type(value) is not list:
        return np.array(read_number(value, where))
    array = _as_array(value, where, limits, None)
    if not all_finite(array):
        raise _not_finite(*first_marked(array, ~np.isfinite(array), where))
    return array


def read_with_gaps(value: Any, where: str, limits: Limits, *, finite: bool) -> Array:
    """Numbers, with NaN for a null."""
    array = _as_array(value, where, limits, math.nan)
    if finite and np.isinf(array).any():
        raise _not_finite(*first_marked(array, np.isinf(array), where))
    return array


def read_bounds(value: Any, where: str, limits: Limits, side: str) -> Array:
    """Bounds on the "lower" or the "upper" side, infinite wherever there is none."""
    if type(value) in _PLAIN and abs(value) < _NO_BOUND:
        return np.array(value, float)
    absent = -math.inf if side == "lower" else math.inf
    array = _as_array(value, where, limits, absent)
    ordinary = np.abs(array) < _NO_BOUND
    if ordinary.all():
        return array
    wrong = ~(ordinary | (np.sign(array) == np.sign(absent)))
    if wrong.any():
        number, place = first_marked(array, wrong, where)
        cause = "is not a number" if math.isnan(number) else f"is {number:g}, an infinity on the wrong side"
        raise InputError(place, f'{subject(place)} {cause}: for no {side} bound, write null or "{absent}"')
    return np.where(ordinary, array, absent)


def as_vector(array: Array, where: str) -> Array:
    """A number or a flat list stays as it is; a column or a single row becomes flat."""
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        sides = " × ".join(map(str, array.shape))
        raise InputError(where, f"{subject(where)} must be a number or a flat list, not a {sides} array")
    return array.ravel() if array.ndim == 2 else array


def read_vector(value: Any, where: str, limits: Limits) -> Array:
    return as_vector(read_array(value, where, limits), where)


def first_marked(array: Array, marks: Mask, where: str) -> tuple[float, str]:
    """The first marked entry, and its pointer."""
    offset = int(marks.argmax())
    return float(array.flat[offset]), _pointer(where, array.shape, offset)


def _as_array(value: Any, where: str, limits: Limits, null: float | None) -> Array:
    if type(value) is not list:
        return np.array(null if value is None and null is not None else _as_float(value, where))
    entries, shape = _flattened(value, where, limits)
    kinds = set(map(type, entries))
    if null is not None and NoneType in kinds:
        entries = [null if entry is None else entry for entry in entries]
        kinds.remove(NoneType)
    if kinds <= _PLAIN:
        try:
            return np.fromiter(entries, float, len(entries)).reshape(shape)
        except OverflowError:
            pass
    numbers = [_number_or_none(entry) for entry in entries]
    if None in numbers:
        offset = numbers.index(None)
        raise _not_a_number(entries[offset], _pointer(where, shape, offset))
    return np.array(numbers).reshape(shape)


def _flattened(entries: list, where: str, limits: Limits) -> tuple[list, tuple[int, ...]]:
    shape: tuple[int, ...] = (len(entries),)
    while entries and type(entries[0]) is list:
        if len(shape) == MOST_AXES:
            raise InputError(where, f"{subject(where)} has more than {MOST_AXES} levels of lists")
        width = len(entries[0])
        for offset, row in enumerate(entries):
            if type(row) is not list or len(row) != width:
                raise _ragged(row, width, _pointer(where, shape, offset), _pointer(where, shape, 0))
        shape += (width,)
        entries = list(chain.from_iterable(entries))
    if len(entries) > limits.entries:
        raise LimitError(where, f"{subject(where)} has {len(entries):,} entries, over {limits.stated('entries')}")
    return entries, shape


def _number_or_none(value: Any) -> float | None:
    if type(value) is str:
        return number_in(value)
    try:
        return float(value) if type(value) in _PLAIN else None
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _as_float(value: Any, where: str) -> float:
    number = _number_or_none(value)
    if number is None:
        raise _not_a_number(value, where)
    return number


def _pointer(where: str, shape: tuple[int, ...], offset: int) -> str:
    return where + "".join(f"/{index}" for index in np.unravel_index(offset, shape))


def has_separators(text: str) -> bool:
    return _WITH_SEPARATORS.fullmatch(text.strip()[:100]) is not None


def _not_a_number(value: Any, where: str) -> InputError:
    if type(value) is str and has_separators(value):
        cause = f"{subject(where)} is {quoted(value)}, with a decimal comma or a thousands separator"
        return InputError(where, f"{cause}: write numbers with a point and nothing else, as in 1234.5")
    return wrong_type(value, where, "a number")


def _not_finite(number: float, where: str) -> InputError:
    may_be_bound = math.isinf(number) and where.startswith(("/problem/parameters/", "/cases/"))
    cure = f"; where it stands for no bound, write {math.copysign(_NO_BOUND, number):g}" if may_be_bound else ""
    return InputError(where, f"{subject(where)} must be a finite number, not {number:g}{cure}")


def _ragged(row: Any, width: int, where: str, first: str) -> InputError:
    if type(row) is not list:
        return wrong_type(row, where, f"a list like {subject(first)}")
    detail = f"{subject(where)} has {counted(len(row), 'entry', 'entries')}, but {subject(first)} has {width:,}"
    return InputError(where, f"{detail}: all rows must be equally long")
