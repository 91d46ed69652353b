"""Responses, as typed models. Later versions may add fields, statuses and warning codes, and these accept them."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from difflib import get_close_matches
from itertools import islice
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetCoreSchemaHandler, PrivateAttr

from visolve._display import COLUMNS, ROWS, Summary, in_brief
from visolve._labelled import Labelling, data_frame, flattened
from visolve._text import counted, number

Numbers: TypeAlias = list[float | None]
"""JSON has no NaN and no infinity, so each of those is None."""
Shaped: TypeAlias = float | list | None


class _Part(BaseModel):
    model_config = ConfigDict(extra="allow", populate_by_name=True, serialize_by_alias=True)


class _Summarised(_Part):
    """Shows as its short summary at a prompt too, where the whole of it could run to megabytes."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self._summary().text()

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return self._summary().html()


class Solution(_Part):
    """A point with its multipliers. At a KKT point, F + ∇h y − ∇g z − z_lower + z_upper = 0."""

    x: Numbers = Field(description="The variables in order, each in row-major order.")
    y: Numbers = Field(description="One multiplier per row of h.")
    z: Numbers = Field(description="One multiplier per row of g.")
    z_lower: Numbers = Field(description="One multiplier per entry of x; 0 where it has no lower bound.")
    z_upper: Numbers = Field(description="One multiplier per entry of x; 0 where it has no upper bound.")
    adjoint: Numbers | None = Field(
        default=None,
        description="Only with `followers`: the leader's multiplier for the row of each entry of x, y and z; "
        "0 where the entry is the leader's.",
    )


class Residuals(_Part):
    """The three parts of the residual. Each is `null` where a function is undefined."""

    stationarity: float | None = Field(description="The largest entry of |F + ∇h y − ∇g z − z_lower + z_upper|.")
    feasibility: float | None = Field(description="The largest violation of g, h or a bound.")
    complementarity: float | None = Field(description="The largest |min(multiplier, slack)|.")


class Evaluations(_Part):
    """The work done."""

    F: int = Field(default=0, description="Evaluations of the functions.")
    jacobian: int = Field(default=0, description="Evaluations of their derivatives.")
    factorizations: int = Field(default=0, description="Matrices factorised.")


class Seconds(_Part):
    """Where the time went."""

    queue: float = Field(default=0.0, description="Waiting for a worker.")
    compile: float = Field(default=0.0, description="Reading the request and compiling the model.")
    solve: float = Field(default=0.0, description="Everything after compilation, up to the final check.")


class Attempt(_Part):
    """One run of one algorithm."""

    algorithm: str = Field(description="Its name.")
    status: str = Field(description="How it ended.")
    iterations: int = Field(description="Its steps.")
    role: str = Field(default="", description="How `auto` used it, such as `restart`; empty for a named algorithm.")


class Notice(_Part):
    """A warning."""

    code: str = Field(description="A stable name such as `degenerate`. Expect new ones.")
    message: str = Field(description="A sentence in the model's own names.")


class Diagnostics(_Part):
    """How good the point is, and how it was reached."""

    residual: float | None = Field(description="The largest of `residuals`, on the problem as posted.")
    residuals: Residuals | None = Field(description="Its parts, or `null` where there is no point.")
    iterations: int = Field(description="The steps of all attempts.")
    evaluations: Evaluations = Field(description="The work done.")
    seconds: Seconds = Field(description="Where the time went.")
    attempts: list[Attempt] = Field(description="The algorithms that ran, in order.")
    warnings: list[Notice] = Field(description="What a modeller should know, even when the status is `solved`.")


class Certificate(_Part):
    """A checked proof of infeasibility: these rows, combined with these weights, are a contradiction."""

    kind: str = Field(description="What sort of proof it is.")
    rows: list[str] = Field(description="The names of the rows and bounds that conflict.")
    weights: Numbers = Field(description="One weight per row.")


class Iterate(_Part):
    """The point at one iteration."""

    x: Numbers = Field(description="The variables.")
    y: Numbers = Field(description="The multipliers of h.")
    z: Numbers = Field(description="The multipliers of g.")
    z_lower: Numbers | None = Field(default=None, description="For a method that keeps the bounds' multipliers.")
    z_upper: Numbers | None = Field(default=None, description="For a method that keeps the bounds' multipliers.")


class TraceEntry(_Part):
    """One iteration."""

    iteration: int = Field(description="Counted from 0, the start.")
    algorithm: str = Field(description="The algorithm that took the step.")
    residual: float | None = Field(description="The residual after the step.")
    merit: float | None = Field(description="The algorithm's own merit function.")
    step: str = Field(description="The kind of step, such as `newton`.")
    step_length: float | None = Field(description="The share of the full step that was taken.")
    details: dict[str, Any] = Field(default_factory=dict, description="The algorithm's other quantities.")
    iterate: Iterate | None = Field(default=None, description="The point, unless the trace is a summary.")


class ConstraintBlock(_Part):
    """Consecutive rows of g or h, at the solution."""

    name: str = Field(description="The block's label, or its place, such as `g[2]`.")
    shape: list[int] = Field(description="Its shape; empty for a single row.")
    axes: list[str] = Field(default_factory=list, description="Its axes, if they are named: keys of `labels`.")
    rows: list[int] | None = Field(default=None, description="The posted row numbers, where some have no such side.")
    suffix: str = Field(default="", description="What follows a row's name to tell the two sides of a range apart.")
    values: Numbers = Field(description="Each row in its `≥ 0` or `= 0` form, in row-major order.")
    multipliers: Numbers = Field(description="Each row's entry of z or y.")
    players: list[int] | None = Field(
        default=None, description="For a player's own rows, the place in `players` of each row's owner."
    )


class Constraints(_Part):
    """The constraints by block, in the order of their multipliers."""

    g: list[ConstraintBlock] = Field(default_factory=list, description="The inequalities.")
    h: list[ConstraintBlock] = Field(default_factory=list, description="The equations.")


class PlayerResult(_Part):
    """One player of a game, at the point."""

    name: str = Field(description="Its name; with `each`, its label.")
    objective: float | None = Field(description="The value of its `minimize` or `maximize`; `null` if it has `F`.")


class _Players(list[PlayerResult]):
    """A list that also gives a player by its name or label: `result.players["Acme"]`."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        found = [player for player in self if player.name == key]
        found = found or [player for player in self if player.name.endswith(f"[{key}]")]
        if len(found) != 1:
            raise KeyError(f"{'several players are' if found else 'no player is'} called {key!r}")
        return found[0]

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, handler: GetCoreSchemaHandler) -> Any:
        return handler.generate_schema(Annotated[list[PlayerResult], AfterValidator(cls)])


class FoundSolution(_Part):
    """One of several solutions, solved in its own right."""

    solution: Solution = Field(description="The point with its multipliers.")
    values: dict[str, Shaped] = Field(description="Each variable by name, in its shape.")
    definitions: dict[str, Shaped] = Field(description="Each definition's value at the point.")
    objective: float | None = Field(description="The value of `minimize` or `maximize` at the point.")
    players: _Players = Field(default_factory=_Players, description="In a game, each player's objective.")
    residual: float = Field(description="The residual at the point.")
    warnings: list[Notice] = Field(description="Those about this point.")
    _axes: dict[str, list[str]] = PrivateAttr(default_factory=dict)
    _labelling: Labelling = PrivateAttr(default=Labelling({}, {}))

    def __getitem__(self, name: str) -> Any:
        """A variable or a definition, as `result[name]` gives it."""
        if name not in (named := self.definitions | self.values):
            raise _unknown(name, "a variable or a definition", named)
        return self._labelling.array(name, named[name], self._axes.get(name, []))


class _Labelled(_Summarised):
    axes: dict[str, list[str]] = Field(
        default_factory=dict, description="For each array that has named axes, those axes in order: keys of `labels`."
    )
    labels: dict[str, list] = Field(
        default_factory=dict,
        description="Each axis's labels. A part of a set has a key such as `hour[1:]`. "
        "A member of a table that is named by its links has a list as its label.",
    )
    links: dict[str, list[str]] = Field(
        default_factory=dict, description="For an axis whose labels are lists, the name of each item of them."
    )

    @property
    def _labelling(self) -> Labelling:
        return Labelling(self.labels, self.links)


class Result(_Labelled):
    """The outcome of one solve."""

    status: str = Field(
        description="`solved`, `almost_solved`, `infeasible`, `unbounded`, `stalled`, `iteration_limit`, "
        "`time_limit`, `cancelled` or `evaluation_error`. Expect new ones: only `solved` is within the tolerance."
    )
    message: str = Field(description="One sentence that a modeller can act on.")
    algorithm: str = Field(description="The algorithm that gave the point.")
    solution: Solution | None = Field(description="Unless `solved`, the best point seen; `null` where there is none.")
    values: dict[str, Shaped] = Field(default_factory=dict, description="Each variable by name, in its shape.")
    definitions: dict[str, Shaped] = Field(default_factory=dict, description="Each definition's value at the point.")
    marginals: dict[str, Shaped] = Field(default_factory=dict, description="z_lower − z_upper by variable.")
    constraints: Constraints = Field(default_factory=Constraints, description="Each constraint's value and multiplier.")
    objective: float | None = Field(default=None, description="The value of `minimize` or `maximize` at the point.")
    players: _Players = Field(default_factory=_Players, description="Each player's or follower's objective.")
    solutions: list[FoundSolution] = Field(
        default_factory=list,
        description="With `options.solutions`, the distinct ones found. The first repeats this answer, and with an "
        "objective is the best.",
    )
    parameters: dict[str, Any] | None = Field(default=None, description="In a sweep, the values of this case.")
    certificate: Certificate | None = Field(default=None, description="The proof, when the status is `infeasible`.")
    sensitivities: dict[str, list[Numbers] | None] | None = Field(
        default=None,
        description="If asked for, dx/dθ by parameter: one row per entry of x and one column per entry of θ; "
        "`null`, with a warning, where it does not exist.",
    )
    definition_sensitivities: dict[str, dict[str, list[Numbers]] | None] | None = Field(
        default=None,
        description="Beside `sensitivities`: by parameter and then by definition, one row per entry of the definition "
        "and one column per entry of θ.",
    )
    diagnostics: Diagnostics = Field(description="How good the point is, and how it was reached.")
    trace: list[TraceEntry] = Field(default_factory=list, description="Every iteration, from the start.")

    def model_post_init(self, _: Any, /) -> None:
        for found in self.solutions:
            found._axes, found._labelling = self.axes, self._labelling

    def __getitem__(self, name: str) -> Any:
        """A variable or a definition: a float or a NumPy array; with named axes and pandas, a Series or a DataFrame."""
        named = self.values if name in self.values else self.definitions
        if name not in named:
            raise self._unknown(name, "a variable or a definition", [*self.values, *self.definitions])
        return self._labelling.array(name, named[name], self.axes.get(name, []))

    def marginal(self, name: str) -> Any:
        """A variable's z_lower − z_upper, or a named constraint's multipliers, in the form that `result[name]` has.

        For a constraint with two sides it is the lower side's less the upper side's; `"name (upper)"` gives one side.
        """
        if name in self.marginals:
            return self._labelling.array(name, self.marginals[name], self.axes.get(name, []))
        every = self.constraints.g + self.constraints.h
        if not (blocks := [block for block in every if name in (block.name, block.name + block.suffix)]):
            raise self._unknown(name, "a variable or a constraint", [*self.marginals, *(block.name for block in every)])
        if len(blocks) == 1 and blocks[0].rows is None:
            return self._multipliers(blocks[0])
        if sorted(block.suffix for block in blocks) not in ([" (lower)", " (upper)"], [" (lower)"], [" (upper)"]):
            sides = [block.name + block.suffix for block in blocks]
            raise KeyError(f"several constraints are called {name!r}: {sides}")
        size = 1 + max((row for block in blocks for row in block.rows or ()), default=-1)
        first, *rest = (self._multipliers(block, size) * (-1 if block.suffix == " (upper)" else 1) for block in blocks)
        return first + rest[0] if rest else first if name == blocks[0].name else abs(first)

    def sensitivity(self, name: str, parameter: str) -> Any:
        """The derivative of a variable or a definition in a parameter: its own axes, and then the parameter's."""
        value = self[name]
        if (slopes := (self.sensitivities or {}).get(parameter)) is None:
            raise KeyError(
                f"there is no derivative in {parameter!r}: ask for it in `sensitivities`, and see the warnings"
            )
        if name in self.values:
            sizes = [len(flattened([own])[1]) for own in self.values.values()]
            place = list(self.values).index(name)
            slopes = slopes[sum(sizes[:place]) : sum(sizes[: place + 1])]
        elif (slopes := ((self.definition_sensitivities or {}).get(parameter) or {}).get(name)) is None:
            raise KeyError(f"the derivative of {name!r} was left out: see the warnings")
        own, across = self.axes.get(name, []), self.axes.get(parameter, [])
        width = [len(self.labels[key]) for key in across] or [len(slopes[0])] * (len(slopes[0]) > 1)
        shape = (*getattr(value, "shape", ()), *width) if not own else (*(len(self.labels[key]) for key in own), *width)
        array = self._labelling.array(name, slopes, []).reshape(shape).tolist()
        return self._labelling.array(name, array, own + across if len(own + across) == len(shape) else [])

    def _multipliers(self, block: ConstraintBlock, posted_rows: int = 0) -> Any:
        values, shape = block.multipliers, block.shape
        if block.rows is not None:
            given = dict(zip(block.rows, values, strict=True))
            values, shape = [given.get(row, 0.0) for row in range(posted_rows)], [posted_rows]
        shaped = self._labelling.array(block.name, values, []).reshape(shape).tolist()
        return self._labelling.array(block.name, shaped, block.axes)

    def _unknown(self, name: str, kind: str, known: Collection[str]) -> KeyError:
        if self.solution is None:
            return KeyError(f"there is no point to read {name!r} from: the status is {self.status}")
        return _unknown(name, kind, known)

    def _entries(self, named: Mapping[str, Any]) -> dict[str, Any]:
        entries = self._labelling.entries
        return {key: own for name, value in named.items() for key, own in entries(name, value, self.axes.get(name, []))}

    def _case(self) -> dict[str, Any]:
        """The entries of this case's parameters, but for those of a sparse matrix."""
        return self._entries({name: own for name, own in (self.parameters or {}).items() if not isinstance(own, dict)})

    def _in_brief(self, name: str, value: Any) -> str:
        axes = self.axes.get(name, [])
        if len(axes) == 1 and 0 < len(value) <= COLUMNS:
            return "; ".join(
                f"{key[len(name) + 1 : -1]}: {number(own)}" for key, own in self._entries({name: value}).items()
            )
        return in_brief(value) + (f", by {' and '.join(axes)}" if axes else "")

    def _summary(self) -> Summary:
        diagnostics = self.diagnostics
        headline = (
            f"{self.status} ({self.algorithm}, {counted(diagnostics.iterations, 'iteration')}, "
            f"residual {number(diagnostics.residual, 2)}, {diagnostics.seconds.solve:.2g} s)"
        )
        notes = [] if self.status == "solved" else [self.message]
        if len(self.solutions) > 1:
            notes.append(f"the first of {len(self.solutions):,} solutions")
        objective = {} if self.objective is None else {"objective": self.objective}
        parts: list[Mapping[str, Any]] = [objective, self.values, self.definitions]
        rows: list[Sequence[str]] = [
            (name, self._in_brief(name, value)) for part in parts for name, value in islice(part.items(), ROWS)
        ]
        return Summary(headline, notes + _warnings(diagnostics.warnings), ("name", "value"), rows, sum(map(len, parts)))


class SweepResult(_Summarised):
    """The outcome of a sweep."""

    results: list[Result] = Field(description="One result per case, in order.")

    def table(self, *names: str) -> Any:
        """A pandas DataFrame with a row for each case: its parameters, its status, and these variables and definitions.

        By default, all of them and the objective. An entry of an array is a column such as `price[Miami]`. A case that
        is not solved has no numbers.
        """
        cases, rows = [result._case() for result in self.results], []
        known = next((result for result in self.results if result.solution), None)
        for name in names if known else ():
            known[name]  # type: ignore[index]  # Raises for an unknown one.
        parameters = list(dict.fromkeys(key for case in cases for key in case))
        for result, case in zip(self.results, cases, strict=True):
            named = result.values | result.definitions if result.status in ("solved", "almost_solved") else {}
            row = {key: case.get(key) for key in parameters} | result._entries(
                {n: named[n] for n in names or named if n in named}
            )
            if named and not names and result.objective is not None:
                row.setdefault("objective", result.objective)
            rows.append(
                {**dict.fromkeys(parameters), ("(status)" if "status" in row else "status"): result.status, **row}
            )
        return data_frame(rows, "case")

    def _summary(self) -> Summary:
        results = self.results
        statuses = ", ".join(
            f"{count:,} {status}" for status, count in Counter(case.status for case in results).items()
        )
        names = list(islice(next((case.values for case in results if case.values), {}), COLUMNS))
        rows: list[Sequence[str]] = [
            (_case_title(index, case), case.status, *(in_brief(case.values.get(name)) for name in names))
            for index, case in enumerate(results[: 2 * ROWS])
        ]
        return Summary(
            f"{counted(len(results), 'case')}: {statuses}", [], ("case", "status", *names), rows, len(results)
        )


class Sizes(_Part):
    """How large the problem is."""

    variables: int = Field(description="Entries of x.")
    inequalities: int = Field(description="Rows of g.")
    equalities: int = Field(description="Rows of h.")
    lower_bounds: int = Field(description="Finite lower bounds.")
    upper_bounds: int = Field(description="Finite upper bounds.")


class Row(_Part):
    """A row as it was read; in a large model, a block of rows."""

    name: str = Field(description="For F, the variable that it is paired with; for g and h, the constraint's name.")
    text: str = Field(description="Its expression, which ends in `>= 0` for g and in `= 0` for h.")


class Owner(_Part):
    """What a player chooses, and the rows that bind it alone: entry by entry, or in a large model as written."""

    name: str = Field(description="A player, `the leader`, or `shared` for the rows that bind every player.")
    variables: list[str] = Field(description="What it chooses.")
    g: list[str] = Field(description="Its inequalities.")
    h: list[str] = Field(description="Its equations.")


class Applicability(_Part):
    """Whether an algorithm takes this problem."""

    name: str = Field(description="The algorithm.")
    applies: bool = Field(description="Whether a request that names it is accepted.")
    reason: str | None = Field(description="Why not.")


class CheckResult(_Labelled):
    """How a problem was read."""

    problem_class: str = Field(alias="class", description="Such as `linear complementarity problem`.")
    affine: bool = Field(description="Whether F, g and h are all affine.")
    sizes: Sizes = Field(description="How large the problem is.")
    variables: dict[str, list[int]] = Field(description="Each variable's shape, in the order of x.")
    by_row: bool = Field(description="Whether F, g and h are given row by row; in a large model, block by block.")
    F: list[Row] = Field(description="F, derived where the problem has an objective or players.")
    g: list[Row] = Field(description="The inequalities, each in its `≥ 0` form.")
    h: list[Row] = Field(description="The equations, each in its `= 0` form.")
    owners: list[Owner] = Field(default_factory=list, description="With players or followers, who has what.")
    jacobian: list[list[str]] | None = Field(
        description="The derivative of each row of F by each entry of x, if small."
    )
    start: Solution = Field(description="The start, with what was not given filled in.")
    residual: float | None = Field(description="The residual at `start`; `null` where a function is undefined there.")
    residuals: Residuals = Field(description="Its parts.")
    algorithms: list[Applicability] = Field(description="Which algorithms apply.")
    warnings: list[Notice] = Field(description="What looks wrong, before anything is solved.")

    def _summary(self) -> Summary:
        sizes = self.sizes
        headline = (
            f"{self.problem_class}: {counted(sizes.variables, 'variable')}, "
            f"{counted(sizes.inequalities, 'row')} of g, {counted(sizes.equalities, 'row')} of h"
        )
        notes = [
            f"residual at the start: {number(self.residual, 3)}",
            "algorithms that apply: " + ", ".join(method.name for method in self.algorithms if method.applies),
            *_warnings(self.warnings),
        ]
        parts = {"F for " if self.by_row else "F: ": self.F, "g: ": self.g, "h: ": self.h}
        rows: list[Sequence[str]] = [(kind + row.name, row.text) for kind, part in parts.items() for row in part[:ROWS]]
        rows += [(f"{own.name} has", ", ".join(own.variables + own.g + own.h)) for own in self.owners[:ROWS]]
        return Summary(headline, notes, ("row", "read as"), rows, sum(map(len, parts.values())) + len(self.owners))


class ErrorDetail(_Part):
    """One fault in a request."""

    pointer: str = Field(description="A JSON Pointer into the request, such as `/problem/F/2`; empty for all of it.")
    detail: str = Field(description="What is wrong there.")
    column: int | None = Field(default=None, description="The place within an expression, counted from 1.")


class ErrorBody(_Part):
    """RFC 9457 problem details."""

    type: str = Field(default="about:blank", description="Always `about:blank`: the status says what kind it is.")
    title: str = Field(default="", description="The name of the HTTP status.")
    status: int = Field(description="The HTTP status.")
    detail: str = Field(description="What went wrong, in a sentence.")
    errors: list[ErrorDetail] = Field(default_factory=list, description="Each fault, with its place.")


class Progress(_Part):
    """How far a sweep has come."""

    done: int = Field(description="Cases finished.")
    total: int = Field(description="Cases in all.")


class JobStatus(_Part):
    """A job, with its result once it has one."""

    id: str = Field(description="The job's identifier.")
    state: str = Field(description="`queued`, `running`, `finished`, `failed` or `cancelled`.")
    result: Result | SweepResult | None = Field(default=None, description="Of a finished or a cancelled job.")
    error: ErrorBody | None = Field(default=None, description="Why a failed job failed.")
    progress: Progress | None = Field(default=None, description="How far a sweep has come.")
    created_at: datetime | None = Field(default=None, description="When it was accepted.")
    started_at: datetime | None = Field(default=None, description="When a worker took it.")
    ended_at: datetime | None = Field(default=None, description="When it finished, failed or was cancelled.")
    expires_at: datetime | None = Field(default=None, description="When it will be deleted.")


class AlgorithmInfo(_Part):
    """An algorithm that a request can name."""

    name: str = Field(description="The value for `algorithm`.")
    summary: str = Field(description="What it does.")
    source: str = Field(description="Where it was published.")
    assumes: str = Field(description="What it needs of the problem.")
    choose_when: str = Field(description="When to choose it.")
    max_iterations: int | None = Field(description="Its default limit on iterations.")
    settings: dict[str, Any] = Field(description="The JSON Schema of its `options.settings`.")


class ExampleInfo(_Part):
    """A worked example."""

    name: str = Field(description="Its name in GET /v1/examples/{name}.")
    summary: str = Field(description="What it is, in a line.")
    description: str = Field(description="The model, and what it shows.")
    request: dict[str, Any] = Field(description="Ready to post to /v1/solve.")


def _unknown(name: str, kind: str, known: Collection[str]) -> KeyError:
    near = get_close_matches(str(name), known, n=1)
    return KeyError(f"{name!r} is not {kind}" + (f": did you mean {near[0]!r}?" if near else ""))


def _case_title(index: int, case: Result) -> str:
    changed = [
        f"{name} = {in_brief(own)}" for name, own in (case.parameters or {}).items() if not isinstance(own, dict)
    ]
    return f"{index}: {', '.join(changed)}" if changed else str(index)


def _warnings(warnings: Sequence[Notice]) -> list[str]:
    return [f"warning ({warning.code}): {warning.message}" for warning in warnings[:ROWS]]
