"""An infeasible primal-dual interior-point method for the problem on a box, finished by active-set steps."""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from solver_core.arrays import all_finite
from solver_core.linalg.errors import Singular
from solver_core.methods.interior.affine_path import AffinePath
from solver_core.methods.interior.curved_path import SHORTEST_STEP, CurvedPath
from solver_core.methods.interior.mehrotra import mehrotra_start
from solver_core.methods.interior.path import LEAST_FALL
from solver_core.methods.newton import active_set
from solver_core.methods.parts.algorithm import Algorithm
from solver_core.methods.parts.scaled import ScaledMap
from solver_core.methods.parts.settings import Settings, setting
from solver_core.problem import Problem
from solver_core.scaling import balance, equilibrate
from solver_core.start import initial_w
from solver_core.steps import UNDEFINED_START, Guess, Step, Steps, Stop

_BLOCKED, _BLOCKED_STEPS = 2e-2, 3  # So many steps this short call for a restart. One alone is common on a good path.
_CRAWLING = 0.3  # So does one this short on which μ rises: the solution is far larger than the start.
_SMALLEST_SHARE = 1e-4  # Of `regularization`. With less, the matrix turns singular as μ falls.
_BOOST, _MOST_BOOST = 1e3, 1e12  # On `regularization` after a failed step: four tries take its default to 0.1.
_FINISH_AGAIN, _FINISH_ANYWAY = 0.1, 1e-11  # A finish costs factorisations: after this fall of μ, or below this μ.
_UNSETTLED, _MOST_UNSETTLED = 0.005, 10  # The share and number of sides still changing that an affine finish can mend.
_ROUNDED_FINISHES = 3  # Each ends at another point of the solutions' face, with other roundings.
_SMALLEST_MU, _LARGEST_MU = 1e-32, 1e100  # Below, t and s are both rounding; above, their squares soon overflow.


@dataclass(frozen=True)
class InteriorPointSettings(Settings):
    boundary_fraction: float = setting(
        0.995,
        "How much of the way to the boundary a step may go; an affine problem's last steps go further.",
        above=0,
        below=1,
    )
    regularization: float = setting(
        1e-13, "The largest proximal term on the scaled Newton matrix; it shrinks with μ.", above=0, at_most=1
    )
    scaling: str = setting(
        "largest",
        "Bring each row's and column's largest entry near 1, or first their geometric means.",
        choices=("largest", "geometric"),
    )
    start_margin: float = setting(
        0.0,
        "How far inside its bounds the start is moved, in scaled units. 0 leaves it to the method, "
        "which takes Mehrotra's start for an affine problem.",
        at_least=0,
    )


def iterate(problem: Problem, guess: Guess, settings: InteriorPointSettings, _tolerance: float) -> Steps:
    w = initial_w(problem, guess)
    jacobian = problem.kkt.jacobian(w)
    scales = equilibrate(jacobian, problem.n) if settings.scaling == "largest" else balance(jacobian)
    scaled = ScaledMap(problem, *scales)
    path = (AffinePath if problem.affine else CurvedPath)(scaled, settings.boundary_fraction)
    sides, margin = path.sides, settings.start_margin or 1.0
    here = path.start_inside(w / scaled.columns, margin, margin)
    value = scaled.value(here.u)
    yield Step(w, path.merit(here, value), "start")
    if not all_finite(value):
        return UNDEFINED_START
    if problem.affine and sides.count and not settings.start_margin:
        with suppress(Singular):
            here = mehrotra_start(path, w / scaled.columns)
            value = scaled.value(here.u)
    boost, finished_at, least_merit, binding, rounded = 1.0, inf, inf, None, 0
    # A start too near the bounds blocks the steps: a nonlinear path's first, or several of an affine one's.
    blocked, restarts = (0, 2) if problem.affine else (_BLOCKED_STEPS - 1, int(not settings.start_margin))
    few = min(_UNSETTLED * sides.count, _MOST_UNSETTLED) if problem.affine else 0
    while boost < _MOST_BOOST:
        shift = boost * settings.regularization * min(max(here.mu, _SMALLEST_SHARE), 1.0)
        try:
            found = path.step(here, value, shift)
            blocked = (
                blocked + 1
                if found is not None
                and (found[1] < _BLOCKED or (problem.affine and found[1] < _CRAWLING and found[0].mu > here.mu))
                else 0
            )
            if restarts and blocked >= _BLOCKED_STEPS:
                found, restarts, blocked = (path.restart_wider(here, value, shift), 1.0), restarts - 1, 0
                finished_at = least_merit = inf
        except Singular:
            found = None
        if found is None or not (all_finite(found[0].u) and found[1] > SHORTEST_STEP):
            boost *= _BOOST
            continue
        before, (here, length), boost = here, found, max(boost / 10, 1.0)
        value, mu = scaled.value(here.u), here.mu
        merit = path.merit(here, value)
        if improved := problem.affine and merit < LEAST_FALL * least_merit:
            least_merit = merit
        yield Step(scaled.columns * here.u, merit, "interior", length, {"mu": mu}, value / scaled.rows, None, improved)
        if not sides.count:
            continue
        # A side binds when its distance falls faster than its multiplier (Tapia's indicator).
        previous, binding = binding, here.t * before.s < here.s * before.t
        settled = length > 0.5 and previous is not None and np.count_nonzero(previous != binding) <= few
        if (settled and mu < _FINISH_AGAIN * finished_at) or mu < min(_FINISH_ANYWAY, 1e-3 * finished_at):
            finished_at = mu
            rounded += yield from active_set.finish(scaled, path.system, here.u, sides.held(binding), shift)
            if rounded == _ROUNDED_FINISHES:
                return Stop("rounding keeps the last steps from the tolerance")
        if mu < _SMALLEST_MU or not mu < _LARGEST_MU:
            return Stop("the path ends without reaching the tolerance")
    return Stop("no step along the path makes progress")


ALGORITHM = Algorithm(
    name="interior_point",
    summary="Primal-dual path following on an equilibrated problem, finished by active-set steps.",
    source="Mehrotra (1992); Gondzio (1996); Colombo and Gondzio (2008); Wright and Ralph (1996).",
    assumes="A monotone F over a convex set, for its guarantee. It solves many other problems as well.",
    choose_when="The problem is degenerate, badly scaled, or a linear or quadratic programme.",
    settings=InteriorPointSettings,
    iterate=iterate,
    max_iterations=400,
)
