"""From a point with a small residual to one beside it that is known to be a solution, if there is one.

The moves tried here are guesses, and may depend on units. That does no harm, since whatever they reach is examined.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from solver_core.arrays import Array, Mask, all_finite, clip
from solver_core.diagnosis.normwise import is_sound_normwise, noise_in_the_data
from solver_core.diagnosis.own_terms import Examination, examine
from solver_core.fixed import finite_part
from solver_core.linalg.factor import Singular, shortest_solution
from solver_core.linalg.matrix import SMALL, Matrix, scale, take, to_dense, transpose_times
from solver_core.linalg.newton import NewtonSystem
from solver_core.linalg.scales import column_weights, row_weights
from solver_core.problem import Problem
from solver_core.scaling import equilibrate

_NEARBY = 1e-2  # A longer move is the method's to make, where the trace shows it.
_STEPS = 6  # From within `_NEARBY`, Newton's method reaches rounding in four.
_UNSETTLED = 1e-2  # Of an entry. A step takes 1/m of a root at 0 of multiplicity m, and next to nothing of any other.
_HAIR = 1e-100  # As good as on a bound of 0, with room for the powers in a slope.
_SHIFT = 1e-11  # Makes a large, equilibrated system solvable when its rows are dependent.
_CHEAP = 500  # Unknowns, up to which a factorisation costs no more than the normwise test.


def confirm(problem: Problem, w: Array, tolerance: float, *, polish: bool) -> Examination | None:
    """The first point at or near w that is sound and within the tolerance; else the best one. None if undefined."""
    best = None
    for found in _candidates(problem, w, tolerance, polish):
        if found.is_sound and found.residual <= tolerance:
            return found
        best = found if best is None else min(best, found, key=_rank)
    return best


def _rank(found: Examination) -> tuple[bool, float]:
    return (False, found.residual) if found.is_sound else (True, 0.0)


def _candidates(problem: Problem, w: Array, tolerance: float, polish: bool) -> Iterator[Examination]:
    point, settled, last = clip(w, *problem.box) + 0.0, None, (np.inf, np.int_(0))
    for _ in range(_STEPS if polish else 1):
        if (here := examine(problem, point, tolerance)) is None:
            return
        snapped, barred = _snapped(problem, here, tolerance)
        if snapped:
            yield snapped
        yield here
        settled = snapped or here
        if w.size > _CHEAP and settled.residual <= tolerance and not settled.is_sound:
            yield _normwise(problem, settled, tolerance)
        for quieter in _without_noise(problem, settled, tolerance):
            yield quieter
            settled = min(settled, quieter, key=lambda found: (found.residual > tolerance, found.unmet.sum()))
        if not polish:
            return
        # One step solves affine rows, and what changes within the tolerance after that is noise.
        progress = max(settled.residual, tolerance * problem.affine), settled.unmet.sum()
        if progress == last or (settled.is_sound and progress >= last):
            break
        if (ahead := _newton(problem, here, barred)) is None or not _is_nearby(problem, ahead, w):
            break
        # What keeps changing by a share of itself is rounding noise, or is closing in on a multiple root at 0.
        unsettled = (np.abs(ahead - point) > _UNSETTLED * np.abs(ahead)) & (np.abs(ahead) <= _NEARBY) & ~barred
        if (unsettled & (ahead != 0)).any() and (zeroed := _zeroed(problem, ahead, unsettled, tolerance)):
            yield zeroed
        point, last = ahead, progress
    if settled is not None and not settled.is_sound:
        yield _normwise(problem, settled, tolerance, is_last=True)


def _normwise(problem: Problem, found: Examination, tolerance: float, *, is_last: bool = False) -> Examination:
    unmet = found.unmet & ~noise_in_the_data(problem, found) if is_last else found.unmet
    if unmet.any() and not is_sound_normwise(problem, found, tolerance, unmet):
        return found
    return replace(found, unmet=np.zeros(found.w.size, bool))


def _without_noise(problem: Problem, found: Examination | None, tolerance: float) -> Iterator[Examination]:
    """A row whose unknowns should all be 0 is left with nothing but noise, which is never small beside itself."""
    for is_sweeping in (False, False, True):
        if found is None or found.is_sound:
            return
        noise = (np.abs(found.w) <= tolerance) & (found.w != 0)
        if not is_sweeping:
            noise &= transpose_times(found.magnitudes, found.unmet.astype(float)) > 0
        if not noise.any():
            return
        if found := _zeroed(problem, found.w, noise, tolerance):
            yield found


def _zeroed(problem: Problem, w: Array, chosen: Mask, tolerance: float) -> Examination | None:
    return examine(problem, clip(np.where(chosen, 0.0, w), *problem.box), tolerance)


def _is_nearby(problem: Problem, ahead: Array, w: Array) -> bool:
    x = w[: problem.n]
    return bool((np.abs(ahead[: problem.n] - x) <= _NEARBY * np.maximum(np.abs(x), 1.0)).all())


def _snapped(problem: Problem, here: Examination, tolerance: float) -> tuple[Examination | None, Mask]:
    """The point with each entry that counts as on a bound put there; and the entries whose bound is a pole."""
    w, value, beside = here.w, here.value, np.zeros(here.w.size, bool)
    if not here.beside.size:
        return None, beside
    beside[here.beside] = True
    on_bounds = np.where(beside, np.where(value > 0, *problem.box), w)
    if not _is_nearby(problem, on_bounds, w):
        return None, np.zeros_like(beside)
    broken = ~np.isfinite(there := problem.kkt.value(on_bounds))
    if not broken.any():
        return examine(problem, on_bounds, tolerance), broken
    barred = beside & (broken | (transpose_times(here.magnitudes, broken.astype(float)) > 0))
    # A row that turns about on the way has a root there, as log(x) + 800 has; and √x is least at 0, however steep.
    turns = there * value == -np.inf
    if (broken & ~beside).any() or not (turns[broken].all() or _has_finite_costs(problem, on_bounds, broken)):
        return None, barred
    hair = np.sign(value) * np.minimum(np.maximum(np.spacing(np.abs(on_bounds)), _HAIR), np.abs(here.gap))
    return examine(problem, on_bounds + hair * broken, tolerance, excused=broken), barred


def _has_finite_costs(problem: Problem, w: Array, broken: Mask) -> bool:
    """For those who choose the broken entries. A player with F has no cost to show that its bound is best."""
    x, players = w[: problem.n], problem.players
    if problem.objective:
        return bool(np.isfinite(problem.objective(x)))
    return bool(players and players.costs and np.isfinite(players.costs(x)[players.owner[broken[: x.size]]]).all())


def _newton(problem: Problem, here: Examination, barred: Mask) -> Array | None:
    """Where a step on the rows that are not held leads. Beside a pole, the step is in the logarithm of the distance."""
    w, value = here.w, here.value
    is_met = ~here.unmet & (here.gap != 0)
    free = ((here.gap == value) | barred | is_met) & (problem.box[0] < problem.box[1])
    jacobian = finite_part(problem.kkt.jacobian(w))
    step, rows = np.where(free, 0.0, -here.gap), np.flatnonzero(free)
    if rows.size:
        left = (value + jacobian @ step)[rows]
        try:
            step[rows] = _solve(problem, jacobian, free, left, (here.terms + np.abs(value))[rows])
        except Singular:
            return None
    ahead = w + step
    if barred.any():
        ahead[barred] = ((w - here.gap) + here.gap * np.exp(np.minimum(step / here.gap, 1.0)))[barred]
    return clip(ahead, *problem.box) + 0.0 if all_finite(ahead) else None


def _solve(problem: Problem, jacobian: Matrix, free: Mask, left: Array, terms: Array) -> Array:
    rows = np.flatnonzero(free)
    matrix = take(jacobian, rows, rows)
    if rows.size <= SMALL:
        # In the rows' own terms, an entry of 1e-12 is solved for as exactly as one of 1.
        weights = np.where(terms > 0, 1 / terms, 0.0)
        units = column_weights(scale(matrix, weights))
        weights = np.where(terms > 0, weights, row_weights(scale(matrix, None, units)))
        return units * shortest_solution(to_dense(scale(matrix, weights, units)), -weights * left)
    weights, units = equilibrate(matrix)
    system, ones = NewtonSystem(int(np.count_nonzero(free[: problem.n])), persistent=False), np.ones(rows.size)
    return units * system.factor(scale(matrix, weights, units), _SHIFT * ones, ones)(-weights * left)
