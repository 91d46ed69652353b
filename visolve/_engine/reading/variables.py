"""The declarations of variables, with their own bounds and starts."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from solver_core.arrays import Array
from solver_core.errors import InputError, LimitError
from solver_core.labels import Axes, Set
from solver_core.model.layout import misfit
from solver_core.model.spec import Text, Variable
from solver_core.quoting import nearest, quoted
from visolve import problem as wire
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import (
    child,
    items_of,
    read_all,
    read_description,
    read_mapping,
    read_object,
    read_string,
    subject,
    wrong_type,
)
from visolve._engine.reading.labelled import read_over, size_of
from visolve._engine.reading.numbers import (
    MOST_AXES,
    has_separators,
    number_in,
    read_array,
    read_bounds,
    read_integer,
    read_with_gaps,
)
from visolve._engine.reading.sets import read_axes

_WHERE = "/problem/variables"


def read_variables(value: Any, parameters: Container[str], sets: Mapping[str, Set], limits: Limits) -> list[Variable]:
    if type(value) in (int, float) or (type(value) is str and number_in(value) is not None):
        return one_vector(read_integer(value, _WHERE, 1), _WHERE, limits)
    if type(value) is not list or not value:
        raise wrong_type(value, _WHERE, 'a list such as ["p", {"name": "q", "shape": 3}], or the length of `x`')
    _check_size(len(value), _WHERE, limits)
    variables = read_all(
        _variable, ((item, where, parameters, sets, limits) for item, where in items_of(value, _WHERE))
    )
    _check_size(sum(prod(variable.shape) for variable in variables), _WHERE, limits)
    return variables


def one_vector(size: int, where: str, limits: Limits) -> list[Variable]:
    _check_size(size, where, limits)
    return [Variable("x", where, (size,))]


def read_start_values(value: Any, variables: Sequence[Variable], limits: Limits) -> dict[str, Array]:
    where, known = "/start/values", {variable.name: variable for variable in variables}
    given = read_mapping(value, where, 'an object of variables and their values, such as {"price": 30}')

    def read(name: str) -> Array:
        if name not in known:
            raise InputError(child(where, name), f"{quoted(name)} is not a variable: {nearest(name, known)}")
        return _some_entries(given[name], child(where, name), known[name], limits)

    return dict(zip(given, read_all(read, zip(given)), strict=True))


def _check_size(size: int, where: str, limits: Limits) -> None:
    if size > limits.variables:
        count = f"{size:,}" if size < 10**18 else "more than 10¹⁸"
        raise LimitError(where, f"x would have {count} entries, over {limits.stated('variables')}")


def _variable(value: Any, where: str, parameters: Container[str], sets: Mapping[str, Set], limits: Limits) -> Variable:
    if type(value) is str:
        return Variable(value.strip(), where)
    if type(value) is not dict:
        raise wrong_type(value, where, "a name in quotes, or an object with `name`")
    read_object(value, where, wire.Variable)
    name = read_string(value["name"], f"{where}/name")
    shape, axes = _shape(value.get("shape"), f"{where}/shape", sets, limits)
    variable = Variable(name, where, shape, axes=axes, description=read_description(value, where))
    # An explicit null is no bound, which differs from an inherited one.
    given = [side for side in ("lower", "upper") if side in value]
    given += [key for key in ("start", "fixed") if value.get(key) is not None]
    own: dict[str, Any] = {key: _own(key, value[key], variable, parameters, limits) for key in given}
    if isinstance(own.get("fixed"), Text):
        own["lower"] = own["upper"] = own.pop("fixed")
    return replace(variable, **own) if own else variable


def _shape(value: Any, where: str, sets: Mapping[str, Set], limits: Limits) -> tuple[tuple[int, ...], Axes]:
    sides = items_of(value, where)
    if any(type(side) is str and number_in(side) is None and not has_separators(side) for side, _ in sides):
        axes = read_axes(value, where, sets)
        _check_size(size_of(axes), where, limits)
        return tuple(axis.size for axis in axes), axes
    if len(sides) > MOST_AXES:
        raise InputError(where, f"a variable can have at most {MOST_AXES} axes")
    shape = tuple(read_integer(side, place, 1) for side, place in sides)
    _check_size(prod(shape), where, limits)
    return shape, ()


def _own(key: str, value: Any, variable: Variable, parameters: Container[str], limits: Limits) -> Array | Text:
    where = f"{variable.where}/{key}"
    if type(value) is str and (value in parameters or (number_in(value) is None and not has_separators(value))):
        return Text(value, where)
    if type(value) is list and any(type(entry) is str and entry in parameters for entry in value[:100]):
        raise InputError(where, f'{subject(where)} is numbers or one expression: quote the whole list, as in "[a, b]"')
    if key == "fixed" or (key == "start" and variable.axes):
        return _some_entries(value, where, variable, limits)
    if variable.axes:
        return read_over(value, where, variable.axes, partial(read_bounds, limits=limits, side=key), None)
    return read_array(value, where, limits) if key == "start" else read_bounds(value, where, limits, key)


def _some_entries(value: Any, where: str, variable: Variable, limits: Limits) -> Array:
    """Finite numbers in the variable's shape, with NaN for the entries that are left out."""
    read = partial(read_with_gaps, limits=limits, finite=True)
    if variable.axes:
        return read_over(value, where, variable.axes, read, np.nan)
    if type(value) is dict:
        raise InputError(where, f"{quoted(variable.name)} has no labels: give it a `shape` of sets, or write a list")
    array = read(value, where)
    try:
        return np.broadcast_to(array.ravel() if array.shape == (*variable.shape, 1) else array, variable.shape)
    except ValueError:
        raise misfit(array.shape, variable.name, variable.shape, where) from None
