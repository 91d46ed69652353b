"""The operators of a .nl file: how each is written in a request, and how it is evaluated.

An expression's pattern is its prefix codes, without the numbers and variables at its leaves.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Pattern: TypeAlias = tuple[int, ...]

NUMBER, VARIABLE = -1, -2
ADD, SUBTRACT, POWER, NEGATE, SUM = 0, 1, 5, 16, 54
LINEAR: Pattern = (VARIABLE,)
PER_OPERAND = 100
"""The code of an operator that takes a list is its own plus this for each operand."""

_CONDITION, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
"""How tightly a text binds. As an operand's need, `_CONDITION` asks for a truth value."""


class Operator(NamedTuple):
    form: str
    function: Callable[..., Any]
    needs: tuple[int, ...]
    binds: int = _ATOM
    separator: str = ""
    """Set if it takes a list."""


def _times(a: Any, b: Any) -> Any:
    """0 times anything is 0, as `x*log(x)` is for the solver."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _over(a: Any, b: Any) -> Any:
    return np.where(a == 0, 0.0, a / b)


def _listed(form: str, function: Callable[..., Any], separator: str, binds: int = _ATOM) -> Operator:
    return Operator(form, lambda *operands: reduce(function, operands), (_SUM,), binds, separator)


_COMPARISONS = {
    22: ("<", np.less),
    23: ("<=", np.less_equal),
    24: ("==", np.equal),
    28: (">=", np.greater_equal),
    29: (">", np.greater),
    30: ("!=", np.not_equal),
}
_FUNCTIONS = {
    15: "abs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin", 42: "log10", 43: "log", 44: "exp",
    45: "cosh", 46: "cos", 47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 52: "acosh", 53: "acos",
}  # fmt: skip
OPERATORS = {
    ADD: Operator("{} + {}", np.add, (_SUM, _PRODUCT), _SUM),
    SUBTRACT: Operator("{} - {}", np.subtract, (_SUM, _PRODUCT), _SUM),
    2: Operator("{}*{}", _times, (_PRODUCT, _POWER), _PRODUCT),
    3: Operator("{}/{}", _over, (_PRODUCT, _POWER), _PRODUCT),
    POWER: Operator("{}^{}", np.power, (_ATOM, _POWER), _POWER),
    6: Operator("max({} - {}, 0)", lambda a, b: np.maximum(a - b, 0), (_SUM, _PRODUCT)),
    11: _listed("min({})", np.minimum, ", "),
    12: _listed("max({})", np.maximum, ", "),
    NEGATE: Operator("-{}", np.negative, (_PRODUCT,), _PRODUCT),
    20: Operator("({} | {})", np.logical_or, (_CONDITION, _CONDITION), _CONDITION),
    21: Operator("({} & {})", np.logical_and, (_CONDITION, _CONDITION), _CONDITION),
    34: Operator("~({})", np.logical_not, (_CONDITION,), _CONDITION),
    35: Operator("where({}, {}, {})", np.where, (_CONDITION, _SUM, _SUM)),
    48: Operator("atan2({}, {})", np.atan2, (_SUM, _SUM)),
    SUM: _listed("{}", np.add, " + ", _SUM),
    **{
        code: Operator(f"{{}} {sign} {{}}", test, (_SUM, _SUM), _CONDITION)
        for code, (sign, test) in _COMPARISONS.items()
    },
    **{code: Operator(f"{name}({{}})", getattr(np, name), (_SUM,)) for code, name in _FUNCTIONS.items()},
}
LACKING = {
    4: "mod", 13: "floor", 14: "ceil", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count",
    60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 64: "piecewise-linear", 65: "symbolic if",
    66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly", 70: "forall", 71: "exists", 72: "==>",
    73: "<==>", 74: "alldiff", 75: "!alldiff",
}  # fmt: skip


def fold(pattern: Pattern, leaf: Callable[[int, int], Any], node: Callable[[int, list[Any]], Any]) -> Any:
    """From the leaves up: `leaf(code, its place among the leaves)`, and `node(code, its operands' results)`."""
    stack, place = [], sum(code < 0 for code in pattern)
    for code in reversed(pattern):
        if code < 0:
            place -= 1
            stack.append(leaf(code, place))
        else:
            stack.append(node(code, [stack.pop() for _ in range(code // PER_OPERAND or len(OPERATORS[code].needs))]))
    return stack[0]


def evaluate(pattern: Pattern, leaves: Sequence[Any], rounded: Callable[[Any], Any]) -> Any:
    def node(code: int, operands: list[Any]) -> Any:
        return rounded(np.asarray(OPERATORS[code % PER_OPERAND].function(*operands), float))

    return fold(pattern, lambda _, place: leaves[place], node)


@lru_cache(maxsize=1024)
def template(pattern: Pattern) -> str:
    """As a term of a sum, with `{}` for each leaf."""

    def node(code: int, operands: list[tuple[str, int]]) -> tuple[str, int]:
        operator = OPERATORS[code % PER_OPERAND]
        if not operator.separator:
            return operator.form.format(*map(_fitted, operands, operator.needs)), operator.binds
        if len(operands) == 1:
            return operands[0]
        return operator.form.format(operator.separator.join(_fitted(each, _SUM) for each in operands)), operator.binds

    # A number may be negative, so it needs brackets as the base of a power.
    return _fitted(fold(pattern, lambda code, _: ("{}", _POWER if code == NUMBER else _ATOM), node), _PRODUCT)


def _fitted(operand: tuple[str, int], need: int) -> str:
    text, binds = operand
    if need == _CONDITION:
        return text if binds == _CONDITION else f"{text} != 0"
    if binds == _CONDITION:
        return f"where({text}, 1, 0)"
    return text if binds >= need else f"({text})"
