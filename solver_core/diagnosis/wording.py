"""Lists of names, short enough to read."""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.problem import Problem

_SHOWN = 5  # More names than this are skipped, not read.
_NEGLIGIBLE = 1e-6  # Beside the largest entry: above the noise of a computed direction, which would name everything.


def listed(indices: Indices, name: Callable[[int], str], shown: int = _SHOWN) -> str:
    """`a`, `a and b`, `a, b and c`, or the first few and a count of the rest."""
    words = [name(index) for index in indices[:shown].tolist()]
    if indices.size > shown:
        words.append(f"{indices.size - shown:,} more")
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def named(problem: Problem, indices: Indices) -> str:
    return listed(indices, lambda index: name_of(problem, index))


def leading(vector: Array) -> Indices:
    """Where the entries that matter are, the largest first."""
    sizes = np.abs(vector)
    places = (sizes > _NEGLIGIBLE * sizes.max()).nonzero()[0]
    return places[np.argsort(-sizes[places], kind="stable")]


def name_of(problem: Problem, index: int) -> str:
    """The variable or the constraint at this place of w = (x, y, z)."""
    n, p = problem.n, problem.h.size
    if index < n:
        return problem.labels.x[index]
    return problem.labels.h[index - n] if index < n + p else problem.labels.g[index - n - p]


def row_name(problem: Problem, index: int) -> str:
    """A row of the KKT conditions: a constraint, or the row of F that is paired with a variable."""
    name = name_of(problem, index)
    return f"F[{name}]" if index < problem.n else name


def unknown_name(problem: Problem, index: int) -> str:
    """An entry of w: a variable, or a constraint's multiplier."""
    name = name_of(problem, index)
    return name if index < problem.n else f"multiplier[{name}]"


def number(value: float) -> str:
    """Every digit that the value has, and no more."""
    return repr(float(value) + 0.0).removesuffix(".0")


def bound_text(problem: Problem, index: int, relation: str) -> str:
    """`x >= 1` or `x <= 2`."""
    return f"{unknown_name(problem, index)} {relation} {number(problem.box[relation == '<='][index])}"
