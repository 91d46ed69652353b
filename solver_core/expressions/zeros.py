"""Makes a product with a factor that is 0 in the data the constant 0, even where its other factor is undefined.

Only products that the present data makes 0, and that could meet an undefined value, get a guard. So a model without
such a zero runs as if this module did not exist, and is compiled again if new data brings one.
"""

import numpy as np
from numpy.typing import NDArray

from solver_core.arrays import Array, Indices, Mask
from solver_core.expressions import operations as op
from solver_core.expressions.graph import ONE, Graph, Kernel, Product, Source, Step, Sum, is_addresses
from solver_core.expressions.merging import copied
from solver_core.expressions.tape import Numbers, run, runner
from solver_core.expressions.values import Value, apply, guarded, sum_last_axis, sum_runs

# What may go wrong at an address, as bits: it may be undefined; it holds a logarithm; it may grow faster than one.
_RISKY, _LOGARITHM, _POLE = 1, 2, 4
_LOGARITHMS = frozenset(op.SMOOTH[name] for name in ("log", "log2", "log10", "log1p"))
_PARTIAL = frozenset(
    {op.DIVIDE, op.POWER, op.ATAN2, op.XLOGY}
    | {op.SMOOTH[name] for name in ("sqrt", "tan", "asin", "acos", "acosh", "atanh")}
    | _LOGARITHMS
)


class Zeros:
    """`graph` is the given one with its guards, and `moved` the new address of each old one."""

    def __init__(self, graph: Graph, numbers: Numbers) -> None:
        self.graph, self.moved = graph, np.arange(graph.size)
        self._old, self._is_constant = graph, graph.degrees() == 0
        self.infinite = _keys_of_infinite(numbers)
        self._watched: Indices = np.zeros(0, np.intp)
        if not self.infinite and not any(isinstance(s, Kernel) and s.operation in _PARTIAL for s in graph.steps):
            return
        divisors = [s.operands[1] for s in graph.steps if isinstance(s, Kernel) and s.operation is op.DIVIDE]
        divisors = [at[self._is_constant[at]] for at in divisors if is_addresses(at)]
        self._watch(np.concatenate([self._watched, *divisors]), numbers)
        self._risks = self._find_risks()
        self._matters = self._find_factors()
        self._watch(np.union1d(self._watched, np.flatnonzero(self._matters & self._is_constant)), numbers)
        if self._is_zero.any() or any(map(self._has_entropy, graph.steps)):
            self._rewrite()

    def fits(self, numbers: Numbers) -> bool:
        """Whether these guards are enough for other data."""
        if not _keys_of_infinite(numbers) <= self.infinite:
            return False
        return not self._watched.size or bool(self._is_zero[self._watched[self._constants(numbers) == 0]].all())

    def _watch(self, addresses: Indices, numbers: Numbers) -> None:
        steps = self._old.needed(addresses)
        self._watched, self._length = addresses, steps[-1].place.stop if steps else 0
        self._runners = [runner(step) for step in steps if not step.is_input]
        self._is_zero = np.zeros(self._old.size, bool)
        self._is_zero[addresses] = self._constants(numbers) == 0

    @np.errstate(all="ignore")
    def _constants(self, numbers: Numbers) -> Array:
        tape = np.zeros(self._length)
        run(self._runners, tape, numbers)
        return tape[self._watched]

    def _find_risks(self) -> NDArray[np.int8]:
        risks = np.zeros(self._old.size, np.int8)
        for step in self._old.steps:
            risks[step.place] = _RISKY | _POLE if _key_of(step) in self.infinite else step.fold(risks, np.bitwise_or)
            if isinstance(step, Kernel) and step.operation in _LOGARITHMS:
                risks[step.place] = _RISKY | _LOGARITHM
            elif isinstance(step, Kernel) and step.operation in _PARTIAL:
                risks[step.start + self._may_fail(step).nonzero()[0]] |= _RISKY | _POLE
        return risks

    def _may_fail(self, step: Kernel) -> Mask:
        last = step.operands[-1]
        if step.operation is op.DIVIDE:
            return ~self._is_constant[last] | self._is_zero[last] if is_addresses(last) else last == 0
        if step.operation is op.POWER and not is_addresses(last):
            return (last < 0) | (last != np.rint(last))
        return np.full(step.size, step.operation in _PARTIAL)

    def _factors(self, step: Step) -> list[tuple[Indices, Mask]]:
        """The operands at whose 0 the step is 0, each with the entries at which the rest of it may be undefined."""
        if not isinstance(step, Kernel) or len(step.reads()) < 2:
            return []
        first, second = step.operands
        if step.operation is op.MULTIPLY:
            return [(first, self._risks[second] > 0), (second, self._risks[first] > 0)]
        if step.operation is op.DIVIDE:
            return [(np.where(self._is_constant[second], ONE, first), ~self._is_constant[second])]
        return []

    def _find_factors(self) -> Mask:
        """The addresses at which a 0 would call for a guard, there or in a later step."""
        matters = np.zeros(self._old.size, bool)
        for step in reversed(self._old.steps):
            own = matters[step.place] & ~self._is_constant[step.place]
            for factor, is_risky in self._factors(step):
                matters[factor[own | is_risky]] = True
            if isinstance(step, Sum) and own.any():
                matters[step.reads(own.nonzero()[0])[0]] = True
            elif isinstance(step, Product):
                for factor, other in ((step.left, step.right), (step.right, step.left)):
                    matters[factor] |= self._risks[other].any()
            elif isinstance(step, Kernel) and step.operation in _PARTIAL:
                # The slope of sqrt(a*x) is infinite where a is 0, and so needs a guard too.
                for at in step.reads():
                    matters[at[self._may_fail(step) & ~self._is_constant[at]]] = True
                if step.operation is op.DIVIDE and is_addresses(step.operands[0]):
                    matters[step.operands[0][own]] = True
        matters[ONE] = False
        return matters

    def _entropies(self, step: Kernel) -> Mask:
        """The entries in which a variable multiplies a logarithm, as in x·log x."""
        first, second = step.operands
        is_logarithm = (self._risks[first] | self._risks[second]) & (_LOGARITHM | _POLE) == _LOGARITHM
        return is_logarithm & ~self._is_constant[first] & ~self._is_constant[second]

    def _has_entropy(self, step: Step) -> bool:
        return isinstance(step, Kernel) and step.operation is op.MULTIPLY and bool(self._entropies(step).any())

    def _rewrite(self) -> None:
        self.graph = Graph(self._old.limit)
        self._gates = np.zeros(self._old.size, np.intp)
        """For each old address that the data makes 0, a new one that holds 0 while it does so; else ONE."""
        for step in self._old.steps[1:]:
            if isinstance(step, Kernel):
                result = self._kernel(step)
            elif isinstance(step, Product) and (spelled := self._spelled_out(step)) is not None:
                result = spelled
            else:
                result = Value(self.graph, self.graph.add(copied(step, self.moved)).addresses)
            self.moved[step.place] = result.addresses()
            if isinstance(step, Sum):
                self._gate_sum(step)
            if (zeros := step.start + self._is_zero[step.place].nonzero()[0]).size:
                self._gates[zeros] = apply(op.NONZERO, Value(self.graph, self.moved[zeros])).at
        del self._gates

    def _gate(self, at: Indices) -> Value:
        return Value(self.graph, self._gates[at])

    def _gate_sum(self, step: Sum) -> None:
        is_open = (self._gates[step.operands] == ONE) & (step.weights != 0)
        closed = (~np.logical_or.reduceat(is_open, step.bounds[:-1]) & self._matters[step.place]).nonzero()[0]
        if closed.size:
            terms, counts = step.terms(closed)
            gates = Value(self.graph, self._gates[step.operands[terms]], (step.weights[terms] != 0) * 1.0)
            self._gates[step.start + closed] = sum_runs(gates, counts.cumsum() - counts).at

    def _kernel(self, step: Kernel) -> Value:
        kernel = copied(step, self.moved)
        assert isinstance(kernel, Kernel)
        if step.operation in _PARTIAL:
            kernel.operands = tuple(
                guarded(self._gate(np.where(self._is_constant[old], ONE, old)), Value(self.graph, new)).at
                if is_addresses(old)
                else new
                for old, new in zip(step.operands, kernel.operands, strict=True)
            )
        at = np.zeros(step.size, np.intp)
        entropies = self._entropies(step) if step.operation is op.MULTIPLY else np.zeros(step.size, bool)
        for chosen, operation in ((entropies, op.TIMES_LOGARITHM), (~entropies, step.operation)):
            if size := int(chosen.sum()):
                operands = tuple(operand[chosen] for operand in kernel.operands)
                at[chosen] = self.graph.add(Kernel(size, operation, operands)).addresses
        gate, is_risky = self._gate(np.zeros(step.size, np.intp)), np.zeros(step.size, bool)
        for factor, meets_risk in self._factors(step):
            gate, is_risky = gate * self._gate(factor), is_risky | meets_risk
        is_scaled = step.operation is op.DIVIDE and is_addresses(step.operands[0])
        self._gates[step.place] = self._gates[step.operands[0]] if is_scaled else gate.at
        return guarded(Value(self.graph, np.where(is_risky, gate.at, ONE)), Value(self.graph, at))

    def _spelled_out(self, step: Product) -> Value | None:
        """A matrix product term by term, if a term needs a guard and there is room."""
        left, right = step.left[:, None, :], step.right.T[None]
        pairs = ((left, right), (right, left))
        if step.size * left.shape[-1] > self.graph.limit or not any(
            (self._gates[a].any(axis=(0, 1)) & self._risks[b].any(axis=(0, 1))).any() for a, b in pairs
        ):
            return None
        terms = Value(self.graph, self.moved[left]) * Value(self.graph, self.moved[right])
        return sum_last_axis(guarded(self._gate(left) * self._gate(right), terms)).ravel()


def _key_of(step: Step) -> object:
    return step.key if isinstance(step, Source) else None


def _keys_of_infinite(numbers: Numbers) -> set[object]:
    """Only a parameter, whose key is its name, may be infinite."""
    return {key for key, data in numbers.items() if isinstance(key, str) and np.isinf(data).any()}
