"""The flat bounds and starts of x, from the model's own, the variables' own, and the values of expressions."""

import numpy as np

from solver_core.arrays import Array
from solver_core.errors import InputError
from solver_core.expressions.hints import count
from solver_core.expressions.tokens import Text
from solver_core.labels import Names
from solver_core.model.layout import misfit
from solver_core.model.reading import BOUND_FIELDS
from solver_core.model.spec import ModelSpec, Variable
from solver_core.quoting import quoted

_NO_BOUND = 1e20
_ABSENT = {"lower": -np.inf, "upper": np.inf, "start": np.nan}


def flat_bounds(spec: ModelSpec, names: Names, computed: Array) -> tuple[Array, Array, Array | None]:
    """Lower, upper and start. `computed` holds the entries of those that are expressions, in order."""
    offsets = names.offsets.tolist()
    flat = [_inherited(field, getattr(spec, field, None), offsets[-1]) for field in BOUND_FIELDS]
    used, has_start = 0, False
    for variable, begin, end in zip(spec.variables, offsets, offsets[1:], strict=False):
        start = spec.start_values.get(variable.name)
        if variable.lower is variable.upper is variable.start is variable.fixed is start is None:
            continue
        has_start |= variable.start is not None or start is not None
        for field, target in zip(BOUND_FIELDS, flat, strict=True):
            given = getattr(variable, field)
            if isinstance(given, Text):
                target[begin:end] = _checked(field, computed[used : used + end - begin], given, names, begin)
                used += end - begin
            elif given is not None:
                _assign(target[begin:end], given, variable, field)
        if start is not None:
            np.copyto(flat[2][begin:end], start.ravel(), where=~np.isnan(start.ravel()))
        if variable.fixed is not None:
            for target in flat:
                np.copyto(target[begin:end], variable.fixed.ravel(), where=~np.isnan(variable.fixed.ravel()))
    return flat[0], flat[1], flat[2] if has_start else None


def _inherited(field: str, given: Array | None, n: int) -> Array:
    if given is not None and np.ndim(given) and given.shape != (n,):
        sizes = count(given.size, "entry", "entries"), count(n, "entry", "entries")
        raise InputError(f"/problem/{field}", f"`{field}` has {sizes[0]}, but x has {sizes[1]}")
    flat = np.empty(n)
    flat[:] = _ABSENT[field] if given is None else given
    return flat


def _assign(target: Array, given: Array, variable: Variable, field: str) -> None:
    is_column = len(variable.shape) == 1 and np.shape(given) == (target.size, 1)
    try:
        target.reshape(variable.shape)[...] = given.ravel() if is_column else given
    except ValueError:
        raise misfit(given.shape, variable.name, variable.shape, f"{variable.where}/{field}") from None


def _checked(field: str, values: Array, source: Text, names: Names, begin: int) -> Array:
    if field != "start":
        values = np.where(abs(values) >= _NO_BOUND, np.copysign(np.inf, values), values)
    if (bad := np.flatnonzero(~np.isfinite(values) & (values != _ABSENT[field]))).size:
        value = "undefined" if np.isnan(values[bad[0]]) else values[bad[0]]
        detail = f"{quoted(source.text)} is {value} for {quoted(names[begin + bad[0]])}, which cannot be its `{field}`"
        raise InputError(source.where, detail)
    return values
