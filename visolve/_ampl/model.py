"""What a .nl file says."""

from dataclasses import dataclass

from solver_core.arrays import Array, Indices
from visolve._ampl.functions import Functions
from visolve._ampl.header import Header


@dataclass(frozen=True, slots=True)
class Model:
    header: Header
    functions: Functions
    maximize: bool
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    partners: Indices
    """The variable that each row complements, or −1."""
    declared_sides: Indices
    """Which of its partner's bounds a complementarity row speaks of: 1 lower, 2 upper, 3 both."""
    start: Array
    dual_start: Array
    """Both starts are NaN where there is none."""
    column_names: list[str]
    """Of the variables and the defined variables."""
    row_names: list[str]

    @property
    def has_objective(self) -> bool:
        """A constant is none: JuMP writes 0 where the model has no objective."""
        return any(terms.columns and (terms.owners == self.header.m).any() for terms in self.functions.terms)
