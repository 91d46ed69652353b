"""Checks a point against the file's own rows and bounds, apart from all that turned them into a request."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from solver_core.arrays import Array, Indices
from visolve._ampl.model import Model

_TOLERANCES = 10
_ROUNDING = 1e-15
_TRIALS = 4
_MARGIN = 100
_CLEARLY_UNMET = 1e-3


@np.errstate(all="ignore")
def fault(model: Model, x: Array, tolerance: float) -> str | None:
    """What the point violates by more than the tolerance and rounding explain.

    The solver has already judged each row beside its own terms. This asks no more of a row in tiny units, which may
    rightly be all noise, and allows one in huge units what its rounding is seen to be.
    """
    allowed = _TOLERANCES * tolerance
    outside = np.maximum(model.lower - x, x - model.upper)
    if (bad := np.flatnonzero(~(outside <= allowed + _MARGIN * _ROUNDING * abs(x)))).size:
        return f"`{model.column_names[bad[0]]}` is outside its bounds by {outside[bad[0]]:.3g}"
    values = model.functions.at(x)
    errors = _errors(model, x, values)
    if (errors <= allowed).all():
        return None
    if not (bad := np.flatnonzero(~(errors <= allowed + _MARGIN * _rounding(model, x, values)))).size:
        return None
    return _off(model, bad[np.argmax(errors[bad])], errors)


@np.errstate(all="ignore")
def fault_in_tiny_units(model: Model, x: Array, rows: Indices, tolerance: float) -> str | None:
    """Which of these rows is far from met beside its own terms, and beside the largest variable connected with it.

    The solver excuses a row that is negligible beside the largest unknown, which must not be one that we added.
    """
    values, functions = model.functions.at(x), model.functions
    errors, sizes = _errors(model, x, values), _rounding(model, x, values) / _ROUNDING
    if not (rows := rows[errors[rows] > max(_CLEARLY_UNMET, _MARGIN * tolerance) * sizes[rows]]).size:
        return None
    uses = functions.uses().tocoo()
    # A defined variable's column and its function are one node.
    nodes, count = functions.addresses, x.size + functions.constants.size
    _, parts = connected_components(sp.coo_array((uses.data, (nodes[uses.row], uses.col)), (count, count)), False)
    largest = np.zeros(count)
    np.maximum.at(largest, parts[: x.size], abs(x))
    steps = _TOLERANCES * tolerance * largest[parts[: x.size]] * np.random.default_rng(0).random((_TRIALS, x.size))
    excused = np.max([abs(functions.at(x + step) - values) for step in steps], axis=0)
    rows = rows[errors[rows] > _MARGIN * excused[rows]]
    return _off(model, rows[0], errors) if rows.size else None


def undeclared_bounds(model: Model, x: Array, tolerance: float) -> list[str]:
    """A warning if a pair holds only thanks to a bound that is its variable's, and that the pair does not state."""
    rows = np.flatnonzero(np.isin(model.declared_sides, (1, 2)))
    if not rows.size:
        return []
    columns, is_lower = model.partners[rows], model.declared_sides[rows] == 1
    values = model.functions.at(x)[rows] * np.where(is_lower, 1, -1)
    rows = rows[
        (values < -_TOLERANCES * tolerance)
        & (x[columns] == np.where(is_lower, model.upper[columns], model.lower[columns]))
    ]
    if not rows.size:
        return []
    variable, pair = model.column_names[model.partners[rows[0]]], model.row_names[rows[0]]
    more = f" (and so for {rows.size - 1:,} more)" if rows.size > 1 else ""
    return [
        f"`{variable}` is at a bound of its own, which counts as part of the pair `{pair}` and reverses its inequality"
        f"{more}. If the inequality must hold there too, state that bound as a constraint."
    ]


def _off(model: Model, row: int, errors: Array) -> str:
    return f"`{model.row_names[row]}` " + ("is undefined" if np.isnan(errors[row]) else f"is off by {errors[row]:.3g}")


def _errors(model: Model, x: Array, values: Array) -> Array:
    errors = np.maximum(model.row_lower - values, values - model.row_upper)
    errors[np.isinf(model.row_lower) & np.isinf(model.row_upper)] = 0
    rows = np.flatnonzero(model.partners >= 0)
    own, lower, upper = (each[model.partners[rows]] for each in (x, model.lower, model.upper))
    errors[rows] = np.where(lower >= upper, 0, abs(np.clip(values[rows], own - upper, own - lower)))
    return errors


def _rounding(model: Model, x: Array, values: Array) -> Array:
    """How far each row moves when every intermediate result is off in its last digits."""
    random = np.random.default_rng(0)

    def rounded(value: Array) -> Array:
        return value * (1 + _ROUNDING * random.standard_normal(value.shape))

    moves = [abs(model.functions.at(x, rounded) - values) for _ in range(_TRIALS)]
    own = _ROUNDING * abs(model.functions.constants[: values.size])
    return np.fmax.reduce([own, *(np.where(np.isfinite(move), move, 0) for move in moves)])
