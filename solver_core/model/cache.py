"""Compiles models, and keeps the most recent structures for new values of their data to reuse."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping

import numpy as np

from solver_core.expressions.operations import SMOOTH
from solver_core.expressions.slopes import smooth_rule
from solver_core.labels import Axes
from solver_core.model.declarations import count_variables
from solver_core.model.linear import check_linear_data, data_of, is_linear_data, pattern_of, quadratic_of
from solver_core.model.model import Model
from solver_core.model.reading import written_bounds
from solver_core.model.spec import AffineBlock, Block, Data, ModelLimits, ModelSpec, Variable
from solver_core.model.structure import Structure

_DEFAULT_LIMITS = ModelLimits()


class ModelCache:
    """Holds at most `capacity` structures, and at most `entries` array entries (about 20 bytes each) among them."""

    def __init__(self, capacity: int = 128, entries: int = 16_000_000) -> None:
        self._capacity, self._entries = capacity, entries
        self._structures: OrderedDict[Hashable, tuple[Structure, int]] = OrderedDict()
        self._held = 0

    def __len__(self) -> int:
        return len(self._structures)

    def model(self, spec: ModelSpec, limits: ModelLimits = _DEFAULT_LIMITS) -> Model:
        n = count_variables(spec, limits)
        check_linear_data(spec, n)
        data = data_of(spec, n)
        key = _key(spec, data, limits)
        structure, weight = self._structures.pop(key, (None, 0))
        self._held -= weight
        if structure is None or not structure.fits(data):
            structure = Structure(spec, n, data, limits)
        try:
            return Model(structure, spec, data)
        finally:
            self._keep(key, structure)

    def _keep(self, key: Hashable, structure: Structure) -> None:
        weight = structure.weight
        if weight > self._entries:
            return
        self._structures[key] = structure, weight
        self._held += weight
        while len(self._structures) > self._capacity or self._held > self._entries:
            self._held -= self._structures.popitem(last=False)[1][1]


def compile_model(spec: ModelSpec, limits: ModelLimits = _DEFAULT_LIMITS) -> Model:
    """Raises `InputError`, or its `LimitError`, for anything wrong with the model."""
    return ModelCache(0).model(spec, limits)


def warm_up() -> None:
    """Does now what the first model with a function in it would wait for: importing sympy, and finding the slopes."""
    for name in SMOOTH:
        smooth_rule(name)


def _key(spec: ModelSpec, data: Mapping[Hashable, Data], limits: ModelLimits) -> Hashable:
    """Everything that a structure depends on, but for the values of parameters that serve as indices."""
    variables = [(v.name, v.shape, v.axes and _names(v.axes), _fixed_entries(v)) for v in spec.variables]
    in_graph = spec.parameters if is_linear_data(spec) else data
    return (
        tuple(variables),
        tuple(written_bounds(spec)),
        tuple([(name, pattern_of(data[name])) for name in in_graph]),
        tuple(spec.definitions.items()),
        *[tuple(map(_block_key, blocks)) for blocks in (spec.F, spec.g, spec.h)],
        bool(quadratic_of(spec)) or spec.objective,
        tuple([(player.name, tuple(player.variables), player.objective, player.each) for player in spec.players]),
        tuple([own.fingerprint for own in spec.sets.values()]),
        tuple([(name, _names(axes)) for name, axes in spec.axes.items()]),
        limits,
    )


def _names(axes: Axes) -> Hashable:
    return tuple(axis.name for axis in axes)


def _fixed_entries(variable: Variable) -> Hashable:
    return None if variable.fixed is None else np.isnan(variable.fixed).tobytes()


def _block_key(block: Block) -> Hashable:
    if not isinstance(block, AffineBlock):
        return block.expression.text, block.expression.where, block.name, block.paired_with
    return block.where, block.name, block.side, block.matrix.shape, None if block.rows is None else block.rows.tobytes()
