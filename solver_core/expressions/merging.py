"""Joins small steps that do the same thing at the same depth, so that a thousand scalar rows run as a few arrays."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from solver_core.arrays import Indices
from solver_core.expressions.graph import Graph, Kernel, Product, Source, Step, Sum, is_addresses, spread

_LARGE = 1000  # A step of this size gains nothing by company, and alone it can read slices instead of gathering.
_VARYING = 1 << 30  # The input's depth. It keeps constant steps apart, since they run only once.


def merged(graph: Graph) -> tuple[Graph, Indices]:
    """An equivalent graph, and the new address of each old one."""
    depths = np.zeros(graph.size, np.int32)
    groups: dict[tuple[int, Hashable], list[Any]] = defaultdict(list)
    for step in graph.steps[1:]:
        if isinstance(step, Source):
            depth = _VARYING if step.is_input else 0
        else:
            depth = 1 + max(int(depths[at[0]] if at.size == 1 else depths[at].max()) for at in step.reads())
        depths[step.place] = depth
        groups[depth, _kind(step)].append(step)
    result, moved = Graph(graph.limit), np.zeros(graph.size, np.intp)
    for key in sorted(groups, key=lambda key: key[0]):
        steps = groups[key]
        joined = result.add(_joined(steps, moved))
        starts, sizes = np.array([(step.start, step.size) for step in steps]).T
        moved[steps[0].place if len(steps) == 1 else spread(starts, sizes)] = joined.addresses
    return result, moved


def copied(step: Step, moved: Indices) -> Step:
    """The same step for another graph, where `moved` gives the address of each one that it reads."""
    return _joined([step], moved)


def _kind(step: Step) -> Hashable:
    if step.size < _LARGE and isinstance(step, Kernel):
        return step.operation, *map(is_addresses, step.operands)
    return Sum if step.size < _LARGE and isinstance(step, Sum) else step


def _joined(steps: list[Any], moved: Indices) -> Step:
    first, size = steps[0], sum(step.size for step in steps)
    if isinstance(first, Source):
        return Source(size, first.key, first.offset)
    if isinstance(first, Product):
        return Product(size, moved[first.left], moved[first.right])
    if isinstance(first, Kernel):
        operands = map(np.concatenate, zip(*(step.operands for step in steps), strict=True))
        return Kernel(size, first.operation, tuple(moved[at] if is_addresses(at) else at for at in operands))
    counts = np.concatenate([[0], *(step.bounds[1:] - step.bounds[:-1] for step in steps)])
    terms, weights = np.concatenate([step.operands for step in steps]), np.concatenate([step.weights for step in steps])
    return Sum(size, counts.cumsum(), moved[terms], weights)
