"""Functions along one axis: running sums, differences, lags and leads."""

from collections.abc import Callable

import numpy as np

from solver_core.expressions.graph import spread
from solver_core.expressions.language.conditions import chosen
from solver_core.expressions.values import Value, join, literal, sum_runs

_BLOCK = 16  # The fewest outputs, as a power of 2, for which a sum that feeds them stays a factor of the Jacobian.


def cumsum(value: Value, axis: int) -> Value:
    return _on_last_axis(_running_sums, value, axis) if value.size else value


def diff(value: Value, axis: int) -> Value:
    return _on_last_axis(lambda rows: rows[..., 1:] - rows[..., :-1], value, axis)


def roll(value: Value, steps: int, axis: int) -> Value:
    return value.rearranged(lambda array: np.roll(array, steps, axis))


def shift(value: Value, steps: int, axis: int, fill: Value) -> Value:
    sources = np.arange(length := value.shape[axis]) - steps
    wraps = ((sources < 0) | (sources >= length)).reshape(length, *[1] * (len(value.shape) - axis - 1))
    return chosen(wraps, fill, roll(value, steps, axis))


def _on_last_axis(function: Callable[[Value], Value], value: Value, axis: int) -> Value:
    result = function(value.rearranged(lambda array: np.moveaxis(array, axis, -1)))
    return result.rearranged(lambda array: np.moveaxis(array, -1, axis))


def _running_sums(value: Value) -> Value:
    """Each entry is a sum within its block, plus the running sum of the totals of the blocks before it.

    So n entries take about n·log n terms, in the value and in the factors of the Jacobian, where the triangle has n²/2.
    """
    graph, length = value.graph, value.shape[-1]
    rows = value.reshape((-1, length))
    count, carries = rows.shape[0], (length - 1) // _BLOCK
    graph.allow(value.size * (min(length, _BLOCK) + 3) // 2)
    carried = literal(graph, np.zeros((count, 0)))
    if carries:
        whole = rows[:, : carries * _BLOCK].ravel()
        carried = _running_sums(sum_runs(whole, np.arange(0, whole.size, _BLOCK)).reshape((count, carries)))
    row, column = np.divmod(np.arange(value.size), length)
    block, within = np.divmod(column, _BLOCK)
    has_carry = block > 0
    counts = within + 1 + has_carry
    terms, starts = spread(np.arange(value.size) - within - has_carry, counts), counts.cumsum() - counts
    terms[starts[has_carry]] = value.size + (row * carries + block - 1)[has_carry]
    return sum_runs(join(graph, [rows, carried])[terms], starts).reshape(value.shape)
