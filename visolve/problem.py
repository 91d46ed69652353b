"""Requests, as typed models. They are the service's OpenAPI schema, and the client takes them as it takes dicts."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

Vector: TypeAlias = float | list[float]
Bound: TypeAlias = float | Literal["inf", "-inf"] | None
Bounds: TypeAlias = Bound | list[Bound]
Expression: TypeAlias = str | float
_Sides: TypeAlias = Annotated[list[NonNegativeInt], Field(min_length=2, max_length=2)]
Label: TypeAlias = int | str
ByLabel: TypeAlias = dict[str, Any]
MOST_SOLUTIONS = 1000
_DESCRIPTION = "Free text, which reports show."
_LABEL = "A label for these rows, used in messages, certificates and reports."


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", populate_by_name=True)


class CooMatrix(_Part):
    """A sparse matrix as a list of entries. Entries in the same place are summed."""

    format: Literal["coo"] = Field(default="coo", description="May be left out.")
    shape: _Sides = Field(description="The numbers of rows and of columns.")
    row: list[NonNegativeInt] = Field(description="Each entry's row, counted from 0.")
    col: list[NonNegativeInt] = Field(description="Each entry's column, counted from 0.")
    data: list[float] = Field(description="Each entry's value.")


class CompressedMatrix(_Part):
    """A sparse matrix compressed by rows or by columns, as SciPy stores it."""

    format: Literal["csr", "csc"] = Field(description="`csr` lists the entries row by row, `csc` column by column.")
    shape: _Sides = Field(description="The numbers of rows and of columns.")
    indptr: list[NonNegativeInt] = Field(
        description="Where each row (`csr`) or column (`csc`) begins in `data`, and then the number of entries."
    )
    indices: list[NonNegativeInt] = Field(description="Each entry's column (`csr`) or row (`csc`), counted from 0.")
    data: list[float] = Field(description="Each entry's value.")


class Link(_Part):
    """A link with a name of its own, from each member of a table to a label of a set."""

    target: str = Field(alias="in", description="The set that it points into.")
    labels: list[Label | list[Label]] = Field(description="One of that set's labels for each member.")


class LabelledData(_Part):
    """A parameter over sets."""

    shape: str | list[str] = Field(description="A set, or a list of sets.")
    data: float | str | list | ByLabel = Field(
        description='Nested lists in the order of the sets, or nested objects by label. It may hold `"inf"` if only '
        "bounds read it."
    )
    default: Bound = Field(default=None, description="The value for a label that `data` leaves out.")


Set: TypeAlias = list[Label] | str | dict[str, list[Label | list[Label]] | Link]
Matrix: TypeAlias = list[list[float]] | CooMatrix | CompressedMatrix
Parameter: TypeAlias = Vector | Matrix | list[list[list]] | LabelledData


class Variable(_Part):
    """A scalar or an array of unknowns. Its bounds and start broadcast to its shape."""

    name: str = Field(description="Any identifier.")
    shape: PositiveInt | list[PositiveInt] | str | list[str] | None = Field(
        default=None, description="A length, a set, or a list of either. Without it the variable is a scalar."
    )
    lower: float | str | list | ByLabel | None = Field(
        default=None,
        description="Numbers, or an expression in the parameters. `null` is no bound; left out, `lower` is inherited.",
    )
    upper: float | str | list | ByLabel | None = Field(
        default=None,
        description="Numbers, or an expression in the parameters. `null` is no bound; left out, `upper` is inherited.",
    )
    start: float | str | list | ByLabel | None = Field(
        default=None, description="Where the solver begins: numbers, or an expression in the parameters."
    )
    fixed: float | str | list | ByLabel | None = Field(
        default=None,
        description="A number, a list with `null` for the free entries, an object by label, or an expression in the "
        "parameters. It wins over the bounds.",
    )
    description: str | None = Field(default=None, description=_DESCRIPTION)


class AffineMap(_Part):
    """The rows M x + q of F."""

    M: Matrix = Field(description="One column per entry of x.")
    q: Vector | None = Field(default=None, description="One entry per row of `M`; 0 if left out.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


class PairedRows(_Part):
    """The rows of F that belong to one variable, or to a part of one."""

    variable: str = Field(alias="for", description="A variable, or a part such as `k[1:]`.")
    expr: Expression = Field(description="An expression or a relation that broadcasts to the variable's shape.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


class Quadratic(_Part):
    """The objective ½ xᵀP x + qᵀx + r."""

    P: Matrix | None = Field(default=None, description="Square. Only its symmetric part counts, so give both halves.")
    q: Vector | None = Field(default=None, description="One entry per entry of x.")
    r: float | None = Field(default=None, description="The constant term.")


class NamedConstraint(_Part):
    """Rows of g or h, with a label."""

    name: str | None = Field(default=None, description=_LABEL)
    expr: Expression = Field(description="An expression or a relation, as an unlabelled block would be written.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


class LinearInequality(_Part):
    """A x ≤ b or A x ≥ b."""

    name: str | None = Field(default=None, description=_LABEL)
    A: Matrix = Field(description="One column per entry of x.")
    sense: Literal["<=", ">="] = Field(description="The relation between A x and b.")
    b: Vector = Field(description="One entry per row of `A`.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


class LinearRange(_Part):
    """lower ≤ A x ≤ upper: the rows with a finite lower side, then those with a finite upper side."""

    name: str | None = Field(default=None, description=_LABEL)
    A: Matrix = Field(description="One column per entry of x.")
    lower: Bounds = Field(default=None, description="A number, or one per row of `A`. `null` is no lower side.")
    upper: Bounds = Field(default=None, description="A number, or one per row of `A`. `null` is no upper side.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


class LinearEquality(_Part):
    """A x = b."""

    name: str | None = Field(default=None, description=_LABEL)
    A: Matrix = Field(description="One column per entry of x.")
    b: Vector = Field(description="One entry per row of `A`.")
    description: str | None = Field(default=None, description=_DESCRIPTION)


_Rows: TypeAlias = Expression | AffineMap | PairedRows
_Inequality: TypeAlias = Expression | NamedConstraint | LinearInequality | LinearRange
_Equality: TypeAlias = Expression | NamedConstraint | LinearEquality


class Player(_Part):
    """A player of a game, or a follower, with one of `minimize`, `maximize` and `F`."""

    name: str | None = Field(default=None, description="A label, used in messages.")
    each: str | None = Field(default=None, description="A set: there is one such player for each of its labels.")
    variables: list[str] = Field(description="What the player chooses: variables, or parts of them such as `q[0]`.")
    minimize: Expression | None = Field(default=None, description="The player's cost.")
    maximize: Expression | None = Field(default=None, description="The player's payoff.")
    F: _Rows | list[_Rows] | None = Field(
        default=None,
        description="Instead of an objective, as for a market: one row per entry of `variables`, in the order listed; "
        "or `{for, expr}` blocks.",
    )
    g: _Inequality | list[_Inequality] | None = Field(
        default=None, description="Inequalities that bind this player alone. They may use any variable."
    )
    h: _Equality | list[_Equality] | None = Field(
        default=None, description="Equations that bind this player alone. They may use any variable."
    )
    description: str | None = Field(default=None, description=_DESCRIPTION)


class Problem(_Part):
    """Find x in X = {g(x) ≥ 0, h(x) = 0, lower ≤ x ≤ upper} with F(x)ᵀ(v − x) ≥ 0 for every v in X.

    Give at most one of `F`, `minimize`, `maximize` and `players`. With none, any point of X is an answer.
    """

    description: str | None = Field(default=None, description=_DESCRIPTION)
    sets: dict[str, Set] | None = Field(
        default=None,
        description="Each is a list of labels, the name of the set that it aliases, or a table: optional `labels`, "
        "and links, which give a label of another set for each member.",
    )
    variables: PositiveInt | list[str | Variable] | None = Field(
        default=None,
        description="Names or declarations, in the order of the flat x. A number n is one vector `x` of that length. "
        "May be left out when the problem has linear data, which gives that length.",
    )
    parameters: dict[str, Parameter] | None = Field(
        default=None, description="Named numbers, arrays and data over sets. New values reuse the compiled model."
    )
    definitions: dict[str, Expression] | None = Field(
        default=None, description="Named expressions in the variables, the parameters and one another, in any order."
    )
    F: _Rows | list[_Rows] | None = Field(
        default=None,
        description="A block or a list of blocks that together have one row per entry of x, in x's order; "
        "or one `{for, expr}` block per variable.",
    )
    minimize: Expression | Quadratic | None = Field(default=None, description="An objective; F is its gradient.")
    maximize: Expression | Quadratic | None = Field(default=None, description="An objective; F is minus its gradient.")
    players: list[Player] | None = Field(
        default=None, description="A Nash game. Each entry of x has one owner, and `g` and `h` are shared."
    )
    followers: list[Player] | None = Field(
        default=None,
        description="Players who respond to a leader. The leader has `minimize` or `maximize`, `g`, `h`, and every "
        "entry of x that no follower owns.",
    )
    g: _Inequality | list[_Inequality] | None = Field(
        default=None,
        description="Inequalities, as a block or a list of blocks: `a >= b`, `a <= b`, `a <= e <= b`, "
        "a bare `e` for e ≥ 0, or linear data.",
    )
    h: _Equality | list[_Equality] | None = Field(
        default=None,
        description="Equations, as a block or a list of blocks: `a == b`, a bare `e` for e = 0, or linear data.",
    )
    lower: Bounds = Field(
        default=None, description='A number or a flat list. `null`, `"-inf"`, and −1e20 and below are no bound.'
    )
    upper: Bounds = Field(
        default=None, description='A number or a flat list. `null`, `"inf"`, and 1e20 and above are no bound.'
    )


class Start(_Part):
    """Where the solver begins, each part a number or a flat list. A response's `solution` is a valid start."""

    x: Vector | None = Field(default=None, description="The variables. It wins over a variable's own `start`.")
    values: dict[str, float | list | ByLabel | None] | None = Field(
        default=None, description="Instead of `x`: some variables by name, as a response's `values` or by label."
    )
    y: Vector | None = Field(default=None, description="The multipliers of h.")
    z: Vector | None = Field(default=None, description="The multipliers of g.")
    z_lower: Vector | None = Field(default=None, description="The multipliers of the lower bounds.")
    z_upper: Vector | None = Field(default=None, description="The multipliers of the upper bounds.")
    adjoint: Vector | None = Field(default=None, description="A leader's multipliers for its followers' conditions.")


class Options(_Part):
    """When to stop, and what to report."""

    tolerance: float = Field(default=1e-8, gt=0, description="The residual at which a solve is `solved`.")
    max_iterations: NonNegativeInt | None = Field(default=None, description="By default, the algorithm's own limit.")
    time_limit: float | None = Field(
        default=None,
        gt=0,
        description="Seconds, reading and compiling included; in a sweep, for each case. By default, the server's.",
    )
    trace: Literal["auto", "full", "summary", "none"] = Field(
        default="auto",
        description="`full`: every iteration with its iterate. `summary`: every iteration without it. "
        "`auto`: full while the iterates total under 100,000 numbers, else summary.",
    )
    settings: dict[str, bool | int | float | str] | None = Field(
        default=None, description="The named algorithm's own constants, as GET /v1/algorithms lists them."
    )
    sensitivities: list[str] | None = Field(
        default=None, description="Names of parameters θ, for each of which the response gives dx/dθ."
    )
    solutions: int | None = Field(
        default=None,
        ge=1,
        le=MOST_SOLUTIONS,
        description="Look for up to this many distinct solutions: other equilibria, or a better local optimum.",
    )


class SolveRequest(_Part):
    """A problem, and how to solve it."""

    problem: Problem = Field(description="The model.")
    start: Start | None = Field(default=None, description="Where to begin. Without it the solver chooses.")
    algorithm: Literal[
        "auto",
        "qp_free",
        "broyden",
        "projection",
        "continuation",
        "gap_newton",
        "semismooth",
        "interior_point",
        "lemke",
    ] = Field(default="auto", description="A named algorithm runs alone, and is refused where it does not apply.")
    options: Options | None = Field(default=None, description="When to stop, and what to report.")


class SweepRequest(SolveRequest):
    """One problem, to be solved for several values of its parameters."""

    cases: list[dict[str, Parameter | ByLabel]] = Field(
        min_length=1,
        description="Each case overrides some posted parameters, on its own and in the same shapes. "
        "By label, it may give just the entries that change.",
    )
