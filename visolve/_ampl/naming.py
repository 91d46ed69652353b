"""The modeller's names in a request: `ship[Seattle]` and `ship[Miami]` become one array `ship` over a set of labels."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from solver_core.expressions.tokens import is_name

_INDEX = re.compile(r"\[([^\[\]]*)\]")
_NOT_IN_A_NAME = re.compile(r"_*\W[\W_]*")
_NOT_ASCII = re.compile(r"[^A-Za-z0-9_]")
_RESERVED = ("and", "or", "not", "None", "axis", "by", "F")
_MOST_FAMILIES = 200
_FEWEST_TO_STAND_ALONE = 8


class Family(NamedTuple):
    name: str
    members: list[int]
    labels: list[str] | None
    """None for a single member without an index."""

    def shown(self, name: str) -> list[str]:
        """Its members as messages write them, if it goes by this name."""
        return [name] if self.labels is None else [f"{name}[{label}]" for label in self.labels]


def families(members: Iterable[int], names: Sequence[str], kinds: Iterable[Hashable], pool: str) -> list[Family]:
    """The members of a family are of one kind. Among very many families, the small ones are pooled under one name."""
    groups: dict[tuple[str, Hashable, int], list[tuple[int, str]]] = defaultdict(list)
    for member, kind in zip(members, kinds, strict=False):
        base, label = _split(names[member])
        groups[base, kind, -1 if label else member].append((member, label))
    if len(groups) > _MOST_FAMILIES:
        for key in [key for key, group in groups.items() if len(group) < _FEWEST_TO_STAND_ALONE]:
            groups[pool, key[1], -2] += [(member, names[member] or str(member)) for member, _ in groups.pop(key)]
    return [_family(base, group) for (base, _, _), group in groups.items()]


def _split(name: str) -> tuple[str, str]:
    base, _, rest = name.partition("[")
    if "[" in rest or not rest.endswith("]"):  # In a block, as `plant[A].flow[2]` is.
        base, rest = _INDEX.sub("", name), ",".join(_INDEX.findall(name)) + "]"
    return base, rest[:-1].replace("'", "").strip()


def _family(name: str, group: list[tuple[int, str]]) -> Family:
    members, labels = [member for member, _ in group], [label for _, label in group]
    if len(set(labels)) < len(labels):
        labels = [f"{label} #{member}" for member, label in group]
    return Family(name, members, labels if labels[0] else None)


class Namespace:
    """Makes names that an expression can use, each of them once."""

    def __init__(self) -> None:
        self._taken = dict.fromkeys(_RESERVED, 1)

    def fresh(self, text: str) -> str:
        base = text if is_name(text) else _NOT_IN_A_NAME.sub("_", text).strip("_")
        if not is_name(base):
            base = "_" + _NOT_ASCII.sub("_", base)
        name = base
        while name in self._taken:
            self._taken[base] += 1
            name = f"{base}_{self._taken[base]}"
        self._taken[name] = 1
        return name


def renamed(message: str, originals: Iterable[tuple[str, str]]) -> str:
    """With each of a request's names replaced by the file's."""
    found = {shown: name for shown, name in originals if shown in message}
    if not found:
        return message
    longest_first = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
    return re.sub(rf"(?<![\w.])(?:{longest_first})(?![\w\[])", lambda match: found[match[0]], message)
