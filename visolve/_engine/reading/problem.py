"""A request's `problem`, as a `ModelSpec`. What needs the expressions to be read is left to the compiler."""

from collections.abc import Callable
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from solver_core.arrays import Array
from solver_core.errors import InputError
from solver_core.model.spec import AffineBlock, Block, Data, ModelSpec, Objective, Player, Quadratic, Text, Variable
from visolve import problem as wire
from visolve._engine.reading.blocks import (
    read_equality,
    read_expression,
    read_inequality,
    read_objective,
    read_rows,
)
from visolve._engine.reading.fields import (
    child,
    items_of,
    read_all,
    read_description,
    read_label,
    read_mapping,
    read_object,
    read_string,
    subject,
    wrong_type,
)
from visolve._engine.reading.matrices import DataReader
from visolve._engine.reading.numbers import as_vector, read_bounds
from visolve._engine.reading.sets import read_sets
from visolve._engine.reading.variables import one_vector, read_variables

_AIMS = ("minimize", "maximize")
_GOALS = ("F", *_AIMS, "players")
_SPEC_FIELDS = {**dict.fromkeys(_AIMS, "objective"), "followers": "players"}
_BLOCK_READERS = {"F": read_rows, "g": read_inequality, "h": read_equality}


def read_problem(value: Any, data: DataReader) -> ModelSpec:
    problem = read_object(value, "/problem", wire.Problem)
    given = [name for name in _READERS if problem.get(name) is not None]
    _check_goal(problem, given)
    data.sets = read_sets(problem.get("sets"), data.limits)
    parts = read_all(lambda name: _READERS[name](problem, name, data), zip(given))
    fields = {_SPEC_FIELDS.get(name, name): part for name, part in zip(given, parts, strict=True)}
    for side in _BLOCK_READERS if "players" in fields else ():
        posted = "followers" if "followers" in given else "players"
        fields[side] = [*fields.get(side, ()), *_own_blocks(problem[posted], f"/problem/{posted}", side, data)]
    spec = ModelSpec(**{"variables": [], **fields}, sets=data.sets, axes=data.axes)
    if not spec.variables:
        spec = replace(spec, variables=_implied_variables(spec, data))
    return _with_empty_matrices_widened(spec)


def _parameters(problem: dict[str, Any], field: str, data: DataReader) -> dict[str, Data]:
    where = f"/problem/{field}"
    named = read_mapping(problem[field], where, 'an object of names and values, such as {"tax": 2}')
    values = read_all(data.declared, ((name, item, child(where, name)) for name, item in named.items()))
    return dict(zip(named, values, strict=True))


def _check_goal(problem: dict[str, Any], given: list[str]) -> None:
    goals = [name for name in _GOALS if name in given]
    if len(goals) > 1:
        detail = f"the problem has both `{goals[0]}` and `{goals[1]}`: give only one"
        raise InputError(f"/problem/{goals[1]}", f"{detail} of `F`, `minimize`, `maximize` and `players`")
    if "followers" in given and not (goals and goals[0] in _AIMS):
        cure = "give it as `minimize` or `maximize`; those who all move at once are `players`"
        raise InputError("/problem/followers", f"`followers` needs a leader's objective beside it: {cure}")
    for name in (*goals, "followers"):
        if problem.get(name) == []:
            raise InputError(f"/problem/{name}", f"`{name}` is empty")
    if not goals and all(problem.get(name) in (None, []) for name in "gh"):
        raise InputError("/problem", "the problem needs `F`, `minimize`, `maximize` or `players`, or else `g` or `h`")


def _variables(problem: dict[str, Any], name: str, data: DataReader) -> list[Variable]:
    parameters = problem.get("parameters")
    return read_variables(problem[name], parameters if type(parameters) is dict else (), data.sets, data.limits)


def _definitions(problem: dict[str, Any], name: str, _: DataReader) -> dict[str, Text]:
    where = f"/problem/{name}"
    named = read_mapping(problem[name], where, 'an object of names and expressions, such as {"Q": "sum(q)"}')
    expected = "an expression in quotes (data belongs in `parameters`)"
    texts = read_all(read_expression, ((text, child(where, key), expected) for key, text in named.items()))
    return dict(zip(named, texts, strict=True))


def _blocks(problem: dict[str, Any], name: str, data: DataReader) -> list[Block]:
    items = items_of(problem[name], f"/problem/{name}")
    parts = read_all(_BLOCK_READERS[name], ((item, where, data) for item, where in items))
    return [block for part in parts for block in part]


def _players(problem: dict[str, Any], name: str, _: DataReader) -> list[Player]:
    if type(problem[name]) is not list:
        raise wrong_type(problem[name], f"/problem/{name}", "a list of players")
    return read_all(_player, items_of(problem[name], f"/problem/{name}"))


def _player(value: Any, where: str) -> Player:
    read_object(value, where, wire.Player)
    aims = [aim for aim in (*_AIMS, "F") if value.get(aim) not in (None, [])]
    if len(aims) != 1:
        raise InputError(where, f"{subject(where)} needs exactly one of `minimize`, `maximize` and `F`")
    owned = items_of(value["variables"], f"{where}/variables")
    if not owned:
        raise InputError(f"{where}/variables", f"{subject(where)} has no variables to choose")
    variables = [Text(read_string(item, place), place) for item, place in owned]
    aim = aims[0]
    objective = None if aim == "F" else Objective(read_expression(value[aim], f"{where}/{aim}"), aim == "maximize")
    each = None if value.get("each") is None else Text(read_string(value["each"], f"{where}/each"), f"{where}/each")
    return Player(read_label(value, where), variables, objective, where, each, read_description(value, where))


def _own_blocks(players: list[Any], where: str, side: str, data: DataReader) -> list[Block]:
    def read(item: Any, at: str, place: int) -> list[Block]:
        return [replace(block, player=place) for block in _BLOCK_READERS[side](item, at, data)]

    items = [
        (item, at, place)
        for place, (player, parent) in enumerate(items_of(players, where))
        for item, at in items_of(player.get(side), f"{parent}/{side}")
    ]
    return [block for part in read_all(read, items) for block in part]


def _bounds(problem: dict[str, Any], side: str, data: DataReader) -> Array:
    where = f"/problem/{side}"
    if type(problem[side]) is dict:
        raise InputError(where, f"`{side}` is a number or a flat list: a bound by name goes in `variables`")
    return as_vector(read_bounds(problem[side], where, data.limits, side), where)


_READERS: dict[str, Callable[[dict[str, Any], str, DataReader], Any]] = {
    "description": lambda problem, *_: read_description(problem, "/problem"),
    "variables": _variables,
    "parameters": _parameters,
    "definitions": _definitions,
    **dict.fromkeys(_BLOCK_READERS, _blocks),
    **dict.fromkeys(_AIMS, lambda problem, name, data: read_objective(problem[name], f"/problem/{name}", data)),
    **dict.fromkeys(("players", "followers"), _players),
    **dict.fromkeys(("lower", "upper"), _bounds),
}


def _implied_variables(spec: ModelSpec, data: DataReader) -> list[Variable]:
    """One vector x, as long as the first linear data says."""
    goal = spec.objective and spec.objective.goal
    linear = [(part, goal.where) for part in (goal.P, goal.q)] if isinstance(goal, Quadratic) else []
    linear += [(block.matrix, block.where) for block in (*spec.F, *spec.g, *spec.h) if isinstance(block, AffineBlock)]
    for part, where in linear:
        if part is not None and part.ndim and part.shape[-1]:
            return one_vector(part.shape[-1], where, data.limits)
    raise InputError("/problem/variables", "the problem needs `variables`, since no linear data gives the length of x")


def _with_empty_matrices_widened(spec: ModelSpec) -> ModelSpec:
    """`[]` is a matrix with no rows, and cannot say how many columns it has."""

    def widened(block: Block) -> Block:
        if not isinstance(block, AffineBlock) or block.matrix.shape != (0, 0):
            return block
        return replace(block, matrix=np.zeros((0, sum(prod(variable.shape) for variable in spec.variables))))

    return replace(spec, g=[*map(widened, spec.g)], h=[*map(widened, spec.h)]) if spec.g or spec.h else spec
