import numpy as np
import pytest
import scipy.sparse as sp

from solver_core.callables import make_problem
from solver_core.diagnosis import is_almost_solved, solution_warnings
from solver_core.diagnosis.structure import structure_notices
from solver_core.kkt import complete, join, residuals_at

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def at(problem, w):
    w = np.broadcast_to(np.asarray(w, float), problem.kkt.size).copy()
    return complete(problem, w, problem.kkt.value(w)), problem.kkt.value(w)


def warned(problem, w):
    point, value = at(problem, w)
    assert residuals_at(problem, point).worst <= 1e-8
    w = join(point)
    notices = solution_warnings(problem, w, 1e-8, value) + structure_notices(problem, w, value, problem.kkt.jacobian(w))
    return {notice.code: notice.message for notice in notices}


def test_well_posed_problems_get_no_warning():
    rng = np.random.default_rng(0)
    for _ in range(50):
        n = int(rng.integers(4, 30))
        B, A, G = rng.normal(size=(n, n)), rng.normal(size=(1, n)), rng.normal(size=(2, n))
        M = B @ B.T + np.eye(n)
        x = rng.uniform(0.1, 1, n) * ((np.arange(n) < 3) | (rng.random(n) < 0.5))
        q = (x == 0) - M @ x - A[0] + G[0]
        problem = make_problem(n, (M, q), h=(A, -A @ x), g=(G, [0, 1] - G @ x), lower=0)
        assert warned(problem, [*x, 1, 1, 0]) == {}


def test_a_degenerate_bound_and_constraint_are_named():
    warnings = warned(make_problem(2, (np.eye(2), [0, -1]), g=([[0, -1]], 1), lower=0), [0, 1, 0])
    assert list(warnings) == ["degenerate"] and "the bound on x[0] and g[0]" in warnings["degenerate"]
    assert warned(make_problem(1, ([[1]], 0), lower=0, upper=0), 0) == {}


def test_a_line_of_solutions():
    warnings = warned(make_problem(3, ([[1, 1, 0], [1, 1, 0], [0, 0, 1]], -1)), [0.5, 0.5, 1])
    assert list(warnings) == ["not_unique"] and "x[0] and x[1] can move" in warnings["not_unique"]


def test_a_vertex_of_an_optimal_face():
    def program(costs):
        return make_problem(2, (np.zeros((2, 2)), costs), g=([[1, 1]], -1), lower=0)

    assert "not_unique" in warned(program([1, 1]), [1, 0, 1])
    assert warned(program([1, 2]), [1, 0, 1]) == {}


def test_a_curve_of_solutions():
    problem = make_problem(2, lambda x: (x @ x - 1) * x)
    assert "may not be unique" in warned(problem, [0.6, 0.8 + 1e-10])["not_unique"]


@pytest.mark.parametrize(("kind", "multipliers"), [("h", [-0.5, 0, -0.25]), ("g", [0.5, 0, 0.25]), ("g", [1, 0, 0])])
def test_dependent_constraints_leave_x_unique(kind, multipliers):
    rows = {kind: ([[1, 0], [0, 1], [2, 0]], [-1, 0, -2])}
    warnings = warned(make_problem(2, (np.eye(2), 0), **rows), [1, 0, *multipliers])
    assert f"{kind}[0] and {kind}[2] are" in warnings["dependent_constraints"] and "not_unique" not in warnings


def test_an_unused_variable():
    assert "x[1] appears in no row" in warned(make_problem(2, ([[1, 0], [1, 0]], -1)), 1)["unused_variable"]


def test_a_variable_is_used_though_its_slopes_vanish():
    assert "unused_variable" not in warned(make_problem(1, (lambda x: x**3, lambda x: [3 * x**2])), 0)
    assert "unused_variable" not in warned(make_problem(1, lambda x: np.maximum(x - 50, 0)), 0)
    assert warned(make_problem(1, ([[0]], 1), lower=0, objective=lambda x: x[0]), 0) == {}


def test_bad_scaling_is_not_taken_for_singularity():
    M = np.array([[2.0, 1.0], [1.0, 3.0]])
    for scaled, names in ((M * [[1e7], [1e-7]], "F[x[1]]"), (M * [1e7, 1e-7], "for x[1]")):
        warnings = warned(make_problem(2, (scaled, 0)), 0)
        assert list(warnings) == ["badly_scaled"] and names in warnings["badly_scaled"]


def test_a_slope_that_is_small_only_here_is_not_bad_scaling():
    assert warned(make_problem(2, (lambda x: x ** [1, 3], lambda x: np.diag([1, 3 * x[1] ** 2]))), [0, 1e-6]) == {}


def test_large_problems_get_the_tests_that_need_no_factorisation():
    n = 3000
    unit = sp.eye_array(n, format="csr")
    assert warned(make_problem(n, (unit, 0), h=(unit[:100], 0)), 0) == {}
    repeated = sp.vstack([unit[:100], 3 * unit[[7]]])
    assert "h[7] and h[100]" in warned(make_problem(n, (unit, 0), h=(repeated, 0)), 0)["dependent_constraints"]
    ring = unit - unit[np.roll(np.arange(n), 1)]
    assert list(warned(make_problem(n, (unit, 0), h=(ring, 0)), 0)) == ["dependent_constraints"]
    gap = sp.diags_array(1.0 * (np.arange(n) != 9))
    assert set(warned(make_problem(n, (gap, 0)), 0)) == {"not_unique", "unused_variable"}


def almost(problem, w):
    return is_almost_solved(problem, join(at(problem, w)[0]))


def test_rounding_in_a_large_row_is_almost_solved():
    problem = make_problem(1, lambda x: 1e12 * (x**2 - 2))
    assert almost(problem, np.sqrt(2)) and not almost(problem, np.sqrt(2) + 1e-6)


def test_dependent_rows_and_bounds_may_be_almost_solved():
    A = 1e12 * np.array([[0.1, 0.7, 1], [0.3, 2.1, 0], [0, 0, 1]])
    x = np.array([1 / 3, 1 / 7, 0])
    assert almost(make_problem(3, (A, [0, 0, 1] - A @ x), lower=0), x * (1 + 1e-15))


def test_a_large_row_does_not_excuse_a_small_one():
    assert not almost(make_problem(2, (np.diag([1e12, 1]), [-1e12, -1])), [1, 1.001])


@pytest.mark.parametrize("size", [1e5, 1e9, 1e12, 1e17, 1e30])
@pytest.mark.parametrize("gap", [1, 1e-4])
def test_running_off_to_infinity_is_not_almost_solved(size, gap):
    assert not almost(make_problem(2, ([[1, -1], [-1, 1]], -gap), lower=0), size)
    parabolas = lambda x: x[0] ** 2 - x[1] + [0, gap], lambda x: [[2 * x[0], -1]] * 2
    assert not almost(make_problem(2, parabolas), [np.sqrt(size), size])
