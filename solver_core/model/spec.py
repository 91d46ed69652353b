"""A model as it was written: names, expression texts and checked numeric data, not yet compiled.

Each part carries `where`, the JSON Pointer that an error about it reports.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import scipy.sparse as sp

from solver_core.arrays import Array, Indices
from solver_core.expressions.tokens import Text
from solver_core.labels import Axes, Set

Data: TypeAlias = Array | sp.csr_array


@dataclass(frozen=True, slots=True)
class Variable:
    """A bound of None is inherited from the model; an infinite one is explicitly absent."""

    name: str
    where: str
    shape: tuple[int, ...] = ()
    lower: Array | Text | None = None
    upper: Array | Text | None = None
    start: Array | Text | None = None
    axes: Axes = ()
    fixed: Array | None = None
    """NaN for an entry that is free. It wins over the bounds."""
    description: str | None = None


@dataclass(frozen=True, slots=True)
class ExpressionBlock:
    """Rows of F, g or h. In F, `paired_with` names the part of x whose rows these are."""

    expression: Text
    name: str | None = None
    paired_with: Text | None = None
    description: str | None = None
    player: int | None = None
    """The place of the entry of `players` whose own rows these are."""


@dataclass(frozen=True, slots=True)
class AffineBlock:
    """The rows `matrix @ x + offset`, with any sense or range already turned into signs.

    A ranged block is posted once and appears here twice: `rows` keeps its posted row numbers, and `side` says
    whether these are its "lower" or its "upper" sides.
    """

    matrix: Data
    offset: Array
    where: str
    name: str | None = None
    rows: Indices | None = None
    side: str | None = None
    description: str | None = None
    player: int | None = None


Block: TypeAlias = ExpressionBlock | AffineBlock


@dataclass(frozen=True, slots=True)
class Quadratic:
    """½ xᵀP x + qᵀx + r, with P as posted, so not necessarily symmetric."""

    P: Data | None
    q: Array | None
    r: float
    where: str


@dataclass(frozen=True, slots=True)
class Objective:
    goal: Text | Quadratic
    maximize: bool = False


@dataclass(frozen=True, slots=True)
class Player:
    name: str | None
    variables: Sequence[Text]
    objective: Objective | None
    """None for a player that has rows of F instead."""
    where: str
    each: Text | None = None
    """A set, for each of whose labels there is one such player."""
    description: str | None = None


@dataclass(frozen=True, slots=True)
class ModelSpec:
    """`lower` and `upper` are scalars or flat. Beside an `objective`, which is a leader's, `players` are followers."""

    variables: Sequence[Variable]
    parameters: Mapping[str, Data] = field(default_factory=dict)
    definitions: Mapping[str, Text] = field(default_factory=dict)
    F: Sequence[Block] = ()
    objective: Objective | None = None
    players: Sequence[Player] = ()
    g: Sequence[Block] = ()
    h: Sequence[Block] = ()
    lower: Array | None = None
    upper: Array | None = None
    sets: Mapping[str, Set] = field(default_factory=dict)
    axes: Mapping[str, Axes] = field(default_factory=dict)
    """Those of each parameter that has named ones."""
    start_values: Mapping[str, Array] = field(default_factory=dict)
    """By variable, NaN where there is none. They win over the variables' own starts."""
    description: str | None = None

    @property
    def has_leader(self) -> bool:
        return bool(self.players and self.objective)

    @property
    def players_field(self) -> str:
        """The name under which the players were posted."""
        return "followers" if self.has_leader else "players"


@dataclass(frozen=True, slots=True)
class ModelLimits:
    variables: int = 2_000_000
    nesting: int = 100
    """Depth of brackets, calls and powers within one expression."""
    entries: int = 50_000_000
    """Entries of any one array, and non-zeros of any one derivative."""
    constraints: int = 5_000_000
    """Rows of g and h together."""
