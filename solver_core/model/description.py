"""A model as it was read, in the user's own names."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from solver_core.expressions.derivatives import jacobian
from solver_core.expressions.graph import Source
from solver_core.expressions.namespace import flat_numbers
from solver_core.expressions.printing import TooLong, as_text
from solver_core.expressions.syntax import RELATIONS
from solver_core.expressions.tokens import TooLarge, spans, tokenize
from solver_core.labels import Group, Names
from solver_core.model.owners import SHARED
from solver_core.model.reading import block_name
from solver_core.model.spec import AffineBlock, Block, Data, ModelSpec, Objective, Quadratic
from solver_core.model.structure import Structure

_LARGEST_JACOBIAN = 30
_LONGEST_TEXT = 500
_EVERYONE = "shared"
_RIGHT_SIDES = {"F": "", "g": " >= 0", "h": " = 0"}


@dataclass(frozen=True, slots=True)
class Owner:
    """What a player chooses, and the rows that bind it alone."""

    name: str
    variables: list[str]
    g: list[str]
    h: list[str]


@dataclass(frozen=True, slots=True)
class Description:
    """Pairs (name, text): one for each row if `by_row`, and else one for each block. F's are named by their variables.

    `jacobian` is F's, when the model is small enough.
    """

    F: list[tuple[str, str]]
    g: list[tuple[str, str]]
    h: list[tuple[str, str]]
    jacobian: list[list[str]] | None
    by_row: bool
    owners: list[Owner] = field(default_factory=list)


def describe(structure: Structure, spec: ModelSpec, data: Mapping[Hashable, Data], max_rows: int) -> Description:
    labels = structure.labels
    if sum(names.offsets[-1] for names in (labels.x, labels.g, labels.h)) <= max_rows:
        try:
            # A structure of its own, since the cached one should not grow, and may have left linear data out.
            found = _by_row(Structure(spec, structure.n, data, structure.limits, spell_out=True), data)
            return replace(found, owners=_owners_by_row(structure))
        except TooLong:
            pass
    g, h = _blocks("g", spec.g, labels.g), _blocks("h", spec.h, labels.h)
    return Description(_field_by_block(structure, spec), g, h, None, False, _owners_by_block(structure, spec))


def _owners_by_row(structure: Structure) -> list[Owner]:
    if (players := structure.players) is None:
        return []
    labels, (of_h, of_g) = structure.labels, np.split(players.row_owner, structure.labels.h.offsets[-1:])
    parts = (labels.x, players.owner), (labels.g, of_g), (labels.h, of_h)
    owners = [
        Owner(name, *([names[at] for at in np.flatnonzero(owner == place)] for names, owner in parts))
        for place, name in (*enumerate(players.names), (SHARED, _EVERYONE))
    ]
    return [owner for owner in owners if owner.variables or owner.g or owner.h]


def _owners_by_block(structure: Structure, spec: ModelSpec) -> list[Owner]:
    if (players := structure.players) is None:
        return []
    rows: dict[tuple[int | None, str], list[str]] = defaultdict(list)
    for role in "gh":
        for place, block in enumerate(getattr(spec, role)):
            where = block.where if isinstance(block, AffineBlock) else block.expression.where
            if (name := block.name or block_name(role, where, place)) not in rows[block.player, role][-1:]:
                rows[block.player, role].append(name)
    owners = [
        Owner(_title(spec, place), [part.text for part in player.variables], rows[place, "g"], rows[place, "h"])
        for place, player in enumerate(spec.players)
    ]
    names, is_leaders = structure.labels.x, (players.owner == len(players.names) - 1) & spec.has_leader
    shares = zip(names.groups, np.add.reduceat(is_leaders * 1, names.offsets[:-1]).tolist(), strict=True)
    left = [group.name if count == group.size else f"the rest of {group.name}" for group, count in shares if count]
    last = Owner(players.names[-1] if spec.has_leader else _EVERYONE, left, rows[None, "g"], rows[None, "h"])
    return owners + [last] * bool(last.variables or last.g or last.h)


def _title(spec: ModelSpec, place: int) -> str:
    player = spec.players[place]
    return player.name or (f"each {player.each.text}" if player.each else f"{spec.players_field}[{place}]")


def _by_row(structure: Structure, data: Mapping[Hashable, Data]) -> Description:
    namer, labels, n = _Namer(structure, data), structure.labels, structure.n
    F, g, h = (
        [(names[row], text + _RIGHT_SIDES[role]) for row, text in enumerate(as_text(structure.parts[role], namer))]
        for role, names in (("F", labels.x), ("g", labels.g), ("h", labels.h))
    )
    if n > _LARGEST_JACOBIAN:
        return Description(F, g, h, None, by_row=True)
    try:
        with np.errstate(all="ignore"):
            slopes = jacobian(structure.parts["F"], {structure.x: 0}).multiplied_out().to_dense((n, n))
        texts = as_text(slopes, namer)
    except (TooLong, TooLarge):
        return Description(F, g, h, None, by_row=True)
    return Description(F, g, h, [texts[row * n : (row + 1) * n] for row in range(n)], by_row=True)


class _Namer:
    """Address → the entry of a variable, a parameter or a definition that lies there. Linear data is its numbers."""

    def __init__(self, structure: Structure, data: Mapping[Hashable, Data]) -> None:
        self.structure, self.data = structure, data
        definitions = structure.definitions
        self.defined = Names([self.group(name, value.shape) for name, value in definitions.items()])
        flat = structure.parts["definitions"]
        plain = np.flatnonzero(flat.scales == 1)
        addresses, firsts = np.unique(flat.at[plain], return_index=True)
        self.addresses, self.places = addresses, plain[firsts]

    def group(self, name: str, shape: tuple[int, ...]) -> Group:
        return Group(name, shape, axes=self.structure.axes.get(name, ()))

    def __call__(self, address: int) -> str | float | None:
        step = self.structure.graph.step_at(address)
        if isinstance(step, Source):
            return self.source_entry(step, address - step.start)
        place = self.addresses.searchsorted(address)
        return self.defined[self.places[place]] if address in self.addresses[place : place + 1] else None

    def source_entry(self, source: Source, entry: int) -> str | float:
        if source.key is None:
            return self.structure.labels.x[entry]
        array = self.data[source.key]
        if not isinstance(source.key, str):
            return float(flat_numbers(array)[entry])
        if isinstance(array, np.ndarray):
            return self.group(source.key, array.shape).entry(entry)
        return f"{source.key}[{array.indptr.searchsorted(entry, side='right') - 1}, {array.indices[entry]}]"


def _field_by_block(structure: Structure, spec: ModelSpec) -> list[tuple[str, str]]:
    if structure.players:
        return [
            (
                _title(spec, place),
                f"{_aim(spec, place)} {_brief(', '.join(part.text for part in player.variables))}",
            )
            for place, player in enumerate(spec.players)
        ] + ([(structure.players.names[-1], f"{_gradient(spec.objective)} in the rest")] if spec.objective else [])
    if not spec.F:
        return [("F", _gradient(spec.objective) if spec.objective else "0")]
    rows = []
    for place, block in enumerate(spec.F):
        name = f"F[{place}]" if len(spec.F) > 1 else "F"
        if isinstance(block, AffineBlock):
            rows.append((name, f"M @ x + q, with M {_size(block)}"))
        else:
            rows.append((block.paired_with.text if block.paired_with else name, _differences(block.expression.text)[0]))
    return rows


def _aim(spec: ModelSpec, place: int) -> str:
    if objective := spec.players[place].objective:
        return f"{_gradient(objective)} in"
    rows = (
        "M @ x + q" if isinstance(block, AffineBlock) else _differences(block.expression.text)[0]
        for block in spec.F
        if block.player == place
    )
    return f"{_brief('; '.join(rows))} for"


def _gradient(objective: Objective) -> str:
    goal = "x @ P @ x/2 + q @ x + r" if isinstance(objective.goal, Quadratic) else _brief(objective.goal.text)
    return f"{'minus ' if objective.maximize else ''}the gradient of {goal}"


def _blocks(role: str, blocks: Sequence[Block], names: Names) -> list[tuple[str, str]]:
    texts = []
    for block in blocks:
        if isinstance(block, AffineBlock):
            texts.append(f"linear data, {_size(block)}: each signed row")
        else:
            texts += _differences(block.expression.text)
    return [
        (group.name + group.suffix, text + _RIGHT_SIDES[role]) for group, text in zip(names.groups, texts, strict=True)
    ]


def _differences(text: str) -> list[str]:
    """The side of each relation that is ≥ 0 or = 0."""
    tokens, places = tokenize(text), spans(text)
    depths = accumulate((token in ("(", "[")) - (token in (")", "]")) for token in tokens)
    cuts = [at for at, depth in enumerate(depths) if tokens[at] in RELATIONS and not depth]
    begins, ends = [0, *(places[at][1] for at in cuts)], [*(places[at][0] for at in cuts), len(text)]
    sides = [_brief(text[begin:end]) for begin, end in zip(begins, ends, strict=True)]
    pairs = [(b, a) if tokens[at] == "<=" else (a, b) for at, a, b in zip(cuts, sides, sides[1:], strict=False)]
    return [a if b == "0" else f"{a} - ({b})" for a, b in pairs] or sides


def _brief(text: str) -> str:
    line = " ".join(text.split())
    return line if len(line) <= _LONGEST_TEXT else f"{line[:_LONGEST_TEXT]} …"


def _size(block: AffineBlock) -> str:
    rows, columns = block.matrix.shape
    return f"{rows} by {columns}"
