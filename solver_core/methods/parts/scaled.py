"""A problem in other units. Positive scales change no solution."""

from dataclasses import replace

from solver_core.arrays import Array
from solver_core.linalg.matrix import Matrix, add_diagonal, compacted, scale
from solver_core.problem import Function, Problem


class ScaledMap:
    """`problem.kkt` as rows · K(columns · u), over the box in u."""

    def __init__(self, problem: Problem, rows: Array, columns: Array) -> None:
        self.problem, self.rows, self.columns = problem, rows, columns
        self.lower, self.upper = (bound / columns for bound in problem.box)
        self._kkt = _scaled(problem.kkt, rows, columns)
        self.value, self.jacobian = self._kkt.value, self._kkt.jacobian

    def as_problem(self, pulls: Array, centre: Array) -> Problem:
        """With the term pulls · (u − centre). A VI needs `rows` equal to `columns`, and only x pulled."""
        problem, n = self.problem, self.problem.n
        of_x, of_h, of_g = problem.split(self.columns)
        return replace(
            problem,
            F=_pulled(_scaled(problem.F, of_x, of_x), pulls[:n], centre[:n]),
            g=_scaled(problem.g, of_g, of_x),
            h=_scaled(problem.h, of_h, of_x),
            kkt=_pulled(self._kkt, pulls, centre),
            curvature=lambda x, y, z: scale(problem.curvature(of_x * x, of_h * y, of_g * z), of_x, of_x),
            lower=self.lower[:n],
            upper=self.upper[:n],
            objective=None,
        )


def _scaled(function: Function, rows: Array, columns: Array) -> Function:
    matrix, varies = None, not function.affine.all()

    def jacobian(u: Array) -> Matrix:
        nonlocal matrix
        if varies or matrix is None:
            matrix = scale(function.jacobian(columns * u), rows, columns)
            matrix = matrix if varies else compacted(matrix)
        return matrix

    return Function(lambda u: rows * function.value(columns * u), jacobian, function.affine)


def _pulled(function: Function, pulls: Array, centre: Array) -> Function:
    return Function(
        lambda u: function.value(u) + pulls * (u - centre),
        lambda u: add_diagonal(function.jacobian(u), pulls),
        function.affine,
    )
