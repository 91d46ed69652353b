"""Several parameters taken as one vector, so that one pass over the graph differentiates in them all."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from solver_core.arrays import Array, Indices
from solver_core.expressions.derivatives import jacobian
from solver_core.expressions.graph import Source
from solver_core.expressions.matrices import MatrixProgram
from solver_core.expressions.values import literal
from solver_core.linalg.matrix import Matrix, to_dense
from solver_core.model.model import Model
from solver_core.model.reading import BOUND_FIELDS
from solver_core.model.structure import _compiling


class _Union(Source):
    """In no graph: it stands for several sources where the graph is asked what depends on one."""

    def __init__(self, sources: Sequence[Source]) -> None:
        super().__init__(0)
        self._addresses = np.concatenate([source.addresses for source in sources])

    @property
    def place(self) -> Indices:  # type: ignore[override]
        return self._addresses


def parameter_size(model: Model, name: str) -> int:
    """Its entries; for a sparse one, those stored."""
    model.check_differentiable(name)
    return model._structure.sources[name].size


class ParameterGroup:
    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model, self._structure, self._names = model, model._structure, tuple(names)
        self._sources = [self._structure.sources[name] for name in names]
        self._union = _Union(self._sources)
        self._offsets = [0, *accumulate(source.size for source in self._sources)]
        self.columns = {name: slice(*ends) for name, ends in zip(names, pairwise(self._offsets), strict=True)}

    def derivatives(self, w: Array) -> list[Matrix]:
        """Those of `problem.kkt`'s value, the lower bounds and the upper bounds.

        A parameter's `columns` are its entries in row-major order; for a sparse one, those stored.
        """
        return [self._program(role).bind(self._model._numbers)(w) for role in ("kkt", "lower", "upper")]

    def of_definitions(self, x: Array, slope: Array) -> dict[str, Array]:
        """The whole derivative of each definition, where that of x is `slope`."""
        structure, numbers = self._structure, self._model._numbers
        with np.errstate(all="ignore"):
            through_x = structure.jacobian("definitions").bind(numbers)(x) @ slope
            total = through_x + to_dense(self._program("definitions").bind(numbers)(x))
        ends = np.cumsum([value.size for value in structure.definitions.values()])
        return dict(zip(structure.definitions, np.split(total, ends[:-1]), strict=True))

    def has_kink(self, x: Array) -> bool:
        """Whether `Model.parameter_kink` finds one for any of them."""
        return self._structure.explainer.kink(self._model._numbers, x, self._union) is not None

    def _program(self, role: str) -> MatrixProgram:
        structure, key = self._structure, (role, self._names)
        if key not in structure._matrices:
            n, places = structure.n, structure._bound_places
            if role == "kkt":
                outputs, rows = structure.parts.get("kkt", literal(structure.graph, [])), None
                height = self._model.problem.kkt.size
            elif role == "definitions":
                outputs, rows, height = structure.parts[role], None, structure.parts[role].size
            else:
                own = places // n == BOUND_FIELDS.index(role)
                outputs, rows, height = structure.parts["bounds"][own], places[own] % n, n
            # `jacobian` follows only what depends on its first input.
            inputs = {self._union: 0, **dict(zip(self._sources, self._offsets, strict=False))}
            with _compiling():
                structure._matrices[key] = MatrixProgram(jacobian(outputs, inputs, rows), (height, self._offsets[-1]))
        return structure._matrices[key]
