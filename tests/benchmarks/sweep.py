"""One sweep of 100 cases against 100 separate solves, on a real server: python -m tests.benchmarks.sweep

The separate solves share one connection, and reuse the compiled model too.
"""

import json
import tempfile
from statistics import median
from time import perf_counter

import numpy as np

from tests.support.servers import Server
from visolve._engine.examples import EXAMPLES

CASES = 100
ROUNDS = 5


def oligopoly(firms):
    rng = np.random.default_rng(0)
    return {
        "variables": [{"name": "output", "shape": firms, "lower": 0, "upper": 4}],
        "parameters": {"cost": rng.uniform(1, 9, firms).tolist(), "size": 12 * firms, "tax": 0},
        "definitions": {"total": "sum(output)", "price": "size / total"},
        "F": "cost + tax + output^2 / 4 - price * (1 - output / total)",
    }


STUDIES = {
    "power market, 3 variables": (EXAMPLES["tax_sensitivity"].request["problem"], "tax", 0, 75),
    "spatial market, 11 variables": (EXAMPLES["spatial_market"].request["problem"], "supply_slope", [6, 5], [9, 4]),
    "oligopoly, 1,000 variables": (oligopoly(1000), "tax", 0, 3),
}


def timed(http, route, requests):
    bodies = [json.dumps(request).encode() for request in requests]
    began = perf_counter()
    responses = [http.post(route, content=body) for body in bodies]
    return perf_counter() - began, [response.raise_for_status().json() for response in responses]


def compare(http, problem, name, first, last):
    """The seconds of the sweep, and of the separate solves."""
    cases = [{name: value} for value in np.linspace(first, last, CASES).tolist()]
    singles = [{"problem": problem | {"parameters": problem["parameters"] | case}} for case in cases]
    together, (swept,) = timed(http, "/v1/sweep", [{"problem": problem, "cases": cases}])
    apart, results = timed(http, "/v1/solve", singles)
    for one, other in zip(swept["results"], results, strict=True):
        assert one["status"] == other["status"] == "solved"
        assert np.allclose(one["solution"]["x"], other["solution"]["x"], atol=1e-5)
    return together, apart


def main():
    with tempfile.TemporaryDirectory() as directory, Server(directory) as server:
        print(f"{'model':30} {'sweep, s':>9} {'solves, s':>10} {'ratio':>6}")
        for title, study in STUDIES.items():
            rounds = [compare(server.http, *study) for _ in range(ROUNDS)]
            together, apart = map(median, zip(*rounds, strict=True))
            print(f"{title:30} {together:9.3f} {apart:10.3f} {together / apart:6.2f}")


if __name__ == "__main__":
    main()
