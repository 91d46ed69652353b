"""Sparse derivatives by reverse accumulation. Their numbers are steps of the graph, so they can be derived again.

The adjoint of a step is a sparse matrix with a row for each of the step's entries that matters, and a column for
each output. An entry that no output reads has no row, so its infinite slope cannot turn another into NaN. An entry
that has come through a guard keeps that guard's gate, and each slope that it meets is guarded in turn.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve_triangular

from solver_core.arrays import Array, Indices, Mask
from solver_core.expressions import sparse
from solver_core.expressions.array_functions import dense_product
from solver_core.expressions.graph import ONE, Graph, Kernel, Product, Source, Step, Sum, is_addresses
from solver_core.expressions.operations import GATE, GUARD, KINKED, MULTIPLY
from solver_core.expressions.slopes import slope
from solver_core.expressions.sparse import Entries, gathered, run_starts
from solver_core.expressions.values import Value, guarded, literal, sum_runs

# An entry that joins r inputs and feeds c outputs is kept as a low-rank factor when c·r > _SAVING·(c + r).
_SAVING = 8
# That is done as late as possible, for the smallest rank: at a sum of this many terms, or atop this much work.
_MANY_TERMS = 4
_MUCH_WORK = 64


class Derivative(NamedTuple):
    """`direct + left @ right`, each canonical."""

    direct: Entries
    left: Entries
    right: Entries
    rank: int

    def multiplied_out(self) -> Entries:
        if not self.rank:
            return self.direct
        return gathered(self.direct.values.graph, [self.direct, sparse.product(self.left, self.right)]).canonical()


def jacobian(outputs: Value, inputs: Mapping[Source, int], rows: Indices | None = None) -> Derivative:
    """The derivative of a vector. `inputs` gives each source's first column, and `rows` each output's row."""
    rows = np.arange(outputs.size) if rows is None else rows
    seeds = Entries(outputs.at, rows, literal(outputs.graph, outputs.scales))
    return _Accumulation(outputs.graph, inputs, int(rows.max(initial=0)) + 1).run(seeds)


def gradient(outputs: Value, weights: Value, *sources: Source) -> Value:
    """Σ weights[i]·∇outputs[i], in the sources laid end to end."""
    seeds = Entries(outputs.at, np.zeros(outputs.size, np.intp), weights * literal(outputs.graph, outputs.scales))
    *offsets, size = accumulate((source.size for source in sources), initial=0)
    inputs = dict(zip(sources, offsets, strict=True))
    return _Accumulation(outputs.graph, inputs, 1).run(seeds).direct.to_dense((1, size))[0]


def own_gradients(objectives: Value, owner: Indices, source: Source) -> Value:
    """For each i, the slope of `objectives[owner[i]]` in entry i, without forming everybody's whole gradient."""
    direct, left, right, rank = jacobian(objectives, {source: 0})
    parts = [direct.take(direct.rows == owner[direct.columns])]
    if rank:
        wanted, keys = Entries(owner[right.columns], right.rows, right.values).keys(), left.keys()
        places = keys.searchsorted(wanted).clip(max=keys.size - 1)
        found = keys[places] == wanted
        own = right.take(found)
        parts.append(own._replace(values=left.values[places[found]] * own.values))
    entries = gathered(objectives.graph, parts)
    return entries._replace(rows=np.zeros_like(entries.rows)).to_dense((1, source.size))[0]


class _Accumulation:
    def __init__(self, graph: Graph, inputs: Mapping[Source, int], outputs: int) -> None:
        self.graph, self.inputs, self.outputs = graph, inputs, outputs
        self.steps, self.owners = graph.steps[:], graph.owners()
        fixed = [source for source in inputs if not source.is_input]
        self.active: Mask = graph.dependents(fixed[0], smoothly=True) if fixed else graph.degrees() > 0
        self.waiting: dict[Step, list[Entries]] = defaultdict(list)
        self.left: list[Entries] = []
        self.rank = 0
        self.seeded: Indices = np.zeros(0, np.intp)
        """The outputs' addresses."""
        self.in_parameter = bool(fixed)
        self.gates: Indices = np.zeros(0, np.intp)
        """The gate of each address that holds a guarded entry of an adjoint. It is empty until there is one."""

    def run(self, seeds: Entries) -> Derivative:
        arrived, self.seeded = [], seeds.rows
        self.send(seeds)
        for step in reversed(self.steps):
            if step not in self.waiting:
                continue
            adjoint = gathered(self.graph, self.waiting.pop(step))
            adjoint = adjoint._replace(rows=adjoint.rows - step.start)
            if not isinstance(step, Source):
                for passed in self.through(step, self.cut(step, self.combined(adjoint))):
                    self.send(passed)
            elif step in self.inputs:
                arrived.append(Entries(adjoint.columns, adjoint.rows + self.inputs[step], adjoint.values))
        found, left = (gathered(self.graph, parts).canonical() for parts in (arrived, self.left))
        if not self.rank:
            return Derivative(found, left, left, 0)
        (direct, right), (left, nested) = self.split(found), self.split(left)
        return Derivative(direct, *_unnested(left, nested, right, self.rank), self.rank)

    def send(self, adjoint: Entries) -> None:
        """Hands each entry, whose row is an address, to the step that writes it."""
        active = self.active[adjoint.rows]
        if not (count := np.count_nonzero(active)):
            return
        if count < active.size:
            adjoint = adjoint.take(active)
        owners = self.owners[adjoint.rows]
        if not np.count_nonzero(owners != owners[0]):
            self.waiting[self.steps[owners[0]]].append(adjoint)
            return
        order = owners.argsort(kind="stable")
        starts = run_starts(owners[order]).tolist()
        for start, end in zip(starts, [*starts[1:], count], strict=True):
            self.waiting[self.steps[owners[order[start]]]].append(adjoint.take(order[start:end]))

    def gate_of(self, values: Value) -> Value:
        if self.gates.size < self.graph.size:
            self.gates = np.append(self.gates, np.zeros(self.graph.size, np.intp))
        return Value(self.graph, self.gates[values.at])

    def under(self, gate: Value, values: Value) -> Value:
        values, chosen = guarded(gate, values), gate.at != ONE
        if chosen.any():
            self.gate_of(values)
            self.gates[values.at[chosen]] = gate.at[chosen]
        return values

    def passed_on(self, before: Value, after: Value) -> Value:
        """A product with a slope, under the gate of its other factor."""
        if not self.gates.size:
            return after
        return self.under(Value(self.graph, np.where(after.at == before.at, ONE, self.gate_of(before).at)), after)

    def either_gate(self, values: Value, starts: Indices) -> Value:
        """For each run, a gate that is closed only when those of all its values are."""
        gates = self.gate_of(values).at
        is_open = np.logical_or.reduceat(gates == ONE, starts).repeat(np.diff(starts, append=gates.size))
        return sum_runs(Value(self.graph, np.where(is_open, ONE, gates)), starts)

    def combined(self, adjoint: Entries) -> Entries:
        result = adjoint.canonical()
        if self.gates.size and result.size < adjoint.size:
            keys = adjoint.keys()
            order = keys.argsort(kind="stable")
            gates = self.either_gate(adjoint.values[order], run_starts(keys[order]))
            self.gates[result.values.at] = gates.at
        return result

    def through(self, step: Step, adjoint: Entries) -> Iterator[Entries]:
        """The chain rule, from a step's entries to the addresses that they read."""
        entries, outputs, values = adjoint
        if isinstance(step, Sum):
            self.graph.allow(int((step.bounds[entries + 1] - step.bounds[entries]).sum()))
            terms, counts = step.terms(entries)
            at, scale = values.at.repeat(counts), values.scales.repeat(counts) * step.weights[terms]
            yield Entries(step.operands[terms], outputs.repeat(counts), Value(self.graph, at, scale))
        elif isinstance(step, Kernel) and step.operation is GUARD:
            gates, operand = (at[entries] for at in step.operands)
            if self.in_parameter:  # A factor that is 0 hides nothing from the slope in that very factor.
                gates = np.where(self.active[gates], ONE, gates)
            gate = self.gate_of(values) * Value(self.graph, gates)
            yield Entries(operand, outputs, self.under(gate, values))
        elif isinstance(step, Kernel):
            for place, operand in enumerate(step.operands):
                if not is_addresses(operand) or not np.count_nonzero(active := self.active[operand[entries]]):
                    continue
                if (slopes := slope(self.graph, step, place)) is not None:
                    own = adjoint if active.all() else adjoint.take(active)
                    # On the flat side of a kink the slope is 0, however steep the rest of the chain.
                    passed = slopes[own.rows].times(own.values, GATE if step.operation in KINKED else MULTIPLY)
                    yield Entries(operand[own.rows], own.columns, self.passed_on(own.values, passed))
        elif isinstance(step, Product):
            rows, columns = np.divmod(entries, step.right.shape[1])
            yield from self.through_factor(step.left, step.right.T, rows, columns, adjoint)
            yield from self.through_factor(step.right.T, step.left, columns, rows, adjoint)

    def through_factor(
        self, factor: Indices, other: Indices, own_rows: Indices, other_rows: Indices, adjoint: Entries
    ) -> Iterator[Entries]:
        """For the product `factor @ other.T`, whose entries (own_rows, other_rows) the adjoint holds."""
        if not self.active[factor].any():
            return
        is_gated = self.gates.size and self.gate_of(adjoint.values).at.any()
        if self.outputs == 1 and adjoint.size == len(factor) * len(other) and not is_gated:
            full = Entries(own_rows, other_rows, adjoint.values).to_dense((len(factor), len(other)))
            passed = dense_product(full, Value(self.graph, other)).ravel()
            yield Entries(factor.ravel(), np.zeros(factor.size, np.intp), passed)
            return
        inner = factor.shape[1]
        self.graph.allow(adjoint.size * inner)
        before = adjoint.values[:, None].broadcast((adjoint.size, inner))
        passed = self.passed_on(before, Value(self.graph, other[other_rows]) * before).ravel()
        yield Entries(factor[own_rows].ravel(), adjoint.columns.repeat(inner), passed)

    def cut(self, step: Step, adjoint: Entries) -> Entries:
        """Makes each sum that feeds many outputs an output of its own, and keeps what it feeds as a left factor."""
        if self.outputs <= _SAVING:
            return adjoint
        starts = run_starts(adjoint.rows)
        fed = np.append(starts[1:], adjoint.size) - starts
        if fed.max() <= _SAVING:
            return adjoint
        entries = adjoint.rows[starts]
        joined = self.joints[entries + step.start]
        chosen = fed * joined > _SAVING * (fed + joined)
        if not (count := int(np.count_nonzero(chosen))):
            return adjoint
        factors, moved = self.rank + np.arange(count), chosen.repeat(fed)
        self.left.append(Entries(adjoint.columns[moved], factors.repeat(fed[chosen]), adjoint.values[moved]))
        self.rank += count
        ones = literal(self.graph, np.ones(count))
        if self.gates.size:
            ones = self.under(self.either_gate(adjoint.values, starts)[chosen], ones)
        seeds = Entries(entries[chosen], self.outputs + factors, ones)
        return gathered(self.graph, [adjoint.take(~moved), seeds])

    @cached_property
    def joints(self) -> Array:
        """At each address that is a good place to cut, a bound on the number of inputs under it; elsewhere 0."""
        width, work, joints = (np.zeros(self.active.size, np.float32) for _ in range(3))
        active = self.active.astype(np.float32)
        for source in self.inputs:
            width[source.place] = work[source.place] = 1
        inputs = sum(source.size for source in self.inputs)
        for step in self.graph.needed(self.seeded):
            if not isinstance(step, Source) and self.active[step.place].any():
                own_width = width[step.place] = np.minimum(step.fold(width, np.add), inputs)
                own_work = np.minimum(step.fold(work, np.add) + active[step.place], 2 * _MUCH_WORK)
                joint = (own_width > _SAVING) & ((step.fold(active, np.add) >= _MANY_TERMS) | (own_work > _MUCH_WORK))
                work[step.place], joints[step.place] = np.where(joint, 1, own_work), joint * own_width
        return joints  # type: ignore[return-value]

    def split(self, entries: Entries) -> tuple[Entries, Entries]:
        """The rows of the true outputs, and those of the sums that were cut."""
        end = entries.rows.searchsorted(self.outputs)
        sums = entries.take(slice(end, None))
        return entries.take(slice(end)), sums._replace(rows=sums.rows - self.outputs)


def _unnested(left: Entries, nested: Entries, right: Entries, rank: int) -> tuple[Entries, Entries]:
    """Sums of sums give left @ (I + nested + nested² + …) @ right. The outer sums go left, and the inner ones right."""
    is_outer = nested.rows < _cheapest_split(left, nested, right, rank)
    outer, inner = nested.take(is_outer), nested.take(~is_outer)
    return _series(left, outer, on_right=True), _series(right, inner, on_right=False)


def _series(first: Entries, factor: Entries, *, on_right: bool) -> Entries:
    terms, entries = [first], 0
    while factor.size and terms[-1].size:
        terms.append(sparse.product(terms[-1], factor) if on_right else sparse.product(factor, terms[-1]))
        entries += terms[-1].size
        first.values.graph.allow(entries)
    return gathered(first.values.graph, terms).canonical()


def _cheapest_split(left: Entries, nested: Entries, right: Entries, rank: int) -> int:
    """How many sums go left: all or none, unless a split saves much, as between the two sweeps of a running sum."""
    one_sided = rank if sparse.multiplications(left, nested) <= sparse.multiplications(nested, right) else 0
    if not nested.size:
        return one_sided
    # A sum is cut before those that it reads, so `nested` is triangular, and one solve counts the paths through it.
    steps = sp.eye_array(rank, format="csr") - sp.csr_array((np.ones(nested.size), nested[:2]), (rank, rank))
    steps.indices, steps.indptr = steps.indices.astype(np.intc), steps.indptr.astype(np.intc)  # For SciPy before 1.17.
    fed = spsolve_triangular(steps.T.tocsr(), np.bincount(left.columns, minlength=rank) * 1.0, lower=True)
    joined = spsolve_triangular(steps, np.bincount(right.rows, minlength=rank) * 1.0, lower=False)
    fed, joined = np.fmin(fed, left.rows.max(initial=0) + 1), np.fmin(joined, right.columns.max(initial=0) + 1)
    to_left = np.bincount(nested.rows, fed[nested.rows], rank)
    to_right = np.bincount(nested.rows, joined[nested.columns], rank)
    work = left.size + right.size + to_right.sum() + np.append(0, (to_left - to_right).cumsum())
    return int(work.argmin()) if 2 * work.min() < work[one_sided] else one_sided
