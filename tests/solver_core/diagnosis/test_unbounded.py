import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.callables import make_problem
from solver_core.diagnosis import prove_unbounded
from solver_core.driver.solve import solve
from solver_core.result import Start
from tests.support.models import problem_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def quadratic(P, q, **constraints):
    P, q = P if sp.issparse(P) else np.array(P, float), np.array(q, float)
    return make_problem(q.size, (P, q), objective=lambda x: x @ (P @ x) / 2 + q @ x, **constraints)


def scalar(f, slope, **constraints):
    return make_problem(1, slope, objective=lambda x: f(x[0]), **constraints)


def test_a_linear_program_needs_no_iterates():
    problem = quadratic(np.zeros((3, 3)), [-1, -1, 1], g=([[1, -1, 0], [-1, 1, 0]], [-3, 4]), lower=0)
    message = prove_unbounded(problem, [])
    assert "x[0] → +∞ and x[1] → +∞" in message and "falls" in message
    assert solve(problem).status == "unbounded"


def test_a_convex_quadratic_falls_along_its_null_space():
    assert "x[1] → −∞" in prove_unbounded(quadratic([[1, 3], [3, 9]], [0, 1]), [])


def test_a_large_sparse_program():
    n = 1000
    steps = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    assert "995 more" in prove_unbounded(quadratic(sp.csr_array((n, n)), -np.ones(n), h=(steps, -1), lower=0), [])


def test_a_concave_quadratic():
    assert prove_unbounded(quadratic([[0, -1], [-1, 0]], [0, 0], h=([[1, -3]], -1), lower=0), [])


def test_an_empty_set_is_not_unbounded():
    problem = quadratic(np.zeros((2, 2)), [-1, -1], g=([[1, -1], [-1, 1]], [-1, 0]))
    assert prove_unbounded(problem, [np.full(2, 1e17), np.full(2, 1e18)]) is None


@pytest.mark.parametrize(
    ("f", "slope", "lower"),
    [
        (lambda x: -np.log(x), lambda x: -1 / x, 1),
        (lambda x: 1e6 / x - np.log(x), lambda x: -1e6 / x**2 - 1 / x, 1),
        (lambda x: -np.sqrt(x), lambda x: -0.5 / np.sqrt(x), 0),
        (lambda x: -np.exp(x), lambda x: -np.exp(x), 0),
        (lambda x: x**3, lambda x: 3 * x**2, -np.inf),
        (lambda x: np.log(x), lambda x: 1 / x, 0),
        (lambda x: -1 / (x - 0.3), lambda x: (x - 0.3) ** -2, 0.3),
    ],
)
def test_a_nonlinear_objective_without_a_bound(f, slope, lower):
    assert prove_unbounded(scalar(f, slope, lower=lower), [])


@pytest.mark.parametrize(
    ("f", "slope", "upper"),
    [
        (lambda x: 1 / x, lambda x: -(x**-2), np.inf),
        (lambda x: x**-0.001, lambda x: -0.001 * x**-1.001, np.inf),
        (lambda x: np.exp(-x), lambda x: -np.exp(-x), np.inf),
        (lambda x: 1e-40 * x**2 - x, lambda x: 2e-40 * x - 1, np.inf),
        (lambda x: -np.exp(x), lambda x: -np.exp(x), 1e4),
        (lambda x: -x, lambda x: 0 * x - 1, 1e19),
        (lambda x: x * np.log(x), lambda x: 1 + np.log(x), np.inf),
        (lambda x: np.log(x + 1e-30), lambda x: 1 / (x + 1e-30), np.inf),
    ],
)
def test_a_bounded_objective_however_far_its_infimum(f, slope, upper):
    points = [np.array([10.0**k]) for k in range(4)]
    assert prove_unbounded(scalar(f, slope, lower=0, upper=upper), points) is None


@pytest.mark.parametrize("kind", ["g", "h"])
def test_the_way_out_may_be_curved(kind):
    parabola = {kind: (lambda x: [x[1] - x[0] ** 2], lambda x: [[-2 * x[0], 1]])}
    assert "x[1] → +∞" in prove_unbounded(quadratic(np.zeros((2, 2)), [-1, 0], **parabola), [])
    assert prove_unbounded(quadratic(np.zeros((2, 2)), [-1, 0], upper=[np.inf, 1e18], **parabola), []) is None


def test_a_constraint_that_is_barely_violated_still_bounds():
    assert prove_unbounded(quadratic([[0]], [-1], g=lambda x: 1 / x - 1e-12, lower=1), []) is None


@pytest.mark.parametrize(
    "fields", [{"minimize": "y^2 - log(x)"}, {"minimize": "log(x) + y"}, {"maximize": "x", "h": "y == x^2"}]
)
def test_a_slope_that_fades_below_the_tolerance_is_no_optimum(fields):
    assert solve(problem_of("x y", lower=np.zeros(2), **fields)).status == "unbounded"


def test_a_distant_local_minimum_is_an_answer():
    result = solve(problem_of("x", minimize="x^3 / 3e4 - 1e4 * x"), Start(x=2e4))
    assert result.status == "solved" and not result.warnings
