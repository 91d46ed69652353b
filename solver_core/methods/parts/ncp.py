"""Functions that vanish exactly when a ≥ 0, b ≥ 0 and ab = 0, and their extension to a box."""

import numpy as np

from solver_core.arrays import Array, Indices, Mask

_CORNER_SLOPE = np.sqrt(0.5) - 1


def fischer_burmeister(a: Array, b: Array) -> Array:
    """√(a² + b²) − a − b (Fischer, 1992), in a form that does not cancel when a + b > 0."""
    root, total = np.sqrt(a * a + b * b), a + b
    return np.divide(-2 * a * b, root + total, out=root - total, where=total > 0)


def fischer_burmeister_slopes(a: Array, b: Array) -> tuple[Array, Array]:
    """The derivatives in a and in b; at the origin, their limits along a = b."""
    root = np.sqrt(a * a + b * b)
    if root.all():
        return a / root - 1, b / root - 1
    corner = root == 0
    root[corner] = 1
    return np.where(corner, _CORNER_SLOPE, a / root - 1), np.where(corner, _CORNER_SLOPE, b / root - 1)


class BoxFunction:
    """Φ(w, v) = −φ(w − lower, φ(upper − w, −v)) (Billups, 1995), which is v itself where w has no bounds."""

    def __init__(self, lower: Array, upper: Array) -> None:
        self._below, self._above = _where(lower > -np.inf), _where(upper < np.inf)
        self._lower, self._upper = lower[lower > -np.inf], upper[upper < np.inf]

    def value(self, w: Array, v: Array) -> Array:
        phi = v.copy()
        if (at := self._above) is not None:
            phi[at] = fischer_burmeister(self._upper - w[at], -v[at])
        if (at := self._below) is not None:
            phi[at] = -fischer_burmeister(w[at] - self._lower, phi[at])
        return phi

    def slopes(self, w: Array, v: Array) -> tuple[Array, Array]:
        """The derivatives in w and in v, neither of them negative."""
        in_w, in_v, inner = np.zeros(w.size), np.ones(w.size), v
        if (at := self._above) is not None:
            gap, inner = self._upper - w[at], v.copy()
            first, second = fischer_burmeister_slopes(gap, -v[at])
            in_w[at], in_v[at], inner[at] = -first, -second, fischer_burmeister(gap, -v[at])
        if (at := self._below) is not None:
            first, second = fischer_burmeister_slopes(w[at] - self._lower, inner[at])
            in_w[at] = -first - second * in_w[at]
            in_v[at] *= -second
        return in_w, in_v


def _where(mask: Mask) -> Indices | slice | None:
    """A slice where possible, since it indexes without copying."""
    places = mask.nonzero()[0]
    if not places.size:
        return None
    first, last = places[0], places[-1]
    return slice(first, last + 1) if last - first + 1 == places.size else places
