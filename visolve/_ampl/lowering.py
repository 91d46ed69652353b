"""A formulation as an ordinary request, and where each of the file's variables and rows went."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from solver_core.arrays import Array, Indices
from visolve._ampl.formulation import Formulation, formulate
from visolve._ampl.model import Model
from visolve._ampl.naming import Family, families
from visolve._ampl.writing import Declared, Writer, numeral, total

_MOST_SETS = 10_000
_FEWEST_IN_A_DEFINED_ARRAY = 8
_AT_LEAST, _AT_MOST, _RANGE, _EQUAL = range(1, 5)


@dataclass(frozen=True, slots=True)
class Lowered:
    request: dict[str, Any]
    formulation: Formulation
    columns: Indices
    """The column of each entry of x."""
    rows: dict[str, tuple[Indices, Array]]
    """For `y` and `z`: each entry's row, and the factor that makes it that row's dual."""
    originals: list[tuple[str, str]]
    """A name as the solver's messages give it, and as the file does."""


def lower(model: Model) -> Lowered:
    formulation = formulate(model)
    lowered = _Lowering(model, formulation, tables=True).lowered()
    if len(lowered.request["problem"].get("sets", ())) > _MOST_SETS:
        return _Lowering(model, formulation, tables=False).lowered()
    return lowered


class _Lowering:
    def __init__(self, model: Model, formulation: Formulation, *, tables: bool) -> None:
        self._model, self._formulation, self._tables = model, formulation, tables
        added, gap = formulation.added, [np.nan] * len(model.functions.levels)
        self._names = model.column_names + [each.name for each in added]
        self._lower = np.concatenate([model.lower, gap, [each.lower for each in added]])
        self._upper = np.concatenate([model.upper, gap, [each.upper for each in added]])
        self._start = np.concatenate([model.start, gap, [np.nan] * len(added)])
        self._constants = formulation.functions.constants
        self._writer = Writer(formulation.functions, len(self._names), tables=tables)
        self._originals: list[tuple[str, str]] = []
        self._multipliers: dict[str, list[tuple[int, float]]] = {"y": [], "z": []}

    def lowered(self) -> Lowered:
        model, formulation, writer = self._model, self._formulation, self._writer
        columns, rows_of_F, m = formulation.variables.tolist(), formulation.rows_of_F, model.functions.m
        roles = ((column in rows_of_F, column < model.functions.n) for column in columns)
        variables = list(map(writer.declare, families(columns, self._names, roles, "v")))
        definitions = list(map(writer.declare, self._defined_families()))
        paired = [each for each in variables if each.family.members[0] in rows_of_F]
        kinds = np.where(
            model.row_lower == model.row_upper, _EQUAL, np.isfinite(model.row_lower) + 2 * np.isfinite(model.row_upper)
        )
        constraints = families(
            formulation.constraints.tolist(), model.row_names, kinds[formulation.constraints].tolist(), "c"
        )
        blocks = [
            [m],
            *([column - model.functions.n + m + 1 for column in each.family.members] for each in definitions),
            *([rows_of_F[column] for column in each.family.members] for each in paired),
            *(family.members for family in constraints),
        ]
        writer.gather(blocks)
        places = iter(enumerate(blocks))
        goal = self._sum(*next(places), None)
        problem: dict[str, Any] = {
            "sets": writer.sets,
            "parameters": writer.parameters,
            "variables": list(map(self._variable, variables)),
            "definitions": {each.name: self._sum(*next(places), each.over) for each in definitions},
        }
        field = [row for each in paired for row in self._rows_of_F(each, *next(places))]
        if model.has_objective or not (field or constraints):
            problem["maximize" if model.maximize else "minimize"] = goal
            problem["followers"] = field and [{"variables": [each.name for each in paired], "F": field}]
        else:
            problem["F"] = field
        for family in constraints:
            kind = kinds[family.members[0]]
            problem.setdefault("h" if kind == _EQUAL else "g", []).extend(
                self._constraints(family, next(places)[0], kind)
            )
        for each in writer.declared:
            self._note_names(each.family.shown(each.name), [self._names[column] for column in each.family.members])
        rows = {
            key: (np.array([row for row, _ in own], np.intp), np.array([factor for _, factor in own]))
            for key, own in self._multipliers.items()
        }
        request = {"problem": {key: part for key, part in problem.items() if part}, **self._dual_start(rows)}
        order = np.array([column for each in variables for column in each.family.members])
        return Lowered(request, formulation, order, rows, self._originals)

    def _defined_families(self) -> Iterator[Family]:
        """An array's entries cannot use each other, so each level is a family of its own."""
        functions = self._model.functions
        columns = range(functions.n, functions.n + len(functions.levels))
        for family in families(columns, self._names, functions.levels, "defined"):
            if self._tables and len(family.members) >= _FEWEST_IN_A_DEFINED_ARRAY:
                yield family
            else:
                yield from (Family(self._names[column], [column], None) for column in family.members)

    def _variable(self, declared: Declared) -> dict[str, Any]:
        variable: dict[str, Any] = {"name": declared.name} | ({"shape": declared.over} if declared.over else {})
        for key, array in (("lower", self._lower), ("upper", self._upper), ("start", self._start)):
            values = array[declared.family.members]
            if (is_given := np.isfinite(values)).any():
                listed = np.where(is_given, values, None).tolist()  # type: ignore[call-overload]
                variable[key] = listed[0] if (values == values[0]).all() else listed
        return variable

    def _sum(self, block: int, rows: list[int], over: str | None) -> str:
        constants = self._constants[rows]
        if over:
            return total([*self._writer.array(block, over), self._writer.parameter("constant", constants, over)])
        return total(self._writer.scalars(block, 1)[0] + [numeral(float(constants[0]))] * bool(constants[0]))

    def _rows_of_F(self, variable: Declared, block: int, rows: list[int]) -> Iterator[dict[str, str]]:
        writer, m = self._writer, self._model.functions.m
        names = [self._formulation.row_names[row] if row < m else "" for row in rows]
        self._note_names([f"F[{shown}]" for shown in variable.family.shown(variable.name)], names)
        if variable.over and writer.is_regular(block):
            constant = writer.parameter(f"{variable.name}_constant", self._constants[rows], variable.over)
            yield {"for": variable.name, "expr": total([*writer.array(block, variable.over), constant])}
            return
        for column, row, name, terms in zip(
            variable.family.members, rows, names, writer.scalars(block, len(rows)), strict=True
        ):
            if self._constants[row]:
                terms.append(writer.parameter(f"{name}_constant", self._constants[row : row + 1], None))
            yield {"for": writer.reference(column), "expr": total(terms)}

    def _constraints(self, family: Family, block: int, kind: int) -> Iterator[dict[str, str]]:
        writer, names = self._writer, [self._model.row_names[row] for row in family.members]
        if family.labels and writer.is_regular(block):
            over = writer.new_set(family.name, family.labels)
            self._note_names(family.shown(family.name or "c"), names)
            yield self._relation(family.name or "c", family.members, writer.array(block, over), kind, over)
        else:
            for row, name, terms in zip(family.members, names, writer.scalars(block, len(names)), strict=True):
                yield self._relation(name, [row], terms, kind, None)

    def _relation(self, name: str, rows: list[int], terms: list[str], kind: int, over: str | None) -> dict[str, str]:
        """Its sides are parameters, so that they can be swept."""

        def side(ending: str, bounds: Array, multiplier: str, sign: float) -> str:
            self._multipliers[multiplier] += zip(rows, repeat(-sign if self._model.maximize else sign))
            return self._writer.parameter(f"{name}_{ending}", bounds[rows] - self._constants[rows], over)

        text, lower, upper = total(terms), self._model.row_lower, self._model.row_upper
        if kind == _EQUAL:
            text = f"{text} == {side('rhs', lower, 'y', -1.0)}"
        elif kind == _AT_LEAST:
            text = f"{text} >= {side('rhs', lower, 'z', 1.0)}"
        elif kind == _AT_MOST:
            text = f"{text} <= {side('rhs', upper, 'z', -1.0)}"
        else:
            text = f"{side('lower', lower, 'z', 1.0)} <= {text} <= {side('upper', upper, 'z', -1.0)}"
        return {"name": name, "expr": text}

    def _dual_start(self, rows: dict[str, tuple[Indices, Array]]) -> dict[str, Any]:
        duals = np.nan_to_num(self._model.dual_start)
        if not duals.any() or not self._model.has_objective or self._formulation.rows_of_F:
            return {}
        y, z = (duals[own] * factors for own, factors in (rows["y"], rows["z"]))
        return {"start": {key: own.tolist() for key, own in (("y", y), ("z", np.maximum(z, 0))) if own.size}}

    def _note_names(self, shown: list[str], names: list[str]) -> None:
        self._originals += [(own, name) for own, name in zip(shown, names, strict=True) if name and own != name]
