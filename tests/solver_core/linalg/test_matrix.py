import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from solver_core.linalg import matrix as m
from solver_core.linalg.factor import Singular, factorize, least_squares, solve_linear
from solver_core.linalg.symmetric import is_semidefinite, is_symmetric, negative_eigenvalues

SIZE = 400


def of_kind(kind, sparse, left, right):
    low_rank = m.LowRank(*map(sp.csr_array, (sparse, left, right)))
    return {"low_rank": low_rank, "sparse": m.to_sparse(low_rank), "dense": m.to_dense(low_rank)}[kind]


@pytest.fixture(params=["dense", "sparse", "low_rank"])
def kind(request):
    return request.param


@pytest.fixture
def matrix(kind):
    rng = np.random.default_rng(0)
    shapes = (SIZE, SIZE), (SIZE, 2), (2, SIZE)
    parts = [sp.random_array(shape, density=d, rng=rng) for shape, d in zip(shapes, (0.01, 0.1, 0.1), strict=True)]
    return of_kind(kind, parts[0] - 3 * sp.eye_array(SIZE), *parts[1:])


def test_every_operation_agrees_with_numpy(matrix):
    dense, (u, v) = m.to_dense(matrix), np.random.default_rng(1).normal(size=(2, SIZE))
    picked = np.array([5, 2, 77])
    assert_allclose(matrix @ u, dense @ u)
    assert_allclose(m.transpose_times(matrix, u), u @ dense)
    assert_allclose(m.diagonal_of(matrix), dense.diagonal())
    for result, expected in [
        (m.scale(matrix, u, v), u[:, None] * dense * v),
        (m.add_diagonal(matrix, u), dense + np.diag(u)),
        (m.add(matrix, m.transpose(matrix)), dense + dense.T),
        (m.take(matrix, picked, slice(9)), dense[picked, :9]),
        (m.block([[matrix, None], [-matrix, matrix]]), np.block([[dense, 0 * dense], [-dense, dense]])),
    ]:
        assert_allclose(m.to_dense(result), expected, atol=1e-12)
    assert (m.row_sizes(matrix) >= 0.5 * abs(dense).max(axis=1)).all()
    assert (m.column_sizes(matrix) >= 0.5 * abs(dense).max(axis=0)).all()


def test_a_factorisation_solves_for_one_side_or_many(matrix):
    sides = np.random.default_rng(2).normal(size=(SIZE, 3))
    solve = factorize(matrix).solve
    assert_allclose(m.to_dense(matrix) @ solve(sides), sides, atol=1e-10)
    assert_allclose(matrix @ solve(sides[:, 0]), sides[:, 0], atol=1e-10)


def test_least_squares_survives_a_rank_deficient_matrix(matrix):
    deficient = m.scale(matrix, None, (np.arange(SIZE) % 3 > 0).astype(float))
    dense, b = m.to_dense(deficient), np.ones(SIZE)
    expected = np.linalg.solve(dense.T @ dense + 1e-6 * np.eye(SIZE), dense.T @ b)
    assert_allclose(least_squares(deficient, b, 1e-6), expected, atol=1e-8)


@pytest.mark.parametrize("flaw", [0.0, np.nan, np.inf])
def test_an_empty_or_undefined_row_is_singular(matrix, flaw):
    with np.errstate(invalid="ignore"), pytest.raises(Singular):
        factorize(m.scale(matrix, np.where(np.arange(SIZE) == 7, flaw, 1.0)))


@pytest.mark.parametrize("seed", range(20))
def test_a_structurally_singular_sparse_matrix_is_reported(seed):
    rng = np.random.default_rng(seed)
    signs = sp.lil_array(np.sign(sp.random_array((SIZE, SIZE), density=0.01, rng=rng).toarray()) + np.eye(SIZE)[::-1])
    signs[:30] = 0
    signs[np.arange(30), rng.integers(5, size=30)] = 1
    assert solve_linear(sp.csr_array(signs), np.ones(SIZE)) is None


@pytest.mark.parametrize(("weight", "expected"), [(1.0, True), (-0.9 / SIZE, True), (-1.1 / SIZE, False)])
def test_semidefiniteness_is_that_of_the_symmetric_part(kind, weight, expected):
    skewed = sp.diags_array([-5.0, 1.0, 5.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE))
    matrix = of_kind(kind, skewed, np.full((SIZE, 1), weight), np.ones((1, SIZE)))
    assert is_semidefinite(matrix) == expected
    assert not is_symmetric(matrix)
    assert is_symmetric(m.add(matrix, m.transpose(matrix)))


@pytest.mark.parametrize("seed", range(10))
def test_inertia_matches_the_eigenvalues(seed):
    square = np.random.default_rng(seed).normal(size=(12, 12))
    symmetric = square + square.T - 2 * np.diag(square.diagonal())
    assert negative_eigenvalues(symmetric) == (np.linalg.eigvalsh(symmetric) < 0).sum()


@pytest.mark.parametrize("rows", [None, slice(3, 20), np.array([0, 7, 29]), np.array([9, 2, 2]), np.zeros(0, int)])
@pytest.mark.parametrize("columns", [slice(5), np.array([1, 4, 39]), np.array([8, 8, 0]), np.zeros(0, int)])
def test_a_part_of_a_sparse_matrix_is_that_of_the_dense_one(rows, columns):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(30, 40)) * (rng.random((30, 40)) < 0.3)
    assert np.array_equal(m.take(m.to_sparse(dense), rows, columns).toarray(), m.take(dense, rows, columns))
