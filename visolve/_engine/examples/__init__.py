"""Ready-to-post requests. Each is a JSON file beside this one, with a summary and a description."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any


@dataclass(frozen=True)
class Example:
    name: str
    summary: str
    description: str
    request: dict[str, Any]


def _load(*names: str) -> dict[str, Example]:
    return {name: Example(name, **json.loads((files(__name__) / f"{name}.json").read_bytes())) for name in names}


EXAMPLES = _load(
    "lcp",
    "sparse_lcp",
    "ball",
    "cournot",
    "spatial_market",
    "traffic",
    "minimize",
    "tax_sensitivity",
    "shared_river",
    "regulator",
    "three_equilibria",
)
"""For /v1/solve, simplest first."""
SWEEP_EXAMPLES = _load("tax_sweep")
"""For /v1/sweep."""
