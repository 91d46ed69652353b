"""Lemke's complementary pivoting, for affine problems.

C. E. Lemke, "Bimatrix equilibrium points and mathematical programming", Management Science 11 (1965).
The KKT system is a linear complementarity problem over a box. An artificial variable t makes a complementary basis
feasible, and pivots that keep all pairs but one complementary drive t to 0. `pivoting` does the work.
"""

from dataclasses import dataclass

import numpy as np

from solver_core.arrays import largest
from solver_core.kkt import natural_residual
from solver_core.linalg.symmetric import is_semidefinite
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.settings import Settings, setting
from solver_core.methods.pivoting.complementary import pivots
from solver_core.problem import Problem
from solver_core.result import Notice
from solver_core.start import initial_w
from solver_core.steps import Guess, Step, Steps, Stop

_CONVINCING_RAYS = 3
"""A monotone problem has a ray only if it has no solution, unless rounding made that ray."""
_REASONS = {
    "limit": "every path grew too long",
    "solution": "pivoting ended at a solution that rounding keeps above the tolerance",
    "loop": "the pivots returned to an earlier basis",
    "singular": "the basis became singular",
}
_RAY = Notice(
    "ray",
    "Pivoting ended on a ray, which by itself proves nothing unless the problem is monotone.",
)


@dataclass(frozen=True)
class LemkeSettings(Settings):
    restarts: int = setting(
        20,
        "How many more paths to follow, from other covering vectors and bases, when one fails or grows long.",
        at_least=0,
        at_most=10_000,
    )


def iterate(problem: Problem, guess: Guess, settings: LemkeSettings, _tolerance: float) -> Steps:
    lower, upper = problem.box
    w = initial_w(problem, guess)
    value = problem.kkt.value(w)
    yield Step(w, largest(natural_residual(w, value, lower, upper)), "start", value=value)

    M, q = problem.kkt.jacobian(w), problem.kkt.value(np.zeros(w.size))
    rays, ending = 0, "singular"
    for vertex in pivots(M, q, lower, upper, None if np.isnan(guess.x).all() else w, settings.restarts):
        path, ending = vertex.path, vertex.ending or ending
        kind, length = ("ray", 0.0) if vertex.ending == "ray" else ("pivot", path.length)
        yield Step(np.clip(vertex.point(), lower, upper), path.t, kind, length, {"restarts": vertex.restarts})
        rays += kind == "ray"
        if kind == "ray" and rays == _CONVINCING_RAYS and is_semidefinite(M):
            break
    if rays and ending != "solution":
        return Stop("pivoting ended on a ray", _RAY)
    return Stop(_REASONS[ending])


def objection(problem: Problem, _settings: LemkeSettings) -> str | None:
    for name, function in (("F", problem.F), ("g", problem.g), ("h", problem.h)):
        if not function.affine.all():
            return f"it needs an affine problem, and {name} is not affine"
    return None


ALGORITHM = Algorithm(
    name="lemke",
    summary="Complementary pivoting, with free variables, two-sided bounds and linear constraints.",
    source="C. E. Lemke, Bimatrix equilibrium points and mathematical programming, Management Science 11 (1965)",
    assumes="F, g and h are affine. It finds a solution of any monotone problem that has one.",
    choose_when="The problem is affine, has up to a few thousand unknowns, and is degenerate or not monotone.",
    settings=LemkeSettings,
    iterate=iterate,
    max_iterations=100_000,
    objection=objection,
)
