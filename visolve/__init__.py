"""Solves variational inequalities, complementarity problems and KKT systems, in this process or on a server.

>>> import visolve
>>> result = visolve.solve(F={"M": [[2, 1], [1, 2]], "q": [-1, 1]}, lower=0)
>>> result = visolve.Client("http://127.0.0.1:8000").solve(F={"M": [[2, 1], [1, 2]], "q": [-1, 1]}, lower=0)

The types of requests are in `visolve.problem`, of results in `visolve.result`, and the errors in `visolve.errors`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from visolve._version import __version__

if TYPE_CHECKING:
    from visolve._events import CaseDone
    from visolve._in_process import check, solve, sweep
    from visolve.client import AsyncClient, AsyncJob, Client, Job
    from visolve.errors import VisolveError
    from visolve.result import CheckResult, Result, SweepResult, TraceEntry

__all__ = [
    "AsyncClient",
    "AsyncJob",
    "CaseDone",
    "CheckResult",
    "Client",
    "Job",
    "Result",
    "SweepResult",
    "TraceEntry",
    "VisolveError",
    "__version__",
    "check",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, because the command line and the server's workers want this package without httpx."""
    if name in ("client", "errors", "problem", "result"):
        return import_module(f"visolve.{name}")
    if name in __all__:
        for module in ("result", "errors", "_in_process", "_events", "client"):
            if found := getattr(import_module(f"visolve.{module}"), name, None):
                return found
    raise AttributeError(f"module 'visolve' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
