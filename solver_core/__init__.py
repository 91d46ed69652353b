"""A solver for variational inequalities, complementarity problems and KKT systems.

These names are the library's public interface. Its modules are private, and may change.
"""

from solver_core.callables import make_problem
from solver_core.driver.solve import solve
from solver_core.errors import InputError
from solver_core.linalg.matrix import LowRank
from solver_core.problem import Problem
from solver_core.result import Options, Result, Start

__all__ = ["InputError", "LowRank", "Options", "Problem", "Result", "Start", "make_problem", "solve"]
