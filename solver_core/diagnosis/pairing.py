"""Hints that F is written wrongly: two blocks paired with each other's variables, or a block with the wrong sign."""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array
from solver_core.linalg.matrix import LowRank, Matrix, is_finite, scale, stored_entries, take, to_sparse
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.problem import Problem

_MOST_BLOCKS = 12  # Every pair costs a factorisation: 66 of them here.
_MOST_ENTRIES = 50_000  # Keeps those factorisations short, as they run after the time limit.


def pairing_hint(problem: Problem, x: Array) -> str | None:
    """A sentence naming one change that gives F the structure that equilibrium models have, if it lacks it now."""
    if problem.objective is not None or problem.players is not None:
        return None
    jacobian = problem.F.jacobian(x)
    if stored_entries(jacobian) > _MOST_ENTRIES or not is_finite(jacobian) or is_semidefinite(jacobian):
        return None
    labels = problem.labels.x
    blocks = [
        (group.name, at + np.arange(group.size)) for group, at in zip(labels.groups, labels.offsets, strict=False)
    ]
    if len(blocks) > _MOST_BLOCKS:
        blocks = []
    # One point's Jacobian says little about whether a nonlinear F is monotone.
    affine = bool(problem.F.affine.all())
    if affine and is_semidefinite(-jacobian):
        return (
            "F may have the wrong sign: −F is monotone, and a row must be ≥ 0 where its variable is at a lower bound."
        )
    for name, rows in blocks if affine else ():
        signs = np.ones(x.size)
        signs[rows] = -1
        if is_semidefinite(scale(jacobian, signs)):
            return f"The rows of F paired with {name} may have the wrong sign: negating them makes F monotone."
    one_way = _one_way(jacobian)
    for (first, rows), (second, others) in combinations(blocks, 2):
        if rows.size != others.size:
            continue
        order = np.arange(x.size)
        order[rows], order[others] = others, rows
        swapped = take(jacobian, order)
        if affine and is_semidefinite(swapped):
            gain = "makes F monotone"
        elif one_way > 1 and _one_way(swapped) == 0:
            gain = "makes every dependence mutual, as in a KKT system"
        else:
            continue
        return f"The rows of F paired with {first} and with {second} may be the wrong way round: swapping them {gain}."
    return None


def _one_way(jacobian: Matrix) -> int:
    """How often row i depends on variable j while row j does not depend on variable i."""
    if isinstance(jacobian, LowRank):
        return 0
    pattern = sp.csr_array(to_sparse(jacobian) != 0)
    return (pattern != pattern.T).nnz // 2
