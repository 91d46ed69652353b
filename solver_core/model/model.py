"""A compiled model, bound to the values of its data."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from solver_core.arrays import Array
from solver_core.errors import InputError
from solver_core.expressions.hints import shape_in_words
from solver_core.expressions.namespace import flat_numbers
from solver_core.kkt import assemble_kkt
from solver_core.labels import Axes
from solver_core.linalg.matrix import Matrix, to_dense, to_sparse, zeros
from solver_core.model.bounds import flat_bounds
from solver_core.model.declarations import pointer_to
from solver_core.model.description import Description, describe
from solver_core.model.exactness import completed
from solver_core.model.leader import with_leader
from solver_core.model.linear import data_of, linear_functions, pattern_of, quadratic_objective
from solver_core.model.relations import unmet_relations
from solver_core.model.spec import Data, ModelSpec
from solver_core.model.structure import Structure
from solver_core.problem import Function, Problem
from solver_core.quoting import quoted, suggestion
from solver_core.result import Notice

_NO_INPUT = np.zeros(0)


class Model:
    """Made by `compile_model` or a `ModelCache`. It and its problem are for one thread at a time."""

    def __init__(self, structure: Structure, spec: ModelSpec, data: dict[Hashable, Data]) -> None:
        self._structure, self._spec, self._data = structure, spec, data
        self._numbers = numbers = {key: flat_numbers(data[key]) for key in structure.sources}
        computed = _NO_INPUT
        if structure.parts["bounds"].size:
            computed = structure.value("bounds").bind(numbers)(np.zeros(structure.n))
        lower, upper, start = flat_bounds(spec, structure.labels.x, computed)
        self._definitions = _on_first_use(lambda: structure.value("definitions").bind(numbers))
        problem = Problem(
            **(self._linear_functions() if structure.is_linear_data else self._compiled_functions()),
            lower=lower,
            upper=upper,
            labels=structure.labels,
            maximize=bool(spec.objective and spec.objective.maximize),
            players=structure.players,
            start=start,
            explain_undefined=partial(structure.explainer.undefined, numbers),
            explain_kink=partial(structure.explainer.kink, numbers),
        )
        self.problem = completed(problem, structure, numbers)
        if spec.has_leader:
            self.problem = with_leader(self.problem, structure, numbers)

    def with_parameters(self, overrides: Mapping[str, Data]) -> Model:
        """The same model with new values in the same shapes. An error about an override points to `/its-name`."""
        parameters, structure = dict(self._spec.parameters), self._structure
        for name, values in overrides.items():
            posted = self._parameter(name, pointer_to(name))
            if values.shape != posted.shape:
                shapes = shape_in_words(values.shape), shape_in_words(posted.shape)
                raise InputError(pointer_to(name), f"this is {shapes[0]}, but `{name}` was posted as {shapes[1]}")
            parameters[name] = to_dense(values) if isinstance(posted, np.ndarray) else to_sparse(values)
        spec = replace(self._spec, parameters=parameters)
        data = data_of(spec, structure.n)
        if not (
            structure.fits(data) and all(pattern_of(data[name]) == pattern_of(self._data[name]) for name in overrides)
        ):
            structure = Structure(spec, structure.n, data, structure.limits)
        return Model(structure, spec, data)

    def values(self, x: Array) -> dict[str, Array]:
        names = self._structure.labels.x
        offsets = names.offsets.tolist()
        return {
            group.name: x[begin:end].reshape(group.shape)
            for group, begin, end in zip(names.groups, offsets, offsets[1:], strict=False)
        }

    def definitions(self, x: Array) -> dict[str, Array]:
        """Each definition's value, but for those that are large sparse matrices."""
        found: dict[str, Array] = {}
        if self._structure.definitions:
            flat, used = self._definitions(x), 0
            for name, value in self._structure.definitions.items():
                found[name] = flat[used : used + value.size].reshape(value.shape)
                used += value.size
        return found

    @property
    def axes(self) -> Mapping[str, Axes]:
        """Those of each variable, parameter and definition that has named ones."""
        return self._structure.axes

    def payoffs(self, x: Array) -> Array:
        """Each player's objective, as it was written; NaN for one with F. A leader is not among them."""
        spec, structure = self._spec, self._structure
        counts = [spec.sets[player.each.text].size if player.each else 1 for player in spec.players]
        aims = (player.objective for player in spec.players)
        signs = np.repeat([np.nan if aim is None else -1.0 if aim.maximize else 1.0 for aim in aims], counts)
        return signs * structure.value("objectives").bind(self._numbers)(x)[: signs.size]

    def unmet_relations(self, x: Array, tolerance: float) -> list[Notice]:
        """The warning for rows of F that were written as relations, and do not hold at this solution."""
        return unmet_relations(self._structure, self._numbers, x, tolerance)

    def check_differentiable(self, name: str, where: str = "/options/sensitivities") -> None:
        """Raises `InputError` unless this is a parameter in which the model has slopes."""
        self._parameter(name, where)
        if self._spec.has_leader:
            raise InputError(where, "`sensitivities` does not apply to a leader with `followers`: sweep the parameter")
        if name in self._structure.indices:
            raise InputError(where, f"`{name}` is used as an index, so nothing has a slope in it")

    def parameter_kink(self, name: str, x: Array) -> str | None:
        """A clause naming a kink in this parameter alone, such as `max(tax, 0)` at 0, where its slope is a mean."""
        return self._structure.explainer.kink(self._numbers, x, self._structure.sources[name])

    def describe(self, max_rows: int) -> Description:
        """How the model was read: row by row if it has at most `max_rows` of them, and else block by block."""
        return describe(self._structure, self._spec, self._data, max_rows)

    def _parameter(self, name: str, where: str) -> Data:
        if name not in self._spec.parameters:
            raise InputError(where, f"{quoted(name)} is not a parameter{suggestion(name, self._spec.parameters)}")
        return self._data[name]

    def _linear_functions(self) -> dict[str, Any]:
        n = self._structure.n
        F, g, h = linear_functions(self._spec, self._data, n)

        def curvature(*_: Array) -> Matrix:
            return zeros(n, n)

        kkt = assemble_kkt(F, g, h, curvature)
        kkt.value(np.zeros(kkt.size))  # Assembles its matrix, which is compilation's work.
        objective = quadratic_objective(F, self._data) if self._spec.objective else None
        return {"F": F, "g": g, "h": h, "kkt": kkt, "curvature": curvature, "objective": objective}

    def _compiled_functions(self) -> dict[str, Any]:
        structure, numbers = self._structure, self._numbers

        def value(role: str) -> Callable[[Array], Array]:
            return structure.value(role).bind(numbers)

        def jacobian(role: str) -> Callable[[Array], Matrix]:
            function = structure.jacobian(role).bind(numbers)
            if not structure.affine[role].all():
                return function
            matrix = function(np.zeros(structure.parts["kkt"].size))
            return lambda _: matrix

        def lazy(role: str) -> Function:
            functions = _on_first_use(partial(value, role)), _on_first_use(partial(jacobian, role))
            return Function(*functions, structure.affine[role])

        kkt = Function(value("kkt"), jacobian("kkt"), structure.affine["kkt"])
        bend, goal = lazy("forces").jacobian, value("objectives") if self._spec.objective else None
        return {
            "F": kkt if kkt.size == structure.n else lazy("F"),
            "g": lazy("g"),
            "h": lazy("h"),
            "kkt": kkt,
            "curvature": lambda x, y, z: bend(np.concatenate([x, y, z])),
            "objective": None if goal is None else lambda x: goal(x).item(-1),
        }


def _on_first_use(make: Callable[[], Callable[[Array], Any]]) -> Callable[[Array], Any]:
    function = None

    def call(point: Array) -> Any:
        nonlocal function
        function = function or make()
        return function(point)

    return call
