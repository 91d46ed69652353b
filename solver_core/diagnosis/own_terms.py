"""Whether a small residual is small beside the rows' own terms, which no change of units can alter.

A row K is compared with Σ |∂K/∂wⱼ|·|wⱼ|, as in Oettli and Prager's (1964) backward error. A row that fades far away,
or whose variables shrink together, keeps a fair share of that however small it gets.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from solver_core.arrays import EPSILON, Array, Indices, Mask, all_finite, clip, generic_vector, largest
from solver_core.diagnosis.rounding import rounding_at
from solver_core.fixed import finite_part
from solver_core.kkt import natural_residual
from solver_core.linalg.matrix import Matrix
from solver_core.linalg.matrix import magnitudes as magnitudes_of
from solver_core.problem import UNDERFLOW, VANISHED, Problem

ROUNDING_SHARE = 1e-14
"""Of a row's terms: a hundred roundings, which is as near as Newton's steps can be trusted to come."""
CONSTANT_SHARE = 1e-4
"""Far enough out, rows that contradict each other are small beside their terms, but not beside their constants."""
_PER_TOLERANCE = 10.0  # So that a row with terms of 0.1 or more asks for no step that the tolerance does not.
_STRICTEST = 1e-13  # Ten times `ROUNDING_SHARE`.
_LOOSEST = 1e-4  # exp(−x) keeps 1e-3 of its terms until it underflows.
_FAINT = 1e-9  # Of the largest constant. A row with larger terms stands well clear of its own rounding.
_SUMMED = 8  # Roundings that a typical row's value has been through.
_WITHIN_NOISE, _BEYOND_NOISE = 4.0, 40.0  # In a row's rounding errors: as good as 0, and surely a change.
_NUDGE = 1e-2  # A root of multiplicity seven still shows above rounding at this distance.
_ELSEWHERE = (0.3, 3.0, 1e-3, 1e3)  # Factors that may lead out of a tail.


@dataclass(slots=True)
class Examination:
    w: Array
    value: Array
    """That of `kkt`, corrected for rounding where that could matter."""
    gap: Array
    """The natural residual."""
    residual: float
    beside: Indices
    """The entries that count as on a bound, but are not exactly there."""
    magnitudes: Matrix
    terms: Array
    unmet: Mask
    """The rows that are neither zero beside their terms, nor pushing an entry against a bound that it is on."""
    unchecked: Mask | None = None
    """The rows that are met as far as rounding lets anyone tell, which is less far than was asked."""
    hidden: float = 0.0
    """The residual that is left by rounding the bounds' multipliers."""
    apparent: float = 0.0
    """The residual before its correction for rounding, if it had one. It is what a caller's own check would find."""

    @property
    def is_sound(self) -> bool:
        return not np.count_nonzero(self.unmet)


def allowed_share(tolerance: float) -> float:
    return min(max(_PER_TOLERANCE * tolerance, _STRICTEST), _LOOSEST)


def examine(problem: Problem, w: Array, tolerance: float, excused: Mask | None = None) -> Examination | None:
    """None where a row is undefined. The entries that are `excused` count as on the bound that they are pushed to."""
    value = problem.kkt.value(w)
    if not (value.dot(value) < inf or all_finite(value)):
        return None
    jacobian, gap, sizes = problem.kkt.jacobian(w), natural_residual(w, value, *problem.box), np.abs(w)
    if excused is not None:
        gap[excused & (gap != value)] = 0.0
    error = np.abs(gap)
    beside = np.logical_and(gap, gap - value).nonzero()[0]
    if beside.size:
        # Beside a pole at a bound, a row is steep only over the distance to that bound.
        sizes[beside], error[beside] = np.minimum(sizes, error)[beside], np.abs(value[beside])
    if problem.appended:
        # Off its kink, a slope is a constant, and its column holds the terms of the side that is not taken.
        slopes = slice(-problem.appended[0].size, None)
        sizes[slopes] *= (w[slopes] != problem.appended[0]) & (w[slopes] != problem.appended[1])
    magnitudes = magnitudes_of(jacobian)
    terms = magnitudes @ sizes
    if not (most := largest(terms)) < inf:
        magnitudes = finite_part(magnitudes)
        most = largest(terms := magnitudes @ sizes)
    shares = error / (terms + UNDERFLOW / ROUNDING_SHARE)  # A fainter row is for `_allow_for_rounding` to judge.
    unmet = shares > allowed_share(tolerance)
    found = Examination(w, value, gap, largest(error if not beside.size else gap), beside, magnitudes, terms, unmet)
    if shares.item(shares.argmax()) > ROUNDING_SHARE and np.count_nonzero(problem.kkt.affine):
        constants = np.abs(value - jacobian @ w)
        lost = (error > CONSTANT_SHARE * constants) & (constants > ROUNDING_SHARE * terms)
        unmet |= lost & (shares > ROUNDING_SHARE) & problem.kkt.affine
    may_hide = _SUMMED * EPSILON * max(most, problem.largest_constant) > tolerance
    if may_hide or (not problem.affine and _has_faint_rows(problem, value, terms)):
        _allow_for_rounding(problem, found, tolerance)
    return found


def _has_faint_rows(problem: Problem, value: Array, terms: Array) -> bool:
    faint = _FAINT * problem.largest_constant
    if terms.item(terms.argmin()) > faint:
        return False
    return bool(np.count_nonzero((terms + np.abs(value) <= faint) & ~problem.kkt.affine))


def _allow_for_rounding(problem: Problem, found: Examination, tolerance: float) -> None:
    w, terms, (lower, upper) = found.w, found.terms, problem.box
    correction, doubt = rounding_at(problem, w, found.value)
    was_held, value = (found.gap == 0) & (found.value != 0), found.value + correction
    error, noise = np.abs(value), np.abs(correction) + doubt
    gap = natural_residual(w, value, lower, upper)
    gap[was_held & (value * found.value > 0)] = 0.0
    is_held = ((gap == 0) & (error > doubt)) | (lower == upper)
    allowed = allowed_share(tolerance) * terms
    blurred = ~is_held & ~problem.kkt.affine & (error + doubt > allowed) & (error <= _WITHIN_NOISE * noise)
    was_unmet = found.unmet & problem.kkt.affine & (error > ROUNDING_SHARE * terms)
    unmet = ~is_held & (error > UNDERFLOW * problem.kkt.affine) & ((error > allowed) | was_unmet)
    if blurred.any():
        unmet[blurred] = _have_vanished(problem, found, noise)[blurred]
    # A bound's multiplier is its row's value, rounded. That matters where the value comes from huge unknowns.
    is_huge = (is_held & ((w == lower) | (w == upper)) & (EPSILON * terms > tolerance))[: problem.n]
    found.hidden = largest(((found.value - value) + correction)[: problem.n] * is_huge)
    found.apparent = found.residual
    found.value, found.gap, found.unmet, found.residual = value, gap, unmet, max(largest(gap), found.hidden)
    found.unchecked = ~is_held & ~unmet & ((blurred & (error > allowed)) | (doubt > tolerance))


def _have_vanished(problem: Problem, found: Examination, noise: Array) -> Mask:
    """Of rows that rounding makes 0: whether they are in a tail, as tanh(x) − 1 is, rather than at a multiple root."""
    powers = generic_vector(found.w.size)

    def changes(factor: Array | float) -> Mask:
        there = problem.kkt.value(clip(found.w * factor**powers, *problem.box))
        return np.abs(there - found.value) > _BEYOND_NOISE * noise

    is_flat = ~(changes(1 + _NUDGE) & changes(1 - _NUDGE))
    to_one = (np.abs(found.w) + (found.w == 0)) ** (-1 / powers)
    underflowed = noise + found.terms < VANISHED
    return underflowed | (is_flat & np.any([changes(factor) for factor in (*_ELSEWHERE, to_one)], axis=0))
