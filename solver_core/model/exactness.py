"""What a compiled model adds to its `Problem` for the verdict: its rounding errors, kinks and players' costs."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from solver_core.arrays import Array, generic_vector, largest
from solver_core.expressions.kinks import Kinks
from solver_core.expressions.rounding import rounding_in
from solver_core.expressions.tape import Numbers
from solver_core.fixed import with_fixed_entries
from solver_core.labels import Group, Names
from solver_core.model.jumps import jump_beside, switches
from solver_core.model.structure import Structure
from solver_core.problem import Function, Lifting, Problem
from solver_core.result import Notice

_LEAST_SIZE = 1e-3  # An entry that is nearly 0 has no size of its own by which to be near a kink.
_MEETING = 1e-7  # Branches meet if they differ by less than this share of x would change them.


def completed(problem: Problem, structure: Structure, numbers: Numbers) -> Problem:
    if structure.is_linear_data:
        return with_fixed_entries(problem)
    whole: Problem  # What the functions below are about, once they are part of it.
    sizes = (size for values in numbers.values() if (size := largest(values)) < np.inf)
    fields: dict[str, Any] = {
        "rounding": partial(rounding_in, structure.parts["kkt"], numbers),
        "largest_constant": max(1.0, structure.largest_literal, *sizes),
    }
    if problem.players:
        costs = cache(lambda: structure.value("objectives").bind(numbers))
        absent = np.where(structure.has_objective, 0.0, np.nan)
        fields["players"] = replace(problem.players, costs=lambda x: costs()(x) + absent)
    if switches(structure):
        fields["jump_beside"] = lambda w, tolerance: any_jump(structure, numbers, whole, w, tolerance)
    if structure.has_kinks:
        fields["lifting"] = cache(lambda: lifting_of(whole, *structure.lifted, numbers))
    whole = with_fixed_entries(replace(problem, **fields))
    return whole


def any_jump(structure: Structure, numbers: Numbers, problem: Problem, w: Array, tolerance: float) -> Notice | None:
    """In a game, it may be in an objective or in the rows of a player who has F."""
    views = (structure, structure.posted_rows) if "posted" in structure.parts else (structure,)
    return next(filter(None, (jump_beside(problem, view, numbers, w, tolerance) for view in views)), None)


def lifting_of(problem: Problem, twin: Structure, kinks: list[Kinks], numbers: Numbers) -> Lifting:
    value, jacobian, affine = twin.value("kkt").bind(numbers), twin.jacobian("kkt").bind(numbers), twin.affine["kkt"]
    constant = cache(lambda: jacobian(np.zeros(affine.size)))
    lower, upper = (np.concatenate(side) for side in zip(*(part.bounds for part in kinks), strict=True))
    arguments, ends = twin.value("kinks").bind(numbers), np.cumsum([part.arguments.size for part in kinks])[:-1]

    def extend(w: Array, reach: float) -> Array:
        here = arguments(w)
        near = np.abs(arguments(w + reach * (np.abs(w) + _LEAST_SIZE) * generic_vector(w.size)) - here)
        parts = zip(kinks, np.split(here, ends), np.split(near, ends), strict=True)
        return np.concatenate([w, *(part.unknowns_at(*given) for part, *given in parts)])

    def is_faithful(w: Array) -> bool:
        """A `where` may take its branches in any shares only where they meet."""
        as_posted = extend(w[:size], 0.0)
        doubted = is_switch & (w != as_posted)
        if not doubted.any():
            return True
        here = posted()(as_posted)
        leeway = np.abs(posted()(as_posted * (1 + _MEETING * generic_vector(w.size) * ~is_switch)) - here)
        return bool((np.abs(posted()(np.where(doubted, 1 - as_posted, as_posted)) - here) <= leeway).all())

    size, posted = problem.kkt.size, cache(lambda: twin.value("differentiated").bind(numbers))
    is_switch = np.repeat([False, *(part.is_switch for part in kinks)], [size, *(part.unknowns.size for part in kinks)])
    restated = replace(
        problem,
        kkt=Function(value, (lambda _: constant()) if affine.all() else jacobian, affine),
        labels=replace(problem.labels, g=Names([*problem.labels.g.groups, Group("kink", (lower.size,))])),
        objective=None,
        rounding=partial(rounding_in, twin.parts["kkt"], numbers),
        lifting=None,
        appended=(lower, upper),
    )
    return Lifting(with_fixed_entries(restated), extend, is_faithful if is_switch.any() else None)
