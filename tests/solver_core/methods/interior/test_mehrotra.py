import numpy as np
import pytest

from solver_core import make_problem
from solver_core.methods.interior.affine_path import AffinePath
from solver_core.methods.interior.mehrotra import mehrotra_start
from solver_core.methods.parts.scaled import ScaledMap


def blend(tonnes, dollars):
    """The cheapest mix of three goods that makes up a total and meets a least content."""
    costs, ones = dollars * np.array([1.0, 2.0, 4.0]), np.ones(5)
    h, g = ([[1.0, 1.0, 1.0]], [-3 * tonnes]), ([[0.0, 1.0, 3.0]], [-5 * tonnes])
    path = AffinePath(ScaledMap(make_problem(3, (np.zeros((3, 3)), costs), g=g, h=h, lower=0), ones, ones), 0.995)
    return path, mehrotra_start(path, np.zeros(5))


@pytest.mark.parametrize(("tonnes", "dollars"), [(1e6, 1.0), (1.0, 1e6), (1e4, 1e2)])
def test_amounts_are_sized_by_the_constraints_and_prices_by_the_costs(tonnes, dollars):
    _, start = blend(tonnes, dollars)
    amounts, prices = np.append(start.t[:3], start.s[3]) / tonnes, np.append(start.s[:3], start.t[3]) / dollars
    assert min(*amounts, *prices) > 0.01 and max(*amounts, *prices) < 10


def test_amounts_and_prices_each_go_as_far_as_their_own_bounds_allow():
    """Each length shows in what is left of some rows: the prices' in those of F, the amounts' in the others."""
    path, _ = blend(1.0, 1.0)
    here = path.start_inside(np.array([9.0, 1.0, 5.0, 0.0, 1.0]), 1.0, 3.0)
    ahead, length = path.step(here, path.map.value(here.u), 0.0)
    before, after = (path.infeasibility(point, path.map.value(point.u)) for point in (here, ahead))
    dual, primal = (1 - after[rows].sum() / before[rows].sum() for rows in (slice(3), slice(3, 5)))
    assert after == pytest.approx(before * (1 - np.repeat([dual, primal], [3, 2])), abs=1e-6)
    assert min(primal, dual) == pytest.approx(length) and abs(primal - dual) > 0.01
