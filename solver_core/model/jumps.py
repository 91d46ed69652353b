"""A residual can fade towards a root that does not exist, because a `where` jumps to its other branch just there."""

import numpy as np

from solver_core.arrays import Array, clip, largest
from solver_core.expressions.graph import Kernel
from solver_core.expressions.operations import AT_MOST, LESS
from solver_core.expressions.program import Program
from solver_core.expressions.tape import Numbers
from solver_core.expressions.values import Value
from solver_core.kkt import natural_residual
from solver_core.linalg.factor import solve_linear
from solver_core.linalg.matrix import take
from solver_core.model.structure import Structure
from solver_core.problem import Problem
from solver_core.result import Notice

_STEPS_AHEAD = 16  # A Newton step covers 1/m of the way to a root of multiplicity m.
_HALVINGS = 60


def switches(structure: Structure) -> list[Kernel]:
    """The comparisons that depend on the variables."""
    graph = structure.graph
    steps = [step for step in graph.steps if isinstance(step, Kernel) and step.operation in (LESS, AT_MOST)]
    # Lifting adds copies to the same graph, which read unknowns that a posted point lacks.
    posted = set(graph.needed(structure.explainer.rows)) if steps else set()
    return [step for step in steps if step in posted and graph.degrees()[step.place].any()]


@np.errstate(all="ignore")
def jump_beside(problem: Problem, structure: Structure, numbers: Numbers, w: Array, tolerance: float) -> Notice | None:
    """The warning, if the way from w to the root of its branch ends at a switch that gives the other branch."""
    graph, steps = structure.graph, switches(structure)
    value = problem.kkt.value(w)
    if (step := _newton_step(problem, w, value)) is None:
        return None
    at = np.concatenate([own.addresses for own in steps])
    at_switch = np.concatenate([np.full(own.size, float(own.operation is AT_MOST)) for own in steps])
    outcomes = Program(Value(graph, at), hot=False).bind(numbers)
    is_open = outcomes(w) == 1 - at_switch

    def switched(point: Array) -> Array:
        return is_open & (outcomes(point) == at_switch)

    before, after = w, clip(w + _STEPS_AHEAD * step, *problem.box)
    if not switched(after).any():
        return None
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        before, after = (before, middle) if switched(middle).any() else (middle, after)
    has_root_before = (problem.kkt.value(before) * value)[step != 0].sum() < 0
    if has_root_before or not _jumps(problem, structure, numbers, before, after, tolerance):
        return None
    cause = structure.explainer.switch(numbers, w[: problem.n], int(at[switched(after).argmax()]))
    message = f"A point had a residual within the tolerance only just short of a jump: {cause or 'a `where` switches'}."
    return Notice("jump", f"{message} Include the boundary in this branch, or make the branches meet.")


def _newton_step(problem: Problem, w: Array, value: Array) -> Array | None:
    gap = natural_residual(w, value, *problem.box)
    free = np.flatnonzero((gap == value) & (problem.box[0] < problem.box[1]))
    step = -gap
    if free.size:
        if (found := solve_linear(take(problem.kkt.jacobian(w), free, free), -value[free])) is None:
            return None
        step[free] = found
    return step


def _jumps(
    problem: Problem, structure: Structure, numbers: Numbers, before: Array, after: Array, tolerance: float
) -> bool:
    """Whether what was posted differs between two neighbouring points, and the second is no solution."""
    if "objectives" in structure.parts:
        roles = ["objectives", "g", "h"]
    elif largest(natural_residual(after, problem.kkt.value(after), *problem.box)) <= tolerance:
        return False
    else:
        roles = ["F", "g", "h"]
    functions = [structure.value(role).bind(numbers) for role in roles]
    return not all(np.allclose(own(before), own(after), rtol=1e-12, atol=tolerance) for own in functions)
