"""Writes entries of the graph back as text, so that a user can see what was read and what was derived.

Like terms and like factors are collected. That is for reading only: what is computed is never simplified.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from solver_core.expressions import operations as op
from solver_core.expressions.graph import ONE, Kernel, Product, Step, Sum, is_addresses
from solver_core.expressions.values import Value

_Factors: TypeAlias = tuple[tuple[str, int], ...]
"""A product of texts, each to a whole power, in the order written."""
_Terms: TypeAlias = dict[_Factors, float]
"""A weighted sum of products."""

_LONGEST = 2000
_MOST_ENTRIES = 20_000
_POWERS = {
    op.MULTIPLY: (1, 1),
    op.GATE: (1, 1),
    op.TIMES_LOGARITHM: (1, 1),
    op.DIVIDE: (1, -1),
    op.SQUARE: (2,),
    op.CUBE: (3,),
    op.INVERSE_OR_ZERO: (-1,),
}


class TooLong(Exception):
    """The text would be too long to help anybody."""


def as_text(values: Value, name_of: Callable[[int], str | float | None]) -> list[str]:
    """One expression for each entry. `name_of` gives the name, or the number, at a source's or definition's address."""
    flat, known = values.ravel(), {ONE: _number(1.0)}
    waiting = flat.at.tolist()
    while waiting:
        address = waiting[-1]
        if address not in known and (name := name_of(address)) is not None:
            known[address] = _atom(name) if isinstance(name, str) else _number(name)
        if address in known:
            waiting.pop()
            continue
        step = flat.graph.step_at(address)
        reads = np.concatenate(step.reads(np.array([address - step.start]))).tolist()
        if len(known) + len(reads) > _MOST_ENTRIES:
            raise TooLong
        if missing := [read for read in reads if read not in known]:
            waiting += missing
            continue
        known[address] = _entry(step, address - step.start, known)
        if len(_text(known[address])) > _LONGEST:
            raise TooLong
    return [_text(_sum([(scale, known[at])])) for at, scale in zip(flat.at.tolist(), flat.scales.tolist(), strict=True)]


def _entry(step: Step, entry: int, known: dict[int, _Terms]) -> _Terms:
    if isinstance(step, Sum):
        terms = range(step.bounds[entry], step.bounds[entry + 1])
        return _sum((float(step.weights[term]), known[step.operands[term]]) for term in terms)
    if isinstance(step, Product):
        pairs = zip(*step.reads(np.array([entry])), strict=True)
        return _sum((1.0, _applied(op.MULTIPLY, [known[left], known[right]])) for left, right in pairs)
    assert isinstance(step, Kernel)
    operands = [known[at[entry]] if is_addresses(at) else _number(float(at[entry])) for at in step.operands]
    return _applied(step.operation, operands)


def _applied(operation: op.Operation, operands: list[_Terms]) -> _Terms:
    if operation in _POWERS:
        return _product(zip(operands, _POWERS[operation], strict=True))
    if operation is op.NONNEGATIVE:
        return operands[0]
    if operation is op.GUARD:
        return operands[1]
    if operation in op.COMPARISONS or operation is op.BOTH:
        return _atom(f"({f' {operation.name} '.join(map(_text, operands))})")
    if operation is op.LOWERED_EXPONENT:
        return _sum([(1.0, operands[1]), (-1.0, _number(1.0))])
    if operation is op.ABOVE:
        difference = _sum(zip((1.0, -1.0), operands, strict=True))
        return _sum([(0.5, _applied(op.SIGN, [difference])), (0.5, _number(1.0))])
    if operation is op.POWER:
        return _atom("^".join(map(_bracketed, operands)))
    return _atom(f"{'sqrt' if operation is op.ROOT else operation.name}({', '.join(map(_text, operands))})")


def _number(number: float) -> _Terms:
    return {(): number} if number else {}


def _atom(text: str) -> _Terms:
    return {((text, 1),): 1.0}


def _sum(parts: Iterable[tuple[float, _Terms]]) -> _Terms:
    total: _Terms = {}
    spellings: dict[frozenset[tuple[str, int]], _Factors] = {}
    for weight, terms in parts:
        for factors, own in (terms if abs(weight) == 1 else _one_term(terms)).items():
            first = spellings.setdefault(frozenset(factors), factors)
            total[first] = total.get(first, 0.0) + weight * own
    return {factors: weight for factors, weight in total.items() if weight}


def _product(parts: Iterable[tuple[_Terms, int]]) -> _Terms:
    weight, powers = np.float64(1), dict[str, int]()
    for terms, power in parts:
        ((factors, own),) = (_one_term(terms) or {(): 0.0}).items()
        with np.errstate(all="ignore"):
            weight *= np.float64(own) ** power
        for text, own_power in factors:
            powers[text] = powers.get(text, 0) + own_power * power
    return {tuple(factor for factor in powers.items() if factor[1]): float(weight)} if weight else {}


def _one_term(terms: _Terms) -> _Terms:
    return terms if len(terms) < 2 else _atom(f"({_text(terms)})")


def _bracketed(terms: _Terms) -> str:
    """As the base or the exponent of a power."""
    text = _text(terms)
    return f"({text})" if any(symbol in text for symbol in "+-*/^") else text


def _text(terms: _Terms) -> str:
    """The constant comes last, unless it can spare a leading minus."""
    ordered = sorted(terms.items(), key=lambda term: not term[0])
    if ordered and ordered[0][1] < 0 < terms.get((), 0):
        ordered.insert(0, ordered.pop())
    text = "".join((" - " if weight < 0 else " + ") + _term(factors, abs(weight)) for factors, weight in ordered)
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def _term(factors: _Factors, weight: float) -> str:
    above = [_raised(text, power) for text, power in factors if power > 0]
    below = [_raised(text, -power) for text, power in factors if power < 0]
    if weight != 1 or not above:
        above.insert(0, f"{weight:.15g}")
    denominator = below if len(below) < 2 else [f"({'*'.join(below)})"]
    return "/".join(["*".join(above), *denominator])


def _raised(text: str, power: int) -> str:
    if power == 1:
        return text
    return f"({text})^{power}" if _is_power(text) else f"{text}^{power}"


def _is_power(text: str) -> bool:
    """Whether a `^` stands outside all its brackets."""
    depth = 0
    for symbol in text:
        depth += (symbol == "(") - (symbol == ")")
        if symbol == "^" and not depth:
            return True
    return False
