import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg import newton
from solver_core.linalg.direct import Band
from solver_core.linalg.krylov import conjugate_residual
from solver_core.linalg.matrix import LowRank
from solver_core.linalg.multigrid import VCycle, coarsen, is_diffusive
from tests.support.families import band, grid


def scattered(rng, rows, columns, per_row=3):
    return sp.random_array((rows, columns), density=per_row / columns, rng=rng, format="csr")


def saddle(top, rows):
    return sp.block_array([[top, -rows.T], [rows, None]], format="csr")


def shuffled_band(rng):
    order = rng.permutation(900)
    return sp.csr_array(band(900, -1, 3, -0.5)[order][:, order].tocoo())


def sums(rng, sparse):
    return LowRank(sparse, sp.csr_array(rng.random((900, 2))), sp.csr_array(rng.random((2, 900))))


STRUCTURES = {
    "dense": (lambda rng: rng.normal(size=(200, 200)) + 30 * np.eye(200), 200, None),
    "band": (shuffled_band, 900, None),
    "diagonal plus sums": (lambda rng: sums(rng, sp.eye_array(900, format="csr")), 900, "Woodbury"),
    "grid plus sums": (lambda rng: sums(rng, grid(30)), 900, "StaticLU"),
    "separable": (lambda rng: saddle(sp.eye_array(900), scattered(rng, 20, 900, 200)), 900, "Arrow"),
    "separable, many rows": (lambda rng: saddle(sp.eye_array(6000), scattered(rng, 450, 6000, 30)), 6000, "Arrow"),
    "quadratic programme": (lambda rng: saddle(grid(30), scattered(rng, 200, 900, 5)), 900, "QuasiDefinite"),
    "network": (lambda rng: scattered(rng, 5000, 5000) + 4 * sp.eye_array(5000), 5000, "Jacobi"),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_gets_its_solver_and_the_right_answer(name):
    build, primal, solver = STRUCTURES[name]
    rng = np.random.default_rng(0)
    jacobian, system = build(rng), newton.NewtonSystem(primal)
    size = jacobian.shape[0]
    for held_share in (0.0, 0.3):
        b = rng.uniform(0.5, 2, size) * (rng.random(size) >= held_share)
        a, r = np.where(b == 0, 1.0, 1e-3), rng.normal(size=size)
        step = system.solve(jacobian, a, b, r)
        np.testing.assert_allclose(a * step + b * (jacobian @ step), r, atol=1e-8)
    used = [type(shortcut).__name__ for shortcut in system._shortcuts.values() if shortcut]
    assert used == ([solver] if solver else [])


def test_a_matrix_that_needs_pivoting_gets_it():
    rng = np.random.default_rng(1)
    jacobian = sp.csr_array(grid(30)[rng.permutation(900)].tocoo())
    step = newton.NewtonSystem(900).solve(jacobian, np.zeros(900), np.ones(900), np.ones(900))
    np.testing.assert_allclose(jacobian @ step, 1, atol=1e-6)


def test_a_band_is_found_in_any_order_and_a_grid_is_not_one():
    assert Band.find(shuffled_band(np.random.default_rng(0))).height == 4
    assert Band.find(grid(60)) is None


@pytest.mark.parametrize("side", [40, 120])
def test_multigrid_needs_few_cycles_on_any_part_of_any_grid(side):
    matrix = grid(side)
    assert is_diffusive(matrix)
    free = np.flatnonzero(np.sin(np.arange(side**2) / side**2 * 20) > -0.5)
    part = matrix[free][:, free]
    solution, left = conjugate_residual(part, np.ones(free.size), VCycle(coarsen(matrix), part, free), 1e-8, 20)
    assert left <= 1e-8
    np.testing.assert_allclose(part @ solution, 1, atol=1e-5)


def test_a_shortcut_that_answers_wrongly_gives_way_to_pivoting(monkeypatch):
    monkeypatch.setattr(newton.StaticLU, "factor", lambda *_: np.copy)
    rng = np.random.default_rng(0)
    matrix = scattered(rng, 900, 900) + 4 * sp.eye_array(900)
    known = rng.normal(size=900)
    solution = newton.NewtonSystem(900).solve(matrix, np.zeros(900), np.ones(900), matrix @ known)
    assert abs(solution - known).max() < 1e-9
