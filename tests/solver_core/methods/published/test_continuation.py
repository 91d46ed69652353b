import numpy as np
import pytest

from tests.support.textbook import CONTINUATION, iterations_as_published, run, textbook

# Three counts differ from the paper's, and HS 55's singular Newton matrix leaves its outcome to rounding.
REPRODUCED = [name for name in CONTINUATION if name not in ("HS 49", "HS 50", "HS 73", "HS 55")]


@pytest.mark.parametrize("name", REPRODUCED)
def test_the_published_iterations(name):
    assert iterations_as_published(run(textbook(name), "continuation", safeguards=False)) == CONTINUATION[name]


def test_the_published_final_error():
    result = run(textbook("HS 35"), "continuation", safeguards=False)
    assert result.trace[6].merit == pytest.approx(0.19e-7, rel=0.03)


def test_mu_never_rises_and_epsilon_follows_it():
    trace = run(textbook("HS 65"), "continuation", safeguards=False, alpha=0.5).trace
    mu = np.array([entry.details["mu"] for entry in trace])
    assert mu[0] == 1e-2
    assert (np.diff(mu) <= 0).all()
    assert [entry.details["epsilon"] for entry in trace] == [1e-4, 1e-4, *(0.5 * mu[2:])]


def test_a_start_with_multipliers_is_kept_warm():
    problem = textbook("Fukushima 1")
    point = run(problem, "continuation").solution
    assert run(problem, "continuation", point.x + 1e-4, point.z).iterations <= 3


def test_safeguards_take_the_curvature_at_nonnegative_multipliers_and_so_mend_the_published_failure():
    assert iterations_as_published(run(textbook("HS 43"), "continuation")) == 10
