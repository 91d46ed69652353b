"""A request from what a caller passes: a whole one, keywords, or a whole one with keywords that amend it."""

import difflib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from pydantic import BaseModel
from pydantic_core import to_json

from visolve._encoding import plain
from visolve._tables import is_table, refusal, with_tables_read
from visolve.problem import Options, Problem, SweepRequest
from visolve.result import Result

Request: TypeAlias = Mapping[str, Any] | BaseModel | str | bytes

# The object that each keyword belongs in. None is the request itself.
_HOMES: dict[str, str | None] = {
    **dict.fromkeys(Problem.model_fields, "problem"),
    **dict.fromkeys(Options.model_fields, "options"),
    **dict.fromkeys(SweepRequest.model_fields),
}


@dataclass(frozen=True)
class Body:
    content: bytes
    seconds: float | None
    """How long the server may spend solving, if the request says."""


def body(request: Request | None, fields: Mapping[str, Any]) -> Body:
    if isinstance(request, str | bytes) and not fields:
        # Sent as it stands, for the server reads more than strict JSON and explains what it cannot.
        content = request.encode() if isinstance(request, str) else request
        return Body(content, _seconds(_decoded(content)))
    document, keywords = _document(request), list(fields.items())
    if "problem" not in document:  # a problem alone, or keywords kept in a dictionary
        document, keywords = {"problem": {}}, [*document.items(), *keywords]
    for name, value in keywords:
        _amend(document, name, value)
    document = plain(with_tables_read(_without_shorthand(document)))
    return Body(to_json(document), _seconds(document))


def _decoded(text: str | bytes) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        return None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        raise ValueError("a key is repeated")
    return document


def _document(request: Request | None) -> dict[str, Any]:
    if request is None:
        return {}
    given = _decoded(request) if isinstance(request, str | bytes) else request
    if not isinstance(given, Mapping | BaseModel):
        raise refusal((), "a request is a dictionary, or one JSON object with no key repeated")
    return _as_dict(given)


def _as_dict(value: Mapping | BaseModel | None) -> dict[str, Any]:
    """A copy, so that the caller's own is never changed."""
    if isinstance(value, BaseModel):
        return value.model_dump(by_alias=True, exclude_unset=True)
    return {str(key): item for key, item in (value or {}).items()}


def _amend(document: dict[str, Any], name: str, value: Any) -> None:
    # An unknown keyword goes beside the name it resembles, where the server will refuse it and suggest that name.
    nearest = [name] if name in _HOMES else difflib.get_close_matches(name, _HOMES, n=1)
    home = _HOMES[nearest[0]] if nearest else "problem"
    target = document
    if home:
        if not isinstance(document.get(home), Mapping | BaseModel | None):
            raise refusal((home,), f"`{home}` must be a dictionary")
        target = document[home] = _as_dict(document.get(home))
    mergeable = all(isinstance(side, Mapping | BaseModel) for side in (target.get(name), value))
    if mergeable and name in ("problem", "options", "sets", "parameters", "definitions"):
        old, new = _as_dict(target[name]), _as_dict(value)
        value = old | (
            {key: _in_shape_of(old.get(key), item) for key, item in new.items()} if name == "parameters" else new
        )
    target[name] = value


def _in_shape_of(old: Any, new: Any) -> Any:
    """New data for a parameter over sets need not name them again."""
    is_labelled = isinstance(old, Mapping) and old.keys() <= {"shape", "data", "default"} and "shape" in old
    return {**old, "data": new} if is_labelled and not (isinstance(new, Mapping) and "shape" in new) else new


def _without_shorthand(document: dict[str, Any]) -> dict[str, Any]:
    start, cases = document.get("start"), document.get("cases")
    if isinstance(start, Result):
        document["start"] = start.solution
    elif not isinstance(start, Mapping | BaseModel | None):
        document["start"] = {"x": start}
    if hasattr(cases, "keys"):  # a dictionary of columns, or a DataFrame
        document["cases"] = _rows(cases)
    return document


def _rows(table: Any) -> list[dict[str, Any]]:
    columns = {str(name): _column(column, str(name)) for name, column in table.items()}
    lengths = {len(column) if isinstance(column, list) else None for column in columns.values()}
    if len(lengths) > 1 or None in lengths:
        raise refusal(("cases",), "as a dictionary, `cases` gives each parameter a list of values, all of one length")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _column(values: Any, name: str) -> Any:
    """A list of tables waits until the sets are known."""
    if isinstance(values, list | tuple) and any(is_table(value) or isinstance(value, Mapping) for value in values):
        return list(values)
    return plain(values, ("cases", name))


def _seconds(document: Any) -> float | None:
    try:
        seconds = float(document["options"]["time_limit"]) * len(document.get("cases") or [None])
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    return seconds if 0 < seconds < 1e9 else None
