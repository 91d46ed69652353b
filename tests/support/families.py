"""Seeded families of problems, as requests' `problem` fields. `n` is roughly the number of variables."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from solver_core.model import compile_model
from visolve._engine.limits import Limits
from visolve._engine.reading.request import read_request


def compiled(problem):
    return compile_model(read_request({"problem": problem}, Limits()).spec).problem


def band(size, below, middle, above):
    return sp.diags_array([below, middle, above], offsets=[-1, 0, 1], shape=(size, size), format="csr", dtype=float)


def grid(side, dimensions=2):
    """The negative Laplacian on the unit cube."""
    matrix = line = band(side, -1, 2, -1) * (side + 1) ** 2
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, line, format="csr")
    return sp.csr_array(matrix)


def solid_stiffness(cells):
    """A cube of point masses, each tied to its 26 neighbours by springs, whose top layer is clamped."""
    nodes = np.arange((cells + 1) ** 3).reshape(3 * [cells + 1])
    stretches = []
    for offset in (np.array(offset) for offset in product((-1, 0, 1), repeat=3) if offset > (0, 0, 0)):
        tails, heads = (
            nodes[tuple(slice(max(k, 0), cells + 1 + min(k, 0)) for k in side)] for side in (-offset, offset)
        )
        ends = sp.eye_array(nodes.size, format="csr")
        stretches.append(sp.kron(ends[heads.ravel()] - ends[tails.ravel()], offset[None] / (offset @ offset)))
    loose = sp.vstack(stretches, "csr")[:, : 3 * cells * (cells + 1) ** 2]
    return sp.csr_array((loose.T @ loose).tocoo())


def sparse(matrix):
    rows = sp.csr_array(matrix)
    parts = {name: getattr(rows, name).tolist() for name in ("indptr", "indices", "data")}
    return {"format": "csr", "shape": list(rows.shape), **parts}


def torsion(n, rng):
    """A twisted elastic-plastic bar: the stress function is bounded by the distance to the edge."""
    side = round(n**0.5)
    edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / (side + 1)
    reach = np.minimum.outer(edge, edge).ravel()
    load = [-rng.uniform(8, 12)] * side**2
    return {"F": {"M": sparse(grid(side)), "q": load}, "lower": (-reach).tolist(), "upper": reach.tolist()}


def absorption(n, rng):
    """Oxygen diffusing through a cube of tissue that consumes it, and runs out in places."""
    side = round(n ** (1 / 3))
    wave = np.sin(2 * np.pi * np.arange(side) / side + rng.random())
    supply = 30 * np.einsum("i,j,k", wave, wave, wave).ravel()
    return {
        "variables": [{"name": "c", "shape": side**3, "lower": 0}],
        "parameters": {"diffusion": sparse(grid(side, 3)), "supply": supply.tolist()},
        "F": "diffusion @ c + 2 + 20 * c / (1 + c) - supply",
    }


def commons(n, rng):
    """Herders who share a pasture, so that every row depends on one sum."""
    return {
        "variables": [{"name": "herd", "shape": n, "lower": 0, "upper": 3}],
        "parameters": {"gain": rng.uniform(0.5, 4, n).tolist(), "n": n},
        "definitions": {"crowding": "sum(herd) / n"},
        "F": "crowding^2 + 2 * crowding * herd / n + herd / 2 - gain / (1 + herd)",
    }


def shipping(n, rng):
    """Cheapest congested shipments from each of √n plants to √n shops."""
    side = round(n**0.5)
    return {
        "variables": [{"name": "load", "shape": [side, side], "lower": 0}],
        "parameters": {"fare": rng.uniform(0, 3, (side, side)).tolist(), "half": side / 2},
        "minimize": "sum(fare * load + load^2)",
        "g": ["sum(load, axis=1) <= 1.2 * half", "sum(load, axis=0) >= half"],
    }


def isotonic(n, rng):
    """The rising curve that is nearest to noisy data."""
    data = np.linspace(0, 5, n) + rng.normal(size=n)
    return {
        "variables": n,
        "parameters": {"data": data.tolist()},
        "minimize": "sum((x - data)^2)",
        "g": "x[1:] >= x[:-1]",
    }


def friction(n, rng):
    """A chain of blocks, each with its friction force within a disc."""
    blocks = n // 2
    return {
        "variables": [{"name": "force", "shape": [blocks, 2]}],
        "parameters": {"give": sparse(band(blocks, -1, 2.5, -0.8)), "slip": rng.normal(size=(blocks, 2)).tolist()},
        "F": "give @ force + 2 * slip",
        "g": "sum(force^2, axis=1) <= 1",
    }


def network(n, rng):
    """An LCP on a random graph, whose LU factors would be dense."""
    links = sp.coo_array((rng.normal(size=4 * n), (np.arange(4 * n) // 4, rng.integers(n, size=4 * n))), (n, n))
    matrix = links + sp.diags_array(0.1 + abs(links).sum(axis=1))
    return {"F": {"M": sparse(matrix), "q": rng.normal(size=n).tolist()}, "lower": 0}


def indentation(n, rng):
    """An elastic block whose clamp holds it down on a ball."""
    cells = round((n / 3) ** (1 / 3))
    stiffness, side = solid_stiffness(cells), np.linspace(-1, 1, cells + 1)
    ball = 0.05 * cells * (rng.uniform(0.4, 0.6) - np.add.outer(side**2, side**2)).ravel()
    lower = np.full(stiffness.shape[0], -1e20)
    lower[: 3 * ball.size : 3] = ball
    return {"F": {"M": sparse(stiffness), "q": [0] * lower.size}, "lower": lower.tolist()}


def dispatch(n, rng):
    """The cheapest output of plants on a ring of regions over 48 hours, with ramps and limited links: nearly an LP."""
    regions = max(n // (48 * 5), 3)
    demand = rng.uniform(1, 3, regions) * (1 + 0.3 * np.sin(np.arange(48) / 4)[:, None])
    ring = sp.eye_array(regions) - sp.eye_array(regions, format="csr")[np.roll(np.arange(regions), 1)]
    return {
        "variables": [
            {"name": "output", "shape": [48, regions, 3], "lower": 0, "upper": 1},
            {"name": "link", "shape": [48, regions], "lower": -0.5, "upper": 0.5},
            {"name": "shed", "shape": [48, regions], "lower": 0},
        ],
        "parameters": {
            "cost": rng.uniform(10, 90, (regions, 3)).tolist(),
            "demand": demand.tolist(),
            "ring": sparse(ring),
        },
        "definitions": {"ramp": "output[1:] - output[:-1]"},
        "minimize": "sum(cost * output) + sum(output[:, :, 0]^2) + 3000 * sum(shed)",
        "h": "sum(output, axis=2) + link @ ring + shed == demand",
        "g": ["ramp <= 0.1", "ramp >= -0.1"],
    }


def exchange(n, rng):
    """Prices of 20 goods in regions that all buy from each other, and mostly from their neighbours."""
    regions = round(n**0.5)
    places = rng.random((regions, 2))
    nearness = (0.05 + np.linalg.norm(places[:, None] - places, axis=2)) ** -3
    shares = sp.kron(nearness / nearness.sum(axis=1, keepdims=True), sp.eye_array(20))
    size = 20 * regions
    return {
        "variables": [{"name": name, "shape": size, "lower": 0.01, "start": 1} for name in ("price", "index")],
        "parameters": {
            "shares": sparse(shares),
            "basket": sparse(sp.kron(sp.eye_array(regions), np.full((20, 20), 1 / 20))),
            "supply": rng.lognormal(0, 0.5, size).tolist(),
        },
        "F": [
            "supply * price^0.6 / (basket @ index)^0.4 - price^(-4) * (shares.T @ index^3)",
            "index - (shares @ price^(-3))^(-1 / 3)",
        ],
    }


def commuting(n, rng):
    """Routes to six destinations over a square grid of two-way streets, as the minimum of Beckmann's function."""
    side = round((n / 24) ** 0.5)
    step, same = band(side, 0, 1, -1)[:-1], sp.eye_array(side)
    streets = sp.vstack([sp.kron(step, same), sp.kron(same, step)])
    leaving = sp.vstack([streets, -streets]).T
    trips = rng.random((side**2, 6)) / side
    trips[rng.choice(side**2, 6, replace=False), np.arange(6)] -= trips.sum(axis=0)
    return {
        "variables": [{"name": "flow", "shape": [leaving.shape[1], 6], "lower": 0}],
        "parameters": {
            "time": rng.uniform(1, 2, leaving.shape[1]).tolist(),
            "leaving": sparse(sp.csr_array(leaving)[1:]),
            "trips": trips[1:].tolist(),
        },
        "definitions": {"volume": "sum(flow, axis=1)"},
        "minimize": "sum(time * (volume + 0.03 * volume^5))",
        "h": "leaving @ flow == trips",
    }


def plate(n, rng):
    """A stiff plate that sags onto a bumpy floor. It is positive definite, and far from an M-matrix."""
    side = round(n**0.5)
    bending, wave = grid(side) @ grid(side) / (side + 1) ** 2, np.sin(np.linspace(0, 9, side) + rng.random())
    floor = 0.02 * np.outer(wave, wave).ravel() - 0.03
    return {"F": {"M": sparse(bending), "q": [200 / (side + 1) ** 2] * side**2}, "lower": floor.tolist()}


FAMILIES = {family.__name__: family for family in (torsion, absorption, commons, shipping, isotonic, friction, network)}
REALISTIC = {family.__name__: family for family in (indentation, dispatch, exchange, commuting, plate)}
