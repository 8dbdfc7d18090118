"""One layer for every MPC: a problem stated in CVXPY, and solved by default on a direct path."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import daqp
import numpy as np

from balance_gym.base.errors import unknown

if TYPE_CHECKING:
    import cvxpy

SOLVERS = ("direct", "cvxpy")
INFINITY = 1e30
EQUALITY = 5
"""DAQP's mark in `sense` for a constraint that holds with equality."""


class Solution(NamedTuple):
    x: np.ndarray
    objective: float


class Statement(NamedTuple):
    """A problem that follows CVXPY's DPP rules. Its parameters are named as the keywords of `solve`."""

    problem: "cvxpy.Problem"
    x: "cvxpy.Expression"


class Program(ABC):
    """An optimisation that is solved again and again with new data."""

    def __init__(self, solver: str = "direct") -> None:
        if solver not in SOLVERS:
            raise unknown("solver", solver, SOLVERS)
        self.solver = solver
        self.failures = 0

    @abstractmethod
    def state(self) -> Statement:
        """The readable statement. It imports CVXPY itself, since the direct path does without."""

    @abstractmethod
    def solve_directly(self, *args: Any, **data: Any) -> Solution | None:
        """The same optimum in closed form or by DAQP, or None if that fails."""

    @cached_property
    def _statement(self) -> Statement:
        return self.state()

    def solve_in_cvxpy(self, **data: Any) -> Solution | None:
        import cvxpy

        problem, x = self._statement
        try:
            for name, parameter in problem.param_dict.items():
                parameter.value = data[name]
            problem.solve(solver=cvxpy.CLARABEL, enforce_dpp=True)
        except (cvxpy.SolverError, ValueError):
            return None
        solved = problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
        return Solution(np.asarray(x.value), float(problem.value)) if solved else None

    def solve(self, **data: Any) -> Solution | None:
        """None, and one more in `failures`, if there is no finite solution. The caller then acts safely."""
        solution = self.solve_directly(**data) if self.solver == "direct" else self.solve_in_cvxpy(**data)
        if solution is None or not abs(solution.objective) < INFINITY:
            self.failures += 1
            return None
        return solution


def solve_qp(
    hessian: np.ndarray | None,
    gradient: np.ndarray,
    matrix: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    sense: np.ndarray,
    **settings: float,
) -> Solution | None:
    """Minimise ½ xᵀHx + gᵀx, or gᵀx without a Hessian, subject to lower ≤ matrix x ≤ upper, by DAQP.

    Limits beyond the matrix's rows come first, and bound x itself. `sense` is int32, an entry per limit.
    """
    x, objective, status, _ = daqp.solve(hessian, gradient, matrix, upper, lower, sense, **settings)
    return Solution(x, float(objective if hessian is not None else gradient @ x)) if status > 0 else None
