"""The text and the binary form of a .nl file's segments, as one stream of letters and numbers.

Each raises `StopIteration` at the end, and `ValueError` where something else was expected.
"""

import re
import struct
from itertools import islice
from operator import length_hint
from typing import Any

from visolve._ampl.header import HEADER_LINES

_COMMENT = re.compile(rb"#[^\r\n]*")
_NAMED_DEFINITION = re.compile(rb"\nV([0-9]{1,10}) [^#\r\n]*# ?([^\r\n]+)")


class TextStream:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._words = _COMMENT.sub(b"", data).split()
        self._rest = iter(self._words)
        self._next = self._rest.__next__
        self._nodes: dict[bytes, tuple[str, Any]] = {}

    def left(self) -> int:
        """At least as many as the items that remain."""
        return length_hint(self._rest)

    def segment(self) -> tuple[str, int]:
        """Its letter, and the number after it if it has one."""
        word = self._next()
        return chr(word[0]), 0 if word in (b"b", b"r") else int(word[1:])

    def node(self) -> tuple[str, Any]:
        word = self._next()
        if (node := self._nodes.get(word)) is None:
            letter = chr(word[0])
            node = ("n", float(word[1:])) if letter in "nsl" else (letter, int(word[1:]) if letter in "ov" else 0)
            self._nodes[word] = node
        return node

    def integer(self) -> int:
        return int(self._next())

    digit = integer

    def real(self) -> float:
        return float(self._next())

    def name(self) -> bytes:
        return self._next()

    def entries(self, count: int, *, real: bool = True) -> tuple[list[int], list[float]]:
        if len(words := list(islice(self._rest, 2 * count))) < 2 * count:
            raise StopIteration
        return list(map(int, words[::2])), list(map(float, words[1::2]))

    def definition_names(self) -> dict[int, bytes]:
        """Pyomo gives them in comments."""
        return {int(index): name for index, name in _NAMED_DEFINITION.findall(b"\n" + self._data)}

    def place(self) -> str:
        words, number = len(self._words) - self.left(), 0
        for number, line in enumerate(self._data.splitlines(), 1):  # noqa: B007
            if (words := words - len(line.partition(b"#")[0].split())) <= 0:
                break
        return f"line {HEADER_LINES + number:,}"


class BinaryStream:
    def __init__(self, data: bytes, order: str) -> None:
        self._data, self._at = data, 0
        self._forms = {form: struct.Struct(order + form) for form in ("B", "h", "i", "d", "id", "ii")}

    def left(self) -> int:
        return len(self._data) - self._at

    def segment(self) -> tuple[str, int]:
        letter = chr(self._one("B"))
        return letter, 0 if letter in "br" else self.integer()

    def node(self) -> tuple[str, Any]:
        letter = chr(self._one("B"))
        if letter in "nsl":
            return "n", float(self._one({"n": "d", "s": "h", "l": "i"}[letter]))
        return letter, self.integer()

    def integer(self) -> int:
        return self._one("i")

    def digit(self) -> int:
        return self._one("B") - ord("0")

    def real(self) -> float:
        return self._one("d")

    def name(self) -> bytes:
        return self._take(self.integer())

    def entries(self, count: int, *, real: bool = True) -> tuple[list[int], list[float]]:
        form = self._forms["id" if real else "ii"]
        pairs = list(form.iter_unpack(self._take(count * form.size)))
        return [index for index, _ in pairs], [value for _, value in pairs]

    def definition_names(self) -> dict[int, bytes]:
        return {}

    def place(self) -> str:
        return f"byte {self._at:,} after the header"

    def _one(self, code: str) -> Any:
        form = self._forms[code]
        return form.unpack(self._take(form.size))[0]

    def _take(self, size: int) -> bytes:
        if size < 0:
            raise ValueError
        if size > self.left():
            raise StopIteration
        self._at += size
        return self._data[self._at - size : self._at]
