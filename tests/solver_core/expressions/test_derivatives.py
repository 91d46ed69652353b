"""Slopes at kinks and at the edges of domains, and the form of large Jacobians."""

import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.linalg.matrix import LowRank, stored_entries, to_dense
from tests.support.models import assert_jacobian, problem_of

INF, NAN = np.inf, np.nan
BOTH_BACK_ENDS = pytest.mark.parametrize("size", [1, 2000], ids=["floats", "arrays"])


@BOTH_BACK_ENDS
@pytest.mark.parametrize(
    ("text", "x", "value", "slope"),
    [
        ("abs(x)", 0, 0, 0),
        ("sign(x) + x", 0, 0, 1),
        ("max(x, 3*x)", 0, 0, 2),
        ("min(x, 0)", 0, 0, 0.5),
        ("norm([x, 2*x], axis=0)", 0, 0, 0),
        ("prod([x, x + 2, x + 3], axis=0)", 0, 0, 6),
        ("x^1.5", 0, 0, 0),
        ("x^one", 0, 0, 1),
        ("x^zero", 0, 1, 0),
        ("x^(one + 2)", -2, -8, 12),
        ("zero^(x + 1)", 1, 0, 0),
        ("sqrt(x)", 0, 0, INF),
        ("sqrt(max(x, 0))", -1, 0, 0),
        ("sqrt(x)^2", -1, NAN, NAN),
        ("exp(log(x))", -1, NAN, NAN),
        ("x^0.5", -1, NAN, NAN),
        ("x/x", 0, NAN, NAN),
        ("0*log(x)", -1, 0, 0),
        ("max(log(x), 0)", -1, NAN, NAN),
        ("1/x", 0, INF, -INF),
        ("exp(x)", 1000, INF, INF),
    ],
)
def test_values_and_slopes_at_awkward_points(size, text, x, value, slope):
    F = problem_of({"x": size}, F=text, parameters={"zero": 0, "one": 1}).F
    point = np.full(size, float(x))
    np.testing.assert_array_equal(F.value(point), value)
    np.testing.assert_array_equal(F.jacobian(point).diagonal(), slope)


@BOTH_BACK_ENDS
@pytest.mark.parametrize("power", [0, 1, 2])
def test_a_power_with_a_parameter_has_finite_curvature_at_zero(size, power):
    F = problem_of({"x": size}, minimize="sum(x^k)", parameters={"k": power}).F
    np.testing.assert_array_equal(F.jacobian(np.zeros(size)).diagonal(), power * (power - 1))


def test_an_infinite_slope_stays_in_its_own_entry():
    problem = problem_of({"x": 3}, minimize="sqrt(x)[1] + x[0]*x[2]", g="sqrt(x[2]) + x[1]")
    np.testing.assert_array_equal(problem.F.value(np.array([0, 4, 0.0])), [0, 0.25, 0])
    np.testing.assert_array_equal(problem.g.jacobian(np.array([0, 4, 0.0])), [[0, 1, INF]])


def test_a_logarithm_has_no_slope_outside_its_domain():
    problem = problem_of("x", maximize="log(x) + x")
    assert np.isnan(problem.objective(np.array([-1.0])))
    assert np.isnan(problem.F.value(np.array([-1.0]))).all()


def test_a_constant_among_varying_slopes_is_computed():
    F = problem_of("x y", F=["a*(b*x)", "a*(y*y)"], parameters={"a": 2, "b": 3}).F
    np.testing.assert_array_equal(F.jacobian(np.array([5.0, 7.0])), [[6, 0], [0, 28]])


def test_a_sparse_jacobian_keeps_one_canonical_pattern_with_its_diagonal():
    shift = sp.eye_array(200, k=1, format="csr")
    kkt = problem_of({"x": 200}, F="A @ exp(x)", g="x^2 <= 1", parameters={"A": shift}).kkt
    first, second = kkt.jacobian(np.zeros(400)), kkt.jacobian(np.ones(400))
    assert first.indices is second.indices
    assert first.indptr is second.indptr
    assert first.data is not second.data
    assert first.indices.dtype == np.int32
    assert first.nnz == 199 + 2 * 200 + 400
    assert sp.csr_array((first.data, first.indices, first.indptr)).has_canonical_format
    assert_jacobian(kkt, np.linspace(0, 1, 400))


N = 200
NAMES = " ".join(f"q{i}" for i in range(N))
TOTAL = NAMES.replace(" ", " + ")
CHAIN = {"d0": "q0"} | {f"d{i}": f"0.9*d{i - 1} + q{i}^2" for i in range(1, N)}


@pytest.mark.parametrize(
    ("variables", "fields", "rank"),
    [
        ({"q": N}, {"F": "q^2 - 9/sum(q) + q*log(sum(q))"}, 1),
        ({"q": N}, {"F": [f"q[{i}]*sum(q)" for i in range(N)]}, 1),
        ({"q": N}, {"F": "q*prod(q)"}, 3),
        ({"q": N}, {"minimize": "sum(q^4) + log(sum(q))"}, 1),
        ({"q": N}, {"F": "q", "g": "q^2 <= sum(q)"}, 2),
        ({"q": N}, {"players": [([f"q[{i}]"], f"q[{i}]*log(sum(q))") for i in range(N)]}, 1),
        (NAMES, {"players": [([q], f"{q}*sqrt(Q)") for q in NAMES.split()], "definitions": {"Q": TOTAL}}, 1),
        (NAMES, {"minimize": f"d{N - 1}^2", "definitions": CHAIN}, 1),
        ({"s": (20, 20)}, {"F": "s + sum(s, axis=1)[:, None]^2 - exp(-sum(s, axis=0))"}, 40),
        ({"s": (20, 20)}, {"F": "s + (sum(s, axis=1) * sqrt(sum(s^2 + sum(s))))[:, None]"}, 21),
    ],
)
def test_shared_sums_stay_low_rank(variables, fields, rank):
    kkt = problem_of(variables, **fields).kkt
    w = np.linspace(0.9, 1.1, kkt.size)
    jacobian = kkt.jacobian(w)
    assert isinstance(jacobian, LowRank)
    assert jacobian.left.shape[1] <= rank
    assert stored_entries(jacobian) <= 15 * kkt.size
    assert_jacobian(kkt, w)


def test_running_sums_nest_their_factors():
    F = problem_of(NAMES, F=list(CHAIN), definitions=CHAIN).F
    assert_jacobian(F, np.linspace(0.5, 1, N))


@pytest.mark.parametrize("shape", [(150, 150), (400, 30)])
def test_dense_least_squares_has_a_dense_hessian(shape):
    A = np.random.default_rng(0).normal(size=shape)
    F = problem_of({"x": shape[1]}, minimize="sum((A @ x - 1)^2)", parameters={"A": A}).F
    hessian = F.jacobian(np.zeros(shape[1]))
    assert isinstance(hessian, np.ndarray)
    np.testing.assert_allclose(hessian, 2 * A.T @ A, atol=1e-9)


def test_a_deep_chain_of_definitions_does_not_recurse():
    depth = 1500
    definitions = {f"d{i}": f"d{i - 1} + x" for i in range(depth, 0, -1)} | {"d0": "x"}
    F = problem_of("x", minimize=f"d{depth}^2", definitions=definitions).F
    assert to_dense(F.jacobian(np.ones(1))).item() == 2 * (depth + 1) ** 2
