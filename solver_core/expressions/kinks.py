"""Makes the slope at each kink an unknown, so that the derivatives of an expression no longer jump.

|e| is the largest s·e over s in [−1, 1], ‖v‖ the largest sᵀv over the unit ball, and max(a) the largest sᵀa over a
simplex. With s held, each has the right derivative, and the conditions for the best s are complementarity conditions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Array, Indices, Mask
from solver_core.expressions import operations as op
from solver_core.expressions.graph import ONE, Graph, Kernel, Source, Step, Sum, is_addresses
from solver_core.expressions.merging import copied
from solver_core.expressions.values import Value, apply, join, literal, sum_runs

_CORNERS = frozenset({op.ABS, op.MAXIMUM, op.MINIMUM})
_ROOTS = frozenset({op.ROOT, op.SMOOTH["sqrt"]})
_SWITCHES = frozenset({op.LESS, op.AT_MOST})
_LIFTED = _CORNERS | _ROOTS | _SWITCHES
_MOST_LEAVES = 8  # For each kink in the model. Beyond that, maxima share their parts, and are better left nested.


@dataclass(frozen=True, slots=True)
class Kinks:
    """Kinks of one kind, with a row for each of their unknowns."""

    unknowns: Source
    rows: Value
    bounds: tuple[Array, Array]
    arguments: Value
    """As they were posted."""
    unknowns_at: Callable[[Array, Array], Array]
    """(the arguments' values, how near each must be to a kink to count as on it) → the unknowns."""
    is_switch: bool = False
    """The unknown is the outcome of a `where`'s condition, which is a kink only if the branches meet."""


class _Parts(NamedTuple):
    """What some entries of a kernel choose among, or are the length of: a run of `lengths` values for each."""

    entries: Indices
    lengths: Indices
    values: Value

    @property
    def starts(self) -> Indices:
        return self.lengths.cumsum() - self.lengths


def has_kinks(outputs: Value) -> bool:
    graph = outputs.graph
    is_possible = any(isinstance(step, Kernel) and step.operation in _LIFTED for step in graph.steps)
    return is_possible and any(kinks for _, kinks in _needed(outputs))


def lifted(outputs: Value, offset: int) -> tuple[Value, list[Kinks]]:
    """The outputs with their kinks lifted. The new unknowns lie in the input from `offset` on."""
    graph, needed = outputs.graph, _needed(outputs)
    moved, changed = np.arange(graph.size), np.zeros(graph.size, bool)
    found: list[Kinks] = []
    for step, kinks in needed:
        if (stale := step.fold(changed, np.maximum)).any():
            moved[step.addresses[stale]] = graph.add(copied(step, moved)).addresses[stale]
            changed[step.place] = stale
        for lift, parts in kinks:
            assert isinstance(step, Kernel)
            now = Value(graph, moved[parts.values.at], parts.values.scale)
            value, lifted_here = lift(step.operation, parts, now, offset)
            moved[step.start + parts.entries], changed[step.start + parts.entries] = value.addresses(), True
            offset += lifted_here.unknowns.size
            found.append(lifted_here)
    return Value(graph, moved[outputs.at], outputs.scale), found


_Lift = Callable[[op.Operation, _Parts, Value, int], tuple[Value, Kinks]]


def _needed(outputs: Value) -> list[tuple[Step, list[tuple[_Lift, _Parts]]]]:
    """The steps that the outputs need, in order, with their kinks. A maximum within a maximum is not needed."""
    graph, found = outputs.graph, []
    varies, wanted = graph.degrees() > 0, np.zeros(graph.size, bool)
    wanted[outputs.at] = True
    for step in reversed(graph.steps):
        if not (entries := wanted[step.place].nonzero()[0]).size:
            continue
        kinks = _kinks_in(graph, step, entries[varies[step.start + entries]])
        for _, parts in kinks:
            entries = np.setdiff1d(entries, parts.entries, assume_unique=True)
            wanted[parts.values.at] = True
        for at in step.reads(entries):
            wanted[at] = True
        found.append((step, kinks))
    return found[::-1]


def _kinks_in(graph: Graph, step: Step, entries: Indices) -> list[tuple[_Lift, _Parts]]:
    if not (isinstance(step, Kernel) and step.operation in _LIFTED and entries.size):
        return []
    kinds: list[tuple[_Lift, _Parts]]
    if step.operation in _ROOTS:
        kinds = [(_lift_norms, _norms(graph, step, entries))]
    elif step.operation in _SWITCHES:
        kinds = [(_lift_switches, _Parts(entries, np.full(entries.size, 2), _sides(graph, step, entries)))]
    else:
        entries, lengths, leaves = _leaves(graph, step, entries)
        kinds = [
            (lift, _Parts(entries[chosen], lengths[chosen], leaves[chosen.repeat(lengths)]))
            for lift, chosen in ((_lift_pairs, lengths == 2), (_lift_simplices, lengths > 2))
        ]
    return [(lift, parts) for lift, parts in kinds if parts.entries.size]


def _sides(graph: Graph, step: Kernel, entries: Indices) -> Value:
    """Each entry's two operands in turn; for |e|, e and −e."""
    first, *rest = (
        Value(graph, at[entries]) if is_addresses(at) else literal(graph, at[entries]) for at in step.operands
    )
    both = join(graph, [first, rest[0] if rest else -first])
    return both[np.arange(both.size).reshape(2, -1).T.ravel()]


def _leaves(graph: Graph, step: Kernel, entries: Indices) -> _Parts:
    """What each entry is the extreme of, once the maxima of maxima, or the minima of minima, are spelt out."""
    alike = {op.MINIMUM} if step.operation is op.MINIMUM else {op.MAXIMUM, op.ABS}
    inner = [other for other in graph.steps if isinstance(other, Kernel) and other.operation in alike]
    runs, leaves, varies = np.arange(entries.size).repeat(2), _sides(graph, step, entries), graph.degrees() > 0
    for other in reversed(inner if step.operation is not op.ABS else []):
        own = leaves.at - other.start
        here: Mask = (own >= 0) & (own < other.size) & (leaves.scales == 1) & varies[leaves.at]
        if here.any() and leaves.size < _MOST_LEAVES * sum(each.size for each in inner):
            runs = np.append(runs[~here], runs[here].repeat(2))
            leaves = join(graph, [leaves[~here], _sides(graph, other, own[here])])
    return _Parts(entries, np.bincount(runs), leaves[runs.argsort(kind="stable")])


def _box(size: int, lower: float, upper: float) -> tuple[Array, Array]:
    return np.full(size, lower), np.full(size, upper)


def _lift_pairs(operation: op.Operation, parts: _Parts, now: Value, offset: int) -> tuple[Value, Kinks]:
    """The simplex of two is a segment, with s = 1 where the first is the larger."""
    source = now.graph.add(Source(parts.entries.size, offset=offset))
    slopes, a, b, posted = Value(now.graph, source.addresses), now[::2], now[1::2], parts.values
    if operation is op.ABS:
        value, gap, argument = slopes * a, a, posted[::2]
    else:
        half = 0.5 if operation is op.MAXIMUM else -0.5
        value, gap, argument = (slopes * half + 0.5) * a + (slopes * -half + 0.5) * b, a - b, posted[::2] - posted[1::2]
    bounds = _box(source.size, -1.0, 1.0)
    return value, Kinks(source, -gap, bounds, argument, lambda e, near: np.sign(e) * (np.abs(e) > near))


def _lift_switches(operation: op.Operation, parts: _Parts, now: Value, offset: int) -> tuple[Value, Kinks]:
    def outcomes(gap: Array, near: Array) -> Array:
        return np.where(np.abs(gap) < near, 0.5, gap < 0 if operation is op.LESS else gap <= 0)

    source, argument = now.graph.add(Source(parts.entries.size, offset=offset)), parts.values[::2] - parts.values[1::2]
    kinks = Kinks(source, now[::2] - now[1::2], _box(source.size, 0.0, 1.0), argument, outcomes, is_switch=True)
    return Value(now.graph, source.addresses), kinks


def _lift_simplices(operation: op.Operation, parts: _Parts, now: Value, offset: int) -> tuple[Value, Kinks]:
    """The unknowns are each part's share, and then each extreme itself."""
    sign, starts, lengths = -1.0 if operation is op.MINIMUM else 1.0, parts.starts, parts.lengths

    def unknowns_at(values: Array, near: Array) -> Array:
        tops = np.maximum.reduceat(values, starts)
        is_top = values >= (tops - np.maximum.reduceat(near, starts)).repeat(lengths)
        return np.concatenate([is_top / np.add.reduceat(is_top, starts, dtype=float).repeat(lengths), tops])

    source, shares, tops = _unknowns(parts, now, offset)
    rows = join(now.graph, [tops - now * sign, -(sum_runs(shares, starts) - 1.0)])
    bounds = np.where(np.arange(source.size) < now.size, 0.0, -np.inf), np.full(source.size, np.inf)
    return sum_runs(shares * now, starts), Kinks(source, rows, bounds, parts.values * sign, unknowns_at)


def _lift_norms(_: op.Operation, parts: _Parts, now: Value, offset: int) -> tuple[Value, Kinks]:
    """The unknowns are the slopes, and then each ball's multiplier, which is the norm itself."""
    starts, lengths = parts.starts, parts.lengths

    def unknowns_at(values: Array, near: Array) -> Array:
        values = np.where(np.abs(values) <= near, 0.0, values)
        norms = np.sqrt(np.add.reduceat(values**2, starts))
        return np.concatenate([values / np.where(norms > 0, norms, 1.0).repeat(lengths), norms])

    source, slopes, pulls = _unknowns(parts, now, offset)
    rows = join(now.graph, [pulls * slopes - now, -(sum_runs(apply(op.SQUARE, slopes), starts) - 1.0) * 0.5])
    bounds = np.where(np.arange(source.size) < now.size, -np.inf, 0.0), np.full(source.size, np.inf)
    return sum_runs(slopes * now, starts), Kinks(source, rows, bounds, parts.values, unknowns_at)


def _unknowns(parts: _Parts, now: Value, offset: int) -> tuple[Source, Value, Value]:
    """One for each part, and one for each run, which is repeated here along its run."""
    source = now.graph.add(Source(now.size + parts.lengths.size, offset=offset))
    of_parts, of_runs = np.split(source.addresses, [now.size])
    return source, Value(now.graph, of_parts), Value(now.graph, of_runs.repeat(parts.lengths))


def _norms(graph: Graph, step: Kernel, entries: Indices) -> _Parts:
    """The roots that are taken of a sum of squares, with what is squared. One with a constant term is smooth."""
    owners = graph.owners()
    runs, at, weights = np.arange(entries.size), step.operands[0][entries], np.ones(entries.size)
    bases = np.full(at.size, -1)
    for owner in reversed(graph.steps[: owners[step.start]]):
        here: Mask = owners[at] == owners[owner.start] if isinstance(owner, Sum | Kernel) else np.zeros(0, bool)
        if not here.any():
            continue
        own = at[here] - owner.start
        if isinstance(owner, Sum):
            terms, counts = owner.terms(own)
            runs, bases = np.append(runs[~here], runs[here].repeat(counts)), np.append(bases[~here], 0 * terms - 1)
            weights = np.append(weights[~here], weights[here].repeat(counts) * owner.weights[terms])
            at = np.append(at[~here], owner.operands[terms])
        elif isinstance(owner, Kernel) and owner.operation in (op.SQUARE, op.MULTIPLY):
            first, last = owner.operands[0][own], owner.operands[-1][own]
            bases[here] = np.where(first == last, first, -1)
    kept = (weights != 0) | (at != ONE)
    is_norm = np.bincount(runs[kept & ((bases < 0) | (weights < 0))], minlength=entries.size) == 0
    chosen = np.flatnonzero(kept & is_norm[runs])
    chosen = chosen[runs[chosen].argsort(kind="stable")]
    lengths = np.bincount(runs[chosen], minlength=entries.size)[is_norm]
    return _Parts(entries[is_norm], lengths, Value(graph, bases[chosen], np.sqrt(weights[chosen])))
