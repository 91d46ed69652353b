import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.matrix import LowRank
from solver_core.methods.published.broyden import secant_update
from tests.support.textbook import run, textbook


@pytest.mark.parametrize("B", [np.eye(6), sp.eye_array(300, format="csr")], ids=["dense", "sparse"])
def test_the_update_meets_the_secant_equation_and_changes_nothing_else(B):
    random = np.random.default_rng(0)
    for _ in range(3):
        s, r, other = random.normal(size=(3, B.shape[0]))
        other -= (other @ s) / (s @ s) * s
        B, before = secant_update(B, s, r), B
        np.testing.assert_allclose(B @ s, r, atol=1e-12)
        np.testing.assert_allclose(B @ other, before @ other, atol=1e-12)
    assert isinstance(B, LowRank) == (s.size == 300)
    assert secant_update(B, 0 * s, r) is B


@pytest.mark.parametrize("name", ["TFI 1, ρ = 10", "Fukushima 1", "HS 14"])
def test_as_printed_it_never_asks_for_the_jacobian(name):
    def refuse(_):
        raise AssertionError

    problem = textbook(name)
    result = run(replace(problem, F=replace(problem.F, jacobian=refuse)), "broyden", safeguards=False)
    assert (result.status, result.evaluations["jacobian"]) == ("solved", 0)


def test_theta_rises_by_at_most_sigma_and_the_tail_is_superlinear():
    trace = run(textbook("Fukushima 1"), "broyden", 3.0, safeguards=False).trace
    for k, (before, after) in enumerate(itertools.pairwise(trace)):
        assert after.merit <= (1 + 1 / (k + 1) ** 2) * before.merit
    assert [entry.step_length for entry in trace[-3:]] == [1, 1, 1]
    assert trace[-1].residual < 1e-3 * trace[-4].residual


def test_an_exact_first_matrix_solves_an_affine_problem_at_once():
    assert run(textbook("HS 48"), "broyden", 3.0, safeguards=False, initial_matrix="jacobian").iterations == 1


def test_safeguards_get_past_inconsistent_forced_equalities():
    problem = textbook("Ralph-Wright 3")
    assert "subproblem has no solution" in run(problem, "broyden", 0.1, z=5.0, safeguards=False).message
    assert run(problem, "broyden", 0.1, z=5.0).status == "solved"
