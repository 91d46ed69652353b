import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.callables import make_problem
from solver_core.diagnosis import crossed_bounds, prove_infeasible
from solver_core.driver.solve import solve
from solver_core.linalg.matrix import LowRank

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def combination(problem, certificate):
    """The weighted sum of the named rows, read as a user would: its coefficients, their terms, and its constant."""
    n = problem.n
    zero, slope, terms, constant = np.zeros(n), np.zeros(n), np.zeros(n), 0.0
    for name, weight in zip(certificate.rows, certificate.weights, strict=True):
        head, _, relation = name.partition(" ")
        index = int(head.strip("Fghx[]"))
        if relation:
            sign = 1 if relation.startswith(">=") else -1
            row, offset = sign * np.eye(1, n, index)[0], -sign * float(relation[3:])
        else:
            function = getattr(problem, head[0])
            row, offset = function.jacobian(zero).T @ np.eye(1, function.size, index)[0], function.value(zero)[index]
        assert weight > 0 or head[0] in "hF"
        slope, terms, constant = slope + weight * row, terms + abs(weight * row), constant + weight * offset
    return slope, terms, constant


def assert_proved(problem, kind="empty_polyhedron"):
    proof = prove_infeasible(problem)
    assert proof is not None and proof.certificate.kind == kind
    slope, terms, constant = combination(problem, proof.certificate)
    assert (abs(slope) <= 1e-13 * terms).all() and constant < 0
    return proof


def test_crossed_bounds_are_named():
    proof = crossed_bounds(make_problem(3, lower=[0, 2.5, 4], upper=[1, 1, 3]))
    assert proof.certificate.rows == ["x[1] >= 2.5", "x[1] <= 1"]
    assert "x[2]" in proof.message
    assert crossed_bounds(make_problem(2, lower=1, upper=1)) is None


def test_only_the_conflicting_rows_are_named():
    G = [[1, 0, 1], [-1, -1, 0], [0, 1, 1]]
    proof = assert_proved(make_problem(3, g=(G, [5, 1, 7]), h=([[1, 0, 0]], -2), lower=0))
    assert proof.certificate.rows == ["h[0]", "g[1]", "x[1] >= 0"]
    assert proof.certificate.weights == [1, 1, 1]
    assert "h[0] and g[1] cannot hold together with x[1] >= 0" in proof.message


def test_affine_rows_conflict_whatever_else_is_nonlinear():
    problem = make_problem(2, np.log, g=lambda x: np.sqrt(x - 0.5), h=([[1, 1]], -5), upper=2)
    assert assert_proved(problem).certificate.rows == ["h[0]", "x[0] <= 2", "x[1] <= 2"]


def test_a_constant_row_conflicts_alone():
    assert assert_proved(make_problem(2, g=([[1, 1], [0, 0]], -1))).certificate.rows == ["g[1]"]


def test_decimal_coefficients_cancel_within_rounding():
    assert_proved(make_problem(2, g=([[0.1, 0.7], [-0.3, -2.1]], [-1, 2])))


def test_a_narrow_conflict_is_proved():
    assert_proved(make_problem(1, g=([[1], [-1]], [-1, 1 - 1e-7])))


def test_a_monotone_problem_without_a_solution():
    problem = make_problem(2, ([[1, -1], [-1, 1]], [-1, -1]), lower=0)
    assert assert_proved(problem, "monotone_no_solution").certificate.rows == ["F[x[0]]", "F[x[1]]"]
    assert solve(problem).status == "infeasible"


def test_the_signs_of_rows_follow_the_bounds():
    assert_proved(make_problem(1, ([[0]], 1), upper=0), "monotone_no_solution")
    assert_proved(make_problem(2, (np.ones((2, 2)), [1, 2])), "monotone_no_solution")
    assert prove_infeasible(make_problem(1, ([[0]], 1), lower=0)) is None
    assert prove_infeasible(make_problem(1, ([[0]], -1), lower=0, upper=1e19)) is None


def test_multipliers_take_part_in_a_monotone_proof():
    proof = prove_infeasible(make_problem(1, ([[0]], -1), g=([[1]], 0)))
    assert proof.certificate.rows == ["F[x[0]]", "multiplier[g[0]] >= 0"]


def test_neither_a_non_monotone_problem_nor_an_unbounded_one_is_infeasible():
    assert prove_infeasible(make_problem(1, ([[-1]], -1), lower=0)) is None
    assert prove_infeasible(make_problem(1, ([[0]], -1), lower=0, objective=lambda x: -x[0])) is None


def test_a_shared_sum_is_not_multiplied_out():
    n = 3000
    ones = sp.csr_array(np.ones((1, n)))
    rows = LowRank(sp.eye_array(n, format="csr"), sp.csr_array(-ones.T), ones)
    proof = prove_infeasible(make_problem(n, g=(rows, np.where(np.arange(n) == 7, -1.0, 5.0)), lower=0))
    assert proof.certificate.rows[0] == "g[7]" and len(proof.certificate.rows) == n


def test_a_long_chain_is_named_briefly():
    n = 2000
    steps = sp.diags_array([-1.001, 1.0], offsets=[0, 1], shape=(n - 1, n))
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    lower[0], upper[-1] = 1, 2
    proof = prove_infeasible(make_problem(n, g=(steps, 0), lower=lower, upper=upper))
    assert len(proof.certificate.rows) == n + 1 and len(proof.message) < 300


@pytest.mark.parametrize("slant", [1e-6, 1e-9, 1e-12, 1e-14])
def test_a_distant_solution_is_not_denied(slant):
    assert prove_infeasible(make_problem(2, g=([[1, -1], [-1, 1 + slant]], [-1, 0]))) is None
    assert prove_infeasible(make_problem(2, ([[1, -1], [-1, 1 + slant]], -1), lower=0)) is None
    assert prove_infeasible(make_problem(2, g=([[-1, slant**2]], -1), lower=0)) is None


def test_constants_that_are_only_rounding_prove_nothing():
    assert prove_infeasible(make_problem(2, h=([[1, -1], [1, -1]], [0.1 + 0.2 - 0.3, 0]))) is None


def random_rows(rng, spread):
    """Sparse inequalities and equalities with a point that satisfies them, many of them only just."""
    n = int(rng.integers(2, 40))
    m, p = int(rng.integers(2, 3 * n)), int(rng.integers(0, n))
    A = rng.normal(size=(m + p, n)) * (rng.random((m + p, n)) < max(0.15, 3 / n))
    if p > 2:
        A[-1] = A[-2] - 0.3 * A[-3]
    x = rng.normal(size=n)
    slack = np.concatenate([rng.random(m) * (rng.random(m) < 0.5), np.zeros(p)])
    units = 10 ** rng.uniform(-spread / 2, spread / 2, n)
    lower, upper = (np.where(rng.random(n) < 0.3, x + s * rng.integers(0, 2, n), s * np.inf) for s in (-1, 1))
    return A * units, slack - A @ x, m, lower / units, upper / units


def problem_of(rng, spread, A, b, m, lower, upper):
    weights = 10 ** rng.uniform(-spread, spread, b.size)
    A, b = weights[:, None] * A, weights * b
    return make_problem(lower.size, g=(A[:m], b[:m]), h=(A[m:], b[m:]), lower=lower, upper=upper)


@pytest.mark.parametrize("spread", [0, 6])
def test_a_planted_contradiction_is_proved(spread):
    rng = np.random.default_rng(spread)
    for _ in range(30):
        A, b, m, lower, upper = random_rows(rng, spread)
        weights = rng.uniform(0.1, 1, b.size) * (rng.random(b.size) < rng.choice([0.1, 0.8]))
        weights[0], weights[1] = 0, 1
        A[0], b[0] = -weights @ A, -weights @ b - 10 ** rng.uniform(-3, 1)
        proof = assert_proved(problem_of(rng, spread, A, b, m, lower, upper))
        assert len(proof.certificate.rows) <= lower.size + 1


@pytest.mark.parametrize("spread", [0, 6])
def test_a_planted_point_is_never_denied(spread):
    rng = np.random.default_rng(spread + 1)
    for _ in range(30):
        A, b, m, lower, upper = random_rows(rng, spread)
        size = 10.0 ** rng.choice([0, 6, 12])
        assert prove_infeasible(problem_of(rng, spread, A, size * b, m, size * lower, size * upper)) is None


def test_planted_monotone_problems_are_told_apart():
    rng = np.random.default_rng(2)
    for _ in range(20):
        n = int(rng.integers(3, 25))
        ray = rng.random(n) * (np.arange(n) < rng.integers(1, n))
        across = np.eye(n) - np.outer(ray, ray) / (ray @ ray)
        B, S = across @ rng.normal(size=(n, n // 2 + 1)), rng.normal(size=(n, n))
        M = B @ B.T + across @ (S - S.T) @ across
        M[np.abs(M) < 1e-13] = 0
        x = rng.random(n) * (rng.random(n) < 0.5)
        q = (x == 0) * rng.random(n) - M @ x
        assert prove_infeasible(make_problem(n, (M, q), lower=0)) is None
        q -= (q @ ray + 1) * ray / (ray @ ray)
        assert_proved(make_problem(n, (M, q), lower=0), "monotone_no_solution")
