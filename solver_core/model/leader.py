"""What a compiled model with followers adds to its `Problem`: the leader's program."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from solver_core.arrays import Array, Mask
from solver_core.expressions.rounding import rounding_in
from solver_core.expressions.tape import Numbers
from solver_core.fixed import with_fixed_entries
from solver_core.kkt import problem_of_kkt
from solver_core.labels import Labels, Names, picked_names
from solver_core.model.exactness import any_jump, lifting_of
from solver_core.model.games import leaders_layout
from solver_core.model.structure import Structure
from solver_core.problem import Function, Leader, Problem


def with_leader(game: Problem, structure: Structure, numbers: Numbers) -> Problem:
    """`game` is the one in which the leader moves together with the others."""
    assert game.players
    places, followed = leaders_layout(game.players, game.h.size)
    is_followed = np.bincount(followed, minlength=places.size) > 0
    program = cache(lambda: _program(game, structure, numbers, is_followed))
    jump = partial(any_jump, structure, numbers) if game.jump_beside else None
    return replace(game, leader=Leader(program, places, followed, jump))


def _program(game: Problem, structure: Structure, numbers: Numbers, is_followed: Mask) -> Problem:
    twin, n, objective = structure.led, game.n, game.objective
    assert objective is not None
    value, jacobian, affine = twin.value("kkt").bind(numbers), twin.jacobian("kkt").bind(numbers), twin.affine["kkt"]
    constant = cache(lambda: jacobian(np.zeros(affine.size)))
    is_variable = is_followed | (np.arange(is_followed.size) < n)

    def cost(variables: Array) -> float:
        return objective(variables[:n])

    program = problem_of_kkt(
        Function(value, (lambda _: constant()) if affine.all() else jacobian, affine),
        _labels(game, is_followed),
        lower=game.box[0][is_variable],
        upper=game.box[1][is_variable],
        objective=cost,
        maximize=game.maximize,
        explain_undefined=lambda variables: game.explain_undefined(variables[:n]),
        explain_kink=lambda variables: game.explain_kink(variables[:n]),
        rounding=partial(rounding_in, twin.parts["kkt"], numbers),
        largest_constant=game.largest_constant,
    )
    program = with_fixed_entries(program)
    lifted = structure.led_and_lifted
    return replace(program, lifting=cache(partial(lifting_of, program, *lifted, numbers))) if lifted else program


def _labels(game: Problem, is_followed: Mask) -> Labels:
    x, h, g = game.labels.x, game.labels.h, game.labels.g
    of_x, of_h, of_g = (np.flatnonzero(part) for part in game.split(is_followed.astype(float)))
    own_h, own_g = (np.flatnonzero(part) for part in game.split((~is_followed).astype(float))[1:])
    multipliers = picked_names(h, of_h, "multiplier[{}]"), picked_names(g, of_g, "multiplier[{}]")
    equalities = picked_names(h, own_h), picked_names(x, of_x, "F[{}]"), picked_names(h, of_h), picked_names(g, of_g)
    return Labels(Names([*x.groups, *multipliers]), Names([picked_names(g, own_g)]), Names(equalities))
