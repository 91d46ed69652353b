"""The ways off a concave kink. Some slope between its sides may fit the KKT conditions, yet both sides fall away."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from solver_core.arrays import Array, generic_vector, largest
from solver_core.diagnosis.active import ActiveSet
from solver_core.linalg.factor import MinimumNorm, Singular
from solver_core.linalg.matrix import scale, take, transpose_times
from solver_core.problem import Problem

_MOST_KINKS = 10  # Each costs two factorisations, and a way off any one of them will do.


def across_kinks(lifted: Problem, w: Array, active: ActiveSet) -> Iterator[Array]:
    """Steps in x to each side of each concave kink that w is on, which keep to the constraints and the other kinks."""
    assert lifted.appended is not None
    n, jacobian, is_zero = lifted.n, lifted.kkt.jacobian(w), active.basic | active.weak
    kinks = w.size - lifted.appended[0].size + np.flatnonzero(is_zero[-lifted.appended[0].size :])
    # A kink's row has the slope −∇e, and its column c·∇e, where c is the weight of |e| in the Lagrangian.
    probe = (np.arange(w.size) < n) * generic_vector(w.size)
    concave = kinks[((jacobian @ probe) * transpose_times(jacobian, probe))[kinks] > 0]
    units = np.maximum(np.abs(w[:n]), 1.0) * (lifted.lower < lifted.upper)
    kept = np.setdiff1d(n + np.flatnonzero(active.basic[n:]), concave)
    for kink in concave[:_MOST_KINKS].tolist():
        normal = -units * transpose_times(jacobian, np.eye(1, w.size, kink)[0])[:n]
        for side in (1.0, -1.0):
            # A constraint that holds the kink has other slopes on each side.
            there = lifted.kkt.jacobian(np.where(np.arange(w.size) == kink, side, w))
            steps = [normal]
            with suppress(Singular):
                along = MinimumNorm(scale(take(there, kept, slice(n)), None, units * active.basic[:n]))
                steps.append(along.null_part(normal * active.basic[:n]))
            yield from (side * units * step / largest(step) for step in steps if largest(step))
