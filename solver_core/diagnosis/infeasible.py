"""Proofs that a problem has no solution."""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import Array, largest
from solver_core.diagnosis.conflicts import conflict_in, polyhedron, sign_conditions
from solver_core.diagnosis.feasible import MODERATE
from solver_core.diagnosis.wording import bound_text, listed
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.problem import Problem
from solver_core.result import Certificate

_MET = 1e-10  # A point this near spares the linear program, which could prove no smaller gap.


@dataclass(frozen=True, slots=True)
class Proof:
    certificate: Certificate
    message: str


def crossed_bounds(problem: Problem) -> Proof | None:
    crossed = (problem.lower > problem.upper).nonzero()[0]
    if not crossed.size:
        return None
    first = int(crossed[0])
    rows = [bound_text(problem, first, ">="), bound_text(problem, first, "<=")]
    message = f"The bounds {rows[0]} and {rows[1]} cross, so no point is feasible: correct one of them."
    if crossed.size > 1:
        message += f" So do those of {listed(crossed[1:], problem.labels.x.__getitem__)}."
    return Proof(Certificate("crossed_bounds", rows, [1.0, 1.0]), message)


def prove_infeasible(problem: Problem, best: Array | None = None) -> Proof | None:
    """A checked proof that X is empty, or that an affine monotone problem without an objective has no solution.

    `best` is the best w seen. If it meets the affine constraints, that spares a linear program.
    """
    if proof := crossed_bounds(problem):
        return proof
    if not _in_polyhedron(problem, best) and (conflict := conflict_in(problem, polyhedron(problem))):
        message = f"No point is feasible, as {conflict.clause}: relax or correct one of them."
        return Proof(Certificate("empty_polyhedron", conflict.names, conflict.weights), message)
    if problem.objective is not None or not problem.affine:
        return None
    monotone = is_semidefinite(problem.F.jacobian(np.zeros(problem.n)))
    if monotone and (conflict := conflict_in(problem, sign_conditions(problem))):
        message = f"There is no solution, as {conflict.clause}: check the signs of these rows, or bound the variables."
        return Proof(Certificate("monotone_no_solution", conflict.names, conflict.weights), message)
    return None


def _in_polyhedron(problem: Problem, w: Array | None) -> bool:
    if not problem.kkt.affine[problem.n :].any():
        return True
    if w is None or largest(w[: problem.n]) > MODERATE:
        return False
    _, minus_h, g = problem.split(problem.kkt.value(np.clip(w, *problem.box)))
    return largest(np.concatenate([minus_h[problem.h.affine], np.minimum(g[problem.g.affine], 0)])) <= _MET
