"""Players and several solutions, on the report's page and in the terminal."""

import json
import re

import pytest

from service.cli.layout import response_lines
from tests.support.wire import answered
from visolve._engine.examples import EXAMPLES
from visolve._engine.report import render_report


def page(request, response):
    return re.sub(r"<[^>]*>", " ", render_report(json.dumps(request).encode(), json.dumps(response).encode()))


def terminal(request, response):
    return " ".join(response_lines(json.dumps(request).encode(), response))


def words(show, name):
    request = EXAMPLES[name].request
    return " ".join(show(request, answered(request)).split())


@pytest.mark.parametrize("show", [page, terminal])
def test_each_player_has_its_objective_and_its_binding_rows(show):
    assert "upper 18 lower 22.5 water market" in words(show, "shared_river")


@pytest.mark.parametrize("show", [page, terminal])
def test_solutions_stand_side_by_side(show):
    row = re.search(r"olution 1 2 3 p (\S+) (\S+) (\S+) q", words(show, "three_equilibria"))
    assert sorted(row.groups()) == ["0", "0.6", "1"]
