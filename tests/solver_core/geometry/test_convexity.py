from dataclasses import replace

import numpy as np
import pytest

from solver_core.geometry.convexity import why_not_convex
from tests.support.models import problem_of


def verdict(lower=-np.inf, **rows):
    with np.errstate(all="ignore"):
        return why_not_convex(replace(problem_of("x y", **rows), lower=np.full(2, lower)))


@pytest.mark.parametrize("row", ["x^2 + y^2 >= 1", "y <= x^2", "x*y >= 1", "x^2 >= 1", "y >= sin(x)"])
def test_evidence_is_found(row):
    assert verdict(g=["x + y <= 5000", row]).startswith("g[1]")


def test_a_nonlinear_equality_is_evidence():
    assert "nonlinear equality" in verdict(h="y == x^2")


@pytest.mark.parametrize("row", ["x*y >= 1", "norm([x, y]) <= 3", "log(x) + log(y) >= 0", "y^2 >= x^2", "y >= x^3"])
def test_a_set_that_is_convex_within_its_bounds_passes(row):
    assert verdict(lower=0.0, g=row) is None
