"""A precedence parser. It gives a flat list of nodes, operands first, so that nothing later has to recurse."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solver_core.errors import LimitError
from solver_core.expressions import hints
from solver_core.expressions.tokens import (
    SUPERSCRIPT,
    Mistake,
    Text,
    TooLarge,
    is_label,
    is_name,
    is_number,
    quote,
    spans,
)
from solver_core.quoting import quoted

MODULES = frozenset({"np", "numpy", "math"})
RELATIONS = frozenset({"<=", ">=", "==", "="})
CHOICES = frozenset({"where", "ifelse"})
CONDITIONS = frozenset({"compare", "&", "|", "~"})
"""The kinds of node that hold or fail, and have no number."""
_COMPARISONS = frozenset({"<", "<=", "==", "!=", ">=", ">"})
_WORDS = frozenset({"T", "None", "and", "or", "not", "scipy", "special", "linalg", *MODULES})
PUNCTUATION = frozenset({*"+-*/@^()[],:.&|~", "**", "...", SUPERSCRIPT, "", *RELATIONS, *_COMPARISONS, *_WORDS})
"""The tokens, other than functions, that steer the parser."""

_MODULE_CONSTANTS = {"pi": math.pi, "e": math.e, "newaxis": None}
_TOO_DEEP = "the expression is nested more than {} deep, which is the limit"
_JOINERS = {"&": "&", "and": "&", "|": "|", "or": "|"}
_CONTINUES_CONDITION = frozenset({*_COMPARISONS, *_JOINERS})
_TAKE_TUPLES = frozenset({"reshape", "transpose", "roll", "shift"})
_CLOSERS = {"(": ")", "[": "]"}


class Node(NamedTuple):
    """`operands` are places in the list of nodes; `first` and `last` are places in the list of tokens.

    | kind | detail |
    |---|---|
    | number, name, label | none: the token at `first` says it |
    | constant | a float, `None` or `...` |
    | sum | a sign for each operand |
    | call | the function's name, and the keywords of its last operands |
    | member | the name after the dot |
    | compare | the sign |
    | join | whether the last operand is `axis=` |
    | `*`, `/`, `@`, `^`, `&`, `\\|`, `~`, list, tuple, slice, index | none |
    """

    kind: str
    operands: tuple[int, ...]
    first: int
    last: int
    detail: Any = None


class Syntax(NamedTuple):
    """`results` holds the expression, or one difference for each of `relations`, which are places of tokens."""

    nodes: list[Node]
    results: list[int]
    relations: list[int]


def parse(text: str, tokens: list[str], nesting: int) -> Syntax:
    parser = _Parser(text, tokens, nesting)
    try:
        return parser.relation()
    except RecursionError:
        raise TooLarge("the expression is nested too deeply: move parts of it to definitions", parser.at) from None


def refuse_deep_brackets(source: Text, nesting: int) -> None:
    """What `parse` would find, but without first splitting megabytes into tokens."""
    characters = np.frombuffer(source.text.encode("ascii", "replace"), np.uint8)
    opens, closes = ((characters == first) | (characters == second) for first, second in (b"([", b")]"))
    too_deep = (opens.view(np.int8) - closes.view(np.int8)).cumsum(dtype=np.int32) > nesting
    if too_deep.any():
        raise LimitError(source.where, _TOO_DEEP.format(nesting), int(too_deep.argmax()) + 2, "nesting")


class _Parser:
    def __init__(self, text: str, tokens: list[str], nesting: int) -> None:
        self.text, self.tokens, self.nesting = text, tokens, nesting
        self.nodes: list[Node] = []
        self.at = self.depth = 0
        self.loose: dict[int, int] = {}
        """The conditions that nothing has used yet, each with the place of its sign."""

    def relation(self) -> Syntax:
        first, left = 0, self.sum()
        results, relations = [], []
        while self.tokens[self.at] in RELATIONS:
            relations.append(self.at)
            self.at += 1
            right = self.sum()
            sides = (right, left) if self.tokens[relations[-1]] == "<=" else (left, right)
            results.append(self.add("sum", sides, first, (1.0, -1.0)))
            first, left = relations[-1] + 1, right
        if self.tokens[self.at] in (")", "]"):
            raise Mistake(f"this `{self.tokens[self.at]}` closes nothing", self.at)
        if self.tokens[self.at]:
            raise self.unexpected("an operator")
        for sign in self.loose.values():
            cure = "write `where(condition, a, b)` to choose by it"
            raise Mistake(f"a relation cannot stand inside brackets, unless as a condition: {cure}", sign)
        return Syntax(self.nodes, results or [left], relations)

    def condition(self, left: int, first: int) -> int:
        """The rest of a condition that begins with this sum, or else the sum itself."""
        if self.tokens[self.at] not in _CONTINUES_CONDITION:
            return left
        node = self.conjunction(left, first)
        while _JOINERS.get(self.tokens[self.at]) == "|":
            sign, self.at = self.at, self.at + 1
            node = self.logical("|", (node, self.conjunction(self.sum(), sign + 1)), first, sign)
        return node

    def conjunction(self, left: int, first: int) -> int:
        node = self.comparison(left, first)
        while _JOINERS.get(self.tokens[self.at]) == "&":
            sign, self.at = self.at, self.at + 1
            node = self.logical("&", (node, self.comparison(self.sum(), sign + 1)), first, sign)
        return node

    def comparison(self, left: int, first: int) -> int:
        """A chain such as `a < x < b` holds where each of its links does."""
        node, left_first = None, first
        while (token := self.tokens[self.at]) in _COMPARISONS:
            sign, self.at = self.at, self.at + 1
            right = self.sum()
            link = self.add("compare", (left, right), left_first, token)
            self.loose[link] = sign
            node = link if node is None else self.logical("&", (node, link), first, sign)
            left, left_first = right, sign + 1
        return left if node is None else node

    def logical(self, kind: str, operands: tuple[int, ...], first: int, sign: int) -> int:
        for operand in operands:
            self.use_condition(operand)
        node = self.add(kind, operands, first)
        self.loose[node] = sign
        return node

    def use_condition(self, place: int) -> None:
        if self.loose.pop(place, None) is None:
            node = self.nodes[place]
            words = quote(self.text, node.first, node.last)
            raise Mistake(f"{words} is not a condition: compare it with something, as in `a != 0`", node.first)

    def negation(self) -> int:
        first, self.at = self.at, self.at + 1
        return self.logical("~", (self.comparison(self.sum(), first + 1),), first, first)

    def sum(self) -> int:
        first, terms, signs = self.at, [self.product()], [1.0]
        while (token := self.tokens[self.at]) in ("+", "-"):
            self.at += 1
            terms.append(self.product())
            signs.append(1.0 if token == "+" else -1.0)
        return self.add("sum", tuple(terms), first, tuple(signs)) if len(terms) > 1 else terms[0]

    def product(self) -> int:
        first, left = self.at, self.factor()
        while (token := self.tokens[self.at]) in ("*", "/", "@"):
            self.at += 1
            left = self.add(token, (left, self.factor()), first)
        return left

    def factor(self) -> int:
        """Signs, then a power: −x^2 is −(x^2), and powers group to the right."""
        if self.depth > self.nesting:
            raise TooLarge(_TOO_DEEP.format(self.nesting), self.at, "nesting")
        self.depth += 1
        first, negative = self.at, self.signs()
        base_first = self.at
        node = self.trailers(self.atom(), base_first)
        if self.take("^") or self.take("**"):
            node = self.add("^", (node, self.factor()), base_first)
        elif self.take(SUPERSCRIPT):
            node = self.add("^", (node, self.raised()), base_first)
        self.depth -= 1
        return self.add("sum", (node,), first, (-1.0,)) if negative else node

    def signs(self) -> bool:
        negative = False
        while (token := self.tokens[self.at]) in ("+", "-"):
            negative ^= token == "-"
            self.at += 1
        return negative

    def raised(self) -> int:
        first, negative, digits = self.at, self.signs(), self.atom()
        if self.tokens[self.at] in ("^", "**", SUPERSCRIPT):
            raise Mistake("a power after a superscript is ambiguous: add brackets", self.at)
        return self.add("sum", (digits,), first, (-1.0,)) if negative else digits

    def atom(self) -> int:
        first, token = self.at, self.tokens[self.at]
        if is_number(token):
            self.at += 1
            return self.add("number", (), first)
        if token == "(":
            self.at += 1
            node = self.condition(self.sum(), first + 1)
            self.close(first)
            return node
        if token == "[":
            return self.add("list", self.listed(self.sum), first)
        if token == "~" or (token == "not" and _begins_operand(self.tokens[first + 1])):
            return self.negation()
        if not is_name(token):
            if not is_label(token):
                raise self.unexpected("a number, a name or `(`")
            self.at += 1
            return self.add("label", (), first)
        for prefix in (["scipy", ".", "special", "."], ["special", "."]) if token in _WORDS else ():
            end = first + len(prefix)
            if self.tokens[first:end] == prefix and self.tokens[end + 1 : end + 2] == ["("]:
                self.at = end + 1
                return self.call(self.tokens[end], first)
        if token in MODULES and self.tokens[first + 1] == "." and self.tokens[first + 2] != "T":
            return self.module_member()
        self.at += 1
        return self.call(token, first) if self.tokens[self.at] == "(" else self.add("name", (), first)

    def module_member(self) -> int:
        first = self.at
        self.at += 4 if self.tokens[first + 2 : first + 4] == ["linalg", "."] else 2
        name = self.tokens[self.at]
        if not is_name(name):
            raise self.unexpected("a function")
        self.at += 1
        if self.tokens[self.at] == "(":
            return self.call(name, first)
        if name not in _MODULE_CONSTANTS:
            raise Mistake(f"unknown constant {quoted(f'{self.tokens[first]}.{name}')}", first)
        return self.add("constant", (), first, _MODULE_CONSTANTS[name])

    def call(self, name: str, first: int) -> int:
        if name == "concatenate" and self.tokens[self.at + 1] in _CLOSERS:
            opener = self.at
            self.at += 1
            parts = self.listed(self.sum)
            if has_axis := self.tokens[self.at : self.at + 3] == [",", "axis", "="]:
                self.at += 3
                parts += (self.sum(),)
            self.close(opener)
            return self.add("join", parts, first, has_axis)
        keywords: list[str] = []

        def argument() -> int:
            if is_name(self.tokens[self.at]) and self.tokens[self.at + 1] == "=":
                if name in CHOICES:
                    raise Mistake("write `==` to compare", self.at + 1)
                keywords.append(self.tokens[self.at])
                self.at += 2
            elif keywords:
                raise Mistake(f"`{keywords[-1]}=` must come after the other arguments", self.at)
            begins = self.at
            if (keywords or name in _TAKE_TUPLES) and self.opens_tuple():
                return self.add("tuple", self.listed(self.sum, may_trail=True), begins)
            return self.condition(self.sum(), begins)

        arguments = self.listed(argument)
        if name in CHOICES:
            self.use_condition(arguments[0])
        else:
            self.refuse_decimal_comma(arguments[: len(arguments) - len(keywords)])
        return self.add("call", arguments, first, (name, tuple(keywords)))

    def opens_tuple(self) -> bool:
        depth = 0
        for at in range(self.at, len(self.tokens) if self.tokens[self.at] == "(" else 0):
            token = self.tokens[at]
            depth += (token in _CLOSERS) - (token in (")", "]"))
            if not depth or (depth == 1 and token == ","):
                return bool(depth)
        return False

    def refuse_decimal_comma(self, arguments: tuple[int, ...]) -> None:
        """In `max(x, 0,5)` one comma is spaced and the other lies between digits, so they are not the same thing."""
        commas = [self.nodes[argument].last + 1 for argument in arguments[:-1]]
        between = [at for at in commas if self.tokens[at - 1].isdigit() and is_number(self.tokens[at + 1])]
        if len(commas) < 2 or not between:
            return
        places = spans(self.text)
        glued = {at for at in commas if places[at][1] == places[at + 1][0]}
        suspect = next((at for at in between if at in glued), None)
        if suspect and len(glued) < len(commas) and (cure := hints.decimal_comma(self.text, suspect)):
            raise Mistake(f"{cure}; between two arguments, put a space after the comma", suspect)

    def trailers(self, node: int, first: int) -> int:
        while True:
            if self.tokens[self.at] == "[":
                node = self.add("index", (node, *self.listed(self.subscript)), first)
            elif self.tokens[self.at] == "." and is_name(member := self.tokens[self.at + 1]):
                if self.tokens[self.at + 2] == "(" and member != "T":
                    raise Mistake(
                        f"only `.T` may follow a value: write a function as {quoted(member + '(x)')}", self.at
                    )
                self.at += 2
                node = self.add("member", (node,), first, member)
            else:
                return node

    def subscript(self) -> int:
        first = self.at
        if self.take("..."):
            return self.add("constant", (), first, ...)
        if self.tokens[first] in (",", "]"):
            raise self.unexpected("an index")
        parts = [self.slice_part()]
        while len(parts) < 3 and self.take(":"):
            parts.append(self.slice_part())
        return self.add("slice", tuple(parts), first) if len(parts) > 1 else parts[0]

    def slice_part(self) -> int:
        return self.add("constant", (), self.at) if self.tokens[self.at] in (":", ",", "]") else self.sum()

    def listed(self, item: Callable[[], int], *, may_trail: bool = False) -> tuple[int, ...]:
        opener = self.at
        self.at += 1
        items = [item()]
        while self.take(","):
            if self.tokens[self.at] in (")", "]"):
                if may_trail:
                    break
                raise Mistake("a trailing comma leaves an entry out: remove the comma, or add the entry", self.at - 1)
            items.append(item())
        self.close(opener)
        return tuple(items)

    def close(self, opener: int) -> None:
        closer = _CLOSERS[self.tokens[opener]]
        if not self.tokens[self.at]:
            raise Mistake(f"this `{self.tokens[opener]}` is never closed", opener)
        if self.tokens[self.at] in RELATIONS:
            raise Mistake("a relation cannot stand inside brackets: it must be the whole constraint", self.at)
        if not self.take(closer):
            raise self.unexpected(f"an operator or `{closer}`")

    def take(self, token: str) -> bool:
        found = self.tokens[self.at] == token
        self.at += found
        return found

    def add(self, kind: str, operands: tuple[int, ...], first: int, detail: Any = None) -> int:
        self.nodes.append(Node(kind, operands, first, self.at - 1, detail))
        return len(self.nodes) - 1

    def unexpected(self, expected: str) -> Mistake:
        return Mistake(hints.unexpected(self.text, self.tokens, self.at, expected), self.at)


def _begins_operand(token: str) -> bool:
    """Otherwise the `not` before it is a name."""
    return token in ("(", "~") or is_number(token) or is_label(token) or (is_name(token) and token not in _JOINERS)
