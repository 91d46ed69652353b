"""Runs steps while keeping account of their rounding errors, to first order (after Langlois, 2001)."""

from typing import Any

import numpy as np

from solver_core.arrays import EPSILON, Array
from solver_core.exact import finite_or_zero, product_error, sum_errors
from solver_core.expressions import operations as op
from solver_core.expressions.graph import Graph, Kernel, Product, Step, Sum, is_addresses
from solver_core.expressions.tape import Numbers, runner
from solver_core.expressions.values import Value
from solver_core.problem import UNDERFLOW, Rounding

_PRODUCTS = frozenset({op.MULTIPLY, op.GATE, op.SQUARE, op.TIMES_LOGARITHM})
_SELECTIONS = frozenset({op.ABS, op.MAXIMUM, op.MINIMUM, op.GUARD, op.NONNEGATIVE})
_JUMPS = frozenset({op.SIGN, op.ABOVE, *op.COMPARISONS})
_MAGNIFIED = 2.0**16  # An error of one unit in the last place must be magnified for a difference to show its effect.
_LIBRARY_ERROR = 4 * EPSILON  # NumPy's functions are good to a unit or two in the last place.


def largest_literal(graph: Graph) -> float:
    return max((float(np.abs(step.weights).max()) for step in graph.steps if isinstance(step, Sum)), default=1.0)


@np.errstate(all="ignore")
def rounding_in(outputs: Value, numbers: Numbers, w: Array, computed: Array) -> Rounding:
    """`computed` holds the outputs as they were evaluated, perhaps in another order than here."""
    steps = outputs.graph.needed(outputs.at)
    account = _Account(steps[-1].place.stop)
    for step in steps:
        account.run(step, w if step.is_input else numbers)
    values, scales = account.tape[outputs.at], outputs.scales
    correction = (values * scales - computed) + product_error(values, scales) + account.corrections[outputs.at] * scales
    return Rounding(finite_or_zero(correction), account.doubts[outputs.at] * np.abs(scales))


class _Account:
    """What is computed from the data and from unknowns that are 0 counts as data, and so as exact."""

    def __init__(self, size: int) -> None:
        self.tape, self.corrections, self.doubts = np.zeros((3, size))
        self.is_live = np.zeros(size, bool)

    def run(self, step: Step, outside: Any) -> None:
        runner(step)(self.tape, outside)
        result = self.tape[step.place]
        live = self.is_live[step.place] = result != 0 if step.is_input else step.fold(self.is_live, np.maximum)
        if not (step.reads() and live.any()):
            return
        if isinstance(step, Sum):
            errors = self._sum(step.weights, step.operands, step.bounds, result)
        elif isinstance(step, Kernel):
            errors = self._kernel(step, result)
        else:
            assert isinstance(step, Product)
            errors = self._product(step, result)
        self.corrections[step.place], self.doubts[step.place] = (finite_or_zero(part) * live for part in errors)

    def _sum(self, weights: Array, operands: Any, bounds: Any, result: Array) -> tuple[Array, Array]:
        passed = np.add.reduceat(weights * self.corrections[operands], bounds[:-1])
        doubt = np.add.reduceat(np.abs(weights) * self.doubts[operands], bounds[:-1])
        return passed + sum_errors(weights, self.tape[operands], bounds, result), doubt

    def _product(self, step: Product, result: Array) -> tuple[Array, Array]:
        left, right = self.tape[step.left], self.tape[step.right]
        passed = self.corrections[step.left] @ right + left @ self.corrections[step.right]
        doubt = self.doubts[step.left] @ np.abs(right) + np.abs(left) @ self.doubts[step.right]
        if 1 not in passed.shape:
            return passed.ravel(), (doubt + _LIBRARY_ERROR * np.abs(left) @ np.abs(right)).ravel()
        terms = [side.ravel() for side in np.broadcast_arrays(left, right.T)]
        own = sum_errors(terms[0], terms[1], np.arange(result.size + 1) * len(right), result)
        return passed.ravel() + own, doubt.ravel()

    def _kernel(self, step: Kernel, result: Array) -> tuple[Array, Array]:
        operands = [self.tape[at] if is_addresses(at) else at for at in step.operands]
        correction, doubt = _own_errors(step.operation, operands, result)
        for place, at in enumerate(step.operands):
            if not is_addresses(at) or step.operation in _JUMPS:
                continue
            size = np.abs(self.corrections[at]) + self.doubts[at]
            if size.any():
                slope = _slope(step.operation, operands, place, _MAGNIFIED * size, result)
                correction, doubt = correction + slope * self.corrections[at], doubt + np.abs(slope) * self.doubts[at]
                # An underflow is never multiplied away, except by an exact 0.
                doubt = np.maximum(doubt, np.minimum(self.doubts[at], UNDERFLOW) * (slope != 0))
        return correction, doubt


def _own_errors(operation: op.Operation, operands: list[Array], result: Array) -> tuple[Array, Array]:
    none = np.zeros(result.size)
    if operation in _SELECTIONS or operation in _JUMPS:
        return none, none
    first, last = operands[0], operands[-1]
    is_lost = (np.abs(result) < UNDERFLOW) & (first != 0) & (last != 0)
    if operation in _PRODUCTS:
        return product_error(first, last), UNDERFLOW * is_lost
    if operation is op.DIVIDE:
        return ((first - result * last) - product_error(result, last)) / last, UNDERFLOW * is_lost
    return none, _LIBRARY_ERROR * np.abs(result) + UNDERFLOW * (is_lost & (first != 1))


def _slope(operation: op.Operation, operands: list[Array], place: int, width: Array, result: Array) -> Array:
    if operation in _PRODUCTS and len(operands) == 2:
        return finite_or_zero(operands[1 - place])
    moved, ahead = operands[place] + width, np.empty(result.size)
    operation.on_arrays(*operands[:place], moved, *operands[place + 1 :], out=ahead)
    return finite_or_zero((ahead - result) / (moved - operands[place]))
