"""Parameters written as a column, `[[1], [2]]`: a matrix to NumPy, but a vector to MATLAB, sympy and spreadsheets."""

from dataclasses import replace

import numpy as np

from solver_core.model.spec import ModelSpec
from solver_core.quoting import listed
from solver_core.result import Notice
from visolve._engine.answers.likely_mistakes import words_in


def readings(spec: ModelSpec) -> list[tuple[ModelSpec, list[Notice]]]:
    """The ways to read the model, the likelier first, each with what the user should be told of it."""
    columns = {
        name: values.ravel()
        for name, values in spec.parameters.items()
        if values.shape[1:] == (1,) and isinstance(values, np.ndarray) and name not in spec.axes
    }
    if not columns:
        return [(spec, [])]
    message = (
        f"Written as a column, and read as a vector: {listed(columns)}. Write a vector as a flat list, "
        "and `name[:, None]` in an expression where it should broadcast as a column."
    )
    as_vectors = replace(spec, parameters={**spec.parameters, **columns}), [Notice("column_as_vector", message)]
    return [(spec, []), as_vectors] if _works_with_tables(spec) else [as_vectors, (spec, [])]


def _works_with_tables(spec: ModelSpec) -> bool:
    """Otherwise nobody means `x <= cap` to compare each entry of x with every entry of cap."""
    has_table = any(len(variable.shape) > 1 for variable in spec.variables)
    return has_table or bool(words_in(spec) & {"axis", "None", "newaxis"})
