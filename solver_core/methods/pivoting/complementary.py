"""Complementary pivoting: find w in [lower, upper] complementary to M w + q.

This module scales the data, chooses where each of Lemke's paths starts, and starts another when one fails.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.kkt import natural_residual
from solver_core.linalg.factor import Singular
from solver_core.linalg.matrix import LowRank, Matrix, bordered, is_finite, scale, take
from solver_core.meter import checkpoint
from solver_core.methods.pivoting.basis import nonsingular_block
from solver_core.methods.pivoting.lemke_path import Ending, Path
from solver_core.scaling import equilibrate

_ACCURACY, _PRODUCT_NOISE = 1e-9, 1e-13  # Relative to q and to w. A larger error shows that the basis went bad.
_COVER_SPREAD = 2  # In logarithms. Less repeats the last path; much more scales the new one badly.


@dataclass(slots=True)
class Vertex:
    """Where pivoting stands. It is valid until the generator is resumed."""

    path: Path
    scaled: Callable[[], Array]
    """The path's point in the unknowns of the scaled problem."""
    units: Array
    restarts: int
    ending: Ending | None = None
    """Why this path ends here, if it does."""

    def point(self) -> Array:
        return self.units * self.scaled()[: self.units.size]


def solve_box_lcp(
    M: Matrix, q: Array, lower: Array, upper: Array, start: Array | None, max_pivots: int, restarts: int = 1
) -> Array | None:
    """A solution, or None if none was found within `max_pivots` pivots. The arguments are those of `pivots`."""
    for count, vertex in enumerate(pivots(M, q, lower, upper, start, restarts), 1):
        if vertex.ending == "solution":
            return np.clip(vertex.point(), lower, upper)
        if count >= max_pivots:
            break
    return None


def pivots(
    M: Matrix, q: Array, lower: Array, upper: Array, start: Array | None, restarts: int
) -> Generator[Vertex, None, Ending]:
    """Yield after each pivot, and return how the last path ended.

    The first path starts from the active set of `start`, or without one on Lemke's ray. Up to `restarts` more are
    tried: that ray, and then other covering vectors and active sets. A caller who resumes after a solution gets
    another path from it, which may be more accurate.
    """
    if not (is_finite(M) and all_finite(q)):
        return "singular"
    lcp = _Scaled(M, q, lower, upper)
    n = lcp.q.size
    guess = None if start is None else lcp.scaled(start)
    cover, random = np.ones(n), None
    ending: Ending = "singular"
    for attempt in range(restarts + 1):
        try:
            vertex = lcp.begin(guess, cover, attempt)
        except Singular:
            guess, ending = None, "singular"
            continue
        # A path may be exponentially long where one with another covering vector is short.
        budget = inf if attempt == restarts else (10 * n + 100) * (1 + attempt)
        closest, least, count = None, inf, 0
        while vertex.ending is None:
            checkpoint()
            count += 1
            vertex.ending = vertex.path.pivot() or ("limit" if count >= budget else None)
            if attempt < restarts and vertex.path.t < least:
                closest, least = vertex.scaled(), vertex.path.t
            if vertex.ending == "solution" and not lcp.is_solved_by(vertex.scaled()):
                vertex.ending = "singular"
            yield vertex
        ending = vertex.ending
        if attempt == 0 and guess is not None and ending != "solution":
            guess = None
            continue
        # Take turns: the basis that came closest, Lemke's ray, and a random basis.
        random = random or np.random.default_rng(0)
        cover = np.exp(random.uniform(-_COVER_SPREAD, _COVER_SPREAD, n))
        if closest is not None and (least == 0 or attempt % 3 == 0):
            guess = closest
        elif attempt % 3 == 1:
            guess = None
        else:
            guess = np.clip(0.0, lcp.lower, lcp.upper) + random.normal(size=n)
    return ending


class _Scaled:
    """The problem with its rows and columns equilibrated, and the sums of a low-rank part as free unknowns."""

    def __init__(self, M: Matrix, q: Array, lower: Array, upper: Array) -> None:
        self.size, self._sums = q.size, None
        if isinstance(M, LowRank):
            self._sums, M = M.right, bordered(M)
            extra = 0, M.shape[0] - q.size
            q, lower = np.pad(q, extra), np.pad(lower, extra, constant_values=-inf)
            upper = np.pad(upper, extra, constant_values=inf)
        rows, self.units = equilibrate(M)
        self.M, self.q = scale(M, rows, self.units), rows * q
        self.lower, self.upper = lower / self.units, upper / self.units

    def scaled(self, w: Array) -> Array:
        return (w if self._sums is None else np.concatenate([w, self._sums @ w])) / self.units

    def is_solved_by(self, w: Array) -> bool:
        error = largest(natural_residual(w, self.M @ w + self.q, self.lower, self.upper))
        return error <= _ACCURACY * largest(self.q) + _PRODUCT_NOISE * largest(w)

    def begin(self, guess: Array | None, cover: Array, restarts: int) -> Vertex:
        M, q, lower, upper = self.M, self.q, self.lower, self.upper
        n, free = q.size, (lower == -inf) & (upper == inf)
        w = np.clip(0.0 if guess is None else guess, lower, upper)
        block = None if guess is None else nonsingular_block(M, np.flatnonzero((lower < w) & (w < upper)))
        if block is None:
            block = nonsingular_block(M, np.flatnonzero(free))
        basic = np.zeros(n, bool)
        if block is not None:
            basic[block] = True
        resting = np.where(w - lower <= upper - w, lower, upper)
        index, signs, origin = np.arange(n), np.ones(n), np.zeros(n)
        if (halved := np.flatnonzero(free & ~basic)).size:
            # A free variable that cannot be basic yet moves from where it is by a rise and a fall, both ≥ 0.
            origin[halved] = w[halved]
            index, signs = np.concatenate([index, halved]), np.concatenate([signs, -np.ones(halved.size)])
            q, M = signs * (q + M @ origin)[index], scale(take(M, index, index), signs, signs)
            lower, resting = (np.where(free & ~basic, 0.0, side)[index] for side in (lower, resting))
            upper, basic, cover = upper[index], basic[index], cover[index]
        path = Path(M, q, lower, upper, basic, resting, cover)
        return Vertex(
            path, lambda: origin + np.bincount(index, signs * path.point()), self.units[: self.size], restarts
        )
