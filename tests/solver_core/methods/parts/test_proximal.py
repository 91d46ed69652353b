import pytest

from solver_core.methods.parts.proximal import proximal_loop


def test_the_pull_falls_after_a_success_and_rises_after_a_failure():
    cuts = iter([0.5, None, 1e-9, None, 1e9])

    def solve(centre, pull):
        yield centre, pull
        return centre + 1, next(cuts)

    centres, pulls = zip(*proximal_loop(solve, 0, lambda pull: pull < 10), strict=True)
    assert centres == (0, 1, 2, 3, 4)
    assert pulls == pytest.approx((1, 0.5, 2.5, 2.5e-9, 1e-3))
