from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from solver_core.exact import sum_errors
from tests.support.models import problem_of


@pytest.mark.parametrize("seed", range(5))
def test_the_errors_of_sums_are_exact(seed):
    rng = np.random.default_rng(seed)
    weights, values = rng.normal(size=(2, 60)) * 10 ** rng.uniform(-4, 8, (2, 60))
    bounds = np.array([0, 1, 1, 20, 60])
    runs = [slice(*ends) for ends in pairwise(bounds)]
    computed = np.array([weights[run] @ values[run] for run in runs])
    exact = [sum(Fraction(a) * Fraction(b) for a, b in zip(weights[run], values[run], strict=True)) for run in runs]
    expected = [float(total - Fraction(near)) for total, near in zip(exact, computed, strict=True)]
    np.testing.assert_allclose(sum_errors(weights, values, bounds, computed), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "text", ["(a + 1e15) * b - 1e15 * b", "(a + 1e9)**2 - 1e18 - 2e9 * a", "(1e12 + a) / b - 1e12 / b"]
)
def test_a_corrected_row_is_the_exact_one(text):
    problem, w = problem_of("a b", F=[text, "b"]), np.array([0.3, 0.7])
    value = problem.kkt.value(w)
    whole = text.replace("1e15", "10**15").replace("1e18", "10**18").replace("2e9", "2*10**9")
    exact = eval(whole.replace("1e9", "10**9").replace("1e12", "10**12"), {"a": Fraction(0.3), "b": Fraction(0.7)})
    assert value[0] != pytest.approx(float(exact), rel=1e-6)
    assert value[0] + problem.rounding(w, value).correction[0] == pytest.approx(float(exact), rel=1e-7)


@pytest.mark.parametrize(
    ("text", "is_doubted"),
    [
        ("exp(-1000 * a)", True),
        ("exp(-1000 - b)^2 * exp(-900 * a)", True),
        ("b * exp(-1000 * a)", False),
        ("max(-a, 0)", False),
    ],
)
def test_an_underflow_is_told_from_an_exact_zero(text, is_doubted):
    problem, w = problem_of("a b", F=[text, "b"]), np.array([1.0, 0.0])
    assert (problem.rounding(w, problem.kkt.value(w)).doubt[0] > 0) == is_doubted
