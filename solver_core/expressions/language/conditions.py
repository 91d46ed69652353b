"""Conditions, which are arrays of 1 and 0, and the choice that `where` makes by one."""

import numpy as np

from solver_core.expressions import operations as op
from solver_core.expressions.graph import Graph
from solver_core.expressions.language.axes import Members, Quoted, aligned, labelled
from solver_core.expressions.tokens import Mistake
from solver_core.expressions.values import Value, apply, common_shape, guarded, literal


def compare(sign: str, a: Value, b: Value) -> Value:
    common_shape((a, b))
    if sign in ("==", "!="):
        equal = apply(op.EQUAL, a, b)
        return equal if sign == "==" else negated(equal)
    return apply(op.AT_MOST if "=" in sign else op.LESS, *((a, b) if "<" in sign else (b, a)))


def compare_labels(graph: Graph, sign: str, a: Members | Quoted, b: Members | Quoted) -> Value:
    """Labels are ordered as their set lists them."""
    sets = sorted((side.target for side in (a, b) if isinstance(side, Members)), key=lambda own: -own.size)
    if not sets:
        raise Mistake("a label can be compared only with a set or a link, as in `good == 'Energy'`")

    def ranks(side: Members | Quoted) -> Value:
        if isinstance(side, Quoted):
            if (position := sets[0].find(side.label)) < 0:
                raise Mistake(sets[0].lacks(side.label))
            return literal(graph, float(position))
        found = side.positions if side.target is sets[0] else sets[0].find_all(side.target.labels)[side.positions]
        if (absent := np.flatnonzero(found < 0)).size and (sign not in ("==", "!=") or absent.size == found.size):
            raise Mistake(sets[0].lacks(side.target.labels[side.positions[absent[0]]]))
        return side.over_axis(graph, found)

    sides, axes = aligned([ranks(a), ranks(b)])
    return labelled(compare(sign, *sides), axes)


def negated(condition: Value) -> Value:
    return -condition + 1.0


def both(a: Value, b: Value) -> Value:
    return apply(op.BOTH, a, b)


def either(a: Value, b: Value) -> Value:
    return negated(both(negated(a), negated(b)))


def where(condition: Value, a: Value, b: Value) -> Value:
    shape = common_shape((condition, a, b))
    if condition.is_literal:
        return chosen(condition.broadcast(shape).scales != 0, a, b)
    first, second = (
        guarded(gate.broadcast(shape), gate.times(branch, op.GATE).broadcast(shape))
        for gate, branch in ((condition, a), (negated(condition), b))
    )
    return first + second


def chosen(mask: np.ndarray, a: Value, b: Value) -> Value:
    """A choice that is known while compiling, and so costs nothing."""
    at = np.where(mask, a.at, b.at)
    scale = np.where(np.broadcast_to(mask, at.shape), a.scale, b.scale)
    return Value(a.graph, at, scale if scale.ndim else float(scale))
