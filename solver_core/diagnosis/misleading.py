"""Why a point with a small residual is no solution, or could not be checked as strictly as was asked."""

import numpy as np

from solver_core.arrays import TINY, Array, Mask
from solver_core.diagnosis.homogeneity import scale_free_entries
from solver_core.diagnosis.own_terms import Examination
from solver_core.diagnosis.wording import listed, named, row_name
from solver_core.linalg.matrix import transpose_times
from solver_core.problem import Problem
from solver_core.result import Notice

_MOVED = 3.0  # Times its start. An entry that has grown this much is where the rows faded.


def misleading_notice(problem: Problem, found: Examination, start: Array) -> Notice:
    w, n = found.w, problem.n
    rows = _rows(problem, found, found.unmet)
    opening = "A point had a residual within the tolerance only because"
    if (entries := scale_free_entries(problem, start)) is not None:
        message = f"{named(problem, entries)} can all shrink together: fix one of them, as the numeraire."
        return Notice("no_numeraire", f"{opening} {message}")
    beside = found.unmet & (found.gap != found.value) & (found.gap != 0)
    if beside[:n].any():
        where = listed(np.flatnonzero(beside[:n]), lambda i: f"{problem.labels.x[i]} = {w[i]:.3g}")
        message = (
            f"{where} counted as on a bound, where the model is undefined or quite different. "
            "Check what keeps it off that bound, such as a demand for it or a fixed price."
        )
        return Notice("false_bound", f"{opening} {message}")
    felt = (transpose_times(found.magnitudes, found.unmet.astype(float)) > 0) | found.unmet
    far = np.flatnonzero((felt & (np.abs(w) > _MOVED * np.maximum(np.abs(start), 1.0)))[:n])
    if far.size:
        where = listed(far, lambda i: f"{problem.labels.x[i]} = {w[i]:.3g}")
        message = (
            f"{rows} faded at {where}, without reaching 0. There may be no solution: "
            "check that these rows can be met at finite values, or give a start or bounds nearer to one."
        )
        return Notice("diverging", f"{opening} {message}")
    message = f"every term of {rows} was small. Check that these rows can be met, or give a start nearer to a solution."
    return Notice("small_rows", f"{opening} {message}")


def unchecked_notice(problem: Problem, found: Examination, rows: Mask) -> Notice:
    message = (
        f"Rounding keeps {_rows(problem, found, rows)} from being checked as strictly as the tolerance "
        "asks. Rewrite it so that large terms do not cancel, or divide it by their size."
    )
    return Notice("rounding", message)


def _rows(problem: Problem, found: Examination, chosen: Mask) -> str:
    rows = np.flatnonzero(chosen)
    shares = np.abs(found.value[rows]) / (found.terms[rows] + TINY)
    return listed(rows[np.argsort(-shares, kind="stable")], lambda row: row_name(problem, row))
