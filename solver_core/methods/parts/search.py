"""The backtracking line search. A trust region is not one: each radius gives a new direction."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

SHORTEST_STEP = 1e-16  # Below the precision of a double, a shorter step moves nothing.
ARMIJO = 1e-4  # The customary share of the predicted decrease: any real descent passes, and noise does not.


def backtrack(
    trial_at: Callable[[float], T],
    accepts: Callable[[T, float], bool],
    beta: float = 0.5,
    shortest: float = SHORTEST_STEP,
    length: float = 1.0,
) -> tuple[T, float] | None:
    """The first accepted trial at `length` times 1, β, β², …, and its length. `accepts` must reject a NaN."""
    while length >= shortest:
        if accepts(trial := trial_at(length), length):
            return trial, length
        length *= beta
    return None
