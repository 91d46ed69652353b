"""The array types that the whole library shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

EPSILON = 2.0**-53  # The most that one rounding changes a number by, as a share of it.
LONG_SUM = 1e-13  # The share of its terms that adding up a million of them may lose.
TINY = 1e-300  # Keeps a divisor from zero, and changes no other.


def largest(values: Array) -> float:
    """The infinity norm: 0 for an empty vector, NaN if any entry is."""
    if not values.size:
        return 0.0
    # argmax stops at a NaN, and on a short vector costs a fifth of what max does.
    magnitudes = np.abs(values)
    return magnitudes.item(magnitudes.argmax())


def all_finite(values: Array) -> bool:
    return largest(values) < np.inf


def clip(values: Array, lower: Array, upper: Array) -> Array:
    """`np.clip`, without the overhead that dominates it on a short vector."""
    return np.minimum(np.maximum(values, lower), upper)


def generic_vector(size: int) -> Array:
    """Fixed numbers between 1 and 2 with no pattern that a model could share."""
    return _GENERIC[:size].copy() if size <= _GENERIC.size else _generic(size)


def _generic(size: int) -> Array:
    spread = np.arange(1.0, size + 1) * 0.6180339887498949
    spread -= np.floor(spread)
    spread *= spread * 7919
    return 1 + spread - np.floor(spread)


_GENERIC = _generic(8192)  # A small solve asks for some ten times.
