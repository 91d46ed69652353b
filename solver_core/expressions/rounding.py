"""Runs steps while keeping account of their rounding errors, to first order (after Langlois, 2001)."""

from typing import Any

import numpy as np

from solver_core.arrays import EPSILON, Array, Mask
from solver_core.exact import finite_or_zero, product_error, sum_errors
from solver_core.expressions import operations as op
from solver_core.expressions.graph import Graph, Kernel, Product, Step, Sum, is_addresses
from solver_core.expressions.tape import Numbers, runner
from solver_core.expressions.values import Value
from solver_core.problem import UNDERFLOW, VANISHED, Rounding

_PRODUCTS = frozenset({op.MULTIPLY, op.GATE, op.SQUARE, op.TIMES_LOGARITHM})
_SELECTIONS = frozenset({op.ABS, op.MAXIMUM, op.MINIMUM, op.GUARD, op.NONNEGATIVE})
_JUMPS = frozenset({op.SIGN, op.ABOVE, op.NONZERO, op.BOTH, *op.COMPARISONS})
_WIDTH = 2.0**-30  # Of an operand, for a difference that stands for a slope. It is good to about this share.
_LIBRARY_ERROR = 4 * EPSILON  # NumPy's functions are good to a unit or two in the last place.


def largest_literal(graph: Graph) -> float:
    return max((float(np.abs(step.weights).max()) for step in graph.steps if isinstance(step, Sum)), default=1.0)


@np.errstate(all="ignore")
def rounding_in(outputs: Value, numbers: Numbers, w: Array, computed: Array) -> Rounding:
    """`computed` holds the outputs as they were evaluated, perhaps in another order than here."""
    steps = outputs.graph.needed(outputs.at)
    account = _Account(outputs.graph.degrees()[: steps[-1].place.stop] > 0)
    for step in steps:
        account.run(step, w if step.is_input else numbers)
    values, scales = account.tape[outputs.at], outputs.scales
    correction = (values * scales - computed) + product_error(values, scales) + account.corrections[outputs.at] * scales
    return Rounding(finite_or_zero(correction), account.doubts[outputs.at] * np.abs(scales))


class _Account:
    """What is computed from the data and from unknowns that are 0 counts as data, and so as exact. But an underflow
    counts wherever it depends on the unknowns at all.
    """

    def __init__(self, varies: Mask) -> None:
        self.tape, self.corrections, self.doubts = np.zeros((3, varies.size))
        self.varies, self.is_live = varies, np.zeros(varies.size, bool)

    def run(self, step: Step, outside: Any) -> None:
        runner(step)(self.tape, outside)
        result = self.tape[step.place]
        live = self.is_live[step.place] = result != 0 if step.is_input else step.fold(self.is_live, np.maximum)
        if not (step.reads() and self.varies[step.place].any()):
            return
        if isinstance(step, Sum):
            errors = self._sum(step.weights, step.operands, step.bounds, result)
        elif isinstance(step, Kernel):
            errors = self._kernel(step, result)
        else:
            assert isinstance(step, Product)
            errors = self._product(step, result)
        correction, doubt = map(finite_or_zero, errors)
        is_lost = (doubt > 0) & (doubt + np.abs(result) < VANISHED)
        self.corrections[step.place] = correction * live
        self.doubts[step.place] = np.where(live, doubt, UNDERFLOW * (self.varies[step.place] & is_lost))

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
                slope = _slope(step.operation, operands, place, size, result)
                correction, doubt = correction + slope * self.corrections[at], doubt + np.abs(slope) * self.doubts[at]
                doubt = np.maximum(doubt, self._underflow_passed(step, place, slope))
        return correction, doubt

    def _underflow_passed(self, step: Kernel, place: int, slope: Array) -> Array:
        """It is lost only beside an exact factor of 0, or on a side that is not taken."""
        at, other = step.operands[place], step.operands[-1 - place]
        is_passed = (slope != 0) | (step.operation not in _SELECTIONS | _PRODUCTS)
        if step.operation in _PRODUCTS and is_addresses(other):
            is_passed |= self.doubts[other] > 0
        return UNDERFLOW * (is_passed & (self.doubts[at] >= UNDERFLOW) & (np.abs(self.tape[at]) < UNDERFLOW))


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


def _slope(operation: op.Operation, operands: list[Array], place: int, size: Array, result: Array) -> Array:
    if operation in _PRODUCTS:
        return finite_or_zero(operands[-1 - place] * (2 if operation is op.SQUARE else 1))
    if operation is op.DIVIDE:
        return finite_or_zero((-result if place else 1) / operands[1])
    moved, ahead = operands[place] + np.maximum(size, _WIDTH * np.abs(operands[place])), np.empty(result.size)
    operation.on_arrays(*operands[:place], moved, *operands[place + 1 :], out=ahead)
    return finite_or_zero((ahead - result) / (moved - operands[place]))
