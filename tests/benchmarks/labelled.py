"""A market over sets beside its positional twin: `python -m tests.benchmarks.labelled`.

Each run is a process of its own, and is timed from the request's bytes to the response's, in CPU seconds.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import orjson

from visolve._engine.limits import Limits
from visolve._engine.messages import Task
from visolve._engine.responder import run

ROUTES_PER_TOWN, ROUNDS = 24, 3


def request(variables, *, labelled):
    rng, towns = np.random.default_rng(0), variables // (ROUTES_PER_TOWN + 1)
    town = np.arange(towns).repeat(ROUTES_PER_TOWN)
    plant = (town + np.tile(np.arange(ROUTES_PER_TOWN), towns)) % towns
    cost, freight = rng.uniform(10, 20, towns).tolist(), rng.uniform(1, 9, town.size).tolist()
    if labelled:
        plants, names = ([f"{kind} {at}" for at in range(towns)] for kind in ("Plant", "Town"))
        route = {"plant": [plants[at] for at in plant], "town": [names[at] for at in town]}
        by_plant = {"shape": "plant", "data": dict(zip(plants, cost, strict=True))}
        data = {
            "sets": {"plant": plants, "town": names, "route": route},
            "parameters": {"cost": by_plant, "freight": {"shape": "route", "data": freight}},
        }
        shapes, rows = ("route", "town"), ("cost[route.plant]", "price[route.town]", "sum(ship, by=route.town)")
    else:
        arrivals = {
            "shape": [towns, town.size],
            "row": town.tolist(),
            "col": list(range(town.size)),
            "data": [1] * town.size,
        }
        data = {
            "parameters": {"cost": cost, "freight": freight, "i": plant.tolist(), "j": town.tolist(), "A": arrivals}
        }
        shapes, rows = (town.size, towns), ("cost[i]", "price[j]", "A @ ship")
    problem = {
        **data,
        "variables": [{"name": "ship", "shape": shapes[0]}, {"name": "price", "shape": shapes[1], "start": 20}],
        "F": [f"{rows[0]} + freight + ship/10 - {rows[1]}", f"{rows[2]} - 5000/price"],
        "lower": 0,
    }
    return orjson.dumps({"problem": problem, "options": {"trace": "none"}})


def measure(variables, labelled):
    run(Task("solve", request(2500, labelled=labelled)), Limits())
    body, before = request(variables, labelled=labelled), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    began = time.process_time()
    reply = run(Task("solve", body), Limits())
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert orjson.loads(reply.body)["status"] == "solved"
    return seconds, (peak - before) / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for size in (10_000, 100_000):
            runs = [[pool.submit(measure, size, kind).result() for kind in (True, False)] for _ in range(ROUNDS)]
            (seconds, memory), (twin_seconds, twin_memory) = np.min(runs, axis=0)
            print(
                f"{size:>7,} variables: labelled {seconds:.3f} s and {memory:.0f} MB, "
                f"positional {twin_seconds:.3f} s and {twin_memory:.0f} MB, ratio {seconds / twin_seconds:.2f}"
            )
