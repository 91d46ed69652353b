import numpy as np
import pytest

from solver_core import solve
from solver_core.driver import tactics
from solver_core.start import read_start
from tests.support.families import FAMILIES, REALISTIC, compiled
from tests.support.planted import residual


def built(family, size):
    return compiled(family(size, np.random.default_rng(1)))


@pytest.mark.parametrize("name", REALISTIC)
def test_the_opening_solves_a_realistic_model(name):
    result = solve(problem := built(REALISTIC[name], 2000))
    assert residual(problem, result.solution) <= 1e-8
    assert len(result.attempts) <= 2


def test_a_nearly_linear_programme_begins_on_the_interior_path():
    posted = FAMILIES["shipping"](2000, np.random.default_rng(1))
    linear, curved = compiled(posted | {"minimize": "sum(fare * load)"}), compiled(posted)
    assert next(tactics.opening(linear, read_start(linear, None))) is tactics.INTERIOR
    assert next(tactics.opening(curved, read_start(curved, None))).role == "active set"
