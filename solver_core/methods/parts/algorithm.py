"""What a named algorithm is: frozen settings, and a generator of steps that the driver alone counts and judges."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from solver_core.methods.parts.settings import Settings
from solver_core.problem import Problem
from solver_core.steps import Guess, Steps


@dataclass(frozen=True, slots=True)
class Algorithm:
    name: str
    summary: str
    source: str
    assumes: str
    choose_when: str
    settings: type[Settings]
    iterate: Callable[[Problem, Guess, Any, float], Steps]
    """(problem, guess, settings, tolerance) → steps. It never tests for convergence: the driver stops asking."""
    max_iterations: int
    objection: Callable[[Problem, Any], str | None] = lambda _problem, _settings: None
    """(problem, settings) → why the method does not apply, or None."""
