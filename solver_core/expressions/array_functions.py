"""Matrix products, reductions and indexing, with NumPy's meaning."""

from collections.abc import Callable, Sequence
from functools import partial
from math import prod
from operator import mul
from typing import Any

import numpy as np

from solver_core.expressions import sparse
from solver_core.expressions.graph import Product
from solver_core.expressions.hints import count, shape_in_words
from solver_core.expressions.operations import EXTREMES, LARGER, ROOT, SMOOTH
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.tokens import Mistake, TooLarge
from solver_core.expressions.values import Value, apply, join, literal, sum_last_axis

MOST_AXES = 16
_FEW_MULTIPLICATIONS = 1000  # Up to here a product is spelled out, which lets a small model become scalar code.
_MULTIPLICATIONS_PER_ENTRY = 1000  # The work of a product may pass the limit on entries by this factor.


def matmul(left: Value | Sparse, right: Value | Sparse) -> Value | Sparse:
    if not left.shape or not right.shape:
        raise Mistake("`@` needs a vector or a matrix on each side; multiply by a number with `*`")
    if left.shape[-1] != right.shape[-2:][0]:
        raise Mistake(f"the left side is {shape_in_words(left.shape)} and the right is {shape_in_words(right.shape)}")
    a = left[None] if isinstance(left, Value) and len(left.shape) == 1 else left
    b = right[:, None] if isinstance(right, Value) and len(right.shape) == 1 else right
    result = dense_product(a, b) if isinstance(a, Value) and isinstance(b, Value) else _sparse_product(a, b)
    if isinstance(result, Sparse):
        return result
    return result[..., slice(None) if a is left else 0, slice(None) if b is right else 0]


def dense_product(left: Value, right: Value) -> Value:
    graph, (rows, inner), columns = left.graph, left.shape[-2:], right.shape[-1]
    work, stacked = rows * inner * columns, max(len(left.shape), len(right.shape)) > 2
    if stacked or work <= _FEW_MULTIPLICATIONS or inner == 1 or rows * columns == 1:
        return sum_last_axis(left[..., :, None, :] * right.rearranged(np.matrix_transpose)[..., None, :, :])
    graph.allow(rows * columns)
    if work > _MULTIPLICATIONS_PER_ENTRY * graph.limit:
        raise TooLarge(f"this needs {work:,} multiplications, over the limit", limit="entries")
    step = Product(rows * columns, left.addresses().reshape(left.shape), right.addresses().reshape(right.shape))
    return Value(graph, graph.add(step).addresses.reshape(rows, columns))


def _sparse_product(left: Value | Sparse, right: Value | Sparse) -> Value | Sparse:
    if max(len(left.shape), len(right.shape)) > 2:
        raise Mistake("a sparse matrix multiplies only a vector or a matrix")
    a, b = (side.entries if isinstance(side, Sparse) else sparse.from_dense(side) for side in (left, right))
    shape = left.shape[0], right.shape[1]
    if isinstance(left, Sparse) and isinstance(right, Sparse):
        return Sparse(sparse.product(a, b), shape)
    a.values.graph.allow(prod(shape))
    return sparse.product(a, b).to_dense(shape)


def _in_pairs(combine: Callable[[Value, Value], Value], value: Value) -> Value:
    """Reduces the last axis as a balanced tree."""
    rows = value.rearranged(lambda array: np.moveaxis(array, -1, 0))
    if not rows.shape[0]:
        raise Mistake("there are no entries to take it of")
    while (length := rows.shape[0]) > 1:
        half = length // 2
        paired = join(rows.graph, [combine(rows[:half], rows[half : 2 * half]), rows[2 * half :]])
        rows = paired.reshape((length - half, *rows.shape[1:]))
    return rows[0]


def _product_last_axis(factors: Value) -> Value:
    """Multiplies in pairs, so that no slope divides by a factor that may be zero."""
    return _in_pairs(mul, factors) if factors.size else literal(factors.graph, np.ones(factors.shape[:-1]))


def _mean_last_axis(value: Value) -> Value:
    if not value.shape[-1]:
        raise Mistake("there are no entries to take it of")
    return sum_last_axis(value) * (1 / value.shape[-1])


def _logsumexp_last_axis(value: Value) -> Value:
    if value.shape[-1] == 1:
        return value[..., 0]
    largest = _in_pairs(partial(apply, LARGER), value)
    spread = value - largest.reshape((*largest.shape, 1))
    return largest + apply(SMOOTH["log"], sum_last_axis(apply(SMOOTH["exp"], spread)))


REDUCTIONS: dict[str, Callable[[Value], Value]] = {
    "sum": sum_last_axis,
    "prod": _product_last_axis,
    "norm": lambda value: apply(ROOT, sum_last_axis(value**2.0)),
    "mean": _mean_last_axis,
    "logsumexp": _logsumexp_last_axis,
    **{name: partial(_in_pairs, partial(apply, EXTREMES[name])) for name in ("max", "min")},
}


def axis_number(axis: int, shape: tuple[int, ...]) -> int:
    if not -len(shape) <= axis < len(shape):
        raise Mistake(f"there is no axis {axis}: the argument is {shape_in_words(shape)}, and axes count from 0")
    return axis % len(shape)


def reduce(name: str, value: Value, axes: Sequence[int]) -> Value:
    if len(axes) == len(value.shape):
        return REDUCTIONS[name](value.ravel())
    kept = [axis for axis in range(len(value.shape)) if axis not in axes]
    shape = (*(value.shape[axis] for axis in kept), prod(value.shape[axis] for axis in axes))
    return REDUCTIONS[name](value.rearranged(lambda array: array.transpose(*kept, *axes).reshape(shape)))


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    parts = [part if part.shape else part.reshape(1) for part in parts]
    parts = [_swapped(part, axis_number(axis, part.shape)) for part in parts] if axis else parts
    if len({part.shape[1:] for part in parts}) > 1:
        raise Mistake("`concatenate` joins numbers and vectors, or arrays that agree on every other axis")
    joined = join(parts[0].graph, parts).reshape((sum(part.shape[0] for part in parts), *parts[0].shape[1:]))
    return _swapped(joined, axis) if axis else joined


def _swapped(value: Value, axis: int) -> Value:
    return value.rearranged(lambda array: array.swapaxes(0, axis))


def index(value: Value, subscripts: Sequence[Any]) -> Value:
    """Each subscript is an array of integers, a slice, `None` or `...`."""
    axes = len(value.shape)
    used = sum(subscript is not None and subscript is not ... for subscript in subscripts)
    if used > axes:
        raise Mistake(f"it is {shape_in_words(value.shape)}, so it cannot take {count(used, 'index', 'indices')}")
    if sum(subscript is ... for subscript in subscripts) > 1:
        raise Mistake("an index may hold `...` only once")
    axis, arrays = 0, []
    for subscript in subscripts:
        if isinstance(subscript, np.ndarray):
            check_range(subscript, value.shape[axis], f" along axis {axis}" if axes > 1 else "")
            arrays.append(subscript)
        axis += axes - used if subscript is ... else subscript is not None
    allow_axes(axes + len(subscripts) - used + max((array.ndim for array in arrays), default=0))
    if any(array.ndim for array in arrays):
        try:
            picks = np.broadcast(*arrays).size
        except ValueError:
            raise Mistake("its arrays of indices cannot be broadcast together") from None
        if value.size:
            each = value.at[tuple(0 if isinstance(part, np.ndarray) else part for part in subscripts)].size
            value.graph.allow(picks * max(each, 1))
    return value[tuple(subscripts)]


def allow_axes(axes: int) -> None:
    if axes > MOST_AXES:
        raise TooLarge(f"an array may have at most {MOST_AXES} axes")


def check_range(indices: np.ndarray, length: int, along: str) -> None:
    low, high = (indices.min(initial=length), indices.max(initial=-1)) if indices.ndim else (int(indices),) * 2
    if high >= length or low < -length:
        message = (
            f"index {high if high >= length else low} is out of range for {count(length, 'entry', 'entries')}{along}"
        )
        if high == length and low > 0:
            message += f"; it looks one-based, but indices count from 0, so the last is {length - 1}"
        raise Mistake(message)
