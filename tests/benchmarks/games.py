"""What players and a leader cost: `python -m tests.benchmarks.games [FIRMS]`.

A Cournot game written with `each`, in which every firm has its own constraint, is timed beside the same KKT system
written as F, compiling included. Then a regulator sets a tax on a chain of markets.
"""

import json
import sys
from time import process_time

import numpy as np

from solver_core import Options, solve
from solver_core.model import compile_model
from visolve._engine.answers.writing import as_json
from visolve._engine.limits import Limits
from visolve._engine.reading.request import read_request

ROUNDS = 15
LIMITS = {
    "a cap on its emissions": ("cap - q - q^2/50", "1 + q/25"),
    "a cap on its market share": ("1 + share*Q - q", "1 - share"),
}


def cournot(firms, room, push):
    """(the game, its KKT system). Each firm has the constraint `room` ≥ 0, whose slope in its own q is −`push`."""
    rng = np.random.default_rng(0)
    data = {"cost": rng.uniform(10, 60, firms), "share": rng.uniform(0.5, 3, firms) / firms}
    data["cap"] = rng.uniform(10, 60, firms)
    common = {
        "sets": {"firm": list(range(firms))},
        "parameters": {name: {"shape": "firm", "data": values.tolist()} for name, values in data.items()},
        "definitions": {"Q": "sum(q)", "price": f"100 - Q/{firms}"},
        "lower": 0,
    }
    q, z = ({"name": name, "shape": "firm"} for name in "qz")
    player = {"each": "firm", "variables": ["q"], "maximize": "(price - cost)*q - q^2/2", "g": room}
    rows = [f"cost + q + q/{firms} - price + z*({push})", room]
    return common | {"variables": [q], "players": [player]}, common | {"variables": [q, z], "F": rows}


def regulated(markets):
    """A chain of markets that trade with their neighbours, many of them shut. The leader sets ten regional taxes."""
    rng = np.random.default_rng(0)
    return {
        "variables": [{"name": "tax", "shape": 10}, {"name": "q", "shape": markets}],
        "parameters": {"margin": rng.uniform(0, 10, markets), "region": np.arange(markets) * 10 // markets},
        "lower": 0,
        "maximize": "tax[region] @ q - sum(q^2)/10",
        "followers": [{"variables": ["q"], "F": "2*q - (shift(q, 1) + shift(q, -1))/2 + tax[region] - margin"}],
    }


def timed(problem):
    """The CPU seconds to compile and to solve, with nothing cached; and x."""
    spec = read_request(json.loads(as_json({"problem": problem})), Limits()).spec
    began = process_time()
    result = solve(compile_model(spec).problem, options=Options(trace="none"))
    assert result.status == "solved", result.message
    return process_time() - began, result.solution.x


def main(firms=10_000):
    for limit, rows in LIMITS.items():
        problems = cournot(firms, *rows)
        rounds = [[timed(problem) for problem in problems] for _ in range(ROUNDS)]
        (game, first), (system, second) = (min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True))
        np.testing.assert_allclose(first, second[:firms], atol=1e-6)
        print(f"{firms:,} firms, each with {limit}: {game:.3f} s, as F {system:.3f} s, ratio {game / system:.2f}")
    for markets in (100, 1000):
        print(f"a leader over {markets:,} markets: {timed(regulated(markets))[0]:.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
