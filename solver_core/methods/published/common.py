"""A published method is a class whose `steps` reads as its paper does. A subclass overrides parts with safeguards."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from solver_core.methods.parts.settings import Settings, setting
from solver_core.methods.published.bound_rows import BoundRows
from solver_core.problem import Problem
from solver_core.steps import Guess, Steps


@dataclass(frozen=True)
class PublishedSettings(Settings):
    safeguards: bool = setting(True, "Add the remedies for the paper's traps. False runs the method as printed.")


S = TypeVar("S", bound=PublishedSettings)


class Method(ABC, Generic[S]):
    starts_inside = False  # Whether the start is moved within the bounds and the functions' domain.

    def __init__(self, problem: Problem, settings: S) -> None:
        self.problem, self.settings, self.rows = problem, settings, BoundRows(problem)

    @abstractmethod
    def steps(self, guess: Guess) -> Steps: ...

    def adapt(self, **values: Any) -> None:
        """Change these settings, except those that the caller gave."""
        self.settings = replace(self.settings, **{name: values[name] for name in values.keys() - self.settings.given})
