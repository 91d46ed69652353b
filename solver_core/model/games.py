"""The derivatives of a game, in which each player takes the others' variables as given, and those of a leader."""

from typing import NamedTuple

import numpy as np

from solver_core.arrays import Indices, Mask
from solver_core.expressions.derivatives import gradient, own_gradients
from solver_core.expressions.graph import Source
from solver_core.expressions.sparse import run_starts
from solver_core.expressions.values import Value, join, literal, sum_runs
from solver_core.model.owners import SHARED
from solver_core.problem import Players


def uses_rivals(constraints: Value, players: Players, x: Source) -> bool:
    """Whether any of a player's own rows depends on a variable that is another's."""
    if not (is_own := players.row_owner != SHARED).any():
        return False
    graph, at, owner = constraints.graph, constraints.at[is_own], players.row_owner[is_own]
    highest, lowest = np.full(graph.size, -1), np.full(graph.size, len(players.names))
    highest[x.place] = lowest[x.place] = players.owner
    for step in graph.needed(at):
        highest[step.place], lowest[step.place] = step.fold(highest, np.maximum), step.fold(lowest, np.minimum)
    return bool(((highest[at] > owner) | (lowest[at] < owner)).any())


def marginals(objectives: Value, posted: Value | None, players: Players, has_objective: Mask, x: Source) -> Value:
    """F: the slope of its owner's objective in each entry, or else the row that was posted for it."""
    if posted is None:
        return own_gradients(objectives, players.owner, x)
    if not (is_derived := has_objective[players.owner]).any():
        return posted
    both = join(posted.graph, [posted, own_gradients(objectives, players.owner, x)])
    return both[np.arange(x.size) + x.size * is_derived]


def forces(constraints: Value, multipliers: Value, players: Players | None, x: Source) -> Value:
    """Σ multiplier × gradient over the rows, each in the variables of those whom it binds."""
    if players is None or not players.is_coupled:
        return gradient(constraints, multipliers, x)
    graph, is_shared = constraints.graph, players.row_owner == SHARED
    own = np.flatnonzero(~is_shared)
    own = own[players.row_owner[own].argsort(kind="stable")]
    starts = run_starts(players.row_owner[own])
    sums = join(graph, [sum_runs(multipliers[own] * constraints[own], starts), literal(graph, 0.0)])
    sum_of = np.full(len(players.names), starts.size)
    sum_of[players.row_owner[own][starts]] = np.arange(starts.size)
    private = own_gradients(sums, sum_of[players.owner], x)
    return private + gradient(constraints[is_shared], multipliers[is_shared], x) if is_shared.any() else private


class LeadersProgram(NamedTuple):
    """As `problem.Leader` describes it."""

    kkt: Value
    inputs: dict[Source, int]


def leaders_layout(players: Players, equalities: int) -> tuple[Indices, Indices]:
    """`Leader.places` and `Leader.followed`."""
    n, is_followed = players.owner.size, np.append(players.owner, players.row_owner) != len(players.names) - 1
    entries = np.arange(is_followed.size)
    is_variable, is_z = is_followed | (entries < n), entries >= n + equalities
    places = np.concatenate([entries[is_variable], entries[~is_variable]]).argsort()
    return places + np.count_nonzero(is_followed) * (is_z & ~is_variable), entries[is_followed]


def leaders_program(objective: Value, F: Value, h: Value, g: Value, players: Players, x: Source) -> LeadersProgram:
    graph, n, (places, followed) = objective.graph, x.size, leaders_layout(players, h.size)
    rest = graph.add(Source(places.size + followed.size - n, offset=n))
    unknowns, inputs = Value(graph, np.append(x.addresses, rest.addresses)), {x: 0, rest: n}
    constraints, multipliers = join(graph, [h, -g]), unknowns[places[n:]]
    pushed = F + forces(constraints, multipliers, players, x) if constraints.size else F
    E = join(graph, [pushed, h, g])[followed]
    is_own = players.row_owner == len(players.names) - 1
    rows = join(graph, [h[is_own[: h.size]], -E, -g[is_own[h.size :]]])
    variables = unknowns.size - rows.size
    weights = join(graph, [literal(graph, 1.0), unknowns[variables:]])
    slopes = gradient(join(graph, [objective, rows]), weights, x, rest)
    return LeadersProgram(join(graph, [slopes[:variables], -rows]), inputs)
