"""The stated limits on one request."""

import math
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True, slots=True)
class Limits:
    body_bytes: int = 256 * 2**20
    variables: int = 2_000_000
    constraints: int = 5_000_000
    """Rows of g and h together."""
    nesting: int = 100
    """Depth of brackets, calls and powers within one expression."""
    entries: int = 50_000_000
    """Entries of any one array, and non-zeros of any one derivative."""
    result_entries: int = 10_000_000
    """Entries of the sensitivities, of several solutions and of a sweep's, in one response."""
    sweep_cases: int = 10_000
    sweep_seconds: float = 3600.0
    time_limit: float = 3600.0
    default_time_limit: float = 60.0

    @classmethod
    def from_environment(
        cls, environment: Mapping[str, str] = os.environ, defaults: "Limits | None" = None
    ) -> "Limits":
        """Raises `ValueError`, naming the variable, for a value that makes no sense."""
        given = {}
        for limit in fields(cls):
            if text := environment.get(variable_of(limit.name), "").strip():
                given[limit.name] = positive_number(variable_of(limit.name), text, limit.type)
        return replace(defaults or cls(), **given)

    def stated(self, name: str) -> str:
        """A limit as a refusal names it: "the limit of 10,000 (VISOLVE_MAX_SWEEP_CASES)"."""
        return f"the limit of {getattr(self, name):,.15g} ({variable_of(name)})"


_INDEXABLE = 2**31 - 1  # Sparse matrices here have 32-bit indices.
UNLIMITED = Limits(
    body_bytes=sys.maxsize,
    variables=_INDEXABLE,
    constraints=_INDEXABLE,
    entries=_INDEXABLE,
    result_entries=sys.maxsize,
    sweep_cases=sys.maxsize,
    sweep_seconds=math.inf,
    time_limit=math.inf,
)
"""For a user's own process. The nesting stays, since it guards the stack, and so does the default time limit."""


def variable_of(name: str) -> str:
    return ("VISOLVE_" if name.startswith("default_") else "VISOLVE_MAX_") + name.upper()


def positive_number(variable: str, text: str, kind: Any) -> Any:
    """The value of an environment variable, as `int` or `float`."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf or kind(number) != number:
        raise ValueError(f"{variable} must be a positive {'whole ' if kind is int else ''}number, not {text!r}")
    return kind(number)
