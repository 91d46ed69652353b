"""`projection`, and what `gap_newton` shares with it: feasible iterates, descent, and the need for a convex X."""

import numpy as np
import pytest

from solver_core import InputError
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
