"""Speed through a real server, as ratios within one run.

For each family of large problems: our solve against PIQP's where the problem is a quadratic programme, the rest of
the round trip, and the growth on ten times the variables. For the examples: a round trip against `GET /healthz`.
"""

import argparse
import json
import tempfile
from statistics import median
from time import perf_counter

import numpy as np
import piqp
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from solver_core.linalg.matrix import to_sparse
from solver_core.linalg.symmetric import is_symmetric
from tests.support.families import FAMILIES, REALISTIC, compiled
from tests.support.servers import Server
from visolve._engine.examples import EXAMPLES


def timed(function, *arguments, **keywords):
    began = perf_counter()
    return function(*arguments, **keywords), perf_counter() - began


def ours(server, problem):
    """Seconds of the solve, and of the rest of the round trip."""
    body = json.dumps({"problem": problem, "options": {"time_limit": 100}})
    response, seconds = timed(server.http.post, "/v1/solve", content=body)
    result = response.json()
    assert result["status"] == "solved", result["message"]
    return (solving := result["diagnostics"]["seconds"]["solve"]), seconds - solving


def by_piqp(posted):
    """Its seconds, or None for a problem that is no quadratic programme."""
    problem = compiled(posted)
    x = np.zeros(problem.n)
    if not (problem.affine and is_symmetric(problem.F.jacobian(x))):
        return None
    P, A, G = (sp.csc_matrix(to_sparse(part.jacobian(x))) for part in (problem.F, problem.h, problem.g))
    c, h, g = (part.value(x) for part in (problem.F, problem.h, problem.g))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-8
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 0
    _, setting_up = timed(solver.setup, P, c, A, -h, G, -g, np.full(g.size, np.inf), problem.lower, problem.upper)
    return setting_up + timed(solver.solve)[1]


def large(server, size, seed):
    print(f"{'family':12}{'solve, s':>10}{'÷ PIQP':>9}{'the rest, s':>13}{'10× ÷ 1×':>10}")
    for name, family in (FAMILIES | REALISTIC).items():
        usual = size // 4 if name in REALISTIC else size  # They take far longer for each variable.
        problem, larger = (family(n, np.random.default_rng(seed)) for n in (usual, 10 * usual))
        runs = [ours(server, problem) for _ in range(3)]
        solving, peer = median(run[0] for run in runs), by_piqp(problem)
        against = f"{solving / peer:.2f}" if peer else "-"
        print(f"{name:12}{solving:10.3f}{against:>9}{runs[0][1]:13.2f}{ours(server, larger)[0] / solving:10.1f}")


def small(server, repeats=200):
    print(f"\n{'example':18}{'round trip ÷ /healthz':>22}")
    for name, example in EXAMPLES.items():
        body = json.dumps(example.request)
        pairs = [
            (timed(server.http.post, "/v1/solve", content=body)[1], timed(server.http.get, "/healthz")[1])
            for _ in range(repeats)
        ]
        solving, health = np.median(pairs, axis=0)
        print(f"{name:18}{solving / health:22.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--size", type=int, default=20_000, help="variables in each textbook problem; a realistic one has a quarter"
    )
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Server(directory) as running, threadpool_limits(1):
        large(running, arguments.size, arguments.seed)
        small(running)
