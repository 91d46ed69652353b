"""Evidence that an objective improves without limit over feasible points."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from solver_core.arrays import Array, all_finite, largest
from solver_core.diagnosis.conflicts import conflict_in, polyhedron, sign_conditions
from solver_core.diagnosis.feasible import MODERATE, restore
from solver_core.diagnosis.linear_programs import feasible_point
from solver_core.diagnosis.own_terms import examine
from solver_core.diagnosis.wording import leading, listed, number
from solver_core.linalg.matrix import SMALL
from solver_core.meter import checkpoint
from solver_core.problem import Problem

_FAR = 1e100  # Beyond any model's scale, yet a cube of it does not overflow.
_INFINITE = 1e20  # Far enough for an objective that has already passed −`_FAR`.
_STRIDE = 10.0  # Reaches `_FAR` in 100 steps, each near enough to the last to be made feasible.
_LEAST_STRIDE = 1.2  # A walk that the constraints hold to less has met the edge of X.
_MOST_STEPS = 400  # Leaves room for strides that the constraints shorten.
_FEWEST_STEPS = 10  # Fewer falls show no trend.
_SLACKENING = 1e-6  # Above the rounding of the equal falls of −log x.
_HALVINGS = 60  # Comes within rounding of the point where the objective stops being finite.
_AXES = 10  # Each costs two walks.
_FEASIBLE = 1e-8  # The default tolerance: the walk starts from a point that a solve would call feasible.

Objective = Callable[[Array], float]


def prove_unbounded(problem: Problem, points: Sequence[Array]) -> str | None:
    """The message for an objective with no bound. `points` are recent iterates x, which hint at where to look."""
    objective = problem.objective
    if objective is None:
        return None
    points = [x for x in points if all_finite(x)]
    start = _feasible_start(problem, objective, points)
    if start is None:
        return None
    if problem.affine and (ray := _recession_direction(problem)) is not None:
        return _message(problem, _running_off(problem, ray))
    slope = np.nan_to_num(problem.F.value(start))
    for direction in _directions(problem, start, slope, points):
        if (end := _walk_out(problem, objective, start, direction)) is not None:
            return _message(problem, _running_off(problem, end))
    index = int(np.abs(slope).argmax())
    for limit in {0.0, float((problem.lower if slope[index] > 0 else problem.upper)[index])}:
        if np.isfinite(limit) and _walk_in(problem, objective, start, index, limit):
            return _message(problem, f"{problem.labels.x[index]} approaches {number(limit)}")
    return None


def _message(problem: Problem, movement: str) -> str:
    verb, goal = ("rises", "maximize") if problem.maximize else ("falls", "minimize")
    return (
        f"The objective {verb} without limit over feasible points as {movement}: "
        f"add the missing bound or constraint, or check that `{goal}` is meant."
    )


def _running_off(problem: Problem, direction: Array) -> str:
    return listed(leading(direction), lambda i: f"{problem.labels.x[i]} → {'+' if direction[i] > 0 else '−'}∞")


def _feasible_start(problem: Problem, objective: Objective, points: Sequence[Array]) -> Array | None:
    """The smallest points come first, since rounding hides a violation at a huge one."""

    def candidates() -> Iterator[Array]:
        yield from sorted((x for x in points if largest(x) < MODERATE), key=largest)[:2]
        yield np.ones(problem.n)
        if (vertex := feasible_point(polyhedron(problem).system)) is not None:
            yield vertex[: problem.n]

    for candidate in candidates():
        x = restore(problem, candidate)
        if x is not None and np.isfinite(objective(x)) and _violation(problem, x) <= _FEASIBLE:
            return x
    return None


def _violation(problem: Problem, x: Array) -> float:
    """Infinite where a constraint holds only because it has faded, as exp(−x) ≤ 0 does at 1000."""
    found = examine(problem, np.concatenate([x, np.zeros(problem.kkt.size - x.size)]), _FEASIBLE)
    if found is None:
        return 0.0 if problem.kkt.size == x.size else np.inf
    if (found.unmet & (np.abs(found.value) <= _FEASIBLE) & (found.value <= 0) & ~problem.kkt.affine)[x.size :].any():
        return np.inf
    _, minus_h, g = problem.split(found.value)
    return max(largest(minus_h), largest(np.minimum(g, 0)))


def _recession_direction(problem: Problem) -> Array | None:
    """For a quadratic over a polyhedron that has a point: a direction in it along which the objective falls for ever.

    Its entries are the weights on the rows of F in a contradiction among the KKT conditions.
    """
    conflict = conflict_in(problem, sign_conditions(problem))
    if conflict is None:
        return None
    weights = np.zeros(problem.kkt.size)
    weights[conflict.rows] = conflict.weights[: conflict.rows.size]
    direction = weights[: problem.n]
    return direction if direction.any() else None


def _directions(problem: Problem, start: Array, slope: Array, points: Sequence[Array]) -> Iterator[Array]:
    """Where the iterates were heading, downhill, and along the steepest axes; each kept clear of the bounds."""
    trends = [points[-1] - points[-2], max(points, key=largest) - start] if len(points) > 1 else []
    steepest = np.argsort(-np.abs(slope))[: _AXES if problem.kkt.size <= SMALL else 1]
    axes = (sign * np.eye(1, start.size, index)[0] for index in steepest for sign in (1.0, -1.0))
    seen = set()
    for family in ([*trends, -slope, np.ones(start.size), -np.ones(start.size)], axes):
        for trend in family:
            trend = np.where(np.isinf(np.where(trend > 0, problem.upper, problem.lower)), trend, 0.0)
            if not 0 < largest(trend) < np.inf:
                continue
            # A trend carries the noise of the entries that converge, which a long walk would magnify.
            for direction in (np.round(trend / largest(trend), 2), trend / largest(trend)):
                if (key := direction.tobytes()) not in seen:
                    seen.add(key)
                    yield direction


def _walk_out(problem: Problem, objective: Objective, start: Array, direction: Array) -> Array | None:
    """Follow feasible points, each some ten times further than the last; the last one if the fall never slackens."""
    x, values = start, [objective(start)]
    step = max(largest(start), 1.0) * direction
    for _ in range(_MOST_STEPS):
        checkpoint()
        ahead = restore(problem, x + step)
        if ahead is None or largest(ahead - start) <= _LEAST_STRIDE * largest(x - start):
            return None
        value = objective(ahead)
        if value == -np.inf and values[-1] > -_FAR and not _overflows_between(objective, x, ahead):
            return None
        if not (value < values[-1] or value == -np.inf):
            # The way out may lead over a hill. Once it has begun to fall, it must go on falling.
            if len(values) > 1 or not np.isfinite(value) or largest(step) > MODERATE * max(largest(start), 1.0):
                return None
            values.clear()
        values.append(value)
        x, step = ahead, (_STRIDE - 1) * (ahead - start)
        if largest(x) > _FAR or (value < -_FAR and largest(x) > _INFINITE):
            return x if _never_slackens(values) else None
    return None


def _overflows_between(objective: Objective, finite: Array, infinite: Array) -> bool:
    """Whether −∞ is reached through huge values. The logarithm of an underflow jumps there from about −745."""
    for _ in range(_HALVINGS):
        value = objective(middle := (finite + infinite) / 2)
        if -np.inf < value < -_FAR:
            return True
        finite, infinite = (middle, infinite) if np.isfinite(value) else (finite, middle)
    return False


def _walk_in(problem: Problem, objective: Objective, start: Array, index: int, limit: float) -> bool:
    """Whether the objective has a pole where this entry reaches the limit, as log(x) has at 0."""
    x, values, gap = start, [objective(start)], start[index] - limit
    # Powers of two keep limit + gap exact until the gap is below the limit's last digit.
    gap = np.copysign(np.exp2(np.floor(np.log2(abs(gap)))), gap) if gap else 0.0
    while abs(gap := gap / 8) > max(1 / _FAR, np.spacing(abs(limit))) and values[-1] > -_FAR:
        trial = x.copy()
        trial[index] = limit + gap
        ahead = restore(problem, trial)
        if ahead is None or abs(ahead[index] - limit) > 2 * abs(gap) or not objective(ahead) < values[-1]:
            return False
        if objective(ahead) == -np.inf and not _overflows_between(objective, x, ahead):
            break
        x = ahead
        values.append(objective(x))
    end = x.copy()
    end[index] = limit
    return len(values) > _FEWEST_STEPS and not np.isfinite(objective(end)) and _never_slackens(values)


def _never_slackens(values: list[float]) -> bool:
    """Falls that do not dwindle add up without limit: those of −log x are equal, while those of 1/x shrink."""
    if values[-1] == -np.inf:
        return True
    falls = -np.diff(values)
    return falls.size >= _FEWEST_STEPS and falls[-1] >= (1 - _SLACKENING) * falls[falls.size // 2]
