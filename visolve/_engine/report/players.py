"""Tables, as plain text, of a game's players and of several solutions side by side."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from visolve._engine.report import listing
from visolve._text import number
from visolve.result import Result

_MOST_NAMED = 6


def player_rows(result: Result, tolerance: float, most: int) -> list[tuple[str, str, str]]:
    """Each player's name, its objective, and those of its own inequalities that bind."""
    entries, binding = listing.of_constraints(result, tolerance), defaultdict(list)
    blocks = result.constraints.g
    owners = np.array([owner for block in blocks for owner in block.players or [most] * len(block.values)], int)
    for row in np.flatnonzero((owners < most) & (entries.marks[: owners.size] == "binding")).tolist():
        binding[owners[row]].append(row)

    def named(rows: Sequence[int]) -> str:
        more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
        return ", ".join(entries.names[row] for row in rows[:_MOST_NAMED]) + more

    return [
        (player.name, "" if player.objective is None else number(player.objective, 10), named(binding[place]))
        for place, player in enumerate(result.players[:most])
    ]


def solution_rows(result: Result, most_columns: int, most_rows: int) -> tuple[list[list[str]], int]:
    """A column for each solution, and the count of entries left out. Those that differ most are kept."""
    shown = result.solutions[:most_columns]
    columns = [listing.of_values(found.values | found.definitions, result) for found in shown]
    values = np.array([column.values for column in columns])
    spread = np.nan_to_num(np.ptp(values, axis=0) / np.maximum(np.abs(values).max(axis=0), 1.0))
    kept = np.sort(np.argsort(-spread, kind="stable")[:most_rows]).tolist()
    rows = [["objective", *(number(found.objective, 8) for found in shown)]] * (result.objective is not None)
    rows += [[columns[0].names[at], *map(number, values[:, at])] for at in kept]
    rows += [
        [f"objective of {player.name}", *(number(found.players[place].objective, 8) for found in shown)]
        for place, player in enumerate(result.players[:most_rows])
        if player.objective is not None
    ]
    if any(found.warnings for found in shown):
        rows.append(["warnings", *(", ".join(notice.code for notice in found.warnings) for found in shown)])
    return rows, spread.size - len(kept)
