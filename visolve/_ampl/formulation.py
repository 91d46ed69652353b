"""Decides which problem a file states: a programme, a system, a complementarity problem, or a leader with followers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from solver_core.arrays import Array, Indices, Mask
from visolve._ampl.functions import Functions, Terms
from visolve._ampl.matching import match
from visolve._ampl.model import Model
from visolve._ampl.operators import LINEAR
from visolve._ampl.refusal import Refusal
from visolve._text import clipped, counted

_NOT_SQUARE = 504


class Aliases(NamedTuple):
    """Variables that only carry an equation's value to a pair, as Pyomo's `bv` does."""

    columns: Indices
    pairs: Indices
    equations: Indices
    in_pair: Array
    in_equation: Array
    """Their coefficients in those two rows."""


class Unknown(NamedTuple):
    """One that the file does not have."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, slots=True)
class Formulation:
    functions: Functions
    """The file's, some of them rescaled to be rows of F, and then any added ones."""
    variables: Indices
    """The columns that are unknowns. The added ones come after the defined variables."""
    added: list[Unknown]
    rows_of_F: dict[int, int]
    """By column."""
    row_names: list[str]
    constraints: Indices
    aliases: Aliases


def formulate(model: Model) -> Formulation:
    """The problem has exactly the file's solutions."""
    builder = _Builder(model)
    is_equation = model.row_lower[builder.plain] == model.row_upper[builder.plain]
    is_square = is_equation.all() and is_equation.size == builder.unpaired.size
    is_system = is_square and not _is_bounded(model).any()
    if not model.has_objective and (builder.rows_of_F or is_system):
        builder.pair_the_rest(builder.plain[is_equation], builder.plain[~is_equation])
    return builder.formulation()


def without_side_bounds(model: Model) -> Model | None:
    """A system with its unpaired variables set free, if any has a bound. A fixed one stays fixed."""
    is_side = _is_bounded(model) & (model.lower < model.upper)
    is_side[model.partners[model.partners >= 0]] = False
    is_square = (model.partners >= 0).sum() + (model.row_lower == model.row_upper).sum() == model.header.n
    if model.has_objective or not is_square or not is_side.any():
        return None
    return replace(model, lower=np.where(is_side, -np.inf, model.lower), upper=np.where(is_side, np.inf, model.upper))


def _is_bounded(model: Model) -> Mask:
    return np.isfinite(model.lower) | np.isfinite(model.upper)


class _Builder:
    def __init__(self, model: Model) -> None:
        self._model, functions = model, model.functions
        self._factors, self._constants = np.ones(functions.constants.size), functions.constants.copy()
        self._added: list[Unknown] = []
        self._added_terms: list[tuple[int, int, float]] = []
        self._added_rows = 0
        self._row_names = model.row_names.copy()
        m = functions.m
        self._aliases = aliases = _aliases(model)
        self.rows_of_F = _pairs(model)
        self._substitute(aliases)
        self._variables = np.setdiff1d(np.arange(functions.n), aliases.columns)
        self.unpaired = np.setdiff1d(self._variables, model.partners)
        constants = functions.constants[:m]
        binds = np.isfinite(model.row_lower) | np.isfinite(model.row_upper)
        binds &= (functions.term_counts()[:m] > 0) | (constants < model.row_lower) | (constants > model.row_upper)
        self.plain = np.setdiff1d(np.flatnonzero(binds), aliases.equations)
        """The rows that are still constraints."""

    def _substitute(self, aliases: Aliases) -> None:
        """Each alias's equation, solved for it, takes its place in the pair."""
        rows, factors = aliases.equations, -aliases.in_pair / aliases.in_equation
        self._rescale(rows, factors)
        self._constants[rows] += self._constants[aliases.pairs]
        for pair, row in zip(aliases.pairs.tolist(), rows.tolist(), strict=True):
            self.rows_of_F[int(self._model.partners[pair])] = row
            self._row_names[row] = self._row_names[pair].removesuffix(".c")  # Pyomo's ending for a pair's row.

    def _rescale(self, equations: Indices, factors: Array) -> None:
        self._factors[equations] = factors
        self._constants[equations] = factors * (self._constants[equations] - self._model.row_lower[equations])

    def pair_the_rest(self, equations: Indices, inequalities: Indices) -> None:
        model, unpaired = self._model, self.unpaired
        is_fixed = model.lower[unpaired] == model.upper[unpaired]
        if equations.size != unpaired.size:
            if equations.size != (~is_fixed).sum():
                raise self._not_square(equations, unpaired[~is_fixed])
            unpaired = unpaired[~is_fixed]
        paired, pairs = np.array(list(self.rows_of_F.items()), np.intp).reshape(-1, 2).T
        columns, signs = match(self._functions(), equations, unpaired, pairs, paired)
        self._rescale(equations, signs)
        self.rows_of_F.update((column, self._new_row()) for column in np.setdiff1d(self.unpaired, unpaired).tolist())
        is_side = _is_bounded(model)[columns]
        for column, row, apart in zip(columns.tolist(), equations.tolist(), is_side.tolist(), strict=True):
            self._hold(row, column, apart)
        for row in inequalities.tolist():
            body = self._new_unknown(
                Unknown(f"body[{self._row_names[row]}]", model.row_lower[row], model.row_upper[row])
            )
            self._added_terms.append((row, body, -1.0))
            self._hold(row, body, apart=True)
        self.plain = self.plain[:0]

    def _hold(self, equation: int, column: int, apart: bool) -> None:
        """A bound would excuse its variable's equation. So that gets a free unknown, which is the variable's row."""
        if apart:
            free = self._new_unknown(Unknown(f"equation[{self._row_names[equation]}]"))
            self.rows_of_F[column] = row = self._new_row()
            self._added_terms.append((row, free, 1.0))
            self._factors[equation] *= -1  # The two rows then form a skew pair, as a multiplier's do.
            self._constants[equation] *= -1
            column = free
        self.rows_of_F[column] = equation

    def _new_unknown(self, unknown: Unknown) -> int:
        self._added.append(unknown)
        return len(self._model.column_names) + len(self._added) - 1

    def _new_row(self) -> int:
        self._added_rows += 1
        return self._constants.size + self._added_rows - 1

    def _not_square(self, equations: Indices, unpaired: Indices) -> Refusal:
        def some(indices: Indices, names: list[str], noun: str) -> str:
            listed = clipped(", ".join(names[index] for index in indices[:50]), 150)
            return counted(indices.size, noun) + (f" ({listed})" if listed else "")

        rows = some(equations, self._model.row_names, "equation")
        columns = some(unpaired, self._model.column_names, "unpaired variable")
        return Refusal(
            f"the system is not square: beside {counted(len(self.rows_of_F), 'complementarity pair')} it has "
            f"{rows} for {columns}. Give each unpaired variable one equation, or fix it, or add an objective",
            _NOT_SQUARE,
        )

    def _functions(self) -> Functions:
        functions, terms = self._model.functions, []
        for own in functions.terms:
            own = own[~np.isin(own.leaves[0], self._aliases.columns)] if own.pattern == LINEAR else own
            terms.append(replace(own, weights=own.weights * self._factors[own.owners]))
        if self._added_terms:
            rows, columns, weights = map(np.array, zip(*self._added_terms, strict=True))
            factors = np.concatenate([self._factors, np.ones(self._added_rows)])
            terms.append(Terms(LINEAR, rows, weights * factors[rows], [columns]))
        return replace(functions, terms=terms, constants=np.concatenate([self._constants, np.zeros(self._added_rows)]))

    def formulation(self) -> Formulation:
        variables = np.concatenate([self._variables, len(self._model.column_names) + np.arange(len(self._added))])
        return Formulation(
            self._functions(),
            variables,
            self._added,
            self.rows_of_F,
            self._row_names,
            self.plain,
            self._aliases,
        )


def _pairs(model: Model) -> dict[int, int]:
    pairs: dict[int, int] = {}
    for row, column in enumerate(model.partners.tolist()):
        if column >= 0 and (first := pairs.setdefault(column, row)) != row:
            rows = f"`{model.row_names[first]}` and `{model.row_names[row]}`"
            raise Refusal(f"`{model.column_names[column]}` complements both {rows}: a variable can be in one pair only")
    return pairs


def _aliases(model: Model) -> Aliases:
    """An alias is free and unpaired, is all that a pair's row holds, and is otherwise only a term of one equation."""
    uses, slopes, m = model.functions.uses(), model.functions.slopes(), model.functions.m
    is_candidate = np.zeros(uses.shape[1], bool)
    is_candidate[: model.lower.size] = ~_is_bounded(model)
    is_candidate[model.partners[model.partners >= 0]] = False
    is_candidate &= (uses.sum(axis=0) == 2) & (
        np.bincount(slopes.indices[slopes.data != 0], minlength=uses.shape[1]) == 2
    )
    has_one_term = (model.functions.term_counts()[:m] == 1) & (np.diff(slopes.indptr)[:m] == 1)
    pairs = np.flatnonzero((model.partners >= 0) & has_one_term)
    pairs = pairs[is_candidate[slopes.indices[slopes.indptr[pairs]]]]
    columns, by_column = slopes.indices[slopes.indptr[pairs]].astype(np.intp), slopes.tocsc()
    other = by_column.indptr[columns] + (by_column.indices[by_column.indptr[columns]] == pairs)
    rows = by_column.indices[other].astype(np.intp)
    usable = np.flatnonzero(np.isin(rows, np.flatnonzero(model.row_lower == model.row_upper)))
    kept = usable[np.unique(rows[usable], return_index=True)[1]]
    found = columns, pairs, rows, slopes.data[slopes.indptr[pairs]], by_column.data[other]
    return Aliases(*(each[kept] for each in found))
