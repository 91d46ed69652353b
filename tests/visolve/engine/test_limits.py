import pytest

from visolve._engine.limits import Limits


def test_limits_come_from_the_environment():
    environment = {"VISOLVE_MAX_VARIABLES": "1e3", "VISOLVE_DEFAULT_TIME_LIMIT": "0.5", "VISOLVE_MAX_NESTING": " "}
    assert Limits.from_environment(environment) == Limits(variables=1000, default_time_limit=0.5)


@pytest.mark.parametrize("text", ["0", "-1", "1.5", "inf", "nan", "many"])
def test_a_limit_that_makes_no_sense_is_named(text):
    with pytest.raises(ValueError, match="VISOLVE_MAX_SWEEP_CASES must be a positive whole number"):
        Limits.from_environment({"VISOLVE_MAX_SWEEP_CASES": text})
