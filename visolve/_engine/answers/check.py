"""How a problem was read, with nothing solved."""

from dataclasses import replace
from typing import Any

import numpy as np

from solver_core.arrays import Array, all_finite
from solver_core.diagnosis import crossed_bounds
from solver_core.diagnosis.structure import structure_notices
from solver_core.driver.leader.stationarity import leaders_point, unknowns_of
from solver_core.driver.solve import prepare
from solver_core.kkt import complete, join, residuals_at
from solver_core.linalg.matrix import is_finite
from solver_core.methods.registry import ALGORITHMS, objections
from solver_core.model.spec import ModelSpec
from solver_core.problem import Problem
from solver_core.result import Notice, Point
from solver_core.start import initial_x, read_start
from solver_core.steps import Guess
from visolve._engine.answers.compiled import Compiled
from visolve._engine.answers.writing import as_json, label_fields
from visolve._engine.reading.request import Request

_MOST_ROWS = 200


def check(compiled: Compiled) -> bytes:
    """The fields of `visolve.result.CheckResult`."""
    request, problem = compiled.request, compiled.model.problem
    point, value = _start(problem, guess := read_start(problem, request.start))
    reasons = _objections(problem, request)
    residuals = residuals_at(problem, point, value)
    if problem.leader:
        point, residuals = leaders_point(problem, unknowns_of(problem.leader, join(point), guess.adjoint))
    description = compiled.model.describe(_MOST_ROWS)
    return as_json(
        {
            "class": _class_of(request.spec, problem),
            "affine": problem.affine,
            "sizes": {
                "variables": problem.n,
                "inequalities": problem.g.size,
                "equalities": problem.h.size,
                "lower_bounds": np.isfinite(problem.lower).sum(),
                "upper_bounds": np.isfinite(problem.upper).sum(),
            },
            "variables": {variable.name: variable.shape for variable in request.spec.variables},
            **label_fields(compiled.model, (), request.spec),
            "by_row": description.by_row,
            "F": _rows(description.F),
            "g": _rows(description.g),
            "h": _rows(description.h),
            "owners": description.owners,
            "jacobian": description.jacobian,
            "start": point,
            "residual": residuals.worst,
            "residuals": residuals,
            "algorithms": [{"name": name, "applies": not why, "reason": why} for name, why in reasons.items()],
            "warnings": compiled.warnings + _warnings(problem, point, value),
        }
    )


def _rows(rows: list[tuple[str, str]]) -> list[dict[str, Any]]:
    return [{"name": name, "text": text} for name, text in rows]


def _start(problem: Problem, guess: Guess) -> tuple[Point, Array]:
    """The start as it was given, outside the bounds or not, and the KKT map there."""
    y = np.zeros(problem.h.size) if guess.y is None else guess.y
    z = np.zeros(problem.g.size) if guess.z is None else guess.z
    w = np.concatenate([initial_x(problem, guess, inside=False), y, z])
    value = problem.kkt.value(w)
    given = {name: getattr(guess, name) for name in ("z_lower", "z_upper") if getattr(guess, name) is not None}
    return replace(complete(problem, w, value), **given), value


def _objections(problem: Problem, request: Request) -> dict[str, str | None]:
    """Bad settings are refused as in a solve, but an algorithm that does not apply is what a check reports."""
    reasons = {"auto": None, **objections(problem)}
    if method := ALGORITHMS.get(request.algorithm):
        settings = method.settings.read(request.options.settings or {})
        reasons[method.name] = reasons[method.name] if problem.leader else method.objection(problem, settings)
    else:
        prepare(problem, None, request.algorithm, request.options)
    return reasons


def _warnings(problem: Problem, point: Point, value: Array) -> list[Notice]:
    if proof := crossed_bounds(problem):
        return [Notice("crossed_bounds", proof.message)]
    w = join(point)
    jacobian = problem.kkt.jacobian(w)
    if all_finite(value) and is_finite(jacobian):
        return structure_notices(problem, w, value, jacobian)
    cause = problem.explain_undefined(point.x) or "a function or a slope is not finite"
    return [
        Notice("undefined_at_start", f"At the start, {cause}. A solve first looks for a point where all is defined.")
    ]


def _class_of(spec: ModelSpec, problem: Problem) -> str:
    constrained = problem.kkt.size > problem.n
    if spec.has_leader:
        is_bilevel = all(player.objective for player in spec.players)
        return "bilevel program" if is_bilevel else "mathematical program with equilibrium constraints"
    if spec.players and spec.F:
        return "equilibrium problem with several agents"
    if spec.players:
        return "generalised Nash equilibrium problem" if constrained else "Nash equilibrium problem"
    if spec.objective:
        if not problem.affine:
            return "nonlinear program"
        return "linear program" if _is_constant(problem) else "quadratic program"
    if not spec.F:
        return "feasibility problem"
    if constrained:
        return "affine variational inequality" if problem.affine else "variational inequality"
    kind = "linear" if problem.affine else "nonlinear"
    if np.isinf(problem.upper).all():
        if np.isinf(problem.lower).all():
            return f"system of {kind} equations"
        if not problem.lower.any():
            return f"{kind} complementarity problem"
    return f"mixed {kind} complementarity problem"


def _is_constant(problem: Problem) -> bool:
    """Of an affine F."""
    return not (problem.F.jacobian(np.zeros(problem.n)) @ np.random.default_rng(0).random(problem.n)).any()
