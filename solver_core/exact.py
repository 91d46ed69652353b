"""The rounding errors of sums and products, which floating point can itself compute."""

import numpy as np

from solver_core.arrays import Array, Indices

_SPLITTER = 2.0**27 + 1  # Cuts a double into two halves whose products are exact (Dekker, 1971).


def product_error(a: Array, b: Array) -> Array:
    """a·b − fl(a·b); 0 where the splitting overflows."""
    a_high, b_high = ((cut := _SPLITTER * factor) - (cut - factor) for factor in (a, b))
    a_low, b_low = a - a_high, b - b_high
    return finite_or_zero(((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low)


def sum_errors(weights: Array, values: Array, bounds: Indices, computed: Array) -> Array:
    """Σ weights·values over each run between two bounds, less the sum as it was `computed`.

    The terms' leading bits are cut at one place, so that they add exactly (Rump, Ogita and Oishi, 2008).
    """
    counts, terms = np.diff(bounds), weights * values
    runs = np.arange(counts.size).repeat(counts)

    def totals(parts: Array) -> Array:
        return np.bincount(runs, parts, counts.size).astype(float)

    cut = np.ldexp(4.0, np.frexp(totals(np.abs(terms)))[1])[runs]
    leading = (cut + terms) - cut
    return finite_or_zero((totals(leading) - computed) + totals((terms - leading) + product_error(weights, values)))


def finite_or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
