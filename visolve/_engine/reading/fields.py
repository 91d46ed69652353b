"""Objects and their fields, and the wording that every fault shares."""

import json
from collections.abc import Callable, Collection, Iterable
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel

from solver_core.errors import InputError, LimitError
from solver_core.quoting import closest, listed, nearest, quoted
from visolve import problem as wire

T = TypeVar("T")

_MOST_FAULTS = 20
_HOMES: dict[type[BaseModel], str] = {
    wire.SolveRequest: "at the top of the request",
    wire.Problem: "in `problem`",
    wire.Options: "in `options`",
}
# What people write for a field that is spelt quite differently, or lives elsewhere.
_CURES = {
    name: cure
    for names, cure in (
        ("constraints", "inequalities go in `problem.g`, and equations in `problem.h`"),
        ("inequalities", "inequalities go in `problem.g`"),
        ("equalities equations", "equations go in `problem.h`"),
        ("objective", "write `minimize` or `maximize`"),
        ("bounds lb ub", "bounds are `lower` and `upper`"),
        ("M q", 'linear data is written "F": {"M": …, "q": …}'),
        ("x0", "the starting point is `start.x`"),
        ("method solver", "the method is named by `algorithm`"),
        ("tol", "the tolerance is `options.tolerance`"),
        ("timeout", "the time limit is `options.time_limit`"),
        ("cases", "a request with `cases` at its top is a sweep, for /v1/sweep or /v1/jobs"),
    )
    for name in names.split()
}


class Faults(InputError):
    """The faults of parts that can be read independently, so that one answer reports them all."""

    def __init__(self, errors: list[InputError]) -> None:
        super().__init__(errors[0].pointer, errors[0].detail, errors[0].column)
        self.errors = errors


def read_all(read: Callable[..., T], arguments: Iterable[tuple]) -> list[T]:
    """`read` of each tuple of arguments. A limit ends the reading at once; other faults are gathered."""
    results, errors = [], []
    for argument in arguments:
        try:
            results.append(read(*argument))
        except LimitError:
            raise
        except InputError as error:
            errors += error.errors if isinstance(error, Faults) else [error]
            if len(errors) >= _MOST_FAULTS:
                break
    if errors:
        raise Faults(errors[:_MOST_FAULTS])
    return results


def read_object(value: Any, where: str, model: type[BaseModel]) -> dict[str, Any]:
    """The value, checked to have the model's required fields and no others."""
    known, required = _field_names(model)
    if type(value) is not dict:
        raise wrong_type(value, where, f"an object with fields such as `{next(iter(known))}`")
    if not value.keys() <= known.keys():
        read_all(_refuse_unknown, ((name, where, known) for name in value if name not in known))
    for name in required:
        if value.get(name) is None:
            raise InputError(f"{where}/{name}", f"{subject(where)} needs `{name}`")
    return value


def read_mapping(value: Any, where: str, expected: str) -> dict[str, Any]:
    """An object whose keys are the user's own names."""
    if value is not None and type(value) is not dict:
        raise wrong_type(value, where, expected)
    return value or {}


def read_string(value: Any, where: str, expected: str = "a name in quotes") -> str:
    if type(value) is not str:
        raise wrong_type(value, where, expected)
    return value.strip()


def read_label(owner: dict[str, Any], where: str) -> str | None:
    return None if owner.get("name") is None else read_string(owner["name"], f"{where}/name")


def read_description(owner: dict[str, Any], where: str) -> str | None:
    given = owner.get("description")
    return None if given is None else read_string(given, f"{where}/description", "text in quotes")


def read_choice(value: Any, where: str, choices: Collection[str]) -> str:
    if type(value) is not str:
        raise wrong_type(value, where, f"one of {listed(choices)}")
    if value.strip() not in choices:
        raise InputError(where, f"{subject(where)} cannot be {quoted(value)}: {nearest(value, choices)}")
    return value.strip()


def items_of(value: Any, where: str) -> list[tuple[Any, str]]:
    """One item or a list of them, which may be written as a column, each with its pointer."""
    if type(value) is not list:
        return [] if value is None else [(value, where)]
    return [
        (item[0], f"{where}/{index}/0") if type(item) is list and len(item) == 1 else (item, f"{where}/{index}")
        for index, item in enumerate(value)
    ]


def child(where: str, key: str) -> str:
    return f"{where}/{key.replace('~', '~0').replace('/', '~1')}"


def subject(where: str) -> str:
    """What a sentence calls the value at a pointer: `M[2][0]` for /problem/F/M/2/0."""
    steps, indices = where.split("/"), ""
    while steps[-1].isdigit():
        indices = f"[{steps.pop()}]{indices}"
    return quoted(steps[-1].replace("~1", "/").replace("~0", "~") + indices) if where else "the request"


def wrong_type(value: Any, where: str, expected: str) -> InputError:
    if value and isinstance(value, list | dict):
        found = "a list" if type(value) is list else "an object"
    else:
        found = f"the text {quoted(value)}" if type(value) is str else quoted(json.dumps(value))
    return InputError(where, f"{subject(where)} must be {expected}, not {found}")


@cache
def _field_names(model: type[BaseModel]) -> tuple[dict[str, Any], list[str]]:
    known = {field.alias or name: field for name, field in model.model_fields.items()}
    return known, [name for name, field in known.items() if field.is_required()]


def _refuse_unknown(name: str, where: str, known: Collection[str]) -> None:
    homes = [home for model, home in _HOMES.items() if name in model.model_fields]
    if where == "/start" and not closest(name, known, cutoff=0.8):
        hint = "give variables by name in `start.values`, or all of them as one flat list in `start.x`"
    elif where in ("", "/problem", "/options") and (homes or name in _CURES):
        hint = f"it belongs {homes[0]}" if homes else _CURES[name]
    else:
        hint = nearest(name, known)
    raise InputError(child(where, name), f"unknown field {quoted(name)}: {hint}")
