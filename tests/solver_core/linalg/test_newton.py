import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg import iterative, newton, plans, schur, unpivoted
from solver_core.linalg.direct import Band
from solver_core.linalg.errors import Singular
from solver_core.linalg.matrix import LowRank
from solver_core.meter import Interrupted, Meter, active_meter
from tests.support.families import band, grid, solid_stiffness


def scattered(rng, rows, columns, per_row=3):
    return sp.random_array((rows, columns), density=per_row / columns, rng=rng, format="csr")


def saddle(top, rows):
    return sp.block_array([[top, -rows.T], [rows, None]], format="csr")


def shuffled_band(rng):
    order = rng.permutation(900)
    return sp.csr_array(band(900, -1, 3, -0.5)[order][:, order].tocoo())


def sums(rng, sparse):
    return LowRank(sparse, sp.csr_array(rng.random((900, 2))), sp.csr_array(rng.random((2, 900))))


def gravity(rng):
    """Everything touches everything in its block a little, and a ring of strong links defeats diagonal scaling."""
    weak = sp.block_diag([1e-3 * rng.random((60, 60)) for _ in range(30)])
    order = rng.permutation(1800)
    return sp.csr_array((weak + band(1800, -1, 2, -1)[order][:, order]).tocoo())


STRUCTURES = {
    "dense": (lambda rng: rng.normal(size=(200, 200)) + 30 * np.eye(200), 200, None),
    "band": (shuffled_band, 900, None),
    "diagonal plus sums": (lambda rng: sums(rng, sp.eye_array(900, format="csr")), 900, "Woodbury"),
    "grid plus sums": (lambda rng: sums(rng, grid(30)), 900, "StaticLU"),
    "separable": (lambda rng: saddle(sp.eye_array(900), scattered(rng, 20, 900, 400)), 900, "Arrow"),
    "separable, many rows": (lambda rng: saddle(sp.eye_array(6000), scattered(rng, 450, 6000, 30)), 6000, "Arrow"),
    "quadratic programme": (lambda rng: saddle(grid(30), scattered(rng, 200, 900, 5)), 900, "QuasiDefinite"),
    "heavy programme": (lambda rng: saddle(grid(14, 3), scattered(rng, 900, 2744, 9)), 2744, "QuasiDefinite"),
    "heavy game": (
        lambda rng: saddle(grid(14, 3) + scattered(rng, 2744, 2744), -sp.eye_array(900, 2744)),
        2744,
        "StaticLU",
    ),
    "network": (lambda rng: scattered(rng, 5000, 5000) + 4 * sp.eye_array(5000), 5000, "Diagonal"),
    "solid": (lambda _: solid_stiffness(10), 3630, "Diagonal"),
    "solid under a load": (lambda _: saddle(solid_stiffness(10), sp.csr_array(np.ones((1, 3630)))), 3630, "Diagonal"),
    "gravity": (gravity, 1800, "Thinned"),
}


@pytest.fixture
def used(monkeypatch):
    """The names of the solvers that have factorised."""
    names = []

    def spy(kind):
        factor = kind.factor
        monkeypatch.setattr(kind, "factor", lambda *arguments: (names.append(kind.__name__), factor(*arguments))[1])

    for kind in (schur.Arrow, schur.Woodbury, iterative.Diagonal, iterative.Thinned):
        spy(kind)
    spy(unpivoted.QuasiDefinite)
    spy(unpivoted.StaticLU)
    return names


def assert_solves(system, jacobian, rng, held_share):
    size = jacobian.shape[0]
    b = rng.uniform(0.5, 2, size) * (rng.random(size) >= held_share)
    a, r = np.where(b == 0, 1.0, 1e-3), rng.normal(size=size)
    step = system.solve(jacobian, a, b, r)
    np.testing.assert_allclose(a * step + b * (jacobian @ step), r, atol=1e-8)


@pytest.mark.parametrize("name", STRUCTURES)
def test_each_structure_gets_its_solver_and_the_right_answer(name, used):
    build, primal, solver = STRUCTURES[name]
    rng = np.random.default_rng(0)
    jacobian, system = build(rng), newton.NewtonSystem(primal)
    for held_share in (0.0, 0.3):
        assert_solves(system, jacobian, rng, held_share)
    assert used[-1:] == ([solver] if solver else [])


@pytest.mark.parametrize("name", ["heavy programme", "heavy game", "grid plus sums", "gravity"])
def test_the_answers_are_the_same_without_the_young_library(name, monkeypatch):
    monkeypatch.setattr(plans, "AVAILABLE", False)
    monkeypatch.delattr(plans, "rslab")
    build, primal, _ = STRUCTURES[name]
    rng = np.random.default_rng(1)
    assert_solves(newton.NewtonSystem(primal), build(rng), rng, 0.3)


def test_iteration_gives_way_for_good_where_a_factorisation_is_cheaper(used):
    plate, rng = sp.csr_array((grid(70) @ grid(70) / 71**4).tocoo()), np.random.default_rng(0)
    system = newton.NewtonSystem(4900)
    for _ in range(2):
        known = rng.normal(size=4900)
        np.testing.assert_allclose(system.solve(plate, 0 * known, 1 + 0 * known, plate @ known), known, atol=1e-5)
    assert used == ["Diagonal", "QuasiDefinite", "QuasiDefinite"]


def test_a_pattern_is_analysed_once_for_all_systems(monkeypatch):
    analysed, analyze = [], plans.rslab.analyze
    monkeypatch.setattr(plans.rslab, "analyze", lambda *a, **k: (analysed.append(k["ordering"]), analyze(*a, **k))[1])
    rng = np.random.default_rng(5)
    jacobian = STRUCTURES["heavy programme"][0](rng)
    for factor in (1, 2, 3):
        assert_solves(newton.NewtonSystem(2744), factor * jacobian.copy(), rng, 0.1)
    assert analysed.count("amd") == 1


def test_two_systems_on_one_pattern_keep_their_own_factors():
    matrix, ones = grid(30), np.ones(900)
    first, second = (newton.NewtonSystem(900).invert(matrix, shift * ones, ones) for shift in (1.0, 500.0))
    for shift, inverse in ((1.0, first), (500.0, second), (1.0, first)):
        solution = inverse(ones, newton.ROUGH)
        np.testing.assert_allclose(matrix @ solution + shift * solution, 1)


def test_a_factorisation_that_cannot_fit_is_not_begun(monkeypatch, used):
    rng = np.random.default_rng(0)
    jacobian = STRUCTURES["heavy programme"][0](rng)
    monkeypatch.setattr(plans, "_WATCHED_BYTES", 0)
    monkeypatch.setattr(plans, "_MEMORY_SHARE", 0)
    monkeypatch.setattr(plans, "_stopping_in_time", None)
    assert_solves(newton.NewtonSystem(2744), jacobian, rng, 0.3)
    assert used[-1] == "Diagonal"


def test_a_factorisation_that_would_outlast_the_limit_ends_the_solve_at_once(monkeypatch):
    jacobian, ones = sp.csr_array(-grid(14, 3)), np.ones(2744)
    monkeypatch.setattr(plans, "seconds_left", lambda: 1e-9)
    monkeypatch.delattr(plans, "rslab")
    with pytest.raises(Interrupted, match="time_limit"):
        newton.NewtonSystem(2744).solve(sp.csr_array((jacobian @ jacobian @ jacobian).tocoo()), 0 * ones, ones, ones)


def test_a_factorisation_is_stopped_at_the_time_limit(monkeypatch):
    pattern = sp.csc_array(sp.tril(grid(30, 3)))
    plan, meter = plans.Plan(pattern, "ldlt"), Meter()

    def expiring():
        meter.deadline = 0.0
        return 0.0

    monkeypatch.setattr(plans, "require_time", lambda _: None)
    monkeypatch.setattr(plans, "seconds_left", expiring)
    token = active_meter.set(meter)
    try:
        with pytest.raises(Interrupted):
            plan.factor(pattern.data)
    finally:
        active_meter.reset(token)


@pytest.mark.parametrize("side", [30, 60])
def test_a_matrix_that_needs_pivoting_gets_it(side):
    size = side**2
    jacobian = sp.csr_array(grid(side)[np.random.default_rng(1).permutation(size)].tocoo())
    step = newton.NewtonSystem(size).solve(jacobian, np.zeros(size), np.ones(size), np.ones(size))
    np.testing.assert_allclose(jacobian @ step, 1, atol=1e-6)


def test_a_band_is_found_in_any_order_and_a_grid_is_not_one():
    assert Band.find(shuffled_band(np.random.default_rng(0))).height == 4
    assert Band.find(grid(60)) is None


def test_a_shortcut_that_answers_wrongly_gives_way_to_pivoting(monkeypatch):
    monkeypatch.setattr(unpivoted.StaticLU, "factor", lambda *_: np.copy)
    rng = np.random.default_rng(0)
    matrix = scattered(rng, 900, 900) + 4 * sp.eye_array(900)
    known = rng.normal(size=900)
    solution = newton.NewtonSystem(900).solve(matrix, np.zeros(900), np.ones(900), matrix @ known)
    assert abs(solution - known).max() < 1e-9


def test_a_proximal_system_stiffens_until_it_pivots():
    jacobian = sp.csr_array(grid(30)[np.random.default_rng(1).permutation(900)].tocoo())
    system, ones = newton.ProximalSystem(900), np.ones(900)
    with pytest.raises(Singular):
        system.invert(jacobian, 0 * ones, ones)
    assert sum(system.stiffen() for _ in range(10)) == 4
    np.testing.assert_allclose(jacobian @ system.invert(jacobian, 0 * ones, ones)(ones, newton.ROUGH), 1, atol=1e-9)
