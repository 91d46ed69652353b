"""Matrices and parameters, dense or sparse."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, all_finite
from solver_core.errors import InputError, LimitError
from solver_core.expressions.language.axes import along
from solver_core.labels import Axes, Set, axes_in_words
from solver_core.model.spec import Data
from solver_core.quoting import quoted
from visolve import problem as wire
from visolve._engine.limits import Limits
from visolve._engine.reading.fields import read_choice, read_object, subject, wrong_type
from visolve._engine.reading.labelled import read_over, size_of
from visolve._engine.reading.numbers import (
    first_marked,
    number_in,
    read_array,
    read_integer,
    read_vector,
    read_with_gaps,
)
from visolve._engine.reading.sets import read_axes
from visolve._text import counted


class DataReader:
    """Reads one request's data. A few bytes can declare a huge sparse shape, so it keeps totals of rows."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.sets: dict[str, Set] = {}
        self.axes: dict[str, Axes] = {}
        """Those of each parameter so far that has named ones."""
        self._rows: dict[str, int] = {}
        self._labelled_entries = 0

    def declared(self, name: str, value: Any, where: str) -> Data:
        """One of the problem's parameters."""
        if not _is_labelled(value):
            if type(value) is dict and self.sets and not value.keys() & {"shape", "data", "format"}:
                cure = 'write {"shape": set, "data": {…}}'
                raise InputError(where, f"{subject(where)} must say which set its labels belong to: {cure}")
            return self.parameter(value, where)
        array, self.axes[name] = self._labelled(value, where)
        return array

    def changed(self, name: str, value: Any, where: str, posted: Data) -> Data:
        """A case's values for a parameter. By label, those that it leaves out stay as posted."""
        if not (axes := self.axes.get(name)):
            return self.parameter(value, where)
        if not _is_labelled(value):
            return self._over(value, where, axes, posted if type(value) is dict else None)
        array, own = self._labelled(value, where)
        if {axis.name for axis in own} != {axis.name for axis in axes}:
            detail = f"{quoted(name)} is over {axes_in_words(own)} here, but over {axes_in_words(axes)} in `parameters`"
            raise InputError(f"{where}/shape", detail)
        return np.ascontiguousarray(along(array, own, axes))

    def _labelled(self, value: dict[str, Any], where: str) -> tuple[Array, Axes]:
        read_object(value, where, wire.LabelledData)
        axes, default = read_axes(value["shape"], f"{where}/shape", self.sets), None
        if value.get("default") is not None:
            default = read_with_gaps(value["default"], f"{where}/default", self.limits, finite=False)
            if default.ndim or np.isnan(default):
                raise wrong_type(value["default"], f"{where}/default", "one number")
        return self._over(value["data"], f"{where}/data", axes, default), axes

    def _over(self, value: Any, where: str, axes: Axes, missing: Any) -> Array:
        self._labelled_entries += size_of(axes)
        if self._labelled_entries > self.limits.entries:
            detail = f"with this over {axes_in_words(axes)} the data has {self._labelled_entries:,} entries"
            raise LimitError(where, f"{detail}, over {self.limits.stated('entries')}: list what exists in a table")
        return read_over(value, where, axes, partial(read_with_gaps, limits=self.limits, finite=False), missing)

    def parameter(self, value: Any, where: str) -> Data:
        return self._sparse(value, where) if type(value) is dict else read_array(value, where, self.limits)

    def matrix(self, value: Any, where: str, limit: str | None = None) -> Data:
        """`limit` names the one that its rows count towards."""
        if type(value) not in (list, dict):
            raise wrong_type(value, where, "a matrix: a list of rows, or a sparse one with `shape` and `data`")
        matrix = self.parameter(value, where)
        if matrix.shape == (0,):
            return np.zeros((0, 0))
        if matrix.ndim != 2:
            raise InputError(where, f"{subject(where)} must be a list of rows, such as [[1, 2], [3, 4]] or [[1, 2]]")
        if limit:
            self._count(matrix.shape[0], where, limit)
        return matrix

    def _count(self, rows: int, where: str, limit: str) -> None:
        self._rows[limit] = total = self._rows.get(limit, 0) + rows
        if total > getattr(self.limits, limit):
            raise LimitError(where, f"with this matrix there are {total:,} rows, over {self.limits.stated(limit)}")

    def _sparse(self, value: dict[str, Any], where: str) -> sp.csr_array:
        layout = value.get("format")
        if layout is not None:
            layout = read_choice(layout, f"{where}/format", ("coo", "csr", "csc"))
        elif "indptr" in value:
            raise InputError(f"{where}/format", 'a matrix with `indptr` needs `"format": "csr"` or `"format": "csc"`')
        compressed = layout in ("csr", "csc")
        read_object(value, where, wire.CompressedMatrix if compressed else wire.CooMatrix)
        shape = self._shape(value["shape"], f"{where}/shape")
        data = self._list(value, where, "data")
        if compressed:
            axis = int(layout == "csr")
            indices = self._indices(value, where, "indices", data.size, shape, axis)
            starts = self._starts(value, where, data.size, shape, 1 - axis)
            matrix = (sp.csr_array if axis else sp.csc_array)((data, indices, starts), shape).tocsr()
        else:
            places = [self._indices(value, where, name, data.size, shape, k) for k, name in enumerate(("row", "col"))]
            matrix = sp.csr_array((data, tuple(places)), shape)
        matrix.sum_duplicates()
        if not all_finite(matrix.data):
            raise InputError(f"{where}/data", "entries of `data` that share a place add up to an infinity")
        return matrix

    def _shape(self, value: Any, where: str) -> tuple[int, int]:
        if type(value) is not list or len(value) != 2:
            raise InputError(where, "a sparse matrix's `shape` must be [rows, columns]")
        rows, columns = (read_integer(side, f"{where}/{axis}", 0) for axis, side in enumerate(value))
        limits = self.limits
        if max(rows, columns) > max(limits.variables, limits.constraints):
            limit = limits.stated("variables" if limits.variables > limits.constraints else "constraints")
            raise LimitError(where, f"a side of this {rows:,.15g} × {columns:,.15g} matrix is over {limit}")
        self._count(rows, where, "entries")
        return rows, columns

    def _list(self, owner: dict[str, Any], where: str, name: str) -> Array:
        return np.atleast_1d(read_vector(owner[name], f"{where}/{name}", self.limits))

    def _whole_numbers(self, owner: dict[str, Any], where: str, name: str) -> Array:
        numbers = self._list(owner, where, name)
        wrong = (numbers != np.floor(numbers)) | (numbers < 0)
        if wrong.any():
            number, place = first_marked(numbers, wrong, f"{where}/{name}")
            raise InputError(place, f"{subject(place)} must be a whole number from 0 up, not {number:.15g}")
        return numbers

    def _indices(
        self, owner: dict[str, Any], where: str, name: str, count: int, shape: tuple[int, int], axis: int
    ) -> Indices:
        indices, size = self._whole_numbers(owner, where, name), shape[axis]
        if indices.size != count:
            detail = f"`{name}` has {counted(indices.size, 'entry', 'entries')}, but `data` has {count:,}"
            raise InputError(f"{where}/{name}", detail)
        if count and indices.max() >= size:
            number, place = first_marked(indices, indices >= size, f"{where}/{name}")
            one_based = indices.max() == size and indices.min() >= 1
            cure = "; the indices look one-based, but they count from 0, so subtract 1" if one_based else ""
            detail = f"{subject(place)} is {number:.15g}, but the matrix has {_extent(shape, axis)}{cure}"
            raise InputError(place, detail)
        return indices.astype(_index_type(count, shape))

    def _starts(self, owner: dict[str, Any], where: str, count: int, shape: tuple[int, int], axis: int) -> Indices:
        starts = self._whole_numbers(owner, where, "indptr")
        where += "/indptr"
        if starts.size != shape[axis] + 1:
            needed = f"a matrix with {_extent(shape, axis)} needs {shape[axis] + 1:,}"
            raise InputError(where, f"`indptr` has {counted(starts.size, 'entry', 'entries')}, but {needed}")
        if starts[0] != 0:
            cure = "; it looks one-based, so subtract 1 from it and from `indices`" if starts[0] == 1 else ""
            raise InputError(f"{where}/0", f"`indptr` must begin with 0, not {starts[0]:.15g}{cure}")
        if (falls := np.diff(starts, prepend=0) < 0).any():
            number, place = first_marked(starts, falls, where)
            raise InputError(place, f"`indptr` must never decrease, but falls to {number:.15g} at {subject(place)}")
        if starts[-1] != count:
            detail = f"`indptr` must end with {count:,}, the number of entries in `data`, not {starts[-1]:.15g}"
            raise InputError(f"{where}/{starts.size - 1}", detail)
        return starts.astype(_index_type(count, shape))


def _is_labelled(value: Any) -> bool:
    shape = value.get("shape") if type(value) is dict else None
    first = shape[0] if type(shape) is list and shape else shape
    return (type(first) is str and number_in(first) is None) or (shape is not None and "default" in value)


def _extent(shape: tuple[int, int], axis: int) -> str:
    return counted(shape[axis], ("row", "column")[axis])


def _index_type(count: int, shape: tuple[int, int]) -> type:
    """SciPy keeps the type that it is given, and its factorisations want 32 bits."""
    return np.int32 if max(count, *shape) < 2**31 else np.int64
