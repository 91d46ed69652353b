"""Arithmetic on arrays that are not computed yet: each operation appends its steps to the graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from solver_core.arrays import Array, Indices, all_finite
from solver_core.expressions import operations
from solver_core.expressions.graph import ONE, Graph, Kernel, Sum
from solver_core.expressions.operations import Operation

_AT_ONE = np.array(ONE, np.intp)
_SPECIAL_POWERS = (0.0, 1.0, 2.0, 3.0, -1.0)


class Value:
    """The array `scale * tape[at]`. Literal factors and signs wait in `scale` until a sum takes them as weights.

    `scale` is one float, or has the shape of `at`.
    """

    __slots__ = ("at", "graph", "scale")

    def __init__(self, graph: Graph, at: Any, scale: Any = 1.0) -> None:
        self.graph, self.at, self.scale = graph, at, scale

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape

    @property
    def size(self) -> int:
        return self.at.size

    @property
    def is_literal(self) -> bool:
        return not (np.count_nonzero(self.at) if self.at.ndim else self.at)

    @property
    def scales(self) -> Array:
        return _filled(self.scale, self.shape)

    def rearranged(self, move: Callable[[Any], Any]) -> Value:
        """The result of a NumPy function that only moves entries about."""
        return Value(self.graph, move(self.at), self.scale if isinstance(self.scale, float) else move(self.scale))

    def __getitem__(self, index: Any) -> Value:
        return Value(self.graph, self.at[index], self.scale if isinstance(self.scale, float) else self.scale[index])

    def reshape(self, shape: int | tuple[int, ...]) -> Value:
        return self.rearranged(lambda array: array.reshape(shape))

    def ravel(self) -> Value:
        return self if self.at.ndim == 1 else self.reshape(self.size)

    def broadcast(self, shape: tuple[int, ...]) -> Value:
        return self if self.shape == shape else self.rearranged(lambda array: _filled(array, shape))

    def addresses(self) -> Indices:
        """Where the entries lie, flat, once any waiting factors are applied."""
        at = self.at.ravel()
        if isinstance(self.scale, float) and self.scale == 1:
            return at
        scales = self.scales.ravel()
        scaled = (scales != 1).nonzero()[0]
        at = at.copy()
        if scaled.size:
            at[scaled] = self.graph.add(
                Sum(scaled.size, np.arange(scaled.size + 1), at[scaled], scales[scaled])
            ).addresses
        return at

    def __neg__(self) -> Value:
        return Value(self.graph, self.at, -self.scale)

    def __add__(self, other: Value | float) -> Value:
        return total([self, self._lifted(other)])

    def __sub__(self, other: Value | float) -> Value:
        return self + -other

    def __mul__(self, other: Value | float) -> Value:
        return self.times(self._lifted(other), operations.MULTIPLY)

    def times(self, other: Value, operation: Operation) -> Value:
        """A product, with steps only for the entries where neither factor is literal."""
        shape = common_shape((self, other))
        scale = _fitted(self.scale * other.scale, shape)
        if self.is_literal or other.is_literal:
            return Value(
                self.graph, _unless_zero(_filled((other if self.is_literal else self).at, shape), scale), scale
            )
        left, right = (_unless_zero(_filled(factor.at, shape), scale).ravel() for factor in (self, other))
        if np.count_nonzero(left) + np.count_nonzero(right) == 2 * left.size:
            at = _kernel(self.graph, operation, left, right)
        else:
            both = np.logical_and(left, right)
            at = left + right  # ONE is address 0.
            at[both] = _kernel(self.graph, operation, left[both], right[both])
        return Value(self.graph, at.reshape(shape), scale)

    def __truediv__(self, other: Value) -> Value:
        shape = common_shape((self, other))
        if other.is_literal and all_finite(scale := np.divide(self.scale, other.scale)):
            return Value(self.graph, _filled(self.at, shape), _fitted(scale, shape))
        quotient = apply(operations.DIVIDE, Value(self.graph, self.at), other)
        scale = _fitted(quotient.scale * self.scale, shape)
        at = quotient.at if other.is_literal else np.where(other.at, _unless_zero(quotient.at, scale), quotient.at)
        return Value(self.graph, at, scale)

    def __pow__(self, other: Value | float) -> Value:
        exponent = self._lifted(other)
        if not exponent.is_literal or self.is_literal:
            return apply(operations.POWER, self, exponent)
        shape = common_shape((self, exponent))
        if isinstance(exponent.scale, float):
            return self.broadcast(shape)._raised_to(exponent.scale)
        # Entries with a special exponent go their own way, so that the gradient of a square is seen to be affine.
        base, exponents = self.broadcast(shape), exponent.broadcast(shape).scales
        at, scale, rest = np.empty(shape, np.intp), np.ones(shape), np.ones(shape, bool)
        for special in _SPECIAL_POWERS:
            if (chosen := exponents == special).any():
                part = base[chosen]._raised_to(special)
                at[chosen], scale[chosen], rest[chosen] = part.at, part.scale, False
        part = apply(operations.POWER, base[rest], literal(self.graph, exponents[rest]))
        at[rest], scale[rest] = part.at, part.scale
        return Value(self.graph, at, scale)

    def _raised_to(self, exponent: float) -> Value:
        if exponent == 0:
            return literal(self.graph, 1.0).broadcast(self.shape)
        if exponent == 1:
            return self
        if exponent == -1:
            return literal(self.graph, 1.0) / self
        if exponent in (2, 3):
            return apply(operations.SQUARE if exponent == 2 else operations.CUBE, self)
        return apply(operations.POWER, self, literal(self.graph, exponent))

    def _lifted(self, other: Value | float) -> Value:
        return other if isinstance(other, Value) else literal(self.graph, other)


class ShapeMismatch(Exception):
    """Two operands, by their places, cannot be broadcast together."""

    def __init__(self, first: int, second: int) -> None:
        super().__init__(first, second)
        self.first, self.second = first, second


def literal(graph: Graph, numbers: ArrayLike) -> Value:
    if isinstance(numbers, float):
        return Value(graph, _AT_ONE, numbers)
    array = np.asarray(numbers, float)
    return Value(graph, np.zeros(array.shape, np.intp), _fitted(array, array.shape))


def common_shape(values: Sequence[Value]) -> tuple[int, ...]:
    shape: tuple[int, ...] = ()
    for place, value in enumerate(values):
        own = value.at.shape
        if own and own != shape:
            if not _broadcastable(own, shape):
                raise ShapeMismatch(next(i for i, v in enumerate(values) if not _broadcastable(own, v.shape)), place)
            if shape:
                longer, shorter = sorted((shape, own), key=len, reverse=True)
                padded = (1,) * (len(longer) - len(shorter)) + shorter
                own = tuple(b if a == 1 else a for a, b in zip(longer, padded, strict=True))
                value.graph.allow(prod(length or 1 for length in own))
            shape = own
    return shape


def apply(operation: Operation, *operands: Value) -> Value:
    graph, shape = operands[0].graph, common_shape(operands)
    literals = [operand.is_literal for operand in operands]
    if all(literals):
        result = np.empty(shape)
        operation.on_arrays(*(operand.scale for operand in operands), out=result)
        if all_finite(result):
            return literal(graph, result)
        literals[0] = False  # Left as a step, so that it can be named as the cause of a failure.
    arrays = (
        _filled(operand.scale if is_literal else operand.addresses().reshape(operand.shape), shape).ravel()
        for operand, is_literal in zip(operands, literals, strict=True)
    )
    return Value(graph, _kernel(graph, operation, *arrays).reshape(shape))


def guarded(gate: Value, value: Value) -> Value:
    """The value, with 0 for what is undefined in it, or in its slopes, where a gate of the same shape is 0."""
    chosen = gate.at != ONE
    if not chosen.any():
        return value
    at = np.array(value.at)
    at[chosen] = _kernel(value.graph, operations.GUARD, np.asarray(gate.at)[chosen], at[chosen])
    return Value(value.graph, at, value.scale)


def total(terms: Sequence[Value]) -> Value:
    """The sum of these arrays, broadcast together."""
    shape = common_shape(terms)
    kept = [term for term in terms if not (isinstance(term.scale, float) and term.scale == 0 and term.is_literal)]
    if len(kept) <= 1:
        return (kept or terms)[0].broadcast(shape)
    terms[0].graph.allow(prod(shape) * len(kept))
    return sum_last_axis(stack([term.broadcast(shape) for term in kept], axis=-1))


def sum_last_axis(terms: Value) -> Value:
    graph, (*shape, length) = terms.graph, terms.shape
    if terms.is_literal:
        return literal(graph, terms.scales.sum(axis=-1))
    if length == 1:
        return terms[..., 0]
    bounds = np.arange(0, terms.size + 1, length)
    step = graph.add(Sum(bounds.size - 1, bounds, terms.at.ravel(), terms.scales.ravel()))
    return Value(graph, step.addresses.reshape(shape))


def sum_runs(terms: Value, starts: Indices) -> Value:
    """The sum of each run of a vector's entries. A run that reads one address needs no step."""
    at, scales = terms.at[starts], terms.scales
    scale = np.add.reduceat(scales, starts)
    counts = np.append(starts[1:], terms.size) - starts
    mixed = np.logical_or.reduceat(terms.at != at.repeat(counts), starts)
    if size := int(np.count_nonzero(mixed)):
        chosen, bounds = mixed.repeat(counts), np.append(0, counts[mixed].cumsum())
        at[mixed] = terms.graph.add(Sum(size, bounds, terms.at[chosen], scales[chosen])).addresses
        scale[mixed] = 1.0
    return Value(terms.graph, at, scale)


def stack(values: Sequence[Value], axis: int = 0) -> Value:
    """Arrays of one shape, along a new first axis (0) or last axis (−1)."""
    graph, shape = values[0].graph, values[0].shape
    if not shape:
        return Value(graph, np.array([value.at for value in values]), np.array([value.scale for value in values]))
    graph.allow(prod(shape) * len(values))
    whole = (*shape, len(values)) if axis else (len(values), *shape)
    at, scale = np.empty(whole, np.intp), np.empty(whole)
    for place, value in enumerate(values):
        index = (..., place) if axis else place
        at[index], scale[index] = value.at, value.scale
    return Value(graph, at, scale)


def join(graph: Graph, values: Sequence[Value]) -> Value:
    """The entries of all these arrays, as one vector."""
    if len(values) == 1:
        return values[0].ravel()
    size = sum(value.at.size for value in values)
    graph.allow(size)
    at, scale, start = np.empty(size, np.intp), np.empty(size), 0
    for value in values:
        if value.at.ndim:
            flat, place = value.ravel(), slice(start, start + value.at.size)
            at[place], scale[place] = flat.at, flat.scale
        else:
            at[start], scale[start] = value.at, value.scale
        start += value.at.size
    return Value(graph, at, scale)


def _kernel(graph: Graph, operation: Operation, *operands: NDArray[Any]) -> Indices:
    size = operands[0].size
    return graph.add(Kernel(size, operation, operands)).addresses if size else np.zeros(0, np.intp)


def _unless_zero(at: Any, scale: Any) -> Any:
    """A literal factor of 0 makes the product a literal."""
    return at if (scale if isinstance(scale, float) else scale.all()) else np.where(scale, at, ONE)


def _broadcastable(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    return all(a == b or 1 in (a, b) for a, b in zip(reversed(first), reversed(second), strict=False))


def _filled(array: Any, shape: tuple[int, ...]) -> Any:
    array = np.asarray(array)
    if array.shape == shape:
        return array
    full = np.empty(shape, array.dtype)
    full[...] = array
    return full


def _fitted(scale: Any, shape: tuple[int, ...]) -> Any:
    return float(scale) if isinstance(scale, float) or not scale.ndim else _filled(scale, shape)
