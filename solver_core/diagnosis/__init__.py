"""Proofs, checks and explanations, in the model's own names."""

from solver_core.diagnosis.curvature import descent_direction
from solver_core.diagnosis.failure import explain_failure
from solver_core.diagnosis.infeasible import Proof, crossed_bounds, prove_infeasible
from solver_core.diagnosis.solution import is_almost_solved, solution_warnings
from solver_core.diagnosis.unbounded import prove_unbounded

__all__ = [
    "Proof",
    "crossed_bounds",
    "descent_direction",
    "explain_failure",
    "is_almost_solved",
    "prove_infeasible",
    "prove_unbounded",
    "solution_warnings",
]
