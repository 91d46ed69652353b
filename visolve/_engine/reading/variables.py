"""The declarations of variables, with their own bounds and starts."""

from collections.abc import Container
from math import prod
from typing import Any

from solver_core.arrays import Array
from solver_core.errors import InputError, LimitError
from solver_core.model.spec import Text, Variable
from visolve import problem as wire
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import items_of, read_all, read_object, read_string, subject, wrong_type
from visolve._engine.reading.numbers import MOST_AXES, has_separators, number_in, read_array, read_bounds, read_integer

_WHERE = "/problem/variables"


def read_variables(value: Any, parameters: Container[str], limits: Limits) -> list[Variable]:
    if type(value) in (int, float) or (type(value) is str and number_in(value) is not None):
        return one_vector(read_integer(value, _WHERE, 1), _WHERE, limits)
    if type(value) is not list or not value:
        raise wrong_type(value, _WHERE, 'a list such as ["p", {"name": "q", "shape": 3}], or the length of `x`')
    _check_size(len(value), _WHERE, limits)
    variables = read_all(_variable, ((item, where, parameters, limits) for item, where in items_of(value, _WHERE)))
    _check_size(sum(prod(variable.shape) for variable in variables), _WHERE, limits)
    return variables


def one_vector(size: int, where: str, limits: Limits) -> list[Variable]:
    _check_size(size, where, limits)
    return [Variable("x", where, (size,))]


def _check_size(size: int, where: str, limits: Limits) -> None:
    if size > limits.variables:
        count = f"{size:,}" if size < 10**18 else "more than 10¹⁸"
        raise LimitError(where, f"x would have {count} entries, over {limits.stated('variables')}")


def _variable(value: Any, where: str, parameters: Container[str], limits: Limits) -> Variable:
    if type(value) is str:
        return Variable(value.strip(), where)
    if type(value) is not dict:
        raise wrong_type(value, where, "a name in quotes, or an object with `name`")
    read_object(value, where, wire.Variable)
    name = read_string(value["name"], f"{where}/name")
    shape = _shape(value.get("shape"), f"{where}/shape", limits)
    # An explicit null is no bound, which differs from an inherited one.
    given = [side for side in ("lower", "upper") if side in value] + ["start"] * (value.get("start") is not None)
    own = {key: _own(key, value[key], f"{where}/{key}", parameters, limits) for key in given}
    return Variable(name, where, shape, **own)


def _shape(value: Any, where: str, limits: Limits) -> tuple[int, ...]:
    sides = items_of(value, where)
    if len(sides) > MOST_AXES:
        raise InputError(where, f"a variable can have at most {MOST_AXES} axes")
    shape = tuple(read_integer(side, place, 1) for side, place in sides)
    _check_size(prod(shape), where, limits)
    return shape


def _own(key: str, value: Any, where: str, parameters: Container[str], limits: Limits) -> Array | Text:
    if type(value) is str and (value in parameters or (number_in(value) is None and not has_separators(value))):
        return Text(value, where)
    if type(value) is list and any(type(entry) is str and entry in parameters for entry in value[:100]):
        raise InputError(where, f'{subject(where)} is numbers or one expression: quote the whole list, as in "[a, b]"')
    return read_array(value, where, limits) if key == "start" else read_bounds(value, where, limits, key)
