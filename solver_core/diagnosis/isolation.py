"""Whether other solutions lie along a way that leaves some weakly binding bounds."""

import numpy as np

from solver_core.arrays import Array, generic_vector
from solver_core.diagnosis.linear_programs import feasible_point, linear_system
from solver_core.linalg.matrix import Matrix, add, block, scale, transpose

_SECONDS = 1.0  # For each of two programs, which run after the solve and so add to its time limit.


def neutral_direction(jacobian: Matrix, signs: Array, variables: int) -> Array | None:
    """A move d that changes the first `variables` entries and solves the linearised problem, if one is found.

    Where `signs` is ±1, d and J d must have that sign and be complementary; elsewhere J d must vanish. Asking for
    (J + Jᵀ) d = 0 in place of complementarity makes it a linear program, and loses no move when J is monotone.
    """
    size = signs.size
    weights = generic_vector(size) * (np.arange(size) < variables)
    signed = scale(jacobian, np.where(signs, signs, 1.0))
    matrix = block([[signed], [add(jacobian, transpose(jacobian))], [weights[None]]])
    equal = np.concatenate([signs == 0, np.ones(size + 1, bool)])
    lower, upper = np.where(signs > 0, 0.0, -np.inf), np.where(signs < 0, 0.0, np.inf)
    for side in (1.0, -1.0):
        system = linear_system(matrix, np.append(np.zeros(2 * size), side), equal, lower, upper)
        if (move := feasible_point(system, _SECONDS)) is not None:
            return move[:size]
    return None
