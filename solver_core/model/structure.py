"""The part of a compiled model that does not depend on the values of its data, and so can be cached."""

import gc
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from solver_core.arrays import Mask
from solver_core.errors import InputError, LimitError
from solver_core.expressions.derivatives import gradient, jacobian
from solver_core.expressions.explaining import Explainer
from solver_core.expressions.graph import NONLINEAR, Source
from solver_core.expressions.kinks import Kinks, has_kinks, lifted
from solver_core.expressions.language.axes import axes_of
from solver_core.expressions.matrices import MatrixProgram
from solver_core.expressions.merging import merged
from solver_core.expressions.namespace import flat_numbers
from solver_core.expressions.program import Program
from solver_core.expressions.rounding import largest_literal
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.tokens import TooLarge
from solver_core.expressions.values import Value, join, literal
from solver_core.expressions.zeros import Zeros
from solver_core.linalg.matrix import SMALL
from solver_core.model.declarations import pointer_to
from solver_core.model.games import forces, leaders_program, marginals, uses_rivals
from solver_core.model.reading import BOUND_FIELDS, Reader, written_bounds
from solver_core.model.spec import Data, ModelLimits, ModelSpec


class Structure:
    """The model's arrays in one graph, by role, and their programs, each made when first asked for."""

    def __init__(
        self, spec: ModelSpec, n: int, data: Mapping[Hashable, Data], limits: ModelLimits, *, spell_out: bool = False
    ) -> None:
        self.n, self.limits = n, limits
        self._values: dict[str, Program] = {}
        self._matrices: dict[Hashable, MatrixProgram] = {}
        with _compiling():
            reader = Reader(spec, n, data, limits, spell_out=spell_out)
            self.labels, self.players, self.is_linear_data = reader.labels, reader.players, reader.skips_linear
            self.relations, self.has_objective = reader.relations, reader.has_objective
            self.axes = {name: axes for name, value in reader.scope.names.items() if (axes := axes_of(value))}
            """Those of each variable, parameter and definition that has named ones."""
            self.graph, moved = merged(reader.graph)
            self._zeros = Zeros(self.graph, reader.scope.numbers)
            self.graph, moved = self._zeros.graph, self._zeros.moved[moved]

            def relocated(value: Value) -> Value:
                return Value(self.graph, moved[value.at], value.scale)

            self.definitions = {
                name: relocated(value)
                for name in spec.definitions
                if (value := _dense_if_small(reader.scope.names[name])) is not None
            }
            self.parts = {role: relocated(value) for role, value in reader.parts.items()}
            self.sources = {step.key: step for step in self.graph.steps[1:] if isinstance(step, Source)}
            self.x = self.sources.pop(None)
            self.indices = {key: flat_numbers(data[key]).copy() for key in reader.scope.structural}
            """The values of the parameters that served as indices: with others, this structure does not fit."""
            posted = join(self.graph, [value for role, value in self.parts.items() if role != "bounds"])
            self.explainer = Explainer(posted, self.parts["bounds"], reader.scope.origins, moved)
            self._written = reader.scope.tokens_read + n + sum(value.size for value in self.parts.values())
            self._written += sum(own.size * (1 + len(own.links)) for own in spec.sets.values())
            self._refuse_infinite(spec, posted)
            self._add_bounds(spec)
            self.parts["definitions"] = join(self.graph, list(self.definitions.values()))
            self._has_posted_gradient = "F" in self.parts
            if self.players and uses_rivals(join(self.graph, [self.parts["h"], self.parts["g"]]), self.players, self.x):
                self.players = replace(self.players, is_coupled=True)
            if not self.is_linear_data:
                self._derive()

    def _refuse_infinite(self, spec: ModelSpec, posted: Value) -> None:
        for name in spec.axes:
            if name in self._zeros.infinite and self.graph.dependents(self.sources[name])[posted.at].any():
                detail = f"`{name}` holds an infinity, so only bounds may read it: elsewhere, use a finite number"
                raise InputError(pointer_to(name, "/problem/parameters"), detail)

    def _add_bounds(self, spec: ModelSpec) -> None:
        """Where in (lower, upper, start), laid end to end, each entry of "bounds" belongs."""
        offsets = self.labels.x.offsets
        places = [
            np.arange(offsets[place], offsets[place + 1]) + self.n * BOUND_FIELDS.index(field)
            for place, field, _ in written_bounds(spec)
        ]
        self._bound_places = np.concatenate([np.zeros(0, np.intp), *places])

    def _derive(self) -> None:
        graph, parts = self.graph, self.parts
        if self.players:
            parts["F"] = marginals(parts["objectives"], parts.get("posted"), self.players, self.has_objective, self.x)
        elif "F" not in parts:
            parts["F"] = gradient(parts["objectives"], literal(graph, 1.0), self.x)
        constraints = join(graph, [parts["h"], -parts["g"]])
        self._inputs = {self.x: 0}
        parts["forces"], parts["kkt"] = literal(graph, np.zeros(self.n)), parts["F"]
        if constraints.size:
            multipliers = graph.add(Source(constraints.size, offset=self.n))
            self._inputs[multipliers] = self.n
            parts["forces"] = forces(constraints, Value(graph, multipliers.addresses), self.players, self.x)
            parts["kkt"] = join(graph, [parts["F"] + parts["forces"], -constraints])
        degrees = graph.degrees()
        self.affine: dict[str, Mask] = {role: degrees[value.at] < NONLINEAR for role, value in parts.items()}

    @cached_property
    def largest_literal(self) -> float:
        return largest_literal(self.graph)

    @cached_property
    def has_kinks(self) -> bool:
        """In something that the KKT conditions differentiate."""
        return not self.is_linear_data and has_kinks(join(self.graph, [*self._differentiated().values()]))

    @cached_property
    def lifted(self) -> tuple["Structure", list[Kinks]]:
        """A twin whose "kkt" has the kinks' slopes as further unknowns, and whose "kinks" are their arguments."""
        twin, parts = self._with_parts(dict(self.parts)), self._differentiated()
        with _compiling():
            rows, kinks = lifted(join(self.graph, [*parts.values()]), self.parts["kkt"].size)
            for role, value in parts.items():
                twin.parts[role], rows = rows[: value.size].reshape(value.shape), rows[value.size :]
            if "objectives" in parts and not self._has_posted_gradient:
                del twin.parts["F"]
            twin._derive()
            twin._append(kinks, join(self.graph, [*twin._differentiated().values()]))
        return twin, kinks

    def _append(self, kinks: list[Kinks], differentiated: Value) -> None:
        self.parts["kkt"] = join(self.graph, [self.parts["kkt"], *(part.rows for part in kinks)])
        self.parts["differentiated"] = differentiated
        self.parts["kinks"] = join(self.graph, [part.arguments for part in kinks])
        self._inputs |= {part.unknowns: part.unknowns.offset or 0 for part in kinks}
        self.affine["kkt"] = self.graph.degrees()[self.parts["kkt"].at] < NONLINEAR

    @cached_property
    def led(self) -> "Structure":
        """A twin whose "kkt" is that of the leader's program."""
        with _compiling():
            return self._led(self._leaders_view)

    @cached_property
    def led_and_lifted(self) -> tuple["Structure", list[Kinks]] | None:
        """`led`, lifted as `lifted` is, if the leader's own objective or rows have kinks."""
        assert self.players
        whole, is_own = self._leaders_view, np.append(True, self.players.row_owner == len(self.players.names) - 1)
        if not has_kinks(whole[is_own]):
            return None
        with _compiling():
            own, kinks = lifted(whole[is_own], self.led.parts["kkt"].size)
            places = np.where(is_own, is_own.cumsum() - 1, own.size + np.arange(whole.size))
            twin = self._led(join(self.graph, [own, whole])[places])
            twin._append(kinks, own)
        return twin, kinks

    @property
    def _leaders_view(self) -> Value:
        """The leader's objective, then every row of h and of g."""
        return join(self.graph, [self.parts["objectives"][-1:], self.parts["h"], self.parts["g"]])

    def _led(self, view: Value) -> "Structure":
        assert self.players
        end = 1 + self.parts["h"].size
        kkt, inputs = leaders_program(view[:1], self.parts["F"], view[1:end], view[end:], self.players, self.x)
        twin = self._with_parts({"kkt": kkt})
        twin._inputs, twin.affine = inputs, {"kkt": self.graph.degrees()[kkt.at] < NONLINEAR}
        return twin

    @cached_property
    def posted_rows(self) -> "Structure":
        """A twin of a game, whose F has only the rows that players posted."""
        return self._with_parts({"F": self.parts["posted"], "g": self.parts["g"], "h": self.parts["h"]})

    def _with_parts(self, parts: dict[str, Value]) -> "Structure":
        twin = copy(self)
        twin.parts, twin._values, twin._matrices = parts, {}, {}
        return twin

    def _differentiated(self) -> dict[str, Value]:
        return {role: self.parts[role] for role in ("objectives", "g", "h") if role in self.parts}

    @property
    def weight(self) -> int:
        """Roughly the memory that it holds, in array entries."""
        return self.graph.entries + self._written + sum(program.entries for program in self._matrices.values())

    def fits(self, data: Mapping[Hashable, Data]) -> bool:
        numbers = {key: flat_numbers(data[key]) for key in self.sources}
        same_indices = all(np.array_equal(numbers[key], values) for key, values in self.indices.items())
        return same_indices and self._zeros.fits(numbers)

    def value(self, role: str) -> Program:
        if role not in self._values:
            with _compiling():
                self._values[role] = Program(self.parts[role], hot=role not in ("bounds", "definitions"))
        return self._values[role]

    def jacobian(self, role: str) -> MatrixProgram:
        """In w for "kkt", and otherwise in x."""
        if role not in self._matrices:
            rows, inputs = self.parts[role], self._inputs if role == "kkt" else {self.x: 0}
            shape = rows.size, sum(source.size for source in inputs)
            with _compiling():
                self._matrices[role] = MatrixProgram(jacobian(rows, inputs), shape, diagonal=role == "kkt")
        return self._matrices[role]


def _dense_if_small(value: Value | Sparse) -> Value | None:
    if not isinstance(value, Sparse):
        return value
    return value.entries.to_dense(value.shape) if max(value.shape) <= SMALL else None


@contextmanager
def _compiling() -> Iterator[None]:
    # Collecting garbage among the many small objects made here would take a third of the time, and find none.
    if collecting := gc.isenabled():  # So that whichever thread turns it off also turns it on again.
        gc.disable()
    try:
        with np.errstate(all="ignore"):
            yield
    except TooLarge as excess:
        raise LimitError(
            "/problem", f"the model is too large to compile: {excess.detail}", limit=excess.limit
        ) from None
    finally:
        if collecting:
            gc.enable()
