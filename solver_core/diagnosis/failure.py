"""Why a solve ended without a solution, and what to try next."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from solver_core.arrays import Array, Indices, largest
from solver_core.diagnosis.conflicts import conflict_in, sign_conditions, with_complementarity
from solver_core.diagnosis.pairing import pairing_hint
from solver_core.diagnosis.regularity import dependent_equalities
from solver_core.diagnosis.structure import structure_notices
from solver_core.diagnosis.wording import listed, name_of, named, row_name, unknown_name
from solver_core.kkt import join, natural_residual
from solver_core.linalg.matrix import stored_entries
from solver_core.problem import Problem
from solver_core.result import Notice, Point

OPENINGS = {
    "almost_solved": "Rounding stops further progress",
    "iteration_limit": "The iteration limit was reached",
    "time_limit": "The time limit was reached",
    "cancelled": "The solve was cancelled",
}
_ADVICE = {
    "almost_solved": "Each row is within 1e-8 of the size of its terms: accept the point, or rescale those rows.",
    "iteration_limit": "Raise `max_iterations`, or continue with this solution as the start.",
    "time_limit": "Raise `time_limit`, or continue with this solution as the start.",
    "cancelled": "Continue with this solution as the start.",
}
_RESTATEMENTS = {
    "abs": "abs(e) as a new variable t with t >= e and t >= -e",
    "max": "max(a, b) as a new variable t with t >= a and t >= b",
    "min": "min(a, b) as a new variable t with t <= a and t <= b",
    "norm": "norm(v) as a new variable t >= 0 with t^2 >= sum(v^2), or minimise its square",
    "sign": "sign(e) as a new variable s in [-1, 1] whose row of F is -e",
}
_WORST_SHOWN = 3  # Each comes with a number, and more would bury the advice.
_WORST_RANGE = 100  # A row this many times better than the worst is not to blame.
_GROWTH = 1e6  # A solution is often thousands of times the start, but seldom millions.
_BISECTED = 1000  # Unknowns. The search for a kink takes some 250 evaluations, too many for a larger model.
_HALVINGS = 50  # Brings the two ends within rounding of each other.
_SEARCHED_ENTRIES = 50_000  # A larger linear program would not end within `_SEARCH_SECONDS`.
_SEARCH_SECONDS = 0.25  # The explanation comes after the time limit is lifted, so it must keep itself short.


def explain_failure(
    problem: Problem, status: str, point: Point | None, history: Sequence[Array], reason: str | None
) -> tuple[str, list[Notice]]:
    """The message and the warnings. `history` holds some iterates w in order, the start first."""
    opening = OPENINGS.get(status, "The solve stalled")
    if status == "evaluation_error":
        return _undefined(problem, history), []
    if point is None:
        return f"{opening} before any point was evaluated.", []
    w = join(point)
    value, jacobian = problem.kkt.value(w), problem.kkt.jacobian(w)
    residual = np.nan_to_num(np.abs(natural_residual(w, value, *problem.box)), nan=np.inf, posinf=np.inf)
    worst = np.argsort(-residual, kind="stable")[: np.count_nonzero(residual >= residual.max() / _WORST_RANGE)]
    where = listed(worst, lambda row: f"{row_name(problem, row)} ({residual[row]:.1e})", _WORST_SHOWN)
    because = f" ({reason.rstrip('.')})" if reason else ""
    report = f"{opening}{because}; the residual is largest in {where}."
    if status in ("time_limit", "cancelled"):
        return f"{report} {_ADVICE[status]}", []
    notices = structure_notices(problem, w, value, jacobian) + dependent_equalities(problem, jacobian)
    if status == "almost_solved":
        return f"{report} {_ADVICE[status]}", notices
    causes = _contradiction(problem, point.x) if stored_entries(jacobian) <= _SEARCHED_ENTRIES else []
    if kink := _kink(problem, w, value, history):
        recipes = [text for name, text in _RESTATEMENTS.items() if kink.lstrip("`").startswith(name)]
        causes.append(f"The model is not smooth, as {kink}: restate {'; '.join(recipes or _RESTATEMENTS.values())}.")
        notices.append(Notice("not_smooth", f"The slopes jump: {kink}."))
    if undefined := next(filter(None, (problem.explain_undefined(v[: problem.n]) for v in (w, *history[-1:]))), None):
        causes.append(f"It ended where {undefined}: add bounds that keep the functions defined.")
    if (far := _diverging(problem, history)).size:
        reached = listed(far, lambda i: f"{unknown_name(problem, i)} reached {history[-1][i]:.1e}", _WORST_SHOWN)
        notices.append(Notice("diverging", f"The iterates ran off to infinity: {reached}."))
        causes = causes or [_why_diverging(problem, far)]
    if not causes:
        causes.append(_ADVICE.get(status) or _next_step(problem, worst, value))
    return " ".join([report, *causes]), notices


def _undefined(problem: Problem, history: Sequence[Array]) -> str:
    fallback = np.clip(0.0 if problem.start is None else np.nan_to_num(problem.start), problem.lower, problem.upper)
    points = [w[: problem.n] for w in (*history, fallback)]
    cause = next(filter(None, map(problem.explain_undefined, points)), None)
    if cause is None:
        w = np.concatenate([points[0], np.zeros(problem.kkt.size - problem.n)])
        broken = np.flatnonzero(~np.isfinite(problem.kkt.value(w)))
        rows = listed(broken, lambda row: row_name(problem, row)) if broken.size else "a slope or the objective"
        cause = f"{rows} {'are' if broken.size > 1 else 'is'} not finite"
    return (
        f"The functions are undefined wherever the solver tried: {cause}. "
        "Give a start within their domain, and bounds that keep it there."
    )


def _contradiction(problem: Problem, x: Array) -> list[str]:
    conflict = conflict_in(problem, with_complementarity(sign_conditions(problem)), _SEARCH_SECONDS)
    hint = pairing_hint(problem, x)
    if conflict is None:
        return [hint] if hint else []
    return [f"No start will help, as {conflict.clause}.", hint or "Check their signs, and what each is paired with."]


def _kink(problem: Problem, best: Array, value: Array, history: Sequence[Array]) -> str | None:
    """A kink at the best point or the last ones, or a jump between them, or one that blocks the way downhill."""
    if problem.affine:
        return None
    n = problem.n
    x, recent = best[:n], [w[:n] for w in history[-4:]]
    downhill = x - 2 * max(largest(x), 1.0) * value[:n] / (largest(value[:n]) or 1.0)
    ends = [*recent, np.clip(downhill, problem.lower, problem.upper)] if best.size <= _BISECTED else []
    points = chain([x], recent, (_steepest_change(problem, best, end) for end in ends))
    return next(filter(None, map(problem.explain_kink, points)), None)


def _steepest_change(problem: Problem, w: Array, end: Array) -> Array:
    """Bisection towards the greater change in the stationarity rows, which ends at a jump if there is a large one."""
    n = problem.n

    def rows(x: Array) -> Array:
        return problem.kkt.value(np.concatenate([x, w[n:]]))[:n]

    first, at_first, at_end = w[:n], rows(w[:n]), rows(end)
    for _ in range(_HALVINGS):
        at_middle = rows(middle := (first + end) / 2)
        if largest(at_middle - at_first) > largest(at_end - at_middle):
            end, at_end = middle, at_middle
        else:
            first, at_first = middle, at_middle
    return first


def _diverging(problem: Problem, history: Sequence[Array]) -> Indices:
    """The variables that have grown by many orders, the largest first; if there are none, the multipliers."""
    if len(history) < 2:
        return np.zeros(0, np.intp)
    sizes = np.abs(history[-1])
    far = np.flatnonzero(sizes > _GROWTH * np.maximum(np.abs(history[0]), 1.0))
    far = far[np.argsort(-sizes[far], kind="stable")]
    return far[far < problem.n] if (far < problem.n).any() else far


def _why_diverging(problem: Problem, far: Indices) -> str:
    if far[0] < problem.n:
        return f"As {named(problem, far)} ran off to infinity, look for a missing bound or a row with the wrong sign."
    return f"As the multipliers of {named(problem, far)} ran off to infinity, check that the constraints can hold."


def _next_step(problem: Problem, worst: Indices, value: Array) -> str:
    constraints = worst[worst >= problem.n]
    violated = constraints[(constraints < problem.n + problem.h.size) | (value[constraints] < 0)]
    if violated.size:
        return f"The best point violates {named(problem, violated)}: check that the constraints can hold together."
    return f"Try another start, or check that the row of {name_of(problem, worst[0])} can reach zero within the bounds."
