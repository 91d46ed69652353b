"""How the solution moves with the parameters: the implicit function theorem, applied to the binding rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from solver_core.arrays import Array, Indices, Mask, generic_vector, largest
from solver_core.diagnosis.active import ActiveSet, active_set, inward
from solver_core.diagnosis.isolation import neutral_direction
from solver_core.diagnosis.wording import leading, named
from solver_core.errors import LimitError
from solver_core.kkt import join
from solver_core.linalg.factor import MinimumNorm, Singular, factorize
from solver_core.linalg.matrix import Matrix, is_finite, scale, take, to_dense
from solver_core.linalg.scales import column_weights, row_weights
from solver_core.meter import Interrupted, Meter, active_meter, checkpoint
from solver_core.model import Model
from solver_core.model.parameter_group import ParameterGroup, parameter_size
from solver_core.result import Notice, Point

_MOST_ENTRIES = 10_000_000  # Of one parameter's derivative, with the multipliers' rows: 80 MB in each dense copy.
_GROUP_ENTRIES = 1_000_000  # Of the parameters that are taken together. A time limit is heeded between groups.

_AGREEMENT = 1e-6  # Half the digits of a well-conditioned solve: rounding stays below it, a singular point far above.
_NEGLIGIBLE = 1e-9  # A smaller step or slack changes no digit that `_AGREEMENT` compares.
_ROW_ERROR = 1e-7  # Of a row's own terms. A kink or a contradiction leaves a share near 1.
_SOLVE_NOISE = 1e-11  # The share of a solve's largest entry that rounding may leave in any other.
_SLOPE_NOISE, _ZERO_SLOPE = 1e-12, 1e-14  # The rounding of a zero derivative: beside the largest, and outright.
_NEWTON_STEPS = 5  # A regular point settles in two. At a singular one no number is enough.
_TOO_LARGE = f"it would have over {_MOST_ENTRIES:,} entries; ask for a scalar that scales it instead"
_SINGULAR = "the solution is a singular point, where the derivative is infinite or depends on the multipliers chosen"
_CAUSES = {
    "time_limit": "the time limit passed first; raise options.time_limit, or ask for fewer",
    "cancelled": "the solve was cancelled first",
    "room": "there was not the time or the memory; ask for fewer",
}


class _NoDerivative(Exception):
    """Carries the reason, as a clause."""


def sensitivities(
    model: Model, point: Point, names: Sequence[str], tolerance: float, meter: Meter | None = None
) -> tuple[dict[str, Array | None], list[Notice]]:
    """dx/dθ at a solution for each named parameter; None, with a warning, where it cannot be shown to exist.

    Those that are not reached within the meter's limits, or for which there is no room, are None too.
    """
    sizes = {name: parameter_size(model, name) for name in names}
    most_columns = _MOST_ENTRIES // model.problem.kkt.size
    verdicts: dict[str, Array | str] = {name: _TOO_LARGE for name, size in sizes.items() if size > most_columns}
    cut_short = []
    token = active_meter.set(meter)
    try:
        with np.errstate(all="ignore"):
            first = _Linearised(model, join(point), max(tolerance, _NEGLIGIBLE))
            fitting = {name: size for name, size in sizes.items() if name not in verdicts}
            for group in _groups(fitting, _GROUP_ENTRIES // model.problem.kkt.size):
                verdicts |= _settled_derivatives(first, ParameterGroup(model, group))
    except (Interrupted, MemoryError, LimitError) as error:
        cause = error.status if isinstance(error, Interrupted) else "room"
        cut_short.append(left_out([name for name in sizes if name not in verdicts], cause))
    finally:
        active_meter.reset(token)
    found = {name: None if isinstance(verdict := verdicts.get(name), str) else verdict for name in sizes}
    reasons = {name: reason for name in sizes if isinstance(reason := verdicts.get(name), str)}
    notices = [Notice("no_sensitivity", f"No derivative is given for {name}: {why}.") for name, why in reasons.items()]
    return found, notices + cut_short


def left_out(names: Sequence[str], cause: str) -> Notice:
    """The warning for derivatives that were never computed. `cause` is "time_limit", "cancelled" or "room"."""
    listed = ", ".join(names[:3]) + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")
    return Notice("no_sensitivity", f"No derivative is given for {listed}: {_CAUSES[cause]}.")


def _groups(sizes: dict[str, int], most_columns: int) -> Iterator[list[str]]:
    group: list[str] = []
    columns = 0
    for name, size in sizes.items():
        if group and columns + size > most_columns:
            yield group
            group, columns = [], 0
        group.append(name)
        columns += size
    if group:
        yield group


def _settled_derivatives(here: "_Linearised", group: ParameterGroup) -> dict[str, Array | str]:
    """Each parameter's derivative, or the reason why there is none.

    Near a singular point every digit depends on the last error in x, so a Newton step must not change them.
    """
    verdicts: dict[str, Array | str] = {}
    previous, failure = None, _SINGULAR
    try:
        for _ in range(_NEWTON_STEPS):
            slope, faults = here.derivatives(group)
            verdicts = faults | verdicts
            if len(verdicts) < len(group.columns) and (here.is_exact or previous is not None):
                steady = here.agree(slope, slope if here.is_exact or previous is None else previous)
                verdicts = _steady_derivatives(here, group, slope, steady) | verdicts
            if len(verdicts) == len(group.columns):
                break
            previous, here = slope, here.refined
    except _NoDerivative as error:
        failure = str(error)
    except Singular:
        pass
    return dict.fromkeys(group.columns, failure) | verdicts


def _steady_derivatives(
    here: "_Linearised", group: ParameterGroup, slope: Array, steady: Mask
) -> dict[str, Array | str]:
    """The verdict on each parameter whose columns are all steady."""
    settled = {name: columns for name, columns in group.columns.items() if steady[columns].all()}
    faults: dict[str, str] = {}
    if settled and (other := here.with_other_multipliers) is not None:
        other_slope, faults = other.derivatives(group)
        faults = dict.fromkeys(_marked(group, ~here.agree(slope, other_slope)), _SINGULAR) | faults
    return {name: faults.get(name) or slope[: here.problem.n, columns] + 0.0 for name, columns in settled.items()}


def _marked(group: ParameterGroup, marks: Mask) -> dict[str, slice]:
    """The parameters that have a mark in one of their columns."""
    return {name: own for name, own in group.columns.items() if marks[..., own].any()} if marks.any() else {}


class _Linearised:
    """The KKT conditions at w, with the active set held. Each part is computed once, for all the parameters."""

    def __init__(self, model: Model, w: Array, tolerance: float, active: ActiveSet | None = None) -> None:
        self.model, self.problem, self.w, self.tolerance = model, model.problem, w, tolerance
        self.value, self.jacobian = self.problem.kkt.value(w), self.problem.kkt.jacobian(w)
        self.active = active or active_set(self.problem, w, self.value, tolerance)
        self.rows = np.flatnonzero(self.active.basic | self.active.weak)
        self.at_lower = inward(self.problem, w) > 0

    def derivatives(self, group: ParameterGroup) -> tuple[Array, dict[str, str]]:
        """Of all of w; and the reason for each parameter whose columns mean nothing."""
        checkpoint()
        problem, x = self.problem, self.w[: self.problem.n]
        if kink := problem.explain_kink(x):
            raise _NoDerivative(kink)
        push, d_lower, d_upper = map(to_dense, group.derivatives(self.w))
        pinned = self._moving_bounds(d_lower, d_upper)
        is_defined = np.asarray(np.isfinite(push[self.rows]).all(axis=0) & np.isfinite(pinned).all(axis=0))
        faults = dict.fromkeys(_marked(group, ~is_defined), "a slope in the parameter is not finite")
        faults |= self._parted_bounds(group, d_lower, d_upper) | self._parameter_kinks(group)
        try:
            if self._free_to_move.size:
                moving = named(problem, self._free_to_move)
                raise _NoDerivative(f"the solution is not isolated, since {moving} can move")
            push = np.where(is_defined, push, 0.0)
            slope = self._solve(push, np.where(is_defined, pinned, 0.0))
        except _NoDerivative as error:
            return pinned, dict.fromkeys(group.columns, str(error)) | faults
        broken = self._broken_rows(slope, push)
        for name, columns in _marked(group, broken).items():
            checkpoint()
            faults.setdefault(name, self._why_broken(self.rows[broken[:, columns].any(axis=1)]))
        return slope, faults

    def agree(self, slope: Array, other: Array) -> Mask:
        """The columns in which two derivatives are the same in x. The multipliers' only set the scale of rounding."""
        n = self.problem.n
        gap, size = np.abs(slope - other)[:n].max(axis=0), np.abs(slope[:n]).max(axis=0)
        return gap <= _AGREEMENT * size + _SLOPE_NOISE * np.abs(slope).max(axis=0) + _ZERO_SLOPE

    @cached_property
    def refined(self) -> "_Linearised":
        """After one Newton step."""
        lower, upper = self.problem.box
        to_bounds = np.where(self.active.basic, 0.0, np.where(self.at_lower, lower, upper) - self.w)
        step = self._solve(self.value[:, None], to_bounds[:, None])[:, 0]
        return _Linearised(self.model, np.clip(self.w + step, lower, upper), self.tolerance)

    @cached_property
    def is_exact(self) -> bool:
        """Whether a Newton step would change nothing that matters."""
        stays = self.problem.affine and all(map(np.array_equal, self.active, self.refined.active))
        return stays and largest(self.refined.w - self.w) <= _NEGLIGIBLE * largest(self.w)

    @cached_property
    def with_other_multipliers(self) -> "_Linearised | None":
        """Dependent constraints leave the multipliers free, and a derivative of x must not depend on the choice."""
        if largest(self._null) <= _AGREEMENT:
            return None
        n = self.problem.n
        shift = self._null * self._units
        shift[:n] = 0.0
        shift *= max(largest(self.w[n:]), 1.0) / (10 * largest(shift))
        return _Linearised(self.model, self.w + shift, self.tolerance, self.active)

    def _parameter_kinks(self, group: ParameterGroup) -> dict[str, str]:
        x, kinks = self.w[: self.problem.n], {}
        for name in group.columns if group.has_kink(x) else ():
            checkpoint()
            if kink := self.model.parameter_kink(name, x):
                kinks[name] = kink
        return kinks

    def _parted_bounds(self, group: ParameterGroup, d_lower: Array, d_upper: Array) -> dict[str, str]:
        fixed = np.flatnonzero(self.problem.lower == self.problem.upper)
        parts, faults = d_lower[fixed] != d_upper[fixed], {}
        for name, columns in _marked(group, parts).items():
            parting = named(self.problem, fixed[parts[:, columns].any(axis=1)])
            faults[name] = f"the bounds of {parting} are equal, and it moves them apart"
        return faults

    def _moving_bounds(self, d_lower: Array, d_upper: Array) -> Array:
        """The derivative of each entry that is held at a bound, and 0 for the others."""
        n = self.problem.n
        pinned = np.zeros((self.w.size, d_lower.shape[1]))
        pinned[:n] = np.where(self.active.basic[:n, None], 0.0, np.where(self.at_lower[:n, None], d_lower, d_upper))
        return pinned

    def _solve(self, push: Array, pinned: Array) -> Array:
        """The move that keeps the binding rows at zero against the push, given that of the entries at bounds."""
        move = np.zeros(pinned.shape)
        move[self.rows] = self._solver(-(push + self.jacobian @ pinned)[self.rows])
        return np.where(self.active.basic[:, None], self._units[:, None] * move, pinned)

    def _broken_rows(self, slope: Array, push: Array) -> Mask:
        """For each column, which binding rows do not stay at zero. The weakly binding ones must too."""
        magnitudes = abs(self.jacobian)
        rounding = np.outer(magnitudes @ self._units, np.abs(slope / self._units[:, None]).max(axis=0))
        allowed = _ROW_ERROR * (magnitudes @ np.abs(slope) + np.abs(push)) + _SOLVE_NOISE * rounding
        return ~(np.abs(self.jacobian @ slope + push) <= allowed)[self.rows]

    def _why_broken(self, broken: Indices) -> str:
        if (weak := np.flatnonzero(self.active.weak)).size:
            culprits = np.intersect1d(weak, broken) if self.active.weak[broken].any() else weak
            return f"the solution has a kink, where {named(self.problem, culprits)} would bind or let go"
        if largest(self._null) > _AGREEMENT:
            dependent = named(self.problem, np.sort(leading(self._null)))
            return f"any change in it makes the dependent constraints {dependent} contradict each other"
        return _SINGULAR

    @cached_property
    def _binding(self) -> Matrix:
        matrix = take(self.jacobian, self.rows, self.rows)
        if not is_finite(matrix):
            raise _NoDerivative(self.problem.explain_undefined(self.w[: self.problem.n]) or "a slope is not finite")
        return matrix

    @cached_property
    def _units(self) -> Array:
        units = np.ones(self.w.size)
        units[self.rows] = column_weights(scale(self._binding, row_weights(self._binding)))
        return units

    @cached_property
    def _balanced(self) -> Matrix:
        return scale(self._binding, None, self._units[self.rows])

    @cached_property
    def _regular(self) -> Callable[[Array], Array] | None:
        """A solver for the binding rows, if it can recover a known vector from its image."""
        weights, known = row_weights(self._balanced), generic_vector(self.rows.size)
        try:
            factor = factorize(scale(self._balanced, weights))
        except Singular:
            return None

        def solve(b: Array) -> Array:
            return factor.solve((weights * b.T).T)

        return solve if largest(solve(self._balanced @ known) - known) <= _AGREEMENT else None

    @cached_property
    def _null(self) -> Array:
        """A generic move, in `_units`, that no binding row notices."""
        null = np.zeros(self.w.size)
        if self._regular is None:
            null[self.rows] = MinimumNorm(self._balanced).null_part(generic_vector(self.rows.size))
        return null

    @cached_property
    def _free_to_move(self) -> Indices:
        """The variables in which nearby solutions differ, to first order."""
        variables = self.rows[self.rows < self.problem.n]
        move: Array | None = self._null[variables]
        if largest(self._null[variables]) <= _AGREEMENT:
            signs = (np.where(self.at_lower, 1.0, -1.0) * self.active.weak)[self.rows]
            move = neutral_direction(self._binding, signs, variables.size) if signs.any() else None
        return variables[:0] if move is None else variables[np.sort(leading(move[: variables.size]))]

    @cached_property
    def _solver(self) -> Callable[[Array], Array]:
        basic = self.active.basic[self.rows].astype(float)
        return self._regular or MinimumNorm(scale(self._balanced, None, basic)).solve
