"""The elementwise operations that every expression, and every derivative of one, is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special


@dataclass(frozen=True, slots=True, eq=False)
class Operation:
    """`on_arrays(*operands, out=)` never raises. `code` is Python for floats, and may raise where NumPy gives NaN."""

    name: str
    on_arrays: Callable[..., Any]
    code: str


def _into(function: Callable[..., Any]) -> Callable[..., Any]:
    def write(*operands: Any, out: Any) -> None:
        out[...] = function(*operands)

    return write


def _comparison(holds: np.ufunc) -> Callable[..., Any]:
    return _into(lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b)))


def _times_logarithm(a: Any, b: Any, *, out: Any) -> None:
    if (undefined := np.isnan(np.multiply(a, b, out=out))).any():
        out[undefined & ~np.isnan(a) & ~np.isnan(b)] = 0.0


def _guard(gate: Any, value: Any, *, out: Any) -> None:
    out[...] = value
    if not (finite := np.isfinite(out)).all():
        out[~finite & (gate == 0)] = 0.0


SMOOTH = {
    name: Operation(name, scipy.special.erf if name == "erf" else getattr(np, name), name + "({0})")
    for name in (
        *("exp", "log", "log2", "log10", "log1p", "sqrt", "erf"),
        *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        *("asinh", "acosh", "atanh", "expm1"),
    )
}
MULTIPLY = Operation("multiply", np.multiply, "{0}*{1}")
DIVIDE = Operation("divide", np.divide, "{0}/{1}")
POWER = Operation("power", np.power, "pow({0}, {1})")
SQUARE = Operation("square", np.square, "{0}*{0}")
CUBE = Operation("cube", _into(lambda a: a * a * a), "{0}*{0}*{0}")
ATAN2 = Operation("atan2", np.atan2, "atan2({0}, {1})")
XLOGY = Operation("xlogy", scipy.special.xlogy, "{0}*log({1})")
TIMES_LOGARITHM = Operation("multiply", _times_logarithm, "{0}*{1}")
"""A product in which 0 wins over an infinite logarithm. In code, that logarithm has raised already."""

GUARD = Operation("guard", _guard, "{1} if {0} or {1} - {1} == 0.0 else 0.0")
"""The second operand, but 0 for an undefined one where the first, its gate, is 0. So too for every slope under it."""
NONZERO = Operation("nonzero", _into(lambda a: a != 0), "1.0 if {0} else 0.0")

ABS = Operation("abs", np.abs, "abs({0})")
SIGN = Operation("sign", np.sign, "1.0 if {0} > 0.0 else -1.0 if {0} < 0.0 else {0}")
MAXIMUM = Operation("max", np.maximum, "{0} if {0} >= {1} or {0} != {0} else {1}")
MINIMUM = Operation("min", np.minimum, "{0} if {0} <= {1} or {0} != {0} else {1}")
LARGER = Operation("max", np.maximum, MAXIMUM.code)
"""A maximum that only keeps numbers in range, and cancels out: it has no slope and no kink."""
ROOT = Operation("norm", np.sqrt, "sqrt({0})")
"""The square root within a norm, whose slope at 0 is taken as 0."""
KINKED = frozenset({ABS, SIGN, MAXIMUM, MINIMUM, ROOT})

# A condition is 1 or 0, and undefined if a side is.
LESS = Operation("<", _comparison(np.less), "1.0 if {0} < {1} else 0.0 if {0} >= {1} else nan")
AT_MOST = Operation("<=", _comparison(np.less_equal), "1.0 if {0} <= {1} else 0.0 if {0} > {1} else nan")
EQUAL = Operation("==", _comparison(np.equal), "1.0 if {0} == {1} else 0.0 if {0} < {1} or {0} > {1} else nan")
BOTH = Operation("&", _into(lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b)), "{0}*{1} if {0} and {1} else 0.0")
COMPARISONS = frozenset({LESS, AT_MOST, EQUAL})

# The rest appear only in derivatives.
ABOVE = Operation(
    "above",
    _into(lambda a, b: np.where(a == b, 0.5, np.heaviside(a - b, 0.5))),
    "1.0 if {0} > {1} else 0.0 if {0} < {1} else 0.5 if {0} == {1} else nan",
)
GATE = Operation("gate", _into(lambda a, b: np.where(a == 0, 0.0, a * b)), "{0}*{1} if {0} else 0.0")
"""A product in which a first factor of 0 wins even over an infinite second one."""
NONNEGATIVE = Operation("nonnegative", _into(lambda a: np.where(a >= 0, a, np.nan)), "{0} if {0} >= 0.0 else nan")
INVERSE_OR_ZERO = Operation("inverse", _into(lambda a: np.where(a == 0, 0.0, 1 / a)), "1.0/{0} if {0} else 0.0")
LOG_OR_ZERO = Operation("log", _into(lambda a: np.where(a == 0, 0.0, np.log(a))), "log({0}) if {0} else 0.0")
LOWERED_EXPONENT = Operation(
    "lowered", _into(lambda a, b: b - ((a != 0) | (b != 0))), "{1} - 1.0 if {0} or {1} else 0.0"
)
"""b − 1 for the slope b·a^(b − 1), but 0 at a = b = 0, where that would be 0·∞."""

UNARY = {
    **SMOOTH,
    **{"arc" + name: SMOOTH["a" + name] for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("sqr", "square"), SQUARE),
    "ln": SMOOTH["log"],
    "abs": ABS,
    "sign": SIGN,
}
EXTREMES = {"max": MAXIMUM, "maximum": MAXIMUM, "min": MINIMUM, "minimum": MINIMUM}

CODE_NAMES = {name: getattr(math, name) for name in (*SMOOTH, "pow", "atan2", "nan", "inf")} | {"abs": abs}
"""Everything that `Operation.code` may refer to."""
