"""Keeps the best distinct solutions that a search comes up with, and says why there are no more."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from solver_core.arrays import Array
from solver_core.driver.verdict import is_beaten, rank, solved_message
from solver_core.meter import Interrupted, Meter
from solver_core.problem import Problem
from solver_core.result import Notice, Result, Status

DISTINCT = 1e-3  # Of an entry, or of 1 for a smaller one. This is part of the contract.
_SAME_LEVEL = 1e-9  # Of the objective. A solution that is better by less does not displace another.
_IDLE_WORK, _FEWEST_IDLE, _MOST_IDLE = 6000, 4, 60  # Starts in a row that may bring nothing: times unknowns, outright.
_CUT_SHORT = {"time_limit": "the time limit was reached", "cancelled": "the solve was cancelled"}


class Search(Protocol):
    why_no_more: str | None
    """Set when `others` ends, if it is proved to have missed nothing."""

    def run(self) -> Status: ...

    def conclusion(self, status: Status) -> Result:
        """`status` says how the search ended, in case it found nothing."""

    def others(self, first: Result) -> Iterator[Result | None]:
        """Once one is found: solved results, which may repeat, and None after each start."""


def is_among(x: Array, known: Array) -> bool:
    """Whether x counts as the same solution as one of these rows."""
    sizes = np.maximum(np.maximum(np.abs(known), np.abs(x)), 1.0)
    return bool((np.abs(known - x) <= DISTINCT * sizes).all(axis=1).any())


class Collection:
    def __init__(self, problem: Problem, search: Search, wanted: int, meter: Meter) -> None:
        self._problem, self._search, self._wanted, self._meter = problem, search, wanted, meter
        self._first: Result | None = None
        self._kept: list[Result] = []

    def run(self) -> Status:
        status = self._search.run()
        meter = self._meter
        limits = meter.deadline, meter.cancelled
        meter.release()
        first = self._search.conclusion(status)
        meter.deadline, meter.cancelled = limits
        self._kept, self._first = [first] * (first.status == "solved"), first
        try:
            if self._kept and self._wanted > 1:
                self._collect(first)
        except Interrupted as interruption:
            return interruption.status
        return status

    def _collect(self, first: Result) -> None:
        """With an objective the search goes on after there are enough, for as long as better ones turn up."""
        problem, idle = self._problem, 0
        patience = np.clip(_IDLE_WORK / problem.kkt.size, _FEWEST_IDLE, _MOST_IDLE)
        for found in self._search.others(first):
            idle = 0 if found and self._keep(found) else idle + (found is None)
            is_full = len(self._kept) == self._wanted and not is_beaten(self._kept[-1])
            if idle >= patience or (is_full and problem.objective is None):
                return

    def _keep(self, found: Result) -> bool:
        problem, kept = self._problem, self._kept
        assert found.solution is not None
        if is_among(found.solution.x, np.array([own.solution.x for own in kept if own.solution])):
            return False
        beaten, level = rank(problem, found)
        place = sum(rank(problem, own) <= (beaten, level + _SAME_LEVEL * abs(level)) for own in kept)
        if place == self._wanted:
            return False
        self._kept = sorted([*kept, found], key=lambda own: rank(problem, own))[: self._wanted]
        return True

    def conclusion(self, status: Status) -> Result:
        first, kept = self._first or self._search.conclusion(status), self._kept
        if first.status != "solved":
            return first
        kept = kept or [first]
        best = kept[0]
        assert best.residuals is not None
        return replace(
            best,
            message=solved_message(best.residuals.worst, first.iterations),
            iterations=first.iterations,
            attempts=first.attempts,
            trace=first.trace,
            warnings=best.warnings + [self._fewer(len(kept), status)] * (len(kept) < self._wanted),
            solutions=kept,
        )

    def _fewer(self, count: int, status: Status) -> Notice:
        found = f"{count:,} of the {self._wanted:,} solutions asked for {'was' if count == 1 else 'were'} found"
        if why := self._search.why_no_more:
            return Notice("fewer_solutions", f"{found}, and there are no more: {why}.")
        ending = f" before {_CUT_SHORT[status]}" if status in _CUT_SHORT else ""
        return Notice("fewer_solutions", f"{found}{ending}. There may be others: the search is not exhaustive.")
