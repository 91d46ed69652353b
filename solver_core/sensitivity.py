"""How the solution moves with the parameters: the implicit function theorem, applied to the binding rows."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from solver_core.arrays import Array, Indices, all_finite, generic_vector, largest
from solver_core.diagnosis.active import ActiveSet, active_set, inward
from solver_core.diagnosis.isolation import neutral_direction
from solver_core.diagnosis.wording import leading, named
from solver_core.kkt import join
from solver_core.linalg.factor import MinimumNorm, Singular, factorize
from solver_core.linalg.matrix import Matrix, is_finite, scale, take, to_dense
from solver_core.linalg.scales import column_weights, row_weights
from solver_core.model import Model
from solver_core.result import Notice, Point

_MOST_ENTRIES = 10_000_000  # Of one parameter's derivative, with the multipliers' rows: 80 MB in each dense copy.

_AGREEMENT = 1e-6  # Half the digits of a well-conditioned solve: rounding stays below it, a singular point far above.
_NEGLIGIBLE = 1e-9  # A smaller step or slack changes no digit that `_AGREEMENT` compares.
_ROW_ERROR = 1e-7  # Of a row's own terms. A kink or a contradiction leaves a share near 1.
_SOLVE_NOISE = 1e-11  # The share of a solve's largest entry that rounding may leave in any other.
_SLOPE_NOISE, _ZERO_SLOPE = 1e-12, 1e-14  # The rounding of a zero derivative: beside the largest, and outright.
_NEWTON_STEPS = 5  # A regular point settles in two. At a singular one no number is enough.
_TOO_LARGE = f"it would have over {_MOST_ENTRIES:,} entries; ask for a scalar that scales it instead"
_SINGULAR = "the solution is a singular point, where the derivative is infinite or depends on the multipliers chosen"


class _NoDerivative(Exception):
    """Carries the reason, as a clause."""


def sensitivities(
    model: Model, point: Point, names: Sequence[str], tolerance: float
) -> tuple[dict[str, Array | None], list[Notice]]:
    """dx/dθ at a solution for each named parameter; None, with a warning, where it cannot be shown to exist."""
    found: dict[str, Array | None] = {}
    notices = []
    with np.errstate(all="ignore"):
        first = _Linearised(model, join(point), max(tolerance, _NEGLIGIBLE))
        for name in dict.fromkeys(names):
            try:
                found[name] = _settled_derivative(first, name)
            except (_NoDerivative, Singular) as error:
                found[name], reason = None, _SINGULAR if isinstance(error, Singular) else error
                notices.append(Notice("no_sensitivity", f"No derivative is given for {name}: {reason}."))
    return found, notices


def _settled_derivative(here: "_Linearised", name: str) -> Array:
    """Near a singular point every digit depends on the last error in x, so a Newton step must not change them."""
    previous = None
    for _ in range(_NEWTON_STEPS):
        slope = here.derivative(name)
        if here.is_exact or (previous is not None and here.agree(slope, previous)):
            other = here.with_other_multipliers
            if other is not None and not here.agree(slope, other.derivative(name)):
                break
            return slope[: here.problem.n] + 0.0
        previous, here = slope, here.refined
    raise _NoDerivative(_SINGULAR)


class _Linearised:
    """The KKT conditions at w, with the active set held. Each part is computed once, for all the parameters."""

    def __init__(self, model: Model, w: Array, tolerance: float, active: ActiveSet | None = None) -> None:
        self.model, self.problem, self.w, self.tolerance = model, model.problem, w, tolerance
        self.value, self.jacobian = self.problem.kkt.value(w), self.problem.kkt.jacobian(w)
        self.active = active or active_set(self.problem, w, self.value, tolerance)
        self.rows = np.flatnonzero(self.active.basic | self.active.weak)
        self.at_lower = inward(self.problem, w) > 0

    def derivative(self, name: str) -> Array:
        """Of all of w."""
        problem, x = self.problem, self.w[: self.problem.n]
        d_kkt, d_lower, d_upper = self.model.parameter_derivatives(name, self.w)
        if d_kkt.shape[0] * d_kkt.shape[1] > _MOST_ENTRIES:
            raise _NoDerivative(_TOO_LARGE)
        if kink := problem.explain_kink(x) or self.model.parameter_kink(name, x):
            raise _NoDerivative(kink)
        push, pinned = to_dense(d_kkt), self._moving_bounds(to_dense(d_lower), to_dense(d_upper))
        if not (all_finite(push[self.rows]) and all_finite(pinned)):
            raise _NoDerivative("a slope in the parameter is not finite")
        if self._free_to_move.size:
            raise _NoDerivative(f"the solution is not isolated, since {named(problem, self._free_to_move)} can move")
        slope = self._solve(push, pinned)
        self._check(slope, push)
        return slope

    def agree(self, slope: Array, other: Array) -> bool:
        """Whether two derivatives are the same in x. The multipliers' derivatives only set the scale of rounding."""
        n = self.problem.n
        gap, size = np.abs(slope - other)[:n].max(axis=0), np.abs(slope[:n]).max(axis=0)
        return bool((gap <= _AGREEMENT * size + _SLOPE_NOISE * np.abs(slope).max(axis=0) + _ZERO_SLOPE).all())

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

    def _moving_bounds(self, d_lower: Array, d_upper: Array) -> Array:
        """The derivative of each entry that is held at a bound, and 0 for the others."""
        problem, n = self.problem, self.problem.n
        parting = np.flatnonzero((problem.lower == problem.upper) & (d_lower != d_upper).any(axis=1))
        if parting.size:
            raise _NoDerivative(f"the bounds of {named(problem, parting)} are equal, and it moves them apart")
        pinned = np.zeros((self.w.size, d_lower.shape[1]))
        pinned[:n] = np.where(self.active.basic[:n, None], 0.0, np.where(self.at_lower[:n, None], d_lower, d_upper))
        return pinned

    def _solve(self, push: Array, pinned: Array) -> Array:
        """The move that keeps the binding rows at zero against the push, given that of the entries at bounds."""
        move = np.zeros(pinned.shape)
        move[self.rows] = self._solver(-(push + self.jacobian @ pinned)[self.rows])
        return np.where(self.active.basic[:, None], self._units[:, None] * move, pinned)

    def _check(self, slope: Array, push: Array) -> None:
        """Every binding row must stay at zero, the weakly binding ones too."""
        magnitudes = abs(self.jacobian)
        rounding = np.outer(magnitudes @ self._units, np.abs(slope / self._units[:, None]).max(axis=0))
        allowed = _ROW_ERROR * (magnitudes @ np.abs(slope) + np.abs(push)) + _SOLVE_NOISE * rounding
        broken = self.rows[~(np.abs(self.jacobian @ slope + push) <= allowed)[self.rows].all(axis=1)]
        if not broken.size:
            return
        if (weak := np.flatnonzero(self.active.weak)).size:
            culprits = np.intersect1d(weak, broken) if self.active.weak[broken].any() else weak
            raise _NoDerivative(f"the solution has a kink, where {named(self.problem, culprits)} would bind or let go")
        if largest(self._null) > _AGREEMENT:
            dependent = named(self.problem, np.sort(leading(self._null)))
            raise _NoDerivative(f"any change in it makes the dependent constraints {dependent} contradict each other")
        raise _NoDerivative(_SINGULAR)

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
