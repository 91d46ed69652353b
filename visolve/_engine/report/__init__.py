"""A result as one HTML page that needs no scripts and makes no requests."""

from importlib.resources import files
from itertools import islice

import orjson

from visolve._engine.report.markup import Html, code, note, section, table, tag
from visolve._engine.report.posted import Posted
from visolve._engine.report.solve_page import solve_sections
from visolve._engine.report.sweep_page import sweep_sections
from visolve._text import clipped
from visolve._version import __version__
from visolve.result import Result, SweepResult

__all__ = ["render_report"]

_MOST_STATEMENTS = 60

# Everything is escaped; should that ever fail, the policy still lets nothing run or load.
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)


def render_report(request_body: bytes, response_body: bytes) -> str:
    """The report of a solve or a sweep, whatever its status."""
    response = orjson.loads(response_body)
    posted = Posted(request_body)
    if "results" in response:
        sections = sweep_sections(posted, SweepResult.model_validate(response).results)
    else:
        sections = solve_sections(posted, Result.model_validate(response))
    if posted.description:
        sections.insert(1, tag("section", tag("p", clipped(posted.description, 5000)), class_="wide"))
    style = Html(files(__name__).joinpath("style.css").read_text(encoding="utf-8"))
    head = tag("head", _HEAD, tag("title", "visolve report"), tag("style", style))
    page = tag("main", *sections, _model(posted), tag("footer", f"visolve {__version__}"))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', page), lang='en')}\n"


def _model(posted: Posted) -> Html | None:
    statements = posted.statements()
    rows = [
        (code(label), code(text, 600), clipped(about, 600))
        for label, text, about in islice(statements, _MOST_STATEMENTS)
    ]
    more = note("… and more, in the request.") if next(statements, None) else None
    return section("Model", table(("Part", "As written", "Description"), rows), more)
