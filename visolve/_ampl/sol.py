"""A response as a .sol file: the code, the message, and the values and duals in the file's order and signs."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solver_core.arrays import Array
from visolve._ampl import recheck
from visolve._ampl.header import Header
from visolve._ampl.lowering import Lowered
from visolve._ampl.model import Model
from visolve._ampl.naming import renamed
from visolve._text import counted, number, printable
from visolve._version import __version__

# For a code from 500 up Pyomo raises an error that omits the message, so a stall counts as a limit.
_CODES = {
    "solved": 0,
    "almost_solved": 100,
    "infeasible": 200,
    "unbounded": 300,
    "iteration_limit": 400,
    "time_limit": 402,
    "cancelled": 403,
    "stalled": 410,
    "evaluation_error": 503,
}
_FAILED_RECHECK = 411
_REAL_ON_VARIABLES = 4


@dataclass(frozen=True, slots=True)
class Sol:
    code: int
    verdict: str
    notes: list[str] = field(default_factory=list)
    values: Array | None = None
    duals: Array | None = None
    suffixes: dict[str, Array] = field(default_factory=dict)

    @property
    def message(self) -> list[str]:
        return [f"visolve {__version__}, {self.verdict}", *self.notes]

    def text(self, header: Header) -> str:
        duals, values = _listed(self.duals), _listed(self.values)
        tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
        lines = [
            # Pyomo shows a colon as an escape.
            *(printable(line).replace(": ", " - ") for line in self.message),
            *("", "Options", len(header.options) + 2 * len(tolerance), *header.options),
            *(header.m, len(duals), header.n, len(values), *tolerance, *duals, *values),
            f"objno 0 {self.code}",
        ]
        for name, entries in self.suffixes.items():
            lines += [f"suffix {_REAL_ON_VARIABLES} {entries.size} {len(name) + 1} 0 0", name]
            lines += [f"{index} {value}" for index, value in enumerate(_listed(entries))]
        return "\n".join(map(str, lines)) + "\n"


def _listed(entries: Array | None) -> list[float]:
    return [] if entries is None else (entries + 0.0).tolist()  # The sum turns −0 into 0.


def sol_of(model: Model, lowered: Lowered, response: dict[str, Any], tolerance: float) -> Sol:
    status, solution, diagnostics = response["status"], response["solution"], response["diagnostics"]
    code, verdict = _CODES[status], status.replace("_", " ")
    if status == "solved":
        verdict += (
            f" in {counted(diagnostics['iterations'], 'iteration')}, residual {number(diagnostics['residual'], 2)}"
        )
        verdict += f", objective {number(response['objective'], 10)}" if model.has_objective else ""
    else:
        verdict += ". " + renamed(response["message"], lowered.originals)
    notes = [
        f"Warning ({each['code']}): {renamed(each['message'], lowered.originals)}"
        for each in diagnostics["warnings"]
        # The unknowns that were added are arbitrary where a side condition binds.
        if not (lowered.formulation.added and each["code"] in ("not_unique", "degenerate"))
    ]
    if solution is None:
        return Sol(code, verdict, notes)
    x = _values(model, lowered, solution)
    if status in ("solved", "almost_solved"):
        fault = recheck.fault(model, x, max(tolerance, diagnostics["residual"] or 0))
        if lowered.formulation.added and not fault:
            plain = np.setdiff1d(np.flatnonzero(model.partners < 0), lowered.formulation.aliases.equations)
            fault = recheck.fault_in_tiny_units(model, x, plain, tolerance)
        if fault:
            code, verdict = (
                _FAILED_RECHECK,
                f"not solved. The point that was found fails the file's own check: {fault}.",
            )
        notes += [f"Warning: {note}" for note in recheck.undeclared_bounds(model, x, tolerance)]
    if not model.has_objective:
        return Sol(code, verdict, notes, x, np.zeros(model.header.m) if model.header.objectives else None)
    sense = -1 if model.maximize else 1
    at_lower = sense * _by_variable(model, lowered, solution["z_lower"])
    at_upper = -sense * _by_variable(model, lowered, solution["z_upper"])
    suffixes = {"ipopt_zL_out": at_lower, "ipopt_zU_out": at_upper, "rc": at_lower + at_upper}
    return Sol(code, verdict, notes, x, _duals(model, lowered, solution), suffixes)


@np.errstate(all="ignore")
def _values(model: Model, lowered: Lowered, solution: dict[str, Any]) -> Array:
    """Every variable of the file, with the aliases filled back in."""
    x, aliases = _by_variable(model, lowered, solution["x"]), lowered.formulation.aliases
    if aliases.columns.size:
        rest = model.functions.at(x)[aliases.equations]
        x[aliases.columns] = _finite((model.row_lower[aliases.equations] - rest) / aliases.in_equation)
    return x


def _duals(model: Model, lowered: Lowered, solution: dict[str, Any]) -> Array:
    """The objective's slope in each row's bound."""
    duals, aliases = np.zeros(model.header.m), lowered.formulation.aliases
    for key, (rows, factors) in lowered.rows.items():
        np.add.at(duals, rows, factors * _finite(solution[key][: rows.size]))
    if adjoint := solution.get("adjoint"):
        pairs = np.flatnonzero(model.partners >= 0)
        duals[pairs] = (-1 if model.maximize else 1) * _by_variable(model, lowered, adjoint)[model.partners[pairs]]
        duals[aliases.equations] = -duals[aliases.pairs] * aliases.in_pair / aliases.in_equation
    return duals


def _by_variable(model: Model, lowered: Lowered, entries: list[float | None]) -> Array:
    values, is_own = np.zeros(model.header.n), lowered.columns < model.header.n
    values[lowered.columns[is_own]] = _finite(entries[: is_own.size])[is_own]
    return values


def _finite(entries: Any) -> Array:
    return np.nan_to_num(np.array(entries, float), posinf=0, neginf=0)
