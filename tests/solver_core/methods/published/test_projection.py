"""`projection`, and what `gap_newton` shares with it: feasible iterates, descent, and the need for a convex X."""

import numpy as np
import pytest

from solver_core import InputError, make_problem
from tests.support.models import problem_of
from tests.support.textbook import iterations_as_published, run, sum_of_norms, textbook

both_methods = pytest.mark.parametrize("method", ["projection", "gap_newton"])


@both_methods
@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("name", ["TFI 1 in a ball", "Fukushima 1", "HS 14", "HS 53", "TFI 1, ρ = 10"])
def test_every_iterate_is_feasible_and_descends(method, name, safeguards):
    problem = textbook(name)
    result = run(problem, method, np.linspace(-4, 12, problem.n), safeguards=safeguards)
    assert result.status == "solved"
    for entry in result.trace:
        x = entry.iterate["x"]
        slacks = np.concatenate([problem.g.value(x), -abs(problem.h.value(x)), x - problem.lower, problem.upper - x])
        assert slacks.min() >= -1e-10
        assert (entry.iterate["z"] >= 0).all()
    assert (np.diff([entry.merit for entry in result.trace]) <= 1e-12).all()


@both_methods
def test_a_set_that_is_not_convex_is_refused_with_the_methods_that_apply(method):
    with pytest.raises(InputError, match=r"convex X.*qp_free"):
        run(problem_of("x y", F=["x", "y"], h="x^2 + y^2 == 1"), method)


@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("sizes", [(5, 50, 100), (10, 10, 100), (5, 30, 10)])
def test_sums_of_norms_take_about_as_many_steps_as_published(sizes, safeguards):
    result = run(sum_of_norms(*sizes), "projection", 0.0, 0.5, safeguards=safeguards)
    assert result.status == "solved"
    assert iterations_as_published(result) <= 10


def test_the_radius_outgrows_its_cap_only_if_none_is_given():
    def widest(**settings):
        trace = run(textbook("Fukushima 2"), "projection", **settings).trace
        assert all(0 <= entry.details["t"] <= 1 for entry in trace[1:] if entry.step != "start")
        return max(entry.details.get("delta", 0) for entry in trace)

    assert widest() > 100
    assert widest(delta_max=50) == 50


def test_the_step_is_the_best_combination_of_the_two_projected_directions():
    """With Δ this wide the trust-region step is Newton's, which the bound cuts short."""
    M, q, x = np.array([[1.0, 3.0], [-3.0, 1.0]]), np.array([-2.0, 9.0]), np.array([0.5, 0.5])
    problem, w, radius = make_problem(2, (M, q), lower=[0, -np.inf]), np.array([*x, 1.0]), 100
    root = np.hypot(w[0], w[2])
    H = np.array([*(M @ x + q - [w[2], 0]), root - w[0] - w[2]])
    V = np.array([[*M[0], -1], [*M[1], 0], [w[0] / root - 1, 0, w[2] / root - 1]])
    first = run(problem, "projection", x, safeguards=False, delta_0=radius, delta_max=radius).trace[1]
    steps = (-first.details["gamma"] * V.T @ H, np.linalg.solve(V, -H))
    d_G, d_T = (np.maximum(w + d, [0, -np.inf, 0]) - w for d in steps)
    t = min(np.linspace(0, 1, 1001), key=lambda t: np.linalg.norm(H + V @ (t * d_G + (1 - t) * d_T)))
    assert (first.step, first.details["delta"]) == ("combined", radius)
    assert first.details["t"] == pytest.approx(t, abs=1e-3)
    assert first.iterate["x"] == pytest.approx((w + t * d_G + (1 - t) * d_T)[:2], abs=1e-2)
