"""Where a solve begins: the caller's start, completed, and moved to where the functions are defined."""

from collections.abc import Iterator

import numpy as np

from solver_core.arrays import Array, all_finite, clip
from solver_core.errors import InputError
from solver_core.linalg.matrix import is_finite
from solver_core.problem import Problem
from solver_core.result import Start
from solver_core.steps import Guess

_RANDOM_TRIES = 60


def read_start(problem: Problem, start: Start | None) -> Guess:
    start = start or Start()
    x = _vector("x", start.x, problem.n, "x has {} entries")
    if x is None:
        x = np.full(problem.n, np.nan) if problem.start is None else problem.start
    return Guess(
        x,
        _vector("y", start.y, problem.h.size, "h has {} rows"),
        _vector("z", start.z, problem.g.size, "g has {} rows"),
        _vector("z_lower", start.z_lower, problem.n, "x has {} entries"),
        _vector("z_upper", start.z_upper, problem.n, "x has {} entries"),
        adjoint=_vector("adjoint", start.adjoint, problem.kkt.size, "x, y and z have {} entries"),
    )


def _vector(name: str, given: Array | float | None, size: int, expected: str) -> Array | None:
    if given is None:
        return None
    values = np.array(given, float)
    if values.ndim and values.shape != (size,):
        raise InputError(f"/start/{name}", f"the start's {name} has {values.size} entries, but {expected.format(size)}")
    if not all_finite(values):
        raise InputError(f"/start/{name}", f"the start's {name} must be finite")
    return values if values.ndim else np.full(size, values)


def guess_at(problem: Problem, w: Array) -> Guess:
    return Guess(*problem.split(w))


def push_inside(x: Array, lower: Array, upper: Array, margin: float | Array) -> Array:
    """The nearest point that is `margin` away from each bound, or half way between two that are closer."""
    room = np.minimum(margin, (upper - lower) / 2)
    return clip(x, lower + room, upper - room)


def initial_x(problem: Problem, guess: Guess, *, inside: bool) -> Array:
    """The given x, with each missing entry near 0 and strictly within its bounds.

    With `inside`, it is also moved within the bounds, and to where the functions and their slopes are defined.
    """
    x = _filled(problem, guess.x)
    return problem.split(initial_w(problem, Guess(x)))[0] if inside else x


def initial_w(problem: Problem, guess: Guess) -> Array:
    """(x, y, z) within `problem.box`, and in the functions' domain if a search finds it."""
    if guess.placed is not None:
        return guess.placed
    lower, upper = problem.box
    x = _filled(problem, guess.x)
    w = np.zeros(lower.size)
    _, y, z = problem.split(w)
    w[: x.size] = x
    if guess.y is not None:
        y[:] = guess.y
    z[:] = 1.0 if guess.z is None else guess.z
    w = clip(w, lower, upper)
    if problem.affine or is_defined(problem, w):
        return w
    trials = (np.concatenate([trial, w[x.size :]]) for trial in _alternatives(problem, w[: x.size]))
    return next((trial for trial in trials if is_defined(problem, trial)), w)


def is_defined(problem: Problem, w: Array) -> bool:
    if not (all_finite(problem.kkt.value(w)) and is_finite(problem.kkt.jacobian(w))):
        return False
    return problem.objective is None or abs(problem.objective(w[: problem.n])) < np.inf


def _filled(problem: Problem, x: Array) -> Array:
    if all_finite(x):
        return x
    return np.where(np.isnan(x), push_inside(np.zeros(x.size), problem.lower, problem.upper, 1.0), x)


def _alternatives(problem: Problem, x: Array) -> Iterator[Array]:
    """Points ever further from x: off the bounds, towards 1 and 0, along (1, …, 1), then at random."""
    lower, upper = problem.lower, problem.upper
    for margin in (1e-2, 1.0):
        yield push_inside(x, lower, upper, margin)
    ones = push_inside(np.ones(x.size), lower, upper, 1e-2)
    yield np.where(x == 0, ones, x)
    for share in (0.5, 0.9, 0.99, 1.0):
        yield x + share * (ones - x)
    for level in (0.5, 0.5 / x.size, 2.0, -1.0, *(sign * 10.0**k for k in (1, 2, 3, 4, 6, 9) for sign in (1, -1))):
        yield push_inside(np.full(x.size, level), lower, upper, 1e-2)
    rng = np.random.default_rng(0)
    for attempt in range(_RANDOM_TRIES):
        yield random_x(problem, x if attempt % 2 else ones, 10.0 ** (attempt % 5 - 1), rng)


def random_x(problem: Problem, centre: Array, reach: float | Array, rng: np.random.Generator) -> Array:
    """Uniform over the part of the bounds that is within `reach` of the centre."""
    low, high = np.maximum(problem.lower, centre - reach), np.minimum(problem.upper, centre + reach)
    return low + (high - low) * rng.random(centre.size)
