"""Sentences for what people commonly write by mistake: the cause, and the cure."""

import builtins
import math
import re
from collections.abc import Collection

import numpy as np
import scipy.special

from solver_core.expressions.tokens import is_name, is_number, quote, spans
from solver_core.quoting import quoted, suggestion

_STRICT = "is a strict inequality, which a solution on the boundary would break: write"
_ONE_EACH = "does not join expressions: give each its own entry of a list"
_SYMBOLS = {
    "<": f"`<` {_STRICT} `<=`",
    ">": f"`>` {_STRICT} `>=`",
    "!=": "`!=` cannot be a constraint: only `<=`, `>=` and `==` can",
    "|": "bars are not read: write `abs(x)` or `norm(x)`",
    "‖": "bars are not read: write `norm(x)`",
    "√": "write `sqrt(x)` for a square root",
    **dict.fromkeys("∑Σ", "write `sum(v)` for a sum"),
    **dict.fromkeys("{}", "braces are not read: group with `( )`, and index with `[ ]`"),
    **dict.fromkeys("'\"", "this quote is never closed"),
    "%": "`%` is not read: write a percentage as a fraction, such as 0.05",
    "$": "write a condition with `where(condition, a, 0)`",
    "#": "an expression cannot hold a comment",
    "\\": "LaTeX is not read: write plain text, such as `a/b` or `sqrt(x)`",
    ";": f"`;` {_ONE_EACH}",
    "&": f"`&` {_ONE_EACH}",
}
_FUNCTIONS = {
    name: cure
    for names, cure in (
        ("pow power", "write `a^b`"),
        ("fabs absolute", "write `abs`"),
        ("sgn", "write `sign`"),
        ("matmul", "write `A @ B`"),
        ("array", "write the list alone, as `[a, b]`"),
        ("hstack vstack append", "write `concatenate([u, v])`"),
        ("len size length card count", "write the number or make it a parameter; `mean(v)` divides a sum by it"),
        ("ord", "a set of whole numbers is the array of its labels, and `arange(n)` counts from 0"),
        ("lag lead", "write `shift(v, 1)` for the last period's value, and `shift(v, -1)` for the next"),
        ("smax amax", "write `max(v)`, or `max(v, axis=…)`"),
        ("smin amin", "write `min(v)`, or `min(v, axis=…)`"),
        ("if iif ifthen Expr_if", "write `where(condition, a, b)`"),
        ("sameas", "compare labels with `==` in `where`"),
        ("clip clamp", "write `min(max(v, low), high)`"),
        ("avg average", "write `mean`"),
    )
    for name in names.split()
}
# Words in their own right, and so no slips, that NumPy, SciPy and Python do not know as functions.
_OTHER_WORDS = frozenset({"cot", "coth", "sec", "csc", "tax", "cost", "loss", "lg", "lim", "mix", "sup", "div", "rot"})
_DECIMAL_COMMA = re.compile(r"(?<![\w.])([0-9]+),([0-9]+)")


def unexpected(text: str, tokens: list[str], at: int, expected: str) -> str:
    """Why the token at `at` cannot stand there."""
    token, before, after = tokens[at], tokens[at - 1] if at else "", "".join(tokens[at + 1 : at + 2])
    follows_operand = before in (")", "]") or is_name(before) or is_number(before)
    if not token:
        if not at:
            return "the expression is empty"
        return f"the expression ends after {quoted(before)}, where {expected} should follow"
    if token == "," and (cure := decimal_comma(text, at)):
        return cure
    if token == "," and not after:
        return "the expression ends with a trailing comma: remove it"
    if token == "," and follows_operand:
        return "a comma does not join expressions: give each its own entry of a list, or write an array as `[a, b]`"
    if token[0] == "'" and follows_operand:
        return "write `.T` for a transpose; a quote within a label is doubled, as in `'O''Hare'`"
    if token in "<>" and before == "=":
        return f"write `{token}=`, not `={token}`"
    if token in _SYMBOLS:
        return _SYMBOLS[token]
    if token == "/" and before == "/":
        return "`//` is not read: `/` divides exactly"
    if token == "." and after in ("*", "/", "^"):
        return f"write `{after}` for `.{after}`: it already works entry by entry"
    if follows_operand and (token == "(" or is_name(token) or is_number(token)):
        return _missing_operator(text, before, token, at)
    shown = quoted(token) if token.isprintable() else f"the character U+{ord(token[0]):04X}"
    return f"expected {expected}, but found {shown}"


def decimal_comma(text: str, at: int) -> str | None:
    """The cure, if the comma at `at` stands between digits."""
    match = _DECIMAL_COMMA.match(text, spans(text)[at - 1][0]) if at else None
    if match is None or match.start(2) != spans(text)[at][1]:
        return None
    whole, part = match.groups()
    thousands = f", or {quoted(whole + part)} if it separates thousands" if len(part) == 3 else ""
    return f"{quoted(match[0])} looks like a decimal comma: write {quoted(f'{whole}.{part}')}{thousands}"


def unknown_name(name: str, declared: Collection[str], functions: Collection[str]) -> str:
    message = f"unknown name {quoted(name)}"
    if name in functions:
        return f"`{name}` is a function: write its argument in brackets, as `{name}(x)`"
    if name == "e":
        return f"{message}: write `exp(x)` for e^x"
    numbered = re.fullmatch(r"(.*?)_?([0-9]{1,9})", name)
    if numbered and numbered[1] in declared:
        return f"{message}: for an entry of `{numbered[1]}` write `{numbered[1]}[i]`, where i counts from 0"
    return message + (suggestion(name, declared) or ": declare it as a variable, a parameter or a definition")


def unknown_function(name: str, declared: Collection[str], functions: Collection[str]) -> str:
    if name in declared:
        return (
            f"`{name}` is not a function: write `{name}[i]` for an entry, where i counts from 0, "
            f"or `{name}*(…)` for a product"
        )
    cure = f": {_FUNCTIONS[name]}" if name in _FUNCTIONS else _meant(name, functions)
    return f"unknown function {quoted(name)}{cure or ': the functions are ' + ', '.join(sorted(functions))}"


def _meant(name: str, functions: Collection[str]) -> str:
    """A suggestion only for a slip of one key. A function that exists elsewhere is not a misspelling of ours."""
    word = name.lower()
    if word in functions:
        return f": did you mean `{word}`?"
    if word in _OTHER_WORDS or any(hasattr(module, word) for module in (builtins, math, np, scipy.special)):
        return ""
    near = [other for other in functions if min(len(other), len(word)) > 2 and _is_one_slip(word, other)]
    return f": did you mean `{near[0]}`?" if len(near) == 1 else ""


def _is_one_slip(word: str, other: str) -> bool:
    """One letter changed, added or dropped, or two swapped."""
    same = next(at for at in range(len(word) + 1) if word[at : at + 1] != other[at : at + 1])
    a, b = word[same:], other[same:]
    return a[1:] in (b[1:], b) or a == b[1:] or a == b[1::-1] + b[2:]


def shape_in_words(shape: tuple[int, ...]) -> str:
    if not shape:
        return "a single number"
    return f"a vector of {count(shape[0], 'entry', 'entries')}" if len(shape) == 1 else f"of shape {list(shape)}"


def count(number: int, one: str, many: str | None = None) -> str:
    return f"{number} {one if number == 1 else many or one + 's'}"


def _missing_operator(text: str, before: str, token: str, at: int) -> str:
    message = f"an operator is missing in {quote(text, at - 1, at)}"
    if is_number(before) and is_number(token):
        return f"{message}: write a number without spaces, and with one decimal point at most"
    if token == "for":
        return "`for` is not read: write it on whole arrays, as in `sum(x^2)` or `sum(ship, axis=market)`"
    if token in ("and", "or", "if"):
        return f"`{token}` is not read here: write a choice as `where(condition, a, b)`"
    return f"{message}: for a product write {quoted(f'{before}*{token}')}"
