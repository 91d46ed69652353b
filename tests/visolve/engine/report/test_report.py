"""Reports of real solves."""

import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from visolve._engine import responder
from visolve._engine.examples import EXAMPLES, SWEEP_EXAMPLES
from visolve._engine.limits import Limits
from visolve._engine.messages import Task
from visolve._engine.report import render_report
from visolve._engine.report.charts import Series, line_chart


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.attributes, self.texts = html, set(), [], []
        self.feed(html)
        self.text = " ".join(self.texts[2:])  # after the title and the style

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts += [data] if data.strip() else []

    def lines(self):
        """The points of each plotted line."""
        paths = (value for name, value in self.attributes if name == "d")
        return [np.array(re.findall(r"[ML]([^ ]+) ([^MLh]+)", path), dtype=float) for path in paths]


def report(problem=None, **request):
    body = json.dumps({"problem": problem, **request}).encode()
    reply = responder.run(Task("job", body), Limits())
    assert reply.status == 200, reply.body
    return Page(render_report(body, reply.body))


CAPPED = {
    "variables": ["price", {"name": "idle", "lower": 0}],
    "parameters": {"cap": 3, "cost": [5, 1]},
    "F": ["price - cost[0]", "idle + 2"],
    "g": [{"name": "ceiling", "expr": "price <= cap"}, "price >= 1"],
}


@pytest.mark.parametrize("example", (EXAMPLES | SWEEP_EXAMPLES).values(), ids=lambda example: example.name)
def test_every_example_has_a_self_contained_report(example):
    page = report(**example.request)
    assert "solved" in page.text.lower()
    assert page.lines()
    assert not page.tags & {"script", "link", "img", "iframe"}
    assert not re.search(r"href=|src=|url\(|@import|\bnan\b", page.html)


def test_what_binds_is_marked():
    page = report(CAPPED, options={"sensitivities": ["cap"]})
    assert "ceiling price <= cap 0 2 binding" in page.text
    assert re.search(r"g\[1\] price >= 1 2 \S+ slack", page.text)
    assert re.search(r"idle \S+ 2 at lower bound", page.text)
    assert "per unit of cap price 1" in page.text


def test_numbers_are_read_as_the_solver_read_them():
    page = report({**CAPPED, "parameters": {"cap": "3", "cost": ["−5", 1]}}, options={"tolerance": "1e−6"})
    assert "cost = [-5, 1]" in page.text


def test_the_residual_falls_on_a_log_scale():
    page = report({"variables": ["x"], "F": "exp(x) - 2"}, start={"x": 3}, algorithm="semismooth")
    (line,) = page.lines()
    assert np.all(np.diff(line, axis=0) > 0)  # rightwards and, on a screen, downwards
    assert "tolerance" in page.text and re.search(r"1e-\d", page.text)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        ({**CAPPED, "parameters": {"cap": 0, "cost": [5, 1]}}, {}, "Infeasible .* The conflict .*ceiling"),
        ({"variables": ["x"], "F": "x", "lower": 1, "upper": 0}, {}, "Infeasible"),
        ({"variables": ["x"], "F": "log(-1 - x^2)"}, {}, "Evaluation error"),
        ({"variables": ["x"], "minimize": "-x^3 - x"}, {}, "Unbounded"),
        ({"variables": ["x"], "F": "x^2 + 1"}, {}, "Stalled .* attempts .* Best point found"),
        ({"variables": ["x"], "F": "x", "h": "x == 7"}, {"max_iterations": 0, "trace": "none"}, "limit .* violated"),
    ],
)
def test_failures(problem, options, words):
    assert re.search(words, report(problem, options=options).text)


@pytest.mark.parametrize("extra", [{}, {"cases": [{"cap": 2}, {"cap": 0}]}])
def test_users_text_stays_text(extra):
    label = '"></svg><script>alert(1)</script>&amp;'
    page = report({**CAPPED, "g": [{"name": label + "\u202e", "expr": "1 <= price <= cap"}]}, **extra)
    assert label in page.text
    assert "script" not in page.tags and "\u202e" not in page.html


def test_a_hundred_thousand_variables_stay_readable_and_keep_their_spike():
    target = np.full(100_000, -1.0)
    target[54_321] = 7
    page = report({"variables": target.size, "parameters": {"t": target.tolist()}, "F": "x - t", "lower": 0})
    assert len(page.html) < 60_000
    assert "100,000 entries from 0 to 7, 99,999 at lower bound" in page.text
    assert "x[54321] 7" in page.text
    assert np.ptp(page.lines()[-1][:, 1]) > 100


def test_a_sweep_gives_each_kind_of_warning_once():
    page = report({"variables": ["x"], "parameters": {"a": 0}, "F": "x - a", "lower": 0}, cases=[{"a": 1}, {}, {}])
    assert re.search(r"Warnings degenerate +Case 1 and 1 more: ", page.text)


def test_many_scalar_variables_are_summarised_together():
    names = [f"v{i}" for i in range(500)]
    assert "v0 … v499 500 entries" in report({"variables": names, "F": [f"{name} - 1" for name in names]}).text


def test_a_sweep_is_plotted_in_the_parameter_s_order_without_its_failures():
    page = report(CAPPED, cases=[{"cap": 4}, {"cap": 0}, {"cap": 2}, {}])
    assert "3 of 4 cases solved" in page.text
    assert "cap = 0 infeasible" in page.text
    steps = np.diff(page.lines()[0], axis=0)
    assert steps.shape == (2, 2) and steps[0] == pytest.approx(steps[1], abs=0.2)  # price = cap, at 2, 3 and 4
    assert ("aria-label", "price against cap") in page.attributes


@pytest.mark.parametrize(
    ("cases", "across"),
    [([{"cost": [2, 1]}, {"cost": [3, 1]}], "cost[0]"), ([{"cap": 2}, {"cost": [2, 1]}], "case"), ([{}], "case")],
)
def test_what_a_sweep_is_plotted_against(cases, across):
    assert ("aria-label", f"price against {across}") in report(CAPPED, cases=cases).attributes


@pytest.mark.parametrize(
    "values",
    [[0], [5, 5], [1e-320, 0], [-1.7e308, 1.7e308], [1.7e308] * 2, [1e9, 1e9 + 1e3], [1, np.nan, 2], [1e-12, 3e-12]],
)
def test_any_numbers_are_drawn_inside_the_frame(values):
    y = np.array(values, dtype=float)
    for x in (np.arange(y.size, dtype=float), np.sort(np.nan_to_num(y))):
        (line,) = Page(line_chart([Series("", x, y)], "x", "y", size=(400, 200))).lines()
        assert len(line) == np.isfinite(y).sum()
        assert np.all((line >= 0) & (line <= [400, 200]))
