"""Whether any player would leave a KKT point of a game: by its curvature there, or for one of a few other replies."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from solver_core.arrays import Array, Indices, Mask, largest
from solver_core.diagnosis.active import ActiveSet, active_set
from solver_core.diagnosis.cone import negative_direction
from solver_core.diagnosis.curvature import BINDING, SINGULAR_MARGIN, critical_cone, curvature_floor, plainly_convex
from solver_core.diagnosis.wording import leading, listed, named
from solver_core.kkt import natural_residual
from solver_core.linalg.matrix import Matrix, diagonal_of, entry_rows, is_finite, take, with_data
from solver_core.problem import Players, Problem

_MOST_PLAYERS = 200  # Each costs a search of a cone, and the likeliest come first.
_CURVATURE_SHARE = 1e-3  # Of the floor for an objective: a probe would be too coarse to confirm a slight curvature.
_STRIDES = (-1.0, -0.5, -0.05, 0.05, 1.0, 9.0)  # Times an entry's size: leaving, small steps, and large expansions.
_FEW_ENTRIES = 6  # A player with no more than these also tries each alone.
_REPLY_WORK, _MOST_REPLIES = 500_000, 2000  # Replies times unknowns, and outright: a few evaluations of a large model.
_GAIN = 1e-7  # Of a player's cost. A smaller gain may be the point's own inaccuracy.
_LEEWAY = 1e-10  # Of the constraints' size, for their rounding at a reply.


class Reply(NamedTuple):
    step: Array
    finding: str
    """A clause that says who can do better, and how."""
    advice: str

    @property
    def message(self) -> str:
        return f"This is not a Nash equilibrium: {self.finding}. {self.advice}"


def better_reply(problem: Problem, players: Players, w: Array, value: Array) -> Reply | None:
    """A move by which a player gains alone, within the constraints."""
    w, value = w[: problem.kkt.size], value[: problem.kkt.size]
    jacobian = problem.kkt.jacobian(w)
    movable = np.flatnonzero(problem.lower < problem.upper)
    suspects = _suspects(take(jacobian, movable, movable), players.owner[movable])
    if players.costs is not None and (suspects.size or not problem.affine):
        order = list(dict.fromkeys([*suspects.tolist(), *_spread_out(len(players.names))]))
        if found := _tried_reply(problem, players, players.costs, w, value, order):
            return found
    return _curving_reply(problem, players, w, value, jacobian) if suspects.size else None


def _spread_out(count: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, _MOST_PLAYERS)).astype(int).tolist()


def _tried_reply(
    problem: Problem, players: Players, costs: Callable[[Array], Array], w: Array, value: Array, order: list[int]
) -> Reply | None:
    n = problem.n
    x, now = w[:n], costs(w[:n])
    slopes = np.abs(natural_residual(w, value, *problem.box)[:n])
    slack_worth = np.abs(value * w)[n:].sum()
    budget = min(max(_REPLY_WORK // w.size, len(_STRIDES) + 2), _MOST_REPLIES)
    for player in order:
        if np.isnan(now[player]):
            continue
        best, least = None, now[player]
        for reply in _replies(problem, x, np.flatnonzero(players.owner == player)):
            budget -= 1
            if (cost := costs(reply)[player]) < least:
                doubt = _GAIN * abs(now[player]) + 2 * (slopes @ np.abs(reply - x) + slack_worth)
                if cost < now[player] - doubt - SINGULAR_MARGIN and _is_allowed(
                    problem, x, reply, _binds(problem, players, player)
                ):
                    best, least = reply, cost
        if best is not None:
            moves = listed(np.flatnonzero(best != x), lambda i: problem.labels.x[i])
            advice = "There may be none in pure strategies; check `minimize` against `maximize`, or try another start."
            return Reply(best - x, f"{players.names[player]} can do better alone, by moving {moves}", advice)
        if budget <= 0:
            break
    return None


def _replies(problem: Problem, x: Array, own: Indices) -> Iterator[Array]:
    here, lower, upper = x[own], problem.lower[own], problem.upper[own]
    strides = here + np.outer(_STRIDES, np.where(here == 0, 1.0, np.abs(here)))
    others = np.vstack([lower, upper, strides]).clip(lower, upper)
    others, places = np.where(np.isfinite(others), others, here), np.arange(own.size)
    for entries in (places, *(places[:, None] if 1 < own.size <= _FEW_ENTRIES else ())):
        for choice in dict.fromkeys(row.tobytes() for row in others[:, entries]):
            reply = x.copy()
            reply[own[entries]] = np.frombuffer(choice)
            yield reply


def _binds(problem: Problem, players: Players, player: int) -> Mask:
    """The rows of h and g that hold for this player. A rival's own do not, even if they use its variables."""
    if not players.row_owner.size:
        return np.ones(problem.kkt.size - problem.n, bool)
    return (players.row_owner == player) | (players.row_owner < 0)


def _is_allowed(problem: Problem, x: Array, reply: Array, binds: Mask) -> bool:
    if problem.kkt.size == problem.n:
        return True
    g, h = problem.g.value(x), problem.h.value(x)
    leeway = _LEEWAY * max(largest(x), 1.0)
    within = problem.g.value(reply) >= np.minimum(g, 0.0)
    return bool(np.append(np.abs(problem.h.value(reply) - h) <= leeway, within)[binds].all())


def _curving_reply(problem: Problem, players: Players, w: Array, value: Array, jacobian: Matrix) -> Reply | None:
    active = active_set(problem, w, value, BINDING)
    free = (active.basic | active.weak)[: problem.n].nonzero()[0]
    owner = players.owner[free]
    moves, step = {}, np.zeros(problem.n)
    floor = _CURVATURE_SHARE * curvature_floor(problem, w, value)
    costs = np.zeros(len(players.names)) if players.costs is None else players.costs(w[: problem.n])
    for player in _suspects(take(jacobian, free, free), owner)[:_MOST_PLAYERS].tolist():
        if np.isnan(costs[player]):
            continue
        own = free[owner == player]
        units = np.maximum(np.abs(w[own]), 1.0)
        matters = np.append(np.ones(problem.n, bool), _binds(problem, players, player))
        hessian, cone = critical_cone(problem, w, jacobian, ActiveSet(*(part & matters for part in active)), own, units)
        if (direction := negative_direction(hessian, cone, floor)) is not None:
            moves[player], step[own] = own[leading(direction)], units * direction / largest(direction)
    if not moves:
        return None
    who = listed(np.array(list(moves)), lambda k: f"{players.names[k]} (by moving {named(problem, moves[k])})")
    advice = "Check `minimize` against `maximize`, or try another start."
    return Reply(step, f"a second-order condition fails, and {who} can do better alone", advice)


def _suspects(jacobian: Matrix, owner: Indices) -> Indices:
    """The players whose own block of the Jacobian is not plainly convex."""
    if not owner.size or not is_finite(jacobian):
        return owner[:0]
    diagonal = diagonal_of(jacobian)
    if isinstance(jacobian, np.ndarray):
        own = jacobian * (owner[:, None] == owner)
        if plainly_convex(own, owner.size, -SINGULAR_MARGIN):
            return owner[:0]
        others = np.abs(own).sum(axis=1) - np.abs(diagonal)
    elif isinstance(jacobian, sp.csr_array):
        same = owner[entry_rows(jacobian)] == owner[jacobian.indices]
        others = with_data(jacobian, np.abs(jacobian.data) * same).sum(axis=1) - np.abs(diagonal)
    else:
        others = np.where(np.bincount(owner)[owner] > 1, np.abs(diagonal) + 1, 0.0)
    # The most negative come first, in case there are too many to examine.
    doubted = np.flatnonzero(diagonal < others)
    return np.array(list(dict.fromkeys(owner[doubted[np.argsort(diagonal[doubted])]].tolist())), np.intp)
