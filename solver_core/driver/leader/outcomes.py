"""The results that a leader's search can end with."""

from dataclasses import replace
from math import inf

from solver_core.arrays import Array, clip
from solver_core.diagnosis import Proof
from solver_core.diagnosis.failure import OPENINGS
from solver_core.driver.leader.stationarity import leaders_point
from solver_core.driver.verdict import rank, solved_message
from solver_core.problem import Problem
from solver_core.quoting import listed
from solver_core.result import Result, Status

_AS_GOOD = 1e-6  # Of the objective. Within this, a solved point is preferred to one that is almost solved.


def result_at(problem: Problem, u: Array, status: Status, message: str, value: Array | None = None) -> Result:
    """At these unknowns of the leader's program, where its rows have this value."""
    assert problem.leader is not None and problem.objective is not None
    point, residuals = leaders_point(problem, clip(u, *problem.leader.program().box), value)
    objective = (-1 if problem.maximize else 1) * problem.objective(point.x) + 0.0
    return Result(status, message, "auto", point, residuals, objective)


def best_of(problem: Problem, answers: list[Result], money: float, iterations: int) -> Result:
    """`money` is the objective's own unit."""
    ranked = sorted(answers, key=lambda answer: rank(problem, answer))
    beaten, level = rank(problem, ranked[0])
    bar = beaten, level + _AS_GOOD * max(abs(level), money)
    for answer in ranked:
        if answer.status == "solved" and answer.residuals and rank(problem, answer) <= bar:
            return replace(answer, message=solved_message(answer.residuals.worst, iterations))
    return ranked[0]


def infeasible(proofs: list[Proof]) -> Result:
    """Between them, the proofs cover every branch."""
    if len(proofs) == 1:
        return Result("infeasible", proofs[0].message, "auto", None, None, certificate=proofs[0].certificate)
    rows = list(dict.fromkeys(row for proof in proofs for row in proof.certificate.rows))
    message = (
        f"No point is feasible: each of the {len(proofs)} ways in which the followers can respond leads to a "
        f"contradiction among {listed(rows)}. Relax or correct one of them."
    )
    return Result("infeasible", message, "auto", None, None)


def unsolved(problem: Problem, u: Array, status: Status, *, is_feasible: bool) -> Result:
    result, opening = result_at(problem, u, status, ""), OPENINGS.get(status, "No solution was found")
    assert result.residuals is not None and result.solution is not None
    if is_feasible:
        result.message = (
            f"{opening}. This point meets the followers' conditions, but is not shown to be the leader's best: "
            "try it as a start."
        )
    elif result.residuals.worst == inf and (cause := problem.explain_undefined(result.solution.x)):
        result.status, result.message = "evaluation_error" if status == "stalled" else status, f"{opening}: {cause}."
    else:
        result.message = (
            f"{opening}. No branch of the followers' conditions was solved: check that they have a response that "
            "meets the leader's constraints, and that it does not lie on a kink."
        )
    return result
