"""What goes into a solve besides the problem, and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from solver_core.arrays import Array

Status: TypeAlias = Literal[
    "solved",
    "almost_solved",
    "infeasible",
    "unbounded",
    "stalled",
    "iteration_limit",
    "time_limit",
    "cancelled",
    "evaluation_error",
]


@dataclass(frozen=True, slots=True)
class Start:
    """Any part of a starting point, each a number or a flat array."""

    x: Array | float | None = None
    y: Array | float | None = None
    z: Array | float | None = None
    z_lower: Array | float | None = None
    z_upper: Array | float | None = None
    adjoint: Array | float | None = None


@dataclass(frozen=True, slots=True)
class Options:
    tolerance: float = 1e-8
    max_iterations: int | None = None
    time_limit: float | None = None
    trace: Literal["auto", "full", "summary", "none"] = "auto"
    settings: Mapping[str, Any] | None = None
    solutions: int | None = None
    """How many distinct ones to look for."""


@dataclass(frozen=True, slots=True)
class Point:
    x: Array
    y: Array
    z: Array
    z_lower: Array
    z_upper: Array


@dataclass(frozen=True, slots=True)
class LeadersPoint(Point):
    adjoint: Array
    """The leader's multiplier for the row of each entry of (x, y, z); 0 where the entry is its own."""


@dataclass(frozen=True, slots=True)
class Residuals:
    stationarity: float
    feasibility: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self.stationarity, self.feasibility, self.complementarity)


@dataclass(frozen=True, slots=True)
class Notice:
    """A warning: a stable code, and a sentence in the model's own names."""

    code: str
    message: str


@dataclass(frozen=True, slots=True)
class Certificate:
    """Rows whose combination with these weights is a contradiction."""

    kind: str
    rows: list[str]
    weights: list[float]


@dataclass(frozen=True, slots=True)
class Attempt:
    algorithm: str
    status: Status
    iterations: int
    role: str = ""
    """How `auto` used the algorithm, such as "active set" or "restart"."""


@dataclass(slots=True)
class TraceEntry:
    iteration: int
    algorithm: str
    residual: float
    merit: float
    step: str
    step_length: float
    details: Mapping[str, float | int | str]
    iterate: dict[str, Array] | None
    """x, y and z; also z_lower and z_upper for a method that has its own."""


@dataclass(slots=True)
class Result:
    status: Status
    message: str
    algorithm: str
    solution: Point | None
    residuals: Residuals | None
    objective: float | None = None
    certificate: Certificate | None = None
    iterations: int = 0
    evaluations: dict[str, int] = field(default_factory=dict)
    seconds: float = 0.0
    attempts: list[Attempt] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    trace: list[TraceEntry] = field(default_factory=list)
    solutions: list["Result"] = field(default_factory=list)
    """If several were asked for: each with its own point, objective and warnings. The first is this one's."""
