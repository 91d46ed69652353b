"""From what a search found to a status, a message and warnings."""

from dataclasses import dataclass

import numpy as np

from solver_core import diagnosis
from solver_core.arrays import Array
from solver_core.diagnosis.homogeneity import numeraire_notice
from solver_core.diagnosis.misleading import misleading_notice, unchecked_notice
from solver_core.diagnosis.players import better_reply
from solver_core.diagnosis.structure import structure_notices
from solver_core.driver.examiner import Examiner, Verified
from solver_core.driver.run import Run
from solver_core.problem import Problem
from solver_core.result import Notice, Result, Status
from solver_core.steps import Stop

_ELSEWHERE = "Try another start, or look for a better optimum with `options.solutions`."


@dataclass(frozen=True, slots=True)
class Improvement:
    """A KKT point is no answer if the objective, or a player, is known to do better after this step in x."""

    step: Array
    notice: Notice


@dataclass(frozen=True, slots=True)
class Finding:
    status: Status
    solution: Verified | None = None
    is_checked: bool = False
    """Whether an improvement on the solution has been looked for."""
    improvement: Improvement | None = None
    proof: diagnosis.Proof | None = None
    message: str | None = None
    stop: Stop | None = None


def look_for_proof(run: Run) -> Finding | None:
    """Show that the problem has no solution, if that can be shown."""
    problem = run.problem
    if proof := diagnosis.prove_infeasible(problem, run.best.w[: problem.kkt.size] if run.best else None):
        return Finding("infeasible", proof=proof)
    if problem.objective and (message := diagnosis.prove_unbounded(problem, [w[: problem.n] for w in run.history])):
        return Finding("unbounded", message=message)
    return None


def improvement_on(examiner: Examiner, solution: Verified) -> Improvement | None:
    problem = examiner.problem
    if problem.players is None and (problem.objective is None or examiner.is_convex):
        return None
    problem, w, value, units = _in_own_units(examiner, problem, solution)
    if problem.players:
        reply = better_reply(problem, problem.players, w, value)
        return reply and Improvement(units * reply.step, Notice("not_a_minimum", reply.message))
    if (direction := diagnosis.descent_direction(problem, w, value)) is None:
        return None
    goal, better = ("maximum", "rises") if problem.maximize else ("minimum", "falls")
    message = f"This KKT point is not a {goal}: the objective {better} along a feasible curve. {_ELSEWHERE}"
    return Improvement(units * direction, Notice("not_a_minimum", message))


def _in_own_units(examiner: Examiner, problem: Problem, solution: Verified) -> tuple[Problem, Array, Array, Array]:
    """The problem, w and the rows' values where thresholds near 1 make sense; and the units of x."""
    found, units = solution.examination, examiner.units
    assert found is not None
    if units is None:
        return problem, found.w, found.value, np.ones(problem.n)
    return units.applied_to(problem), found.w / units.columns, found.value * units.rows, units.columns[: problem.n]


def judge(run: Run, finding: Finding, algorithm: str) -> Result:
    problem, examiner = run.problem, run.examiner
    result = Result(finding.status, "", algorithm, None, None, iterations=run.iterations)
    result.attempts, result.trace = run.attempts, run.trace
    is_proved = finding.proof is not None or finding.message is not None
    solution = finding.solution or (None if is_proved else run.last_look(polish=False))
    found = solution or examiner.rounded
    if found is None and run.best is not None:
        found = examiner.as_it_stands(run.best.w, run.best_algorithm)
    if found is not None:
        result.algorithm, result.solution, result.residuals = found.algorithm, found.point, found.residuals
        if problem.objective is not None:
            result.objective = (-1 if problem.maximize else 1) * problem.objective(found.point.x) + 0.0
    if finding.proof is not None:
        result.message, result.certificate = finding.proof.message, finding.proof.certificate
    elif finding.message is not None:
        result.message = finding.message
    elif solution is not None:
        _describe_solution(run, solution, result)
    else:
        _describe_failure(run, found, finding.stop, result)
    if found is not None and result.status in ("solved", "almost_solved"):
        improvement = finding.improvement if finding.is_checked else improvement_on(examiner, found)
        result.warnings += [improvement.notice] if improvement else []
    return result


def solved_message(residual: float, iterations: int) -> str:
    return f"Solved to a residual of {residual:.1e} in {iterations} iteration{'' if iterations == 1 else 's'}."


def is_beaten(result: Result) -> bool:
    """Whether the objective, or a player, is known to do better than at this solution."""
    return any(notice.code == "not_a_minimum" for notice in result.warnings)


def rank(problem: Problem, result: Result) -> tuple[bool, float]:
    """Orders solutions, the best first."""
    return is_beaten(result), (result.objective or 0.0) * (-1 if problem.maximize else 1)


def _describe_solution(run: Run, solution: Verified, result: Result) -> None:
    examiner, found = run.examiner, solution.examination
    assert found is not None
    result.status = "solved"
    result.message = solved_message(solution.residuals.worst, run.iterations)
    is_on_kink = examiner.lifting is not None and examiner.lifting.is_on_kink(found.w)
    judged, w, value, _ = _in_own_units(examiner, examiner.judged if is_on_kink else run.problem, solution)
    result.warnings = diagnosis.solution_warnings(judged, w[: judged.kkt.size], run.tolerance, value[: judged.kkt.size])
    if examiner.free_scale is not None and all(notice.code != "no_numeraire" for notice in result.warnings):
        result.warnings.append(numeraire_notice(run.problem, examiner.free_scale))
    if not (is_on_kink or examiner.scales.are_even):
        w, value = found.w[: judged.kkt.size], found.value[: judged.kkt.size]
        result.warnings += structure_notices(run.problem, w, value, run.problem.kkt.jacobian(w))
    if found.unchecked is not None and found.unchecked.any():
        result.warnings.append(unchecked_notice(examiner.judged, found, found.unchecked))


def _describe_failure(run: Run, found: Verified | None, stop: Stop | None, result: Result) -> None:
    problem, examiner = run.problem, run.examiner
    if found is None and result.status in ("stalled", "iteration_limit"):
        result.status = "evaluation_error"
    elif examiner.rounded is not None and result.status == "stalled":
        result.status = "almost_solved"
    history = [] if run.first is None else [run.first, *run.history]
    reason = stop.reason if stop else None
    result.message, result.warnings = diagnosis.explain_failure(
        problem, result.status, result.solution, history, reason
    )
    notice = examiner.jump
    if notice is None and examiner.misleading is not None:
        notice = misleading_notice(examiner.judged, examiner.misleading, examiner.extended(examiner.start))
    if notice is not None and examiner.rounded is None:
        result.warnings.append(notice)
        if result.status == "stalled":
            result.message = f"No solution was found. {notice.message}"
    if stop and stop.warning:
        result.warnings.append(stop.warning)
