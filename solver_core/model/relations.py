"""Rows of F that were written as relations. A bound can keep one from holding even at a solution."""

import numpy as np

from solver_core.arrays import Array
from solver_core.expressions.tape import Numbers
from solver_core.model.pairing import AT_LEAST, EQUAL
from solver_core.model.structure import Structure
from solver_core.result import Notice

_MOST_NAMED = 3
# A row that the others imply, as Walras' law does the numeraire's, holds only as well as they do together. So a gap
# counts when it is this many times the tolerance, both outright and beside the row's own terms.
_MARGIN, _SHARE_OF_TERMS = 2.0, 100.0


@np.errstate(all="ignore")
def unmet_relations(structure: Structure, numbers: Numbers, x: Array, tolerance: float) -> list[Notice]:
    if (relations := structure.relations) is None:
        return []
    values = structure.value("F").bind(numbers)(x)
    gaps = np.select([relations == EQUAL, relations == AT_LEAST], [abs(values), -values])
    if not (unmet := gaps > _MARGIN * tolerance).any():
        return []
    terms = np.nan_to_num(abs(structure.jacobian("F").bind(numbers)(x)) @ abs(x), posinf=0.0)
    rows = np.flatnonzero(unmet & (gaps > min(_SHARE_OF_TERMS * tolerance, 1e-3) * terms))
    if not rows.size:
        return []
    worst = rows[np.argsort(-gaps[rows], kind="stable")[:_MOST_NAMED]]
    listed = ", ".join(f"{structure.labels.x[row]} (off by {gaps[row]:.6g})" for row in worst)
    more = f" and {rows.size - worst.size:,} more" if rows.size > worst.size else ""
    cause = "its variable is fixed, or is held by a bound or a constraint, so the row is free to differ"
    return [Notice("relation_not_met", f"The relation does not hold in the row of F for {listed}{more}: {cause}.")]
