"""From what a search found to a status, a message and warnings."""

from dataclasses import dataclass

from solver_core import diagnosis
from solver_core.driver.run import Run, Verified
from solver_core.result import Notice, Result, Status
from solver_core.steps import Stop


@dataclass(frozen=True, slots=True)
class Finding:
    status: Status
    solution: Verified | None = None
    is_minimum: bool | None = None
    """Whether the solution passed the second-order check, if that has been made."""
    proof: diagnosis.Proof | None = None
    message: str | None = None
    stop: Stop | None = None


def look_for_proof(run: Run) -> Finding | None:
    """Show that the problem has no solution, if that can be shown."""
    problem = run.problem
    if proof := diagnosis.prove_infeasible(problem, run.best.w if run.best else None):
        return Finding("infeasible", proof=proof)
    if problem.objective and (message := diagnosis.prove_unbounded(problem, [w[: problem.n] for w in run.history])):
        return Finding("unbounded", message=message)
    return None


def judge(run: Run, finding: Finding, algorithm: str) -> Result:
    problem = run.problem
    found = finding.solution or run.verify_best()
    result = Result(finding.status, "", algorithm, None, None, iterations=run.iterations)
    result.attempts, result.trace = run.attempts, run.trace
    if found is not None:
        result.algorithm, result.solution, result.residuals = found.algorithm, found.point, found.residuals
        if problem.objective is not None:
            result.objective = (-1 if problem.maximize else 1) * problem.objective(found.point.x) + 0.0
    if finding.proof is not None:
        result.message, result.certificate = finding.proof.message, finding.proof.certificate
    elif finding.message is not None:
        result.message = finding.message
    elif found is not None and found.residuals.worst <= run.tolerance:
        _describe_solution(run, found, finding.is_minimum, result)
    else:
        _describe_failure(run, found, finding.stop, result)
    return result


def _describe_solution(run: Run, found: Verified, is_minimum: bool | None, result: Result) -> None:
    problem = run.problem
    steps = f"{run.iterations} iteration{'' if run.iterations == 1 else 's'}"
    result.status = "solved"
    result.message = f"Solved to a residual of {found.residuals.worst:.1e} in {steps}."
    result.warnings = diagnosis.solution_warnings(problem, found.point, run.tolerance, found.value)
    if is_minimum is None:
        is_minimum = problem.objective is None or diagnosis.descent_direction(problem, found.point) is None
    if not is_minimum:
        goal, better = ("maximum", "rises") if problem.maximize else ("minimum", "falls")
        message = f"This KKT point is not a {goal}: the objective {better} along a feasible curve. Try another start."
        result.warnings.append(Notice("not_a_minimum", message))


def _describe_failure(run: Run, found: Verified | None, stop: Stop | None, result: Result) -> None:
    problem = run.problem
    if found is None and result.status in ("stalled", "iteration_limit"):
        result.status = "evaluation_error"
    elif found is not None and result.status == "stalled" and diagnosis.is_almost_solved(problem, found.point):
        result.status = "almost_solved"
    history = [] if run.first is None else [run.first, *run.history]
    reason = stop.reason if stop else None
    result.message, result.warnings = diagnosis.explain_failure(
        problem, result.status, result.solution, history, reason
    )
    if stop and stop.warning:
        result.warnings.append(stop.warning)
