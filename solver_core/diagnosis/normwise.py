"""A looser test, for entries that are negligible beside the others of their kind, such as the far end of a decay.

An iterative solver leaves the same small error in every entry, and so cannot get such entries right to many digits.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from solver_core.arrays import TINY, Array, Indices, Mask, largest
from solver_core.diagnosis.own_terms import CONSTANT_SHARE, ROUNDING_SHARE, Examination, allowed_share
from solver_core.linalg.matrix import LowRank, Matrix, bordered, column_sizes, diagonal_of, to_sparse
from solver_core.linalg.scales import geometric_scales
from solver_core.problem import Problem

_ONE_UNIT = 1e3  # Columns whose sizes are within this factor are taken to be in the same unit.
_BALANCING_STEPS = 30  # Enough to undo each entry's own unit, though not a slow drift along a chain.
_CANCELLING = 100  # The numbers that cancelled to noise may have been this much larger than any constant that is left.
_LINEAR = 0.1  # A row that fades loses over half of its slope along its own Newton step.


def is_sound_normwise(problem: Problem, found: Examination, tolerance: float, unmet: Mask) -> bool:
    """Whether these rows would be met if each entry were as large as the largest that it is connected with."""
    w, error, magnitudes = found.w, np.abs(found.value), found.magnitudes
    row_groups, column_groups = _connected(magnitudes)
    # Variables and multipliers have different units, whatever their slopes are.
    units, is_multiplier = _units(magnitudes), np.arange(w.size) >= problem.n
    sizes = units * _largest_among(np.abs(w) / units, 2 * column_groups + is_multiplier)
    share, affine = allowed_share(tolerance), problem.kkt.affine
    if (error > share * (magnitudes @ sizes))[unmet].any():
        return False
    reach, is_held = magnitudes @ units + TINY, found.gap != found.value
    constants = np.abs(found.value - problem.kkt.jacobian(w) @ (w * ~is_held)) * ~is_held / reach
    constants = _largest_among(constants, row_groups)
    if ((error / reach > CONSTANT_SHARE * constants) & (constants > share * error / reach))[unmet & affine].any():
        return False
    return not (unmet & ~affine).any() or _can_mend_themselves(problem, found, unmet & ~affine, share * sizes)


def noise_in_the_data(problem: Problem, found: Examination) -> Mask:
    """The affine rows that miss by what rounding leaves of the other data, as a demand of 0.3 − 0.1 − 0.2 does."""
    w, slopes = found.w, found.magnitudes @ np.ones(found.w.size)
    slopes[slopes == 0] = 1.0
    constants = largest((found.value - problem.kkt.jacobian(w) @ (w * (found.gap == found.value))) / slopes)
    noise = ROUNDING_SHARE * min(largest(w[: problem.n]), _CANCELLING * constants) * slopes
    return problem.kkt.affine & (np.abs(found.value) <= noise) & (found.terms <= noise)


def _can_mend_themselves(problem: Problem, found: Examination, rows: Mask, negligible: Array) -> bool:
    """Whether each row's own entry could zero it by a negligible step, along which it stays linear."""
    slopes = diagonal_of(problem.kkt.jacobian(found.w))[rows]
    steps = -found.value[rows] / slopes
    if not (np.abs(steps) <= negligible[rows]).all():
        return False
    moved = found.w.copy()
    moved[rows] += steps
    ahead = diagonal_of(problem.kkt.jacobian(np.clip(moved, *problem.box)))[rows]
    return bool((np.abs(ahead - slopes) <= _LINEAR * np.abs(slopes)).all())


def _units(magnitudes: Matrix) -> Array:
    sizes = column_sizes(magnitudes)
    if sizes.max() <= _ONE_UNIT * sizes.min(where=sizes > 0, initial=np.inf):
        return np.ones(sizes.size)
    return geometric_scales(magnitudes, _BALANCING_STEPS)[1]


def _connected(magnitudes: Matrix) -> tuple[Indices, Indices]:
    """The group of each row and of each column, where a slope joins its row to its column."""
    size = magnitudes.shape[0]
    pattern = (bordered(magnitudes) if isinstance(magnitudes, LowRank) else to_sparse(magnitudes)).copy()
    pattern.eliminate_zeros()
    side = pattern.shape[0]
    starts = np.append(pattern.indptr, np.full(side, pattern.nnz))
    groups = connected_components(sp.csr_array((pattern.data, pattern.indices + side, starts), (2 * side,) * 2), False)
    return groups[1][:size], groups[1][side : side + size]


def _largest_among(values: Array, groups: Indices) -> Array:
    most = np.zeros(groups.max() + 1)
    np.maximum.at(most, groups, values)
    return most[groups]
