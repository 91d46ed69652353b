import pytest

import visolve


@pytest.mark.parametrize(
    "goal",
    [
        {"F": "where(x > 1, (x - 1)^2, -1)"},
        {"F": "where(x <= 1, -1, exp(x - 1) - 1)"},
        {"minimize": "where(x > 1, (x - 1)^4, 5 - x)"},
    ],
)
def test_a_root_that_a_jump_takes_away_is_not_solved(goal):
    result = visolve.solve(variables=["x"], start=2.3, **goal)
    assert result.status == "stalled" and "jump" in [warning.code for warning in result.diagnostics.warnings]


@pytest.mark.parametrize(
    "goal",
    [
        {"F": "where(x >= 1, exp(x - 1) - 1, -1)"},
        {"F": "where(x > 1, exp(x - 1) - 1, x - 1)"},
        {"F": "where(x > 1, exp(x - 1.00001) - 1, -1)"},
        {"minimize": "where(x > 1, (x - 1)^4, 1 - x)"},
    ],
)
def test_a_true_root_at_or_beside_a_switch_is_solved(goal):
    result = visolve.solve(variables=["x"], start=2.3, **goal)
    assert result.status == "solved" and result["x"] == pytest.approx(1, abs=1e-3)


def test_a_condition_may_hold_a_kink():
    result = visolve.solve(variables=["a", "b"], minimize="where(abs(a - 1) > 15, 1, (a - 1)^2) + b^2")
    assert result.status == "solved" and result["a"] == pytest.approx(1)
