"""Proximal perturbation (Billups and Ferris, 1997): solve K(w) + λ (w − centre) roughly, move the centre, repeat.

This follows the flow of −K rather than a merit function, so it leaves the merit's local minima.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

from solver_core.steps import Step

C = TypeVar("C")
Round: TypeAlias = Generator[Step, None, tuple[C, float | None]]
"""It returns the next centre, and the factor by which λ may fall or None if it failed."""

_RAISE, _LEAST_RAISED = 5, 1e-3  # After a failure. Less wastes rounds on failing again; more makes the rounds crawl.


def proximal_loop(
    solve: Callable[[C, float], Round[C]], centre: C, goes_on: Callable[[float], bool]
) -> Generator[Step, None, None]:
    """`solve` takes the centre and λ, and `goes_on` takes λ. That starts at 1, the size of a scaled row."""
    pull = 1.0
    while goes_on(pull):
        centre, cut = yield from solve(centre, pull)
        pull = max(_RAISE * pull, _LEAST_RAISED) if cut is None else pull * cut
