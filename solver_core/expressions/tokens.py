"""Splits an expression into tokens, reading pasted mathematics as its plain spelling."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from solver_core.errors import InputError, LimitError
from solver_core.quoting import quoted

SUPERSCRIPT = "^^"
"""Stands before the sign and digits of a raised power. No typed text gives this token."""

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LABEL = r"'[^']*(?:''[^']*)*'|\"[^\"]*(?:\"\"[^\"]*)*\"|‘[^‘’]*’|“[^“”]*”"
_SYMBOL = rf"{_LABEL}|\*\*|[<>=!]=|\.\.\.|\S"
_PLAIN_TOKEN = re.compile(rf" ?([A-Za-z_]\w*|[-+/^()]|{_NUMBER}|{_SYMBOL})")  # Ordered for speed.
_TOKEN = re.compile(rf"(?P<raised>[⁺⁻]?[{_RAISED}]+)|(?P<continuation>\\[ \t]*[\r\n])|{_NAME}|{_NUMBER}|{_SYMBOL}")
_WHOLE_NAME = re.compile(_NAME)

# One character for one, so that columns still refer to the text as posted.
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("−–‐‑－", "-"),
        **dict.fromkeys("×·⋅∙∗", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("\u200b\u2060\ufeff", " "),
    }
)
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
_RELATIONS = {**dict.fromkeys("≤⩽≦", "<="), **dict.fromkeys("≥⩾≧", ">="), "≠": "!="}


@dataclass(frozen=True, slots=True)
class Text:
    """An expression, a relation or a name, as written. `where` is the JSON Pointer that an error about it reports."""

    text: str
    where: str


class Mistake(Exception):
    """What is wrong with an expression, raised where its pointer is not at hand. `token` is the culprit's place."""

    def __init__(self, detail: str, token: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.token = detail, token

    def located(self, source: Text) -> InputError:
        column = None if self.token is None else spans(source.text)[self.token][0] + 1
        return InputError(source.where, self.detail, column)


class TooLarge(Mistake):
    """A stated limit would be passed: `limit`, where that is a field of `ModelLimits`."""

    def __init__(self, detail: str, token: int | None = None, limit: str | None = None) -> None:
        super().__init__(detail, token)
        self.limit = limit

    def located(self, source: Text) -> InputError:
        return LimitError(source.where, self.detail, super().located(source).column, self.limit)


def tokenize(text: str) -> list[str]:
    """The tokens, and then an empty one for the end."""
    is_plain = text.isascii() and "\\" not in text
    tokens = _PLAIN_TOKEN.findall(text) if is_plain else [token for token, _ in _scan(text)]
    tokens.append("")
    return tokens


def spans(text: str) -> list[tuple[int, int]]:
    """Where each token lies. Only messages need this, so `tokenize` does not pay for it."""
    end = len(text.rstrip())
    return [*(span for _, span in _scan(text)), (end, end)]


def quote(text: str, first: int, last: int) -> str:
    """The user's own words from one token to another, on one line and in backticks."""
    places = spans(text)
    return quoted(text[places[first][0] : places[last][1]])


def is_name(token: str) -> bool:
    return _WHOLE_NAME.fullmatch(token) is not None


def is_label(token: str) -> bool:
    return len(token) > 1 and token[0] in "'\"‘“"


def label_in(token: str) -> str:
    """Within its quotes, a label has that kind of quote doubled."""
    return token[1:-1].replace(2 * token[0], token[0])


def is_number(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and "0" <= token[1:2] <= "9")


def _scan(text: str) -> Iterator[tuple[str, tuple[int, int]]]:
    for match in _TOKEN.finditer(text.translate(_LOOKALIKES)):
        if match.lastgroup == "raised":
            for token in (SUPERSCRIPT, *_PLAIN_TOKEN.findall(match[0].translate(_LOWERED))):
                yield token, match.span()
        elif is_label(match[0]):
            yield text[match.start() : match.end()], match.span()
        elif match.lastgroup is None:
            yield _RELATIONS.get(match[0], match[0]), match.span()
