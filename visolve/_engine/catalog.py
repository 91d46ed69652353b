"""What GET /v1/algorithms lists."""

from typing import Any

from solver_core.methods.parts.settings import Settings
from solver_core.methods.registry import ALGORITHMS

_AUTO = {
    "name": "auto",
    "summary": "A sequence of methods, chosen from the problem's structure, each passing its best point on.",
    "source": "This project's own strategy.",
    "assumes": "Nothing beyond functions that can be evaluated somewhere within the bounds.",
    "choose_when": "Always, unless you are studying one method.",
    "max_iterations": None,
    "settings": Settings.schema(),
}


def algorithms() -> list[dict[str, Any]]:
    """Each has the fields of `visolve.result.AlgorithmInfo`."""
    named = [
        {field: getattr(method, field) for field in _AUTO} | {"settings": method.settings.schema()}
        for method in ALGORITHMS.values()
    ]
    return [_AUTO, *named]
