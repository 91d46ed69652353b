from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.callables import make_problem
from solver_core.diagnosis import descent_direction
from solver_core.diagnosis.players import better_reply
from solver_core.linalg.matrix import LowRank
from solver_core.problem import Players

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def at(problem, w):
    w = np.broadcast_to(np.asarray(w, float), problem.kkt.size).copy()
    return w, problem.kkt.value(w)


def quadratic(P, q=0.0, **constraints):
    P = np.array(P, float) if isinstance(P, list) else P
    return make_problem(P.shape[0], (P, q), objective=lambda x: x @ (P @ x) / 2 + np.sum(q * x), **constraints)


def descent(problem, w=0.0):
    return descent_direction(problem, *at(problem, w))


def test_a_saddle_gives_its_falling_axis():
    assert abs(descent(quadratic([[1, 0], [0, -1]]))).tolist() == [0, 1]
    assert descent(quadratic([[1, 0], [0, 0]])) is None


def test_scale_neither_hides_nor_invents_a_saddle():
    assert descent(quadratic([[1e6, 0], [0, -1e-6]])) is not None
    assert descent(quadratic([[-1e-9]])) is not None
    B = np.random.default_rng(0).normal(size=(6, 3)) * np.logspace(-5, 5, 6)[:, None]
    assert descent(quadratic(B @ B.T)) is None


def test_binding_constraints_close_directions():
    assert descent(quadratic([[1, 0], [0, -1]], [0, 1], lower=0)) is None
    assert descent(quadratic([[1, 0], [0, -1]], h=([[1, -2]], 0))) is None
    assert descent(quadratic([[1, 0], [0, -1]], h=([[2, -1]], 0))) is not None
    assert descent(quadratic([[-1]], lower=0, upper=0)) is None


def test_a_weakly_binding_constraint_closes_only_one_side():
    assert descent(quadratic([[-1]], upper=0))[0] < 0
    assert descent(quadratic([[0, 1], [1, 0]], lower=0)) is None
    assert descent(quadratic([[0, 1], [1, 0]], g=(np.eye(2), 0))) is None
    assert (descent(quadratic([[0, -1], [-1, 0]], g=(-np.eye(2), 0))) < 0).all()


def test_the_curvature_of_a_constraint_counts():
    circle = (lambda x: [x @ x - 1], lambda x: [2 * x])
    problem = quadratic(np.zeros((2, 2)), [0, 1], h=circle)
    assert descent(problem, [0, -1, 0.5]) is None
    assert descent(problem, [0, 1, -0.5]) is not None


def is_copositive(P):
    """Kaplan's test: no principal submatrix has a positive eigenvector with a negative eigenvalue."""
    subsets = (list(rows) for size in range(1, len(P) + 1) for rows in combinations(range(len(P)), size))
    spectra = (np.linalg.eigh(P[np.ix_(rows, rows)]) for rows in subsets)
    return not any(((values < 0) & (abs(np.sign(V).sum(axis=0)) == len(V))).any() for values, V in spectra)


def test_random_corners_agree_with_enumeration():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        P = rng.uniform(-0.8, 1.5, (rng.integers(2, 8),) * 2)
        P = (P + P.T) / 2
        np.fill_diagonal(P, 0.4)
        d = descent(quadratic(P, lower=0))
        assert (d is None) == is_copositive(P)
        assert d is None or (d.min() > -1e-8 and d @ P @ d < 0)
        verdicts.add(d is None)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("power", "sign", "x", "falls"),
    [(3, 1, 0, True), (3, 1, 5e-5, True), (4, -1, 0, True), (4, 1, 0, False), (4, 1, 1e-3, False)],
)
def test_a_flat_point_is_probed(power, sign, x, falls):
    problem = make_problem(1, lambda x: sign * power * x ** (power - 1), objective=lambda x: sign * x[0] ** power)
    assert (descent(problem, x) is not None) == falls


def test_a_product_of_three_falls_from_its_corner():
    problem = make_problem(3, lambda x: -np.roll(x, 1) * np.roll(x, 2), objective=lambda x: -x.prod(), lower=0)
    assert (descent(problem) > 0).all()


def test_a_ring_of_minima_is_no_saddle():
    problem = make_problem(2, lambda x: 4 * (x @ x - 1) * x, objective=lambda x: (x @ x - 1) ** 2)
    assert descent(problem, [1 - 1e-9, 0]) is None


@pytest.mark.parametrize("lower", [-np.inf, 0])
def test_large_sparse_problems(lower):
    n = 2000
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    assert descent(quadratic(line @ line, lower=lower)) is None
    P = line - 0.05 * sp.eye_array(n)
    d = descent(quadratic(P, lower=lower))
    assert d @ (P @ d) < 0 and d.min() >= lower - 1e-8


def test_large_problems_with_equalities():
    n = 1000
    pairs = sp.hstack([sp.eye_array(n), -sp.eye_array(n)])
    assert descent(quadratic(sp.diags_array(np.repeat([2.0, -1.0], n)), h=(pairs, 0))) is None
    d = descent(quadratic(sp.diags_array(np.repeat([1.0, -2.0], n)), h=(pairs, 0)))
    assert abs(pairs @ d).max() < 1e-8


def diagonal_plus_ones(diagonal, weight):
    ones = sp.csr_array(np.ones((1, diagonal.size)))
    return LowRank(sp.diags_array(diagonal, format="csr"), sp.csr_array(weight * ones.T), ones)


def test_a_low_rank_hessian():
    assert descent(quadratic(diagonal_plus_ones(np.ones(5000), 1.0))) is None
    assert descent(quadratic(diagonal_plus_ones(np.ones(5000), -1e-3))) is not None


def unhappy(jacobian, owner, **constraints):
    players = Players(tuple(f"firm{k}" for k in range(max(owner) + 1)), np.array(owner))
    problem = replace(make_problem(len(owner), (jacobian, 0), **constraints), players=players)
    reply = better_reply(problem, players, *at(problem, 0))
    return reply.message if reply else ""


def test_each_player_answers_for_its_own_block():
    assert not unhappy([[1, 5], [5, 1]], [0, 1])
    assert "firm0 (by moving x[0] and x[1])" in unhappy([[1, 5], [5, 1]], [0, 0])
    message = unhappy([[1, 0], [0, -1]], [0, 1])
    assert "firm1" in message and "firm0" not in message
    assert not unhappy([[1, 0], [0, -1]], [0, 1], h=([[1, 2]], 0))


@pytest.mark.parametrize("size", [1, 2])
def test_one_player_among_many(size):
    diagonal, owner = np.ones(400), np.arange(400) // size
    assert not unhappy(diagonal_plus_ones(diagonal, 1.0), owner)
    diagonal[30] = -2
    assert f"firm{30 // size} " in unhappy(diagonal_plus_ones(diagonal, 1.0), owner)
    assert f"firm{30 // size} " in unhappy(sp.diags_array(diagonal), owner)
