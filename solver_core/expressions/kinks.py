"""Makes the slope at each kink an unknown, so that the derivatives of an expression no longer jump.

|e| is the largest s·e over s in [−1, 1], and ‖v‖ the largest sᵀv over the unit ball; max and min hide an |a − b|.
With s held, s·e has the right derivative, and the conditions for the best s are complementarity conditions.
"""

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


@dataclass(frozen=True, slots=True)
class Kinks:
    """The kinks of one step. Those of norms have `lengths`, and after their slopes a multiplier for each ball."""

    unknowns: Source
    rows: Value
    arguments: Value
    """e, or the entries of each v, as they were posted."""
    lengths: Indices | None = None

    @property
    def bounds(self) -> tuple[Array, Array]:
        size = self.unknowns.size
        if self.lengths is None:
            return np.full(size, -1.0), np.ones(size)
        return np.where(np.arange(size) < self.arguments.size, -np.inf, 0.0), np.full(size, np.inf)

    def unknowns_at(self, arguments: Array, near: Array) -> Array:
        """For these values of the arguments. One that is within `near` of 0 counts as 0."""
        arguments = np.where(np.abs(arguments) <= near, 0.0, arguments)
        if self.lengths is None:
            return np.sign(arguments)
        norms = np.sqrt(np.add.reduceat(arguments**2, self.lengths.cumsum() - self.lengths))
        return np.concatenate([arguments / np.where(norms > 0, norms, 1.0).repeat(self.lengths), norms])


class _Norms(NamedTuple):
    entries: Indices
    lengths: Indices
    components: Value


def has_kinks(outputs: Value) -> bool:
    graph = outputs.graph
    if not any(isinstance(step, Kernel) and step.operation in _CORNERS | _ROOTS for step in graph.steps):
        return False
    return any(_kinks_in(graph, *needed).size for needed in graph.needed_entries(outputs.at))


def lifted(outputs: Value, offset: int) -> tuple[Value, list[Kinks]]:
    """The outputs with their kinks lifted. The new unknowns lie in the input from `offset` on."""
    graph = outputs.graph
    needed = [(step, _kinks_in(graph, step, entries)) for step, entries in graph.needed_entries(outputs.at)]
    moved, changed = np.arange(graph.size), np.zeros(graph.size, bool)
    found: list[Kinks] = []
    for step, entries in needed:
        if (stale := step.fold(changed, np.maximum)).any():
            moved[step.addresses[stale]] = graph.add(copied(step, moved)).addresses[stale]
            changed[step.place] = stale
        if entries.size:
            assert isinstance(step, Kernel)
            lift = _lift_corners if step.operation in _CORNERS else _lift_norms
            value, kinks = lift(graph, step, entries, moved, offset)
            moved[step.start + entries], changed[step.start + entries] = value.addresses(), True
            offset += kinks.unknowns.size
            found.append(kinks)
    return Value(graph, moved[outputs.at], outputs.scale), found


def _kinks_in(graph: Graph, step: Step, entries: Indices) -> Indices:
    if not (isinstance(step, Kernel) and step.operation in _CORNERS | _ROOTS):
        return entries[:0]
    entries = entries[graph.degrees()[step.start + entries] > 0]
    return entries if step.operation in _CORNERS or not entries.size else _norms(graph, step, entries).entries


def _lift_corners(graph: Graph, step: Kernel, entries: Indices, moved: Indices, offset: int) -> tuple[Value, Kinks]:
    def operands(places: Indices) -> list[Value]:
        return [
            Value(graph, places[at[entries]]) if is_addresses(at) else literal(graph, at[entries])
            for at in step.operands
        ]

    source = graph.add(Source(entries.size, offset=offset))
    slopes, (a, *other), posted = Value(graph, source.addresses), operands(moved), operands(np.arange(moved.size))
    if not other:
        return slopes * a, Kinks(source, -a, posted[0])
    gap, half = a - other[0], 0.5 if step.operation is op.MAXIMUM else -0.5
    sides = [(slopes * share + 0.5) * side for share, side in ((half, a), (-half, other[0]))]
    return sides[0] + sides[1], Kinks(source, -gap, posted[0] - posted[1])


def _lift_norms(graph: Graph, step: Kernel, entries: Indices, moved: Indices, offset: int) -> tuple[Value, Kinks]:
    _, lengths, posted = _norms(graph, step, entries)
    components, starts = Value(graph, moved[posted.at], posted.scale), lengths.cumsum() - lengths
    source = graph.add(Source(posted.size + lengths.size, offset=offset))
    slopes, pulls = (Value(graph, at) for at in np.split(source.addresses, [posted.size]))
    balance = pulls[np.arange(lengths.size).repeat(lengths)] * slopes - components
    inside = -(sum_runs(apply(op.SQUARE, slopes), starts) - 1.0) * 0.5
    return sum_runs(slopes * components, starts), Kinks(source, join(graph, [balance, inside]), posted, lengths)


def _norms(graph: Graph, step: Kernel, entries: Indices) -> _Norms:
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
    return _Norms(entries[is_norm], lengths, Value(graph, bases[chosen], np.sqrt(weights[chosen])))
