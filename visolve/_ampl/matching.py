"""Gives each plain equation of a complementarity model an unpaired variable, since the file does not say which.

Any pairing has the same solutions. The modeller's own is the likeliest to be monotone, so this looks for it.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_bipartite_matching

from solver_core.arrays import Array, Indices
from visolve._ampl.functions import Functions

_FILL = 20
"""How many times its factors' entries a product may cost. A dearer one is skipped."""
_LEVELS_FOLLOWED = 3


def match(
    functions: Functions, equations: Indices, unpaired: Indices, pairs: Indices, paired: Indices
) -> tuple[Indices, Array]:
    """For each equation, a variable and the sign to give it. `pairs` are the rows of the `paired` variables."""
    if not equations.size:
        return unpaired, np.zeros(0)
    uses, slopes = _through_definitions(functions), functions.slopes()
    chosen = maximum_bipartite_matching(uses[equations][:, unpaired], perm_type="column")
    lean = slopes[equations][:, unpaired]
    if (chosen < 0).any():
        # A price is absent from its market's equation, but is in the rows of the quantities that are there.
        rows, columns = np.flatnonzero(chosen < 0), np.setdiff1d(np.arange(unpaired.size), chosen)
        shared = _product(uses[equations[rows]][:, paired], uses[pairs][:, unpaired[columns]])
        found = maximum_bipartite_matching(_largest_in_each_row(shared), perm_type="column")
        found[found < 0] = np.setdiff1d(np.arange(columns.size), found)
        chosen[rows] = columns[found]
        lean = lean.sign() * 2 - _product(slopes[equations][:, paired], slopes[pairs][:, unpaired]).sign()
    return unpaired[chosen], np.where(lean[np.arange(chosen.size), chosen] < 0, -1.0, 1.0)


def _through_definitions(functions: Functions) -> sp.csr_array:
    uses, n = functions.uses(), functions.n
    defined, direct = uses[functions.m + 1 :], uses[:, :n]
    for _ in range(_LEVELS_FOLLOWED if functions.levels else 0):
        uses = _product(uses[:, n:], defined)
        direct = direct + uses[:, :n]
    return direct.sign()


def _product(a: sp.csr_array, b: sp.csr_array) -> sp.csr_array:
    cost = np.diff(b.indptr)[a.indices].sum()
    return a @ b if cost <= _FILL * (a.nnz + b.nnz) else sp.csr_array((a.shape[0], b.shape[1]))


def _largest_in_each_row(matrix: sp.csr_array) -> sp.csr_array:
    matrix.data *= matrix.data == matrix.max(axis=1).toarray().ravel().repeat(np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix
