"""Warnings about the model itself, whatever became of the solve: unused variables and scales far apart."""

import numpy as np

from solver_core.arrays import Array, Mask, all_finite, generic_vector
from solver_core.diagnosis.wording import named, row_name
from solver_core.linalg.matrix import Matrix, magnitudes, transpose_times
from solver_core.problem import Problem
from solver_core.result import Notice

_SPREAD = 1e8  # At this ratio, the default tolerance on the small rows is the rounding of the large ones.
_LONG_WAY = 1e6  # max(x − 5, 0) is flat for a long way, yet depends on x.


def structure_notices(problem: Problem, w: Array, value: Array, jacobian: Matrix) -> list[Notice]:
    here = _sizes(problem, jacobian)
    rows, columns = here
    if not (_in_doubt(columns, zeros_matter=True) or _in_doubt(rows, zeros_matter=False)):
        return []
    # A slope may vanish or blow up at one point, so a nonlinear model is also read at another.
    elsewhere = here if problem.affine else _sizes(problem, problem.kkt.jacobian(_nearby(problem, w)))
    movable = problem.lower < problem.upper
    notices = (
        _unused(problem, w, value, movable & (columns == 0) & (elsewhere[1] == 0)),
        _scales(problem, rows, elsewhere[0], "rows") or _scales(problem, columns * movable, elsewhere[1], "variables"),
    )
    return [notice for notice in notices if notice]


def _sizes(problem: Problem, jacobian: Matrix) -> tuple[Array, Array]:
    """The summed magnitudes of the slopes in x: of each row, and of each variable."""
    n, size = problem.n, jacobian.shape[0]
    if isinstance(jacobian, np.ndarray):
        slopes = np.abs(jacobian[:, :n])
        return np.add.reduce(slopes, 1), np.add.reduce(slopes, 0)
    sizes = magnitudes(jacobian)
    return sizes @ (np.arange(size) < n).astype(float), transpose_times(sizes, np.ones(size))[:n]


def _in_doubt(sizes: Array, *, zeros_matter: bool) -> bool:
    least = sizes[sizes.argmin()]
    if least == 0 and not zeros_matter:
        least = np.minimum.reduce(sizes, where=sizes > 0, initial=np.inf)
    return bool(sizes[sizes.argmax()] >= _SPREAD * least)


def _nearby(problem: Problem, w: Array) -> Array:
    """A point with nothing special about it, within the bounds, and with multipliers near 1."""
    x, other = w[: problem.n], generic_vector(w.size)
    above, below = problem.upper - x, x - problem.lower
    reach = np.minimum(np.maximum(np.abs(x), 1.0), np.maximum(above, below))
    other[: x.size] = x + np.where(above >= below, reach, -reach) * other[: x.size] / 4
    return other


def _unused(problem: Problem, w: Array, value: Array, flat: Mask) -> Notice | None:
    if problem.objective is not None or problem.players is not None:
        flat = flat & (value[: problem.n] == 0)
    unused = flat.nonzero()[0]
    if not unused.size:
        return None
    for distance in () if problem.affine else (-_LONG_WAY, _LONG_WAY):
        far = w.copy()
        far[unused] += distance
        if not np.array_equal(problem.kkt.value(far), value):
            return None
    verb, them = ("appears", "it") if unused.size == 1 else ("appear", "them")
    return Notice("unused_variable", f"{named(problem, unused)} {verb} in no row: use {them}, or remove {them}.")


def _scales(problem: Problem, here: Array, elsewhere: Array, what: str) -> Notice | None:
    used = ((here > 0) & (elsewhere > 0)).nonzero()[0]
    if not (used.size and all_finite(here + elsewhere)):
        return None
    at_least, at_most = np.minimum(here, elsewhere)[used], np.maximum(here, elsewhere)[used]
    if at_least.max() < _SPREAD * at_most.min():
        return None
    large, small = (int(used[place]) for place in (at_least.argmax(), at_most.argmin()))
    first, second = (row_name(problem, i) if what == "rows" else problem.labels.x[i] for i in (large, small))
    message = (
        f"The {what} differ widely in scale: slopes are about {here[large]:.0e} for {first} and {here[small]:.0e} for "
        f"{second}, and one tolerance serves both. Choose units that bring them closer."
    )
    return Notice("badly_scaled", message)
