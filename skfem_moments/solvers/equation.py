"""The one door to all methods."""

from collections.abc import Callable

from ..errors import AccuracyWarning, warn
from ..threads import worker_threads
from .auto import AutoSolver
from .dense import DenseSolver
from .hierarchical import HMatrixSolver
from .low_rank import LowRankSolver
from .problem import Problem, Solution, Solver

_METHODS: dict[str, Callable[[], Solver]] = {
    "auto": AutoSolver,
    "hmatrix": HMatrixSolver,
    "lowrank": LowRankSolver,
    "dense": DenseSolver,
}


def resolve_method(method: str | Solver) -> Solver:
    """The solver for a method's name; a solver stands for itself."""
    if isinstance(method, str) and method in _METHODS:
        return _METHODS[method]()
    if isinstance(method, str | type) or not isinstance(method, Solver):
        raise ValueError(
            f"method must be one of {', '.join(map(repr, _METHODS))}, an HMatrixSolver(...) or a "
            f"LowRankSolver(...), not {method!r}"
        )
    return method


def solve_equation(problem: Problem, method: str | Solver) -> Solution:
    """Solve `A C_u Aᵀ = C_f`, and warn if the result misses `problem.tol`."""
    solver = resolve_method(method)
    with worker_threads(solver.threads):
        solution = solver.solve(problem)
    if not solution.error_estimate <= problem.tol:
        warn(
            f"tol={problem.tol:.3g} was not reached: the error of the variance is estimated at "
            f"{solution.error_estimate:.2g} of its largest value (method {solution.method!r}). Lift any "
            "max_rank, try another method, or accept a larger tol.",
            AccuracyWarning,
        )
    return solution
