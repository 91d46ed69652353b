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


FAMILIES = {family.__name__: family for family in (torsion, absorption, commons, shipping, isotonic, friction, network)}
