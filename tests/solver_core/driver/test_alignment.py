"""Rows whose terms are so large that adding them up in floating point shows an error which is not there."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core import make_problem, solve


def nearest_within(rows, rng, unit=1.0):
    """The point nearest to a target on rows · x = totals, x ≥ floor, built around its known answer."""
    size = rows.shape[1]
    x = unit * np.maximum(rng.uniform(-0.5, 3, size), 0.1)
    target = x + unit * (rows / rows.max()).sum(axis=0) - unit * (x == 0.1 * unit)
    slopes = sp.csr_array(rows / unit)
    totals = slopes @ x
    F = (sp.eye_array(size, format="csr"), -target)
    return make_problem(size, F, h=(slopes, -totals), lower=0.1 * unit), slopes, totals, x


def exact_miss(slopes, x, total):
    return abs(sum(Fraction(a) * Fraction(b) for a, b in zip(slopes, x, strict=True)) - Fraction(total))


@pytest.mark.parametrize("unit", [1.0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
def test_separate_budgets_add_up_in_any_order(seed, unit):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(1e7, 1e8, 3000) * (np.arange(3000) % 3 == np.arange(3)[:, None])
    problem, slopes, totals, known = nearest_within(rows, rng, unit)
    result = solve(problem)
    assert result.status in ("solved", "almost_solved")
    assert result.solution.x == pytest.approx(known, rel=1e-7)
    for row, total in zip(slopes.toarray(), totals, strict=True):
        assert exact_miss(row, result.solution.x, total) < 2e-6 < np.spacing(total)
        assert {np.cumsum(rng.permutation(row * result.solution.x))[-1] for _ in range(20)} == {total}


def test_an_answer_that_seems_far_off_in_floating_point_is_not_called_solved():
    statuses = set()
    for seed in range(8):
        rng = np.random.default_rng(seed)
        problem, slopes, totals, _ = nearest_within(rng.uniform(1e5, 3e5, (2, 4000)), rng)
        result = solve(problem)
        statuses.add((result.status, result.residuals.worst <= 1e-8))
        assert result.status == "almost_solved" or np.abs(slopes @ result.solution.x - totals).max() < 1e-6
    assert ("almost_solved", True) in statuses


def test_the_search_ends_where_every_solution_would_be_rounded():
    rng = np.random.default_rng(0)
    problem, *_, known = nearest_within(rng.uniform(1e8, 1e9, (3, 2000)), rng)
    result = solve(problem)
    assert result.status == "almost_solved" and len(result.attempts) <= 2
    assert result.solution.x == pytest.approx(known, rel=1e-7)
