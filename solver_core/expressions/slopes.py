"""The slope of each operation, as more steps of the same graph.

sympy differentiates each smooth function once in a process. Powers and kinks have rules of their own, because
sympy's b·xᵇ/x is NaN at 0 and a kink needs a finite slope: there it is the mean of the two sides.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import mul
from typing import Any

from solver_core.expressions import operations as op
from solver_core.expressions.graph import Graph, Kernel, is_addresses
from solver_core.expressions.values import Value, apply, guarded, literal, total

_Rule = Callable[..., Value]
"""(the operands…, the result) → the slope in one operand."""


def _one(*values: Value) -> Value:
    return literal(values[0].graph, 1.0)


def _power_in_base(a: Value, b: Value, _: Value) -> Value:
    return b * a ** (literal(a.graph, b.scales - (b.scales != 0)) if b.is_literal else apply(op.LOWERED_EXPONENT, a, b))


def _xlogy_in_y(a: Value, b: Value, result: Value) -> Value:
    quotient = (a / apply(op.NONNEGATIVE, b)).broadcast(result.shape)
    return guarded(apply(op.NONZERO, a).broadcast(result.shape), quotient)


_PRODUCT_RULES = (lambda a, b, _: b, lambda a, b, _: a)
_RULES: dict[op.Operation, tuple[_Rule | None, ...]] = {
    op.MULTIPLY: _PRODUCT_RULES,
    op.GATE: _PRODUCT_RULES,
    op.TIMES_LOGARITHM: _PRODUCT_RULES,
    op.GUARD: (None, _one),
    op.NONZERO: (None,),
    **dict.fromkeys((*op.COMPARISONS, op.BOTH, op.LARGER), (None, None)),
    op.ATAN2: (lambda a, b, _: b / (a**2.0 + b**2.0), lambda a, b, _: -a / (a**2.0 + b**2.0)),
    op.XLOGY: (lambda a, b, _: apply(op.SMOOTH["log"], b), _xlogy_in_y),
    op.DIVIDE: (lambda a, b, _: b**-1.0, lambda a, b, result: -result / b),
    op.POWER: (_power_in_base, lambda a, b, result: result * apply(op.LOG_OR_ZERO, a)),
    op.SQUARE: (lambda a, _: a * 2.0,),
    op.CUBE: (lambda a, _: a**2.0 * 3.0,),
    op.ABS: (lambda a, _: apply(op.SIGN, a),),
    op.SIGN: (None,),
    op.MAXIMUM: (lambda a, b, _: apply(op.ABOVE, a, b), lambda a, b, _: apply(op.ABOVE, b, a)),
    op.MINIMUM: (lambda a, b, _: apply(op.ABOVE, b, a), lambda a, b, _: apply(op.ABOVE, a, b)),
    op.ROOT: (lambda a, result: apply(op.INVERSE_OR_ZERO, result) * 0.5,),
    op.ABOVE: (None, None),
    op.NONNEGATIVE: (_one,),
    op.INVERSE_OR_ZERO: (lambda a, result: -(result**2.0),),
    op.LOG_OR_ZERO: (lambda a, _: apply(op.INVERSE_OR_ZERO, a),),
    op.LOWERED_EXPONENT: (None, _one),
}


def slope(graph: Graph, kernel: Kernel, operand: int) -> Value | None:
    """The derivative of each entry of the kernel in one of its operands; None where that is always 0."""
    if (kernel, operand) not in graph.slopes:
        operation = kernel.operation
        rule = _RULES[operation][operand] if operation in _RULES else smooth_rule(operation.name)
        operands = (Value(graph, at) if is_addresses(at) else literal(graph, at) for at in kernel.operands)
        found = rule and rule(*operands, Value(graph, kernel.addresses)).broadcast((kernel.size,))
        graph.slopes[kernel, operand] = found
    return graph.slopes[kernel, operand]


@cache
def smooth_rule(name: str) -> _Rule:
    import sympy  # Half a second, which a model of sums, products and powers never pays.

    a, result = sympy.symbols("a result")
    logarithms = {"log": sympy.log(a), "log2": sympy.log(a, 2), "log10": sympy.log(a, 10), "log1p": sympy.log(1 + a)}
    spelled_out = {**logarithms, "expm1": sympy.exp(a) - 1}
    function = spelled_out[name] if name in spelled_out else getattr(sympy, name)(a)

    def translate(formula: Any) -> _Rule:
        if formula.is_number:
            number = float(formula)
            return lambda *values: literal(values[0].graph, number)
        if formula.is_Symbol:
            place = (a, result).index(formula)
            return lambda *values: values[place]
        parts, combine = [translate(part) for part in formula.args], combination(formula)
        return lambda *values: combine([part(*values) for part in parts])

    def combination(formula: Any) -> Callable[[list[Value]], Value]:
        if formula.is_Add:
            return total
        if formula.is_Mul:
            return lambda factors: reduce(mul, factors)
        if formula.is_Pow and name in (*logarithms, "atanh"):
            # 1/a alone would be finite where the logarithm is undefined, and could lead to a false solution.
            return lambda parts: apply(op.NONNEGATIVE, parts[0]) ** parts[1]
        if formula.is_Pow:
            return lambda parts: parts[0] ** parts[1]
        operation = op.SMOOTH[formula.func.__name__]
        return lambda parts: apply(operation, *parts)

    return translate(function.diff(a).subs(function, result))
