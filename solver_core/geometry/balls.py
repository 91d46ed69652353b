"""Products of boxes and balls, recognised from the values and slopes of g, whatever its spelling.

A row is a ball if, on the entries of x that it involves, it is α (r² − ‖x − c‖²) or α (r − ‖x − c‖).
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask, clip
from solver_core.linalg.matrix import LowRank, entry_rows, is_finite, to_sparse
from solver_core.problem import Function, Problem

_AGREEMENT = 1e-10  # Well below a solve's tolerance, so that no ellipsoid that matters passes for a ball.
_FORM_FIT = 1e-6  # Loose, as it only picks the form, which `_AGREEMENT` then checks.
_PROBES = (0.3, -1, 1.1, -30)  # In radii: inside, on the surface, just outside and far out.
_ON_SURFACE = 2e-15  # The rounding of a sum of squares: any less, and the search may never settle.
_ROUNDS = 100  # Bisection alone reaches the last digit of s in about half as many.
_SEED = 0x5EED_BA11  # An unusual one: a model's own random centres must not coincide with the probes.


@dataclass(frozen=True)
class Balls:
    """The bounds, intersected with a ball for each row of g. No two balls share an entry of x."""

    lower: Array
    upper: Array
    entries: Indices
    """The entries of x that lie in a ball; `owner` and `centre` run over them."""
    owner: Indices
    centre: Array
    radius: Array
    slope: Array
    """‖∇g‖ on each ball's surface."""

    def project(self, v: Array) -> tuple[Array, Array]:
        """The nearest point, and the multipliers of g there.

        In a ball it is clip(c + s (v − c)) for the largest s ≤ 1 that keeps it inside. For a given set of clipped
        entries s has a closed form; bisection guards the search for that set.
        """
        x, count = clip(v, self.lower, self.upper), self.radius.size
        if not count:
            return x, np.zeros(0)
        offset, squared_radius = v[self.entries] - self.centre, self.radius**2
        floor, ceiling = self.lower[self.entries] - self.centre, self.upper[self.entries] - self.centre
        low, high, s = np.zeros(count), np.ones(count), np.ones(count)
        for _ in range(_ROUNDS):
            shrunk = s[self.owner] * offset
            inside = clip(shrunk, floor, ceiling)
            clipped = inside != shrunk
            held = np.bincount(self.owner, np.where(clipped, inside**2, 0.0), count)
            moving = np.bincount(self.owner, np.where(clipped, 0.0, offset**2), count)
            excess = held + s * s * moving - squared_radius
            settled = (np.abs(excess) <= _ON_SURFACE * squared_radius) | ((s == 1) & (excess < 0))
            if settled.all():
                break
            low, high = np.where(excess < 0, s, low), np.where(excess < 0, high, s)
            root = np.sqrt((squared_radius - held) / moving)
            s = np.where(settled, s, np.where((low < root) & (root < high), root, (low + high) / 2))
        x[self.entries] = np.where(s[self.owner] < 1, self.centre + inside, x[self.entries])
        return clip(x, self.lower, self.upper), (1 / s - 1) * self.radius / self.slope


def find_balls(problem: Problem) -> Balls | None:
    """X as a product of boxes and balls, or None if it is anything else."""
    g, nothing = problem.g, np.zeros(0)
    if problem.h.size or g.affine.any():
        return None
    if not g.size:
        return Balls(problem.lower, problem.upper, np.zeros(0, np.intp), np.zeros(0, np.intp), *[nothing] * 3)
    random = np.random.default_rng(_SEED)
    first = random.normal(size=problem.n)
    pattern = _slopes(g, first)
    if pattern is None or np.bincount(pattern.indices, minlength=1).max() > 1 or not np.diff(pattern.indptr).all():
        return None
    rows = _Rows(g, pattern)
    # A first fit says where the balls are, and a second one, made there, is accurate however far away that is.
    shape = rows.fit(first, -first)
    shape = shape and rows.fit(*(rows.around(shape, first, side, random) for side in (2.0, -0.5)))
    if shape is None or not all(rows.agrees(shape, rows.around(shape, first, k, random)) for k in _PROBES):
        return None
    nearest = np.clip(shape.centre, problem.lower[rows.entries], problem.upper[rows.entries])
    if not (rows.lengths(nearest - shape.centre) < shape.radius).all():
        return None
    return Balls(problem.lower, problem.upper, rows.entries, rows.owner, shape.centre, shape.radius, shape.slope)


@dataclass(frozen=True, slots=True)
class _Shape:
    centre: Array
    radius: Array
    slope: Array
    squared: Mask


class _Rows:
    """Rows of g with disjoint supports, so that one vector holds all their gradients."""

    def __init__(self, g: Function, pattern: sp.csr_array) -> None:
        self.g, self.entries, self.owner = g, pattern.indices.astype(np.intp), entry_rows(pattern)

    def sums(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.owner, values, self.g.size), float)

    def lengths(self, values: Array) -> Array:
        return np.sqrt(self.sums(values**2))

    def gradients(self, x: Array) -> Array:
        """NaN if a row has left its support."""
        slopes = _slopes(self.g, x)
        if slopes is None or slopes.nnz != self.entries.size or (slopes.indices != self.entries).any():
            return np.full(self.entries.size, np.nan)
        return slopes.data

    def fit(self, first: Array, second: Array) -> _Shape | None:
        """Both forms are solved for from two points. The squared one is taken where the two slopes differ."""
        owner, x1, x2 = self.owner, first[self.entries], second[self.entries]
        g1, g2, d1, d2 = self.g.value(first), self.g.value(second), self.gradients(first), self.gradients(second)
        # ∇g = −2α (x − c)
        alpha = self.sums((d2 - d1) * (x1 - x2)) / (2 * self.sums((x1 - x2) ** 2))
        centre = x1 + d1 / (2 * alpha[owner])
        radius = np.sqrt(g1 / alpha + self.sums((x1 - centre) ** 2))
        # ∇g = −α u for a unit vector u, and x + (g/α) u = c + r u.
        steepness = self.lengths(d1)
        u1, u2 = -d1 / steepness[owner], -d2 / steepness[owner]
        edge1, edge2 = x1 + (g1 / steepness)[owner] * u1, x2 + (g2 / steepness)[owner] * u2
        reach = self.lengths(edge1 - edge2) / self.lengths(u1 - u2)
        misfit = self.lengths(d2 + 2 * alpha[owner] * (x2 - centre)) / self.lengths(d2)
        value_misfit = np.abs(g2 - alpha * (radius**2 - self.sums((x2 - centre) ** 2)))
        squared = (misfit < _FORM_FIT) & (value_misfit <= _FORM_FIT * np.abs(g2)) & (self.lengths(d2) != steepness)
        shape = _Shape(
            np.where(squared[owner], centre, edge1 - reach[owner] * u1),
            np.where(squared, radius, reach),
            np.where(squared, 2 * alpha * radius, steepness),
            squared,
        )
        return shape if ((shape.radius > 0) & (shape.slope > 0)).all() and np.isfinite(shape.centre).all() else None

    def around(self, shape: _Shape, x: Array, distance: float, random: np.random.Generator) -> Array:
        """A point at this many radii from each centre. Its sign picks the side, which matters for an interval."""
        direction = random.normal(size=self.entries.size)
        direction *= np.sign(self.sums(direction))[self.owner]
        point = x.copy()
        point[self.entries] = shape.centre + direction * (distance * shape.radius / self.lengths(direction))[self.owner]
        return point

    def agrees(self, shape: _Shape, x: Array) -> bool:
        offset = x[self.entries] - shape.centre
        ratio = self.lengths(offset) / shape.radius
        value = shape.slope * shape.radius * np.where(shape.squared, (1 - ratio**2) / 2, 1 - ratio)
        gradient = -offset * (shape.slope / shape.radius / np.where(shape.squared, 1.0, ratio))[self.owner]
        error = np.abs(self.g.value(x) - value) / shape.radius + self.lengths(self.gradients(x) - gradient)
        return bool((error <= _AGREEMENT * shape.slope * (1 + ratio**2)).all())


def _slopes(g: Function, x: Array) -> sp.csr_array | None:
    """g's Jacobian without stored zeros; None if it is undefined, or too full for rows with disjoint supports."""
    jacobian = g.jacobian(x)
    if isinstance(jacobian, LowRank):
        uses = np.bincount(jacobian.left.indices, minlength=jacobian.left.shape[1])
        if uses @ np.diff(jacobian.right.indptr) > 4 * x.size:
            return None
    if not is_finite(jacobian):
        return None
    slopes = to_sparse(jacobian).copy()
    slopes.sum_duplicates()
    slopes.eliminate_zeros()
    return slopes
