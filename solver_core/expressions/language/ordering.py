"""Puts definitions in an order in which each can be computed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from solver_core.errors import InputError
from solver_core.expressions.syntax import MODULES
from solver_core.expressions.tokens import Mistake, Text
from solver_core.quoting import quoted

_LONGEST_CYCLE_SHOWN = 8


def in_layers(definitions: Mapping[str, Text], tokens: Mapping[str, list[str]]) -> Iterator[list[str]]:
    """Groups of definitions, each using only those of earlier groups."""
    needs = {name: _uses(tokens[name], definitions) for name in definitions}
    users = defaultdict(list)
    for name, used in needs.items():
        for other in used:
            users[other].append(name)
    layer = [name for name, used in needs.items() if not used]
    while layer:
        yield layer
        done, layer = layer, []
        for name in done:
            del needs[name]
            for user in users[name]:
                del needs[user][name]
                if not needs[user]:
                    layer.append(user)
    if needs:
        raise _cycle(definitions, needs)


def _uses(tokens: list[str], definitions: Mapping[str, Text]) -> dict[str, int]:
    """The definitions that these tokens use, each with a place where they do."""
    return {token: at for at, token in enumerate(tokens) if token in definitions and _is_value(tokens, at)}


def _is_value(tokens: list[str], at: int) -> bool:
    if tokens[at - 1] == "." or tokens[at + 1] in ("(", "="):
        return False
    return not (tokens[at] in MODULES and tokens[at + 1] == "." and tokens[at + 2] != "T")


def _cycle(definitions: Mapping[str, Text], needs: Mapping[str, dict[str, int]]) -> InputError:
    path: dict[str, int] = {}
    name = next(iter(needs))
    while name not in path:
        path[name] = len(path)
        name = next(iter(needs[name]))
    cycle = [*list(path)[path[name] :], name]
    shown = [quoted(member) for member in cycle]
    if len(shown) > _LONGEST_CYCLE_SHOWN:
        shown[_LONGEST_CYCLE_SHOWN - 2 : -1] = ["…"]
    detail = f"the definitions form a cycle, {' → '.join(shown)}: make one of them a variable, with an equation in `h`"
    return Mistake(detail, needs[name][cycle[1]]).located(definitions[name])
