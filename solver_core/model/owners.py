"""The players of a game, and which of them each entry of x and each row of a player's own belongs to."""

from itertools import chain

import numpy as np

from solver_core.arrays import Indices
from solver_core.errors import InputError
from solver_core.expressions.hints import count
from solver_core.expressions.language.axes import along, axes_of
from solver_core.expressions.language.scope import Scope
from solver_core.expressions.tokens import Text
from solver_core.expressions.values import Value
from solver_core.labels import Names, Set, label_text
from solver_core.model.layout import Part, parts_named
from solver_core.model.spec import Block, ExpressionBlock, ModelSpec, Player
from solver_core.problem import Players
from solver_core.quoting import nearest, quoted

SHARED = -1


class Owners:
    """`each[i]` is the set for which entry i of `players` stands, if any, and `first[i]` its first player.

    A leader is the last player. It has the problem's own rows, and whatever no follower chooses.
    """

    def __init__(self, spec: ModelSpec, scope: Scope, x: Value, names: Names) -> None:
        self._names, entries, field = names, spec.players, spec.players_field
        self.each = [_set_named(entry.each, scope) if entry.each else None for entry in entries]
        titles = [_titles(entry, f"{field}[{place}]", self.each[place]) for place, entry in enumerate(entries)]
        self.first = np.cumsum([0, *map(len, titles)]).tolist()
        self._of_the_problem = self.first[-1] if spec.has_leader else SHARED
        titles += [["the leader"]] * spec.has_leader
        self.players = Players(tuple(chain.from_iterable(titles)), np.full(x.size, -1))
        self.parts: list[list[Part]] = [[] for _ in entries]
        """Those that each entry of `players` lists."""
        claims = [(place, source) for place, entry in enumerate(entries) for source in entry.variables]
        parts = parts_named([source for _, source in claims], scope, x, names)
        for (place, source), part in zip(claims, parts, strict=True):
            coordinates = part.coordinates() if self.each[place] else {}
            self._claim(part.entries.ravel(), self._owners(place, coordinates, part.entries.shape, source), source)
            self.parts[place].append(part)
        unowned = np.flatnonzero(self.players.owner < 0)
        if spec.has_leader:
            self.players.owner[unowned] = self._of_the_problem
        elif unowned.size:
            more = f" (nor {count(unowned.size - 1, 'other')})" if unowned.size > 1 else ""
            detail = f"no player owns {quoted(names[unowned[0]])}{more}: each entry of x needs exactly one owner"
            raise InputError("/problem/players", detail)

    def of_rows(self, block: Block, value: Value) -> Indices:
        """The player of each row that this block of g or h gives."""
        if block.player is None:
            return np.full(value.size, self._of_the_problem)
        axes = axes_of(value)
        coordinates = {axis.name: (axis.set, along(axis.positions, (axis,), axes)) for axis in axes}
        source = block.expression if isinstance(block, ExpressionBlock) else Text("A", block.where)
        return self._owners(block.player, coordinates, value.shape, source)

    def _claim(self, entries: Indices, owners: Indices, source: Text) -> None:
        owner, titles = self.players.owner, self.players.names
        before = owner[entries]
        owner[entries] = owners
        earlier = np.where(before >= 0, before, owner[entries])
        if (taken := np.flatnonzero(earlier != owners)).size:
            both = f"{titles[earlier[taken[0]]]} and {titles[owners[taken[0]]]}"
            detail = f"{quoted(self._names[entries[taken[0]]])} belongs to both {both}: choose one"
            raise InputError(source.where, detail)

    def _owners(
        self, place: int, coordinates: dict[str, tuple[Set, Indices]], shape: tuple[int, ...], source: Text
    ) -> Indices:
        """The player of each entry: the one on its axis, or else the one that its axis links to."""
        if not (each := self.each[place]):
            return np.full(shape, self.first[place]).ravel()
        ways = [coordinates[each.name][1]] if each.name in coordinates else []
        ways = ways or [way for own, positions in coordinates.values() for way in _followed(own, positions, each)]
        if len(ways) != 1:
            trouble = "more than one link" if ways else "no axis or link"
            detail = f"{quoted(source.text)} has {trouble} that leads to `{each.name}`, so it is unclear whose it is"
            raise InputError(source.where, detail)
        return self.first[place] + np.broadcast_to(ways[0], shape).ravel()


def _followed(own: Set, positions: Indices, wanted: Set) -> list[Indices]:
    """Where the shortest chains of links from a set to the wanted one lead. Two are enough to know."""
    reached = [(own, positions)]
    while reached:
        links = [(link.target, link.positions[at]) for table, at in reached for link in table.links.values()]
        if found := [at for target, at in links if target is wanted]:
            return found
        reached = [pair for k, pair in enumerate(links) if sum(other is pair[0] for other, _ in links[:k]) < 2]
    return []


def _set_named(source: Text, scope: Scope) -> Set:
    if source.text not in scope.sets:
        raise InputError(source.where, f"{quoted(source.text)} is not a set: {nearest(source.text, scope.sets)}")
    return scope.sets[source.text]


def _titles(entry: Player, unnamed: str, each: Set | None) -> list[str]:
    if each is None:
        return [entry.name or unnamed]
    texts = map(label_text if each.levels else str, each.labels)
    return [f"{entry.name}[{text}]" for text in texts] if entry.name else list(texts)
