"""What the five published methods share: the `safeguards` switch, the backtracking search, and their start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from solver_core.methods.parts.settings import Settings, setting

T = TypeVar("T")

_SHORTEST_STEP = 1e-16


@dataclass(frozen=True)
class PublishedSettings(Settings):
    safeguards: bool = setting(True, "Add the remedies for the paper's traps. False runs the method as printed.")

    def adapts(self, name: str) -> bool:
        """Whether the safeguards may choose this constant."""
        return self.safeguards and name not in self.given


def backtrack(
    trial_at: Callable[[float], T], accepts: Callable[[T, float], bool], beta: float, shortest: float = _SHORTEST_STEP
) -> tuple[T, float] | None:
    """The trial at the first of the lengths 1, β, β², … that is accepted, and that length.

    `accepts` must be written so that a NaN, from a point outside the functions' domain, is rejected.
    """
    length = 1.0
    while length >= shortest:
        if accepts(trial := trial_at(length), length):
            return trial, length
        length *= beta
    return None
