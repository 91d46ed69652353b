"""The factorisation of a symmetric matrix whose entries mostly join a few unknowns, its core, to all the others.

A regression's observations and a stochastic programme's scenarios have this form, each with a slack or two as leaves.
Dense products eliminate them ten times as fast as a sparse factorisation does, and need no ordering.
"""

from collections.abc import Callable

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.linalg import plans
from solver_core.linalg.direct import dense_lu
from solver_core.linalg.errors import Singular
from solver_core.linalg.fill import busier_ends
from solver_core.linalg.matrix import Solve
from solver_core.linalg.patterns import Layout

_LEAST_DEGREE = 8  # Entries of the triangle for each unknown. With fewer, there is little for dense products to gain.
_LEAST_FULL = 0.2  # Of the core's rows. They are then stored in five times the room, and still multiplied faster.
_PER_OPERATION = 0.04  # In the units of `plans`.


class DenseCore:
    """A leaf has one neighbour. Without the leaves, no two `loose` unknowns are joined."""

    def __init__(self, layout: Layout, leaves: Indices, parents: Indices, loose: Indices, core: Indices) -> None:
        self._layout, self._leaves, self._parents, self._loose, self._core = layout, leaves, parents, loose, core
        self.cost = _PER_OPERATION * core.size**2 * (loose.size + core.size)

    @classmethod
    def find(cls, layout: Layout) -> "DenseCore | None":
        size, rows, columns = layout.diagonal.size, layout.rows, layout.columns
        if rows.size < _LEAST_DEGREE * size:
            return None
        degrees = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
        busier = busier_ends(rows, columns, degrees)
        other = rows + columns - busier
        is_stem, is_left, in_core = degrees[other] == 1, np.ones(size, bool), np.zeros(size, bool)
        is_left[other[is_stem]], in_core[busier[~is_stem]] = False, True
        loose, core = np.flatnonzero(is_left & ~in_core), np.flatnonzero(in_core)
        if core.size > loose.size or rows.size < _LEAST_FULL * core.size * loose.size:
            return None
        return cls(layout, other[is_stem], busier[is_stem], loose, core)

    def load(self, data: Array) -> Callable[[Array], Solve]:
        """Takes the entries in the layout's order. What it returns factorises them with any diagonal."""
        layout, leaves, parents, loose, core = self._layout, self._leaves, self._parents, self._loose, self._core
        size, entries = layout.diagonal.size, data[layout.places]
        places = np.full(size, core.size + loose.size)
        places[core], places[loose] = np.arange(core.size), core.size + np.arange(loose.size)
        ends = places[layout.rows], places[layout.columns]
        # One more row and column take the leaves' entries.
        wide = np.zeros((core.size + 1, core.size + loose.size + 1))
        wide[np.minimum(np.minimum(*ends), core.size), np.maximum(*ends)] = entries
        corner, coupling = wide[:-1, : core.size] + wide[:-1, : core.size].T, wide[:-1, core.size : -1].copy()
        stems = (np.bincount(layout.rows, entries, size) + np.bincount(layout.columns, entries, size))[leaves]

        def factor(diagonal: Array) -> Solve:
            plans.require_time(self.cost, stoppable=False)
            if not (of_leaves := diagonal[leaves]).all():
                raise Singular
            ratios = stems / of_leaves
            pivots = diagonal - np.bincount(parents, ratios * stems, size)
            if not (of_loose := pivots[loose]).all():
                raise Singular
            weighted = coupling / of_loose
            solve_core = dense_lu(corner + np.diag(pivots[core]) - weighted @ coupling.T)

            def solve(r: Array) -> Array:
                x = r - np.bincount(parents, ratios * r[leaves], size)
                x[core] = last = solve_core(x[core] - weighted @ x[loose])
                x[loose] = x[loose] / of_loose - last @ weighted
                x[leaves] = r[leaves] / of_leaves - ratios * x[parents]
                return x

            return solve

        return factor
