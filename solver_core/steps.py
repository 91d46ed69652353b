"""What a method is given, and what it yields."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from solver_core.arrays import Array
from solver_core.result import Notice


@dataclass(frozen=True, slots=True)
class Guess:
    """A start checked against the problem: full-length arrays, or None for a part that nobody gave.

    `x` is NaN at each entry that has no start; `solver_core.start` fills those in.
    """

    x: Array
    y: Array | None = None
    z: Array | None = None
    z_lower: Array | None = None
    z_upper: Array | None = None
    placed: Array | None = None
    """What `start.initial_w` gives for this guess, kept by a caller who starts several methods from it."""
    adjoint: Array | None = None


@dataclass(slots=True)
class Step:
    """One iterate, in the terms of the problem that the algorithm was given. The first one yielded is the start.

    The driver keeps these arrays, so an algorithm does not change them afterwards.
    """

    w: Array
    """(x, y, z), joined; then the slopes at the kinks, if those were lifted."""
    merit: float
    kind: str
    length: float = 0.0
    details: Mapping[str, float | int | str] = field(default_factory=dict)
    value: Array | None = None
    """`problem.kkt.value(w)` where the method has it anyway, which saves the driver an evaluation."""
    bound_multipliers: tuple[Array, Array] | None = None
    """The method's own (z_lower, z_upper). Without them the driver takes the best ones for this w."""
    improved: bool = False
    """Marks progress that neither the residual nor the merit shows, such as a lower objective."""


@dataclass(frozen=True, slots=True)
class Stop:
    """Why a method can go no further: a clause such as "the line search found no descent"."""

    reason: str
    warning: Notice | None = None


UNDEFINED_START = Stop("the functions are undefined at the start")

Steps: TypeAlias = Generator[Step, None, Stop]
