"""Reads a .nl file, text or binary, without recursion."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from visolve._ampl import operators as op
from visolve._ampl.functions import Collector, Term
from visolve._ampl.header import Header
from visolve._ampl.model import Model
from visolve._ampl.refusal import Refusal
from visolve._ampl.streams import BinaryStream, TextStream
from visolve._text import clipped, printable

_ARITIES = {code: len(each.needs) for code, each in op.OPERATORS.items() if not each.separator}
_SOS_SUFFIXES = (b"sos", b"sosno")
_COMPLEMENTS = 5
_REAL_SUFFIX = 4
_NO_BOUND = 1e20
_LONGEST_NAME = 200


class _Damage(ValueError):
    """Says what is wrong at the stream's present place."""


def read_model(header: Header, body: bytes, path: Path | None = None) -> Model:
    """The names come from the .col and .row files beside `path`, if they are there."""
    if header.unsupported:
        raise Refusal(header.unsupported)
    if not header.n:
        raise Refusal("the model has no variables")
    if not header.binary_order and not body.rstrip(b" \t").endswith((b"\n", b"\r")):
        raise Refusal("the file is cut short: its last line has no end")
    columns, rows = _names(path, ".col", header.n, "v"), _names(path, ".row", header.m, "c")
    return _Reader(header, body, columns, rows).model()


def _names(path: Path | None, ending: str, count: int, letter: str) -> list[str]:
    try:
        lines = path.with_suffix(ending).read_bytes().splitlines() if path else []
    except (OSError, ValueError):
        lines = []
    # A row's name may be followed by the objectives'. Any other count means that the file is another model's.
    if len(lines) < count or (ending == ".col" and len(lines) > count):
        return [f"{letter}[{index}]" for index in range(count)]
    return [_name(line) or f"{letter}[{index}]" for index, line in enumerate(lines[:count])]


def _name(line: bytes) -> str:
    try:
        text = line.decode("utf-8-sig" if line.startswith(b"\xef") else "utf-8")
    except UnicodeDecodeError:  # Pyomo on Windows writes in the system's code page.
        text = line.decode("cp1252", "replace")
    return clipped(printable(text).strip(), _LONGEST_NAME)


class _Reader:
    def __init__(self, header: Header, body: bytes, columns: list[str], rows: list[str]) -> None:
        self._header, self._n, self._m = header, header.n, header.m
        self._stream = BinaryStream(body, header.binary_order) if header.binary_order else TextStream(body)
        self._column_names, self._row_names = columns, rows
        self._collector = Collector(self._n, self._m)
        self._defined: dict[int, int] = {}
        """From the file's index to our column."""
        self._seen: set[tuple[str, int]] = set()
        self._segment = ("", 0)
        self._nonzeros, self._maximize = 0, False
        self._bounds = {"b": np.zeros((2, 0)), "r": np.zeros((2, 0))}
        self._starts = {"x": np.full(self._n, np.nan), "d": np.full(self._m, np.nan)}
        self._partners, self._sides = np.full(self._m, -1), np.zeros(self._m, np.intp)

    def model(self) -> Model:
        self._read_segments()
        self._check_whole()
        functions = self._collector.functions()
        if not np.isfinite(functions.constants).all() or not all(np.isfinite(t.weights).all() for t in functions.terms):
            raise Refusal("the model has a coefficient that is infinite or not a number")
        names = self._column_names + [f"part[{index}]" for index in range(len(functions.levels))]
        for index, name in self._stream.definition_names().items():
            if index in self._defined:
                names[self._defined[index]] = _name(name)
        lower, upper = self._bounds["b"]
        if (beyond := np.flatnonzero((lower >= _NO_BOUND) | (upper <= -_NO_BOUND))).size:
            raise Refusal(f"the bounds of `{names[beyond[0]]}` put it beyond ±{_NO_BOUND:g}, which counts as infinite")
        return Model(
            self._header,
            functions,
            self._maximize,
            np.where(lower <= -_NO_BOUND, -np.inf, lower),
            np.where(upper >= _NO_BOUND, np.inf, upper),
            self._bounds["r"][0],
            self._bounds["r"][1],
            self._partners,
            self._sides,
            self._starts["x"],
            self._starts["d"],
            names,
            self._row_names,
        )

    def _read_segments(self) -> None:
        readers: dict[str, Callable[[int], None]] = {
            "C": self._row,
            "O": self._objective,
            "V": self._definition,
            "S": self._suffix,
            "k": self._column_counts,
            **dict.fromkeys("JG", self._linear_part),
            **dict.fromkeys("br", self._ranges),
            **dict.fromkeys("xd", self._start),
        }
        try:
            while self._stream.left():
                letter, number = self._segment = self._stream.segment()
                if letter in "FL":
                    what = "an imported function" if letter == "F" else "a logical constraint"
                    raise Refusal(f"the model has {what}, which visolve does not support")
                if letter not in readers:
                    raise _Damage(f"no segment begins with {letter!a}")
                if self._segment in self._seen and letter != "S":
                    raise _Damage(f"a segment `{letter}` is repeated")
                self._seen.add(self._segment)
                readers[letter](number)
        except StopIteration:
            raise Refusal(f"the file is cut short at {self._stream.place()}") from None
        except ValueError as error:
            detail = error if isinstance(error, _Damage) else "a number was expected"
            raise Refusal(f"the file is damaged at {self._stream.place()}: {detail}") from None

    def _check_whole(self) -> None:
        needed = [("b", 0), *[("r", 0)] * bool(self._m)]
        needed += [*(("C", row) for row in range(self._m)), *(("O", k) for k in range(self._header.objectives))]
        for letter, number in needed:
            if (letter, number) not in self._seen:
                raise Refusal(f"the file is cut short: it has no segment `{letter}{number if letter in 'CO' else ''}`")
        if self._nonzeros < self._header.nonzeros:
            detail = f"it has {self._nonzeros:,} of the {self._header.nonzeros:,} coefficients that its header counts"
            raise Refusal(f"the file is cut short: {detail}")

    def _row(self, row: int) -> None:
        self._collector.add(_within(row, self._m, "row"), *self._expression())

    def _objective(self, index: int) -> None:
        _within(index, self._header.objectives, "objective")
        maximize, expression = _within(self._stream.integer(), 2, "sense"), self._expression()
        if index == 0:
            self._maximize = bool(maximize)
            self._collector.add(self._m, *expression)

    def _definition(self, index: int) -> None:
        if index < self._n:
            raise _Damage(f"variable {index} cannot be defined")
        count, _ = self._count(self._stream.integer()), self._stream.integer()
        columns, weights = self._stream.entries(count)
        linear = [(weight, op.LINEAR, [self._column(at)]) for at, weight in zip(columns, weights, strict=True)]
        constant, terms = self._expression()
        self._defined[index] = self._collector.define(constant, linear + terms)

    def _linear_part(self, index: int) -> None:
        is_row = self._segment[0] == "J"
        _within(index, *((self._m, "row") if is_row else (self._header.objectives, "objective")))
        columns, weights = self._entries(self._stream.integer(), self._n, "variable")
        self._nonzeros += len(columns)
        if is_row or index == 0:
            self._collector.add_linear(index if is_row else self._m, columns, weights)

    def _start(self, count: int) -> None:
        start = self._starts[self._segment[0]]
        places, values = self._entries(count, start.size, "entry")
        start[places] = np.where(np.isfinite(values), values, np.nan)

    def _suffix(self, kind: int) -> None:
        count, name = self._count(self._stream.integer()), self._stream.name()
        _, values = self._stream.entries(count, real=bool(kind & _REAL_SUFFIX))
        if name in _SOS_SUFFIXES and any(values):
            raise Refusal("the model has special ordered sets (SOS), which visolve does not solve")

    def _column_counts(self, count: int) -> None:
        for _ in range(self._count(count)):
            self._stream.integer()

    def _ranges(self, _: int) -> None:
        letter, stream, sides = self._segment[0], self._stream, []
        for index in range(self._n if letter == "b" else self._m):
            kind = _within(stream.digit(), _COMPLEMENTS + (letter == "r"), "kind of bound")
            lower = stream.real() if kind in (0, 2, 4) else -math.inf
            upper = stream.real() if kind in (0, 1) else lower if kind == 4 else math.inf
            if not (lower < math.inf and upper > -math.inf):
                raise _Damage(f"the bounds are {lower} and {upper}")
            if kind == _COMPLEMENTS:
                self._sides[index] = _within(stream.integer(), 4, "kind of complementarity")
                self._partners[index] = _within(stream.integer() - 1, self._n, "variable")
            sides.append((lower, upper))
        self._bounds[letter] = np.array(sides, float).reshape(-1, 2).T

    def _expression(self) -> tuple[float, list[Term]]:
        """The outermost sums are taken apart into a constant and terms."""
        constant, terms, signs = 0.0, [], [1.0]
        while signs:
            sign = signs.pop()
            letter, value = node = self._stream.node()
            if letter == "n":
                constant += sign * value
            elif letter != "o" or value not in (op.ADD, op.SUBTRACT, op.NEGATE, op.SUM):
                terms.append((sign, *self._term(node)))
            elif value == op.SUM:
                signs += [sign] * self._count(self._stream.integer(), len(signs))
            else:
                signs += [sign, sign] if value == op.ADD else [-sign, sign] if value == op.SUBTRACT else [-sign]
        return constant, terms

    def _term(self, first: tuple[str, Any]) -> tuple[op.Pattern, list[Any]]:
        codes, leaves, wanted, read, n = [], [], 1, self._stream.node, self._n
        letter, value = first
        while True:
            if letter == "o":
                if (count := _ARITIES.get(value)) is None:
                    count = self._operands_of_list(value)
                    value += op.PER_OPERAND * count
                codes.append(value)
                wanted += count
            elif letter == "v":
                codes.append(op.VARIABLE)
                leaves.append(value if 0 <= value < n else self._column(value))
            elif letter == "n" and value - value == 0:
                codes.append(op.NUMBER)
                leaves.append(value)
            elif letter in "nfh":
                what = {"n": f"the number {value}", "f": "an imported function", "h": "a string"}[letter]
                raise Refusal(f"{self._owner()} uses {what}, which visolve does not support")
            else:
                raise _Damage("an expression was expected")
            if not (wanted := wanted - 1):
                return self._collector.cut(tuple(codes), leaves)
            letter, value = read()

    def _operands_of_list(self, code: int) -> int:
        if code not in op.OPERATORS:
            name = f"`{op.LACKING[code]}`" if code in op.LACKING else f"number {code}"
            raise Refusal(f"{self._owner()} uses the operator {name}, which visolve does not have")
        if not (count := self._count(self._stream.integer())):
            raise _Damage("a list is empty")
        return count

    def _owner(self) -> str:
        letter, index = self._segment
        return {"O": "the objective", "V": "a defined variable"}.get(letter) or f"the row `{self._row_names[index]}`"

    def _column(self, index: int) -> int:
        return self._defined[index] if index in self._defined else _within(index, self._n, "variable")

    def _entries(self, count: int, size: int, what: str) -> tuple[list[int], list[float]]:
        places, values = self._stream.entries(self._count(count))
        if places and not 0 <= min(places) <= max(places) < size:
            _within(min(places) if min(places) < 0 else max(places), size, what)
        return places, values

    def _count(self, count: int, promised: int = 0) -> int:
        """A count of items to come, after others that are already promised."""
        if count < 0:
            raise _Damage("a count is negative")
        if count + promised > self._stream.left():
            raise StopIteration
        return count


def _within(index: int, count: int, what: str) -> int:
    if not 0 <= index < count:
        raise _Damage(f"there is no {what} {clipped(str(index), 20)}")
    return index
