import itertools

import numpy as np
import pytest

from solver_core import make_problem
from tests.support.textbook import QP_FREE, iterations_as_published, run, textbook

REPRODUCED = [(name, x) for name in ("TFI 1, ρ = 10", "HS 35") for x in QP_FREE[name] if x != (0.5, 0.5, 0.5)]


@pytest.mark.parametrize(("name", "x"), REPRODUCED)
def test_the_published_iterations(name, x):
    result = run(textbook(name), "qp_free", np.array(x, float), safeguards=False)
    assert iterations_as_published(result) == QP_FREE[name][x]


def test_the_published_kinds_of_step_and_final_merit():
    trace = run(textbook("TFI 1, ρ = 10"), "qp_free", np.array([10.0, 0, 0, 0, 0]), safeguards=False).trace[:11]
    assert [entry.step for entry in trace].count("safe") == 2
    assert trace[-1].merit == pytest.approx(9.7e-15, rel=0.01, abs=0)


@pytest.mark.parametrize("safeguards", [False, True])
@pytest.mark.parametrize("name", ["TFI 2", "HS 43", "HS 21", "Kojima-Josephy"])
def test_multipliers_never_turn_negative(name, safeguards):
    for entry in run(textbook(name), "qp_free", 3.0, z=-1.0, safeguards=safeguards).trace:
        assert all((entry.iterate[part] >= 0).all() for part in ("z", "z_lower", "z_upper"))


def test_without_memory_every_step_descends_and_a_fast_one_by_gamma():
    trace = run(textbook("TFI 1, ρ = 10"), "qp_free", 9.0, safeguards=False, memory=0, gamma=0.5).trace
    assert {entry.step for entry in trace[1:]} == {"fast", "safe"}
    for before, after in itertools.pairwise(trace):
        assert after.merit < (0.5 if after.step == "fast" else 1) * before.merit


def test_safeguards_let_a_small_multiplier_grow():
    assert run(textbook("HS 21"), "qp_free", safeguards=False).iterations > 100
    assert run(textbook("HS 21"), "qp_free").iterations < 20


def test_a_given_regularisation_wins_over_the_safeguards():
    assert run(textbook("HS 35"), "qp_free").trace[1].details["rho"] == 1e-10
    assert run(textbook("HS 35"), "qp_free", rho=1e-6).trace[1].details["rho"] == 1e-6


def test_the_safeguarded_fast_step_foresees_the_multiplier_that_it_zeroes():
    first = run(make_problem(1, ([[1.0]], [-5.0]), lower=0), "qp_free", 4.0).trace[1]
    assert (first.step, first.details["active"]) == ("fast", 1)
    assert first.iterate["x"] == pytest.approx([5], abs=0.01)  # Fitted with z still at 1, it would be 6.
