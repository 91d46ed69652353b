"""Python values as plain JSON data. NumPy, SciPy, pandas and sympy are known by their behaviour, never imported."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel

from visolve import _symbolic
from visolve._tables import Path, refusal

_NUMBER_TYPES = {int, float}


def plain(value: Any, path: Path = ()) -> Any:
    """The value at this place in a request, as dictionaries, lists, strings and finite numbers."""
    if isinstance(value, bool) and _is_constraint(path):
        raise refusal(path, f"Python has already reduced this comparison to {value}: write sympy.Eq(a, b), or a string")
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        # JSON has no infinity; the service reads "inf" and "-inf".
        return float(value) if math.isfinite(value) else str(float(value))
    if _is_finite_numbers(value) or (path[:2] == ("problem", "sets") and _is_texts(value)):
        return value
    if _symbolic.is_symbolic(value):
        return _from_sympy(value, path)
    if isinstance(value, BaseModel):
        return plain(value.model_dump(by_alias=True, exclude_unset=True), path)
    if hasattr(value, "tocsr"):  # before Mapping: SciPy's DOK matrix is a dict
        return plain(_sparse(value), path)
    if isinstance(value, Mapping):
        return {str(key): plain(item, (*path, str(key))) for key, item in value.items()}
    if hasattr(value, "__array__"):
        return plain((value if hasattr(value, "tolist") else value.__array__()).tolist(), path)
    if isinstance(value, Iterable) and not isinstance(value, bytes | Set):
        return _from_sequence(list(value), path)
    return _from_number(value, path)


def _is_finite_numbers(value: Any) -> bool:
    """Lets a long list of data through without a Python-level look at each entry."""
    return type(value) is list and set(map(type, value)) <= _NUMBER_TYPES and math.isfinite(sum(value))


def _is_texts(value: Any) -> bool:
    return type(value) is list and set(map(type, value)) == {str}


def _from_number(value: Any, path: Path) -> float | str:
    if isinstance(value, numbers.Number) and not isinstance(value, complex):
        return plain(float(value), path)  # type: ignore[arg-type]
    advice = ", because it has no order" if isinstance(value, Set) else ""
    raise refusal(path, f"a {type(value).__name__} cannot be sent{advice}")


def _sparse(matrix: Any) -> Any:
    if len(matrix.shape) == 1:
        return matrix.toarray()
    rows = matrix.tocsr()
    data = rows.data.astype(float) if rows.dtype.kind == "b" else rows.data
    return {"format": "csr", "shape": rows.shape, "indptr": rows.indptr, "indices": rows.indices, "data": data}


def _from_sequence(items: list, path: Path) -> Any:
    if _is_one_expression(path):
        return _array_text(items, path)
    if _is_list_of_blocks(path):
        items = list(_flattened(items))
    return [plain(item, (*path, index)) for index, item in enumerate(items)]


def _flattened(items: Iterable) -> Iterator:
    """Each entry of a nested list or of a sympy matrix is a block of its own, in row-major order."""
    for item in items:
        if isinstance(item, list | tuple):
            yield from _flattened(item)
        elif _symbolic.is_a(item, "And"):
            yield from item.args
        elif _symbolic.is_symbolic(item) and not _symbolic.declaration(item) and (rows := _symbolic.entries(item)):
            yield from _flattened(rows)
        elif getattr(item, "dtype", None) == "O":
            yield from _flattened(item.tolist())
        else:
            yield item


def _array_text(value: Any, path: Path) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_array_text(item, path) for item in value)}]"
    return str(plain(value, path))


def _from_sympy(value: Any, path: Path) -> Any:
    with _refusing(path):
        if _is_declaration(path) and (declared := _symbolic.declaration(value)):
            declared = plain(declared, path)
            return [declared] if path[-1] == "variables" else declared
        if _is_list_of_blocks(path) and not _symbolic.is_a(value, "Integer"):
            return _from_sequence([value], path)
        if _symbolic.is_a(value, "Tuple"):
            return _from_sequence(list(value), path)
        if not _symbolic.is_a(value, "MatrixSymbol") and (rows := _symbolic.entries(value)) is not None:
            return plain(_as_vector(rows) if _is_one_expression(path) else rows, path)
        if getattr(value, "is_number", False) and not _is_one_expression(path):
            return plain(_symbolic.number(value), path)
        return _symbolic.text(value)


def _as_vector(rows: list) -> Any:
    """sympy has only matrices: in an expression a column stands for a vector, and a 1 × 1 matrix for a scalar."""
    if not all(isinstance(row, list) and len(row) == 1 for row in rows):
        return rows
    return rows[0][0] if len(rows) == 1 else [entry for (entry,) in rows]


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise refusal(path, str(error)) from None


def _as_if_shared(path: Path) -> Path:
    """A player's fields are written as the problem's are."""
    is_a_players = path[:2] in (("problem", "players"), ("problem", "followers")) and len(path) > 3
    return ("problem", *path[3:]) if is_a_players else path


def _is_constraint(path: Path) -> bool:
    path = _as_if_shared(path)
    return path[:2] in (("problem", "g"), ("problem", "h")) and (len(path) <= 3 or path[-1] == "expr")


def _is_declaration(path: Path) -> bool:
    return path[:2] == ("problem", "variables") and len(path) <= 3


def _is_list_of_blocks(path: Path) -> bool:
    match _as_if_shared(path):
        case ("problem", "variables" | "F" | "g" | "h"):
            return True
    return False


def _is_one_expression(path: Path) -> bool:
    match _as_if_shared(path):
        case ("problem", "definitions", _) | ("problem", "minimize" | "maximize"):
            return True
        case ("problem", "F" | "g" | "h", *_, "expr"):
            return True
    return False
