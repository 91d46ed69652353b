"""HTML built so that text stays text: whatever is not already `Html` is escaped on its way in."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape

from visolve._text import clipped, counted, printable


class Html(str):
    """Markup that `tag` or `join` has made."""


def join(parts: Iterable[str | None]) -> Html:
    return Html("".join(part if isinstance(part, Html) else _escaped(part) for part in parts if part))


def tag(name: str, *children: str | None, **attributes: str | float) -> Html:
    """`tag("text", "a < b", class_="tick", text_anchor="end")`. Children that are None are left out."""
    written = "".join(f' {key.rstrip("_").replace("_", "-")}="{_escaped(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def section(title: str, *children: str | None) -> Html | None:
    """Nothing, if there is nothing to put in it."""
    return tag("section", tag("h2", title), *children) if any(children) else None


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Iterable[int] = ()) -> Html | None:
    """A table without its empty columns; those numbered in `numeric` are set to the right."""
    rows = list(rows)
    if not rows:
        return None
    right = set(numeric)
    filled = [column for column in range(len(headings)) if any(row[column] for row in rows)]

    def line(cell: str, row: Sequence[str]) -> Html:
        return tag("tr", *(tag(cell, row[i], class_="number") if i in right else tag(cell, row[i]) for i in filled))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", headings)), body), class_="scroll")


def code(text: str, longest: int = 120) -> Html:
    return tag("code", clipped(text, longest))


def badge(text: str, tone: str) -> Html:
    return tag("span", text, class_=f"badge {tone}")


def folded(summary: str, content: Html | None) -> Html:
    return tag("details", tag("summary", summary), content)


def verdict(headline: str, tone: str, sentence: str, facts: Mapping[str, str]) -> Html:
    listed = (tag("div", tag("dt", name), tag("dd", fact)) for name, fact in facts.items() if fact)
    return tag("header", tag("h1", headline), tag("p", sentence), tag("dl", *listed), class_=tone)


def warning_list(warnings: Iterable[tuple[str, str]]) -> Html | None:
    items = [tag("li", badge(kind, "near"), " ", message) for kind, message in warnings]
    return tag("ul", *items) if items else None


def tone_of(status: str) -> str:
    return {"solved": "good", "almost_solved": "near"}.get(status, "bad")


def left_out(total: int, shown: int, noun: str) -> Html | None:
    return note(f"… and {counted(total - shown, 'more ' + noun)}, in the JSON.") if total > shown else None


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def _escaped(value: str | float) -> str:
    return f"{value:.1f}" if isinstance(value, float) else escape(printable(str(value)))
