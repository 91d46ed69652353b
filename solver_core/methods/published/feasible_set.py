"""Projection onto X, for the methods whose iterates stay in it."""

from typing import Any

import numpy as np

from solver_core.arrays import Array, all_finite, clip
from solver_core.geometry.balls import find_balls
from solver_core.geometry.convexity import why_not_convex
from solver_core.linalg.matrix import identity
from solver_core.methods.published.subproblem import solve_affine
from solver_core.problem import Problem
from solver_core.start import initial_x, is_defined
from solver_core.steps import Guess, Stop

NO_PROJECTION = Stop("the projection onto X failed, as it does when X is empty")
_TRIES = 12  # Each is a projection. Too few may all land on the face where the functions are undefined.


class FeasibleSet:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._balls = problem, find_balls(problem)
        self._multipliers = np.zeros(problem.h.size + problem.g.size)

    def project(self, v: Array) -> Array | None:
        """(x, y, z), joined: the point of X nearest to v, and its multipliers. None if none was found."""
        problem = self._problem
        if not all_finite(v):
            return None
        if self._balls is not None:
            return np.concatenate(self._balls.project(v))
        x = clip(v, problem.lower, problem.upper)
        if (problem.g.value(x) >= 0).all() and not problem.h.value(x).any():
            return np.concatenate([x, np.zeros(self._multipliers.size)])
        nearest = solve_affine(problem, identity(v.size), -v, np.concatenate([x, self._multipliers]))
        if nearest is not None:
            self._multipliers = nearest[v.size :]
        return nearest

    def nearest(self, v: Array) -> Array | None:
        w = self.project(v)
        return None if w is None else w[: v.size]

    def start(self, guess: Guess, inside: bool) -> Array | None:
        """The start, projected. With `inside`, it is moved within X if the functions are undefined there."""
        problem = self._problem
        x = self.nearest(initial_x(problem, guess, inside=False))
        if x is None or not inside or self._is_defined(x):
            return x
        # A mean of projections lies in X, and off the faces on which any one of them may lie.
        random, centre = np.random.default_rng(0), initial_x(problem, guess, inside=True)
        projections = []
        for reach in range(_TRIES):
            if (other := self.nearest(centre + reach * random.normal(size=x.size))) is not None:
                projections.append(other)
                if self._is_defined(mean := np.mean(projections, axis=0)):
                    return mean
        return x

    def _is_defined(self, x: Array) -> bool:
        return is_defined(self._problem, np.concatenate([x, np.ones(self._multipliers.size)]))


def needs_convex_set(problem: Problem, _settings: Any) -> str | None:
    if problem.players and problem.players.is_coupled:
        return "it needs one fixed set X, and a player's own constraint moves with a rival's variable"
    reason = why_not_convex(problem)
    return reason and f"it needs a convex X, and {reason}"
