"""The reading of one model's expressions into one graph."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from solver_core.errors import InputError
from solver_core.expressions.graph import Graph
from solver_core.expressions.language.calls import FUNCTIONS, KEYWORDS
from solver_core.expressions.language.lowering import Lowering
from solver_core.expressions.language.ordering import in_layers
from solver_core.expressions.language.semantics import CONSTANTS, NotAlike
from solver_core.expressions.namespace import Namespace
from solver_core.expressions.sparse import Sparse
from solver_core.expressions.syntax import PUNCTUATION, parse, refuse_deep_brackets
from solver_core.expressions.tokens import Mistake, Text, is_label, tokenize
from solver_core.expressions.values import Value
from solver_core.labels import Set

_FEWEST_TO_BATCH = 3
_LONG_TEXT = 10_000
_DIGITS = frozenset("0123456789.")


class Reading(NamedTuple):
    """An expression's value; or for each of its relations (a token and its place), the side that is ≥ 0 or = 0."""

    values: Sequence[Any]
    relations: Sequence[tuple[str, int]]


class Scope(Namespace):
    def __init__(self, graph: Graph, declared: Mapping[str, object], sets: Mapping[str, Set], nesting: int) -> None:
        super().__init__(graph, declared, sets)
        self.nesting, self.tokens_read = nesting, 0
        links = [name for own in sets.values() for name in own.links]
        self._kept = {token: token for token in (*PUNCTUATION, *FUNCTIONS, *KEYWORDS, *CONSTANTS, *sets, *links)}

    def declare(self, name: str, value: Value | Sparse) -> None:
        self.names[name] = value
        if value.shape:
            self._kept[name] = name

    def define(self, definitions: Mapping[str, Text]) -> None:
        tokens = {name: self._tokens(source) for name, source in definitions.items()}
        for layer in in_layers(definitions, tokens):
            sources = [definitions[name] for name in layer]
            readings = self._read(sources, [tokens[name] for name in layer])
            for name, source, reading in zip(layer, sources, readings, strict=True):
                _refuse_relation(source, reading)
                self.declare(name, reading.values[0])

    def expressions(self, sources: Sequence[Text]) -> list[Value]:
        readings = self.relations(sources)
        for source, reading in zip(sources, readings, strict=True):
            _refuse_relation(source, reading)
        return [reading.values[0] for reading in readings]

    def relations(self, sources: Sequence[Text]) -> list[Reading]:
        readings = self._read(sources, [self._tokens(source) for source in sources])
        for source, reading in zip(sources, readings, strict=True):
            if isinstance(reading.values[0], Sparse):
                raise InputError(source.where, "this is a sparse matrix: multiply it by a vector, as in `A @ x`")
        return readings

    def _tokens(self, source: Text) -> list[str]:
        if len(source.text) > _LONG_TEXT:
            refuse_deep_brackets(source, self.nesting)
        tokens = tokenize(source.text)
        if self.sets:
            self._kept.update((token, token) for token in tokens if is_label(token))
        return tokens

    def _read(self, sources: Sequence[Text], tokens: Sequence[list[str]]) -> list[Reading]:
        """Texts that differ only in numbers and scalar names share a template, which is parsed and lowered once."""
        self.tokens_read += sum(map(len, tokens))
        groups, kept = defaultdict(list), self._kept
        for place, own in enumerate(tokens):
            groups[tuple([kept[token] if token in kept else token[0] in _DIGITS for token in own])].append(place)
        readings: dict[int, Reading] = {}
        for places in groups.values():
            if len(places) >= _FEWEST_TO_BATCH:
                # Those left unread here are read one by one below, and then say exactly what is wrong.
                with suppress(NotAlike, Mistake):
                    batch = self._lower([sources[place] for place in places], [tokens[place] for place in places])
                    readings.update(zip(places, batch, strict=True))
        return [readings.get(place) or self._single(source, tokens[place]) for place, source in enumerate(sources)]

    def _single(self, source: Text, tokens: list[str]) -> Reading:
        try:
            return self._lower([source], [tokens])[0]
        except Mistake as mistake:
            raise mistake.located(source) from None

    def _lower(self, sources: Sequence[Text], tokens: Sequence[list[str]]) -> list[Reading]:
        syntax = parse(sources[0].text, tokens[0], self.nesting)
        results = Lowering(self, sources, syntax, list(zip(*tokens, strict=True))).results()
        relations = [(tokens[0][place], place) for place in syntax.relations]
        return [Reading(values, relations) for values in zip(*results, strict=True)]


def _refuse_relation(source: Text, reading: Reading) -> None:
    for relation, place in reading.relations:
        cure = "put the constraint in `g`" if relation in ("<=", ">=") else "write `a - b` for a = b, or put it in `h`"
        choice = "`where(condition, 1, 0)` makes a number of a condition"
        raise Mistake(f"`{relation}` has no meaning here, where a value is needed: {cure}; {choice}", place).located(
            source
        )
